//! The state of one dataset: where its newest bytes are.
//!
//! It is read from HDF5's caches for each transfer rather than tracked, so it also shows what was done through a virtual
//! dataset or through a handle of another connector.

use std::ops::Range;

use crate::dataset::{Caches, Description, Native, Region};
use crate::reason::Reason;
use crate::transfer::{ChunkSet, Grid};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// The file has everything, and HDF5 holds nothing that matters.
    InFile,
    /// The sieve buffer holds these bytes of the file. If it is dirty, it is newer.
    Window { bytes: Range<u64>, is_dirty: bool },
    /// The chunk cache holds these of the chunks that a request touches. They may be newer than the file, or missing
    /// from it.
    Chunks(ChunkSet),
}

impl State {
    pub(crate) fn of_contiguous(caches: Caches<'_>) -> Self {
        caches.sieve().map_or(Self::InFile, |(bytes, is_dirty)| Self::Window { bytes, is_dirty })
    }

    pub(crate) fn of_chunks(
        caches: Caches<'_>,
        description: &Description,
        grid: &Grid,
        touched: &Region,
    ) -> Result<Self, Reason> {
        /// Looking a chunk up takes as long as passing so many in the cache's list.
        const LOOKUP_COST: u64 = 16;
        // In a read-only file a held chunk matters only because HDF5 no longer tells its filter mask.
        if caches.held_chunks() == 0 || (!description.file.is_writable && description.filters().is_none()) {
            return Ok(Self::InFile);
        }
        let mut held = Vec::new();
        if touched.chunks().saturating_mul(LOOKUP_COST) < caches.held_chunks() && grid.dims() == caches.dims() {
            for position in touched.positions() {
                // SAFETY: the cache holds a chunk, and the position is inside the extent.
                let found = unsafe { caches.look_up(&position) }.or(Err(Reason::Metadata))?;
                held.extend(found.is_held.then(|| grid.tile_in(&position)).flatten());
            }
        } else {
            caches.any_chunk(&mut |position, _| {
                held.extend(touched.holds(position).then(|| grid.tile_in(position)).flatten());
                false
            });
        }
        Ok(if held.is_empty() { Self::InFile } else { Self::Chunks(held.into_iter().collect()) })
    }

    pub(crate) fn held(&self) -> &ChunkSet {
        if let Self::Chunks(held) = self { held } else { ChunkSet::NONE }
    }

    /// The sieve buffer's bytes, if they overlap these.
    pub(crate) fn window_over(&self, range: &Range<u64>) -> Option<&Range<u64>> {
        let Self::Window { bytes, .. } = self else { return None };
        (bytes.start < range.end && range.start < bytes.end).then_some(bytes)
    }
}

/// Whether HDF5 holds anything of the dataset that is newer than the file. While it does, iterating over the chunks or
/// asking for their sizes would make it write.
pub(crate) fn has_dirty(caches: Caches<'_>) -> bool {
    caches.sieve().is_some_and(|(_, is_dirty)| is_dirty) || caches.any_chunk(&mut |_, is_dirty| is_dirty)
}

pub(crate) fn has_more_dirty_chunks(caches: Caches<'_>, than: u64) -> bool {
    let mut dirty = 0;
    caches.held_chunks() > than
        && caches.any_chunk(&mut |_, is_dirty| {
            dirty += u64::from(is_dirty);
            dirty > than
        })
}

/// Whether HDF5 would look for chunks, rather than take the dataset for one that was never written. Without `caches`,
/// the file must be read-only.
pub(crate) fn has_chunks(native: &Native, caches: Option<Caches<'_>>, rank: usize) -> bool {
    // With nothing in the cache, the question writes nothing. It fails only once there is an index to search.
    caches.is_some_and(|caches| caches.held_chunks() > 0) || native.chunk_size(&vec![0; rank]) != Ok(None)
}
