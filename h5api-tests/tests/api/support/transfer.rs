//! Descriptions of one read or write: the two selections, the memory type and the transfer properties.

use super::*;

#[derive(Clone, Debug)]
pub struct Slab {
    pub start: Vec<u64>,
    pub stride: Vec<u64>,
    pub count: Vec<u64>,
    pub block: Vec<u64>,
}

#[derive(Clone, Debug)]
pub enum Selection {
    All,
    None,
    Slab(Slab),
    /// A hyperslab selection and one more slab, combined by a set operation.
    Combined(Box<Selection>, H5S_seloper_t, Slab),
    Points(Vec<Vec<u64>>),
    /// Moved with `H5Soffset_simple`.
    Shifted(Box<Selection>, Vec<i64>),
}

pub fn block(start: &[u64], shape: &[u64]) -> Selection {
    let ones = vec![1; start.len()];
    strided(start, &ones, shape, &ones)
}

pub fn strided(start: &[u64], stride: &[u64], count: &[u64], block: &[u64]) -> Selection {
    Selection::Slab(Slab { start: start.into(), stride: stride.into(), count: count.into(), block: block.into() })
}

pub fn points<const RANK: usize>(points: &[[u64; RANK]]) -> Selection {
    Selection::Points(points.iter().map(|point| point.to_vec()).collect())
}

impl Selection {
    pub fn combined(self, operation: H5S_seloper_t, other: Self) -> Self {
        let Self::Slab(slab) = other else { panic!("only a slab can be combined with a selection") };
        Self::Combined(Box::new(self), operation, slab)
    }

    pub fn or(self, other: Self) -> Self {
        self.combined(H5S_seloper_t::H5S_SELECT_OR, other)
    }

    pub fn shifted(self, offset: &[i64]) -> Self {
        Self::Shifted(Box::new(self), offset.to_vec())
    }

    /// A dataspace of `shape` with this selection.
    pub fn space(&self, shape: &[u64]) -> Id {
        let space = Id(h5!(H5Screate_simple(shape.len() as c_int, shape.as_ptr(), null())));
        self.apply(*space);
        space
    }

    pub fn count(&self, shape: &[u64]) -> u64 {
        h5!(H5Sget_select_npoints(*self.space(shape))) as u64
    }

    pub fn apply(&self, space: hid_t) {
        let set = H5S_seloper_t::H5S_SELECT_SET;
        let select = |operation, Slab { start, stride, count, block }: &Slab| {
            h5!(H5Sselect_hyperslab(space, operation, start.as_ptr(), stride.as_ptr(), count.as_ptr(), block.as_ptr()))
        };
        match self {
            Self::All => h5!(H5Sselect_all(space)),
            Self::None => h5!(H5Sselect_none(space)),
            Self::Slab(slab) => select(set, slab),
            Self::Combined(first, operation, slab) => {
                first.apply(space);
                select(*operation, slab)
            }
            Self::Points(points) => h5!(H5Sselect_elements(space, set, points.len(), points.concat().as_ptr())),
            Self::Shifted(selection, offset) => {
                selection.apply(space);
                h5!(H5Soffset_simple(space, offset.as_ptr()))
            }
        };
    }
}

#[derive(Clone, Debug)]
enum FileSide {
    /// `H5S_ALL`.
    Whole,
    Selected(Selection),
    /// In a dataspace with another shape than the dataset's.
    Foreign(Vec<u64>, Selection),
    /// `H5S_PLIST`, and the number of elements that the transfer property list selects.
    Listed(u64),
}

#[derive(Clone, Debug)]
pub enum Memory {
    /// `H5S_ALL`: the shape and selection of the file side.
    LikeFile,
    /// `H5S_BLOCK`.
    Block,
    /// A one-dimensional dataspace of just the selected elements.
    Packed,
    Selected(Vec<u64>, Selection),
}

#[derive(Clone, Debug)]
pub struct Transfer {
    file: FileSide,
    memory: Memory,
    /// By default the dataset's own type.
    memory_type: Option<hid_t>,
    dxpl: hid_t,
}

/// The arguments of `H5Dread` or `H5Dwrite`, with the IDs that they need kept open.
pub struct Arguments {
    pub memory_type: hid_t,
    pub memory_space: hid_t,
    pub file_space: hid_t,
    pub dxpl: hid_t,
    pub buffer_bytes: usize,
    _open: Vec<Id>,
}

impl Transfer {
    /// `H5S_ALL` on both sides.
    pub fn whole() -> Self {
        Self { file: FileSide::Whole, memory: Memory::LikeFile, memory_type: None, dxpl: H5P_DEFAULT }
    }

    /// A selection of the dataset, packed in memory.
    pub fn of(selection: Selection) -> Self {
        Self { file: FileSide::Selected(selection), memory: Memory::Packed, ..Self::whole() }
    }

    /// As `of`, through a file dataspace of `shape`.
    pub fn of_foreign(shape: &[u64], selection: Selection) -> Self {
        Self { file: FileSide::Foreign(shape.to_vec(), selection), memory: Memory::Packed, ..Self::whole() }
    }

    /// The `count` elements that `dxpl` selects.
    pub fn listed_in(dxpl: &Id, count: u64) -> Self {
        Self { file: FileSide::Listed(count), memory: Memory::Packed, ..Self::whole() }.using(dxpl)
    }

    pub fn memory(self, memory: Memory) -> Self {
        Self { memory, ..self }
    }

    pub fn in_memory(self, shape: &[u64], selection: Selection) -> Self {
        self.memory(Memory::Selected(shape.to_vec(), selection))
    }

    pub fn typed(self, memory_type: hid_t) -> Self {
        Self { memory_type: Some(memory_type), ..self }
    }

    pub fn using(self, dxpl: &Id) -> Self {
        Self { dxpl: **dxpl, ..self }
    }

    pub fn arguments(&self, dataset: &Dataset) -> Arguments {
        let mut open = Vec::new();
        let mut keep = |id: Id| {
            let raw = *id;
            open.push(id);
            raw
        };
        let shape = dataset.shape();
        let (file_space, count) = match &self.file {
            FileSide::Whole => (H5S_ALL, shape.iter().product()),
            FileSide::Selected(selection) => (keep(selection.space(&shape)), selection.count(&shape)),
            FileSide::Foreign(shape, selection) => (keep(selection.space(shape)), selection.count(shape)),
            FileSide::Listed(count) => (H5S_PLIST, *count),
        };
        let (memory_space, elements) = match &self.memory {
            Memory::LikeFile => (H5S_ALL, shape.iter().product()),
            Memory::Block => (H5S_BLOCK, count),
            Memory::Packed => (keep(Selection::All.space(&[count])), count),
            Memory::Selected(shape, selection) => (keep(selection.space(shape)), shape.iter().product()),
        };
        let memory_type = self.memory_type.unwrap_or_else(|| keep(dataset.datatype()));
        let buffer_bytes = elements as usize * types::size(memory_type);
        Arguments { memory_type, memory_space, file_space, dxpl: self.dxpl, buffer_bytes, _open: open }
    }
}
