//! Builds a dataset's chunk index.

use super::description::{Chunking, Description};
use super::{Caches, Internals, Native};
use crate::host::abi;
use crate::log::Step;
use crate::reason::Reason;
use crate::space::Space;
use crate::transfer::{BTree, ChunkId, ChunkIndex, Executor, Grid, Stored};

/// Reads the index without HDF5, whose iterator takes one thread and several times as long. `None` if that cannot be done
/// for this dataset.
pub(crate) fn read_index(
    native: &Native,
    internals: &Internals,
    description: &Description,
    (grid, executor): (&Grid, &Executor),
) -> Option<Result<ChunkIndex, Reason>> {
    let (root, file) = internals.btree_root(native).zip(description.file.descriptor)?;
    let format = native.format(description.file).ok()??;
    let chunks = BTree { file, format, grid, element_size: description.element_size as u64 }.chunks(root, executor);
    let _step = Step::new("index");
    Some(chunks.ok_or(Reason::Metadata).and_then(|chunks| Ok(ChunkIndex::new(chunks, native.file_end()?))))
}

/// HDF5's iterator writes dirty chunks out, so there must be none. It fails if the iterator reports what cannot be true.
pub(crate) fn build_index(
    native: &Native,
    caches: Option<Caches<'_>>,
    description: &Description,
    (grid, maxima): (&Grid, &[u64]),
) -> Result<ChunkIndex, Reason> {
    let _step = Step::new("index");
    let (rank, base) = (grid.dims().len(), description.file.chunk_base);
    let swizzle = Swizzle::detect(native, caches, (grid, maxima), base)?;
    let (mut chunks, mut corrected) = (Vec::<(ChunkId, Stored)>::new(), vec![0; rank]);
    let (mut fault, mut is_ascending) = (None, true);
    // The whole grid is an upper bound, and only the part that is used is ever touched.
    let _ = chunks.try_reserve_exact(grid.tiles().min(1 << 22) as usize);
    native.for_each_chunk(rank, |origin, mask, address, size| {
        let origin = swizzle.as_ref().map_or(origin, |swizzle| swizzle.correct(origin, &mut corrected));
        match (grid.tile_at(origin), chunks.try_reserve(1)) {
            (Some(id), Ok(())) => {
                is_ascending &= chunks.last().is_none_or(|&(last, _)| last < id);
                chunks.push((id, Stored::new(address.saturating_add(base), size, mask)));
            }
            (None, _) => fault = Some(Reason::Metadata),
            (_, Err(_)) => fault = Some(Reason::Memory),
        }
        fault.is_none()
    })?;
    fault.map_or(Ok(()), Err)?;
    chunks.shrink_to_fit();
    let index = ChunkIndex::new(chunks, native.file_end()?);
    // The old B-tree has no checksums. With a damaged key, HDF5's search finds other chunks than its iterator does.
    if !is_ascending && (index.has_duplicates() || native.index_type()? == abi::H5D_CHUNK_IDX_BTREE) {
        return Err(Reason::Metadata);
    }
    Ok(index)
}

/// What it takes HDF5 to iterate over a dataset's chunks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Walk {
    pub(crate) steps: u64,
    /// The most chunks that the file has room for.
    pub(crate) room: u64,
}

impl Walk {
    pub(crate) fn of(native: &Native, chunking: &Chunking, extent: &Space) -> Result<Self, Reason> {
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
    fn detect(
        native: &Native,
        caches: Option<Caches<'_>>,
        (grid, maxima): (&'a Grid, &[u64]),
        base: u64,
    ) -> Result<Option<Self>, Reason> {
        let (chunk, axis) = (grid.tile_dims(), maxima.iter().position(|&most| most == abi::H5S_UNLIMITED).unwrap_or(0));
        let counts: Vec<_> = maxima[..axis].iter().zip(chunk).map(|(most, &size)| most.div_ceil(size).max(1)).collect();
        if counts.iter().all(|&count| count == 1) || native.index_type()? != abi::H5D_CHUNK_IDX_EARRAY {
            return Ok(None);
        }
        let (mut is_right, mut furthest) = (false, None::<(Vec<u64>, u64)>);
        native.for_each_chunk(chunk.len(), |origin, _, address, _| {
            is_right = origin[..axis].iter().any(|&at| at != 0);
            if furthest.as_ref().is_none_or(|(known, _)| origin[axis] > known[axis]) {
                furthest = Some((origin.to_vec(), address.saturating_add(base)));
            }
            !is_right
        })?;
        // If the fault is there, a chunk that really had the furthest coordinates would be reported further still.
        if let Some((origin, address)) = furthest.filter(|_| !is_right)
            && let Some(id) = grid.tile_at(&origin)
        {
            // SAFETY: the iterator has found a chunk, and this position is inside the extent.
            let found = unsafe { caches.ok_or(Reason::UnknownHost)?.look_up(&grid.position(id)) };
            is_right = found.or(Err(Reason::Metadata))?.stored.is_some_and(|stored| stored.address == address);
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
