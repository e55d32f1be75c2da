//! Builds a dataset's chunk index from HDF5's chunk iterator.

#![forbid(unsafe_code)]

use super::description::{Chunking, Description};
use super::native::Lookup;
use super::{Native, Reason};
use crate::host::abi;
use crate::io::Buffer;
use crate::log::Step;
use crate::space::Space;
use crate::transfer::{ChunkId, ChunkIndex, Grid, Stored};

pub(super) fn build(
    native: &Native,
    description: &Description,
    grid: &Grid,
    maxima: &[u64],
) -> Result<ChunkIndex, Reason> {
    let _step = Step::new("index");
    let rank = grid.dims().len();
    let swizzle = Swizzle::detect(native, grid, maxima)?;
    let (mut chunks, mut corrected, mut has_room) = (Vec::<(ChunkId, Stored)>::new(), vec![0; rank], true);
    let mut is_orderly = true;
    // The whole grid is an upper bound, and only the part that is used is ever touched.
    let _ = chunks.try_reserve_exact(grid.tiles().min(1 << 22) as usize);
    native.for_each_chunk(rank, |origin, mask, address, size| {
        let origin = swizzle.as_ref().map_or(origin, |swizzle| swizzle.correct(origin, &mut corrected));
        has_room = chunks.try_reserve(1).is_ok();
        match grid.tile_at(origin).filter(|_| has_room) {
            Some(id) => {
                let (address, size) =
                    (address.saturating_add(description.file.chunk_base), size.try_into().unwrap_or(u32::MAX));
                is_orderly &= chunks.last().is_none_or(|&(last, _)| last < id);
                chunks.push((id, Stored { address, size, mask }));
            }
            None => is_orderly = false,
        }
        has_room
    })?;
    // The old B-tree has no checksums. With a damaged key, HDF5's search finds other chunks than its iterator does.
    if !has_room || (!is_orderly && native.index_type()? == abi::H5D_CHUNK_IDX_BTREE) {
        return Err(Reason::Invalid);
    }
    chunks.shrink_to_fit();
    Ok(ChunkIndex::new(chunks, native.file_end()?))
}

/// What it takes HDF5 to iterate over a dataset's chunks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Walk {
    pub(super) steps: u64,
    /// The most chunks that the file has room for.
    pub(super) room: u64,
}

impl Walk {
    pub(super) fn of(native: &Native, chunking: &Chunking, extent: &Space) -> Result<Self, Reason> {
        let room = native.file_end()? / if chunking.filters.is_some() { 32 } else { chunking.bytes };
        // An array has a slot for every chunk that there could be, and the iterator visits the empty ones too.
        let is_array = [abi::H5D_CHUNK_IDX_FARRAY, abi::H5D_CHUNK_IDX_EARRAY].contains(&native.index_type()?);
        let axes = extent.dims().iter().zip(extent.maxima()).zip(&chunking.dims);
        let slots = axes.fold(1_u64, |slots, ((&dim, &most), &size)| {
            slots.saturating_mul(if is_array && most != abi::H5S_UNLIMITED { most } else { dim }.div_ceil(size))
        });
        Ok(Self { steps: if is_array { slots } else { slots.min(room) }, room })
    }
}

/// Undoes a fault of HDF5's iterator.
///
/// An extensible array stores chunks with the unlimited axis first, but the iterator counts through them in the
/// dataset's own order. So it reports zero for every earlier axis, and folds those into the unlimited one.
struct Swizzle<'a> {
    axis: usize,
    chunk: &'a [u64],
    /// The most chunks along each earlier axis.
    counts: Vec<u64>,
}

impl<'a> Swizzle<'a> {
    /// `None` if the iterator is right about this dataset, which it will always be once HDF5 is mended.
    fn detect(native: &Native, grid: &'a Grid, maxima: &[u64]) -> Result<Option<Self>, Reason> {
        let (chunk, axis) = (grid.tile_dims(), maxima.iter().position(|&most| most == abi::H5S_UNLIMITED).unwrap_or(0));
        let counts: Vec<_> = maxima[..axis].iter().zip(chunk).map(|(most, &size)| most.div_ceil(size).max(1)).collect();
        if counts.iter().all(|&count| count == 1) || native.index_type()? != abi::H5D_CHUNK_IDX_EARRAY {
            return Ok(None);
        }
        let (mut is_right, mut furthest) = (false, vec![0; chunk.len()]);
        native.for_each_chunk(chunk.len(), |origin, _, _, _| {
            is_right = origin[..axis].iter().any(|&at| at != 0);
            if origin[axis] > furthest[axis] {
                furthest.copy_from_slice(origin);
            }
            !is_right
        })?;
        // If the fault is there, a chunk that really had the furthest coordinates would be reported further still.
        if !is_right
            && grid.tile_at(&furthest).is_some()
            && let Lookup::Size(size) = native.look_up(&furthest)?
        {
            is_right = size < 1 << 32 && native.read_chunk(&furthest, size, &mut Buffer::default(), false)?.is_some();
        }
        Ok((!is_right).then_some(Self { axis, chunk, counts }))
    }

    fn correct<'o>(&self, reported: &[u64], origin: &'o mut [u64]) -> &'o [u64] {
        origin.copy_from_slice(reported);
        let mut position = reported[self.axis] / self.chunk[self.axis];
        for (axis, count) in self.counts.iter().enumerate().rev() {
            origin[axis] = position % count * self.chunk[axis];
            position /= count;
        }
        origin[self.axis] = position * self.chunk[self.axis];
        origin
    }
}
