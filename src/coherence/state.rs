//! The state of one dataset: where its newest bytes are.
//!
//! It is read from HDF5's caches for each transfer rather than tracked, so it also shows what was done through a virtual
//! dataset or through a handle of another connector.

#![forbid(unsafe_code)]

use std::ops::Range;

use crate::dataset::{Caches, Description, Native};
use crate::transfer::{ChunkSet, Grid};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// The file has everything, and HDF5 holds nothing that matters.
    InFile,
    /// The sieve buffer holds these bytes of the file. If it is dirty, it is newer.
    Window { bytes: Range<u64>, is_dirty: bool },
    /// The chunk cache holds these chunks. The dirty ones are newer than the file, and may be missing from it.
    Chunks { held: ChunkSet, has_dirty: bool },
}

impl State {
    pub(crate) fn of_contiguous(caches: Caches<'_>) -> Self {
        caches.sieve().map_or(Self::InFile, |(bytes, is_dirty)| Self::Window { bytes, is_dirty })
    }

    pub(crate) fn of_chunks(caches: Caches<'_>, description: &Description, grid: &Grid) -> Self {
        // In a read-only file a held chunk matters only because HDF5 no longer tells its filter mask.
        if !caches.holds_chunks() || (!description.file.is_writable && description.filters().is_none()) {
            return Self::InFile;
        }
        let (mut held, mut has_dirty) = (Vec::new(), false);
        caches.for_each_chunk(&mut |position, is_dirty| {
            held.extend(grid.tile_in(position));
            has_dirty |= is_dirty;
        });
        Self::Chunks { held: held.into_iter().collect(), has_dirty }
    }

    /// While this holds, iterating over the chunks or asking for their sizes would make HDF5 write.
    pub(crate) fn has_dirty(&self) -> bool {
        matches!(self, Self::Window { is_dirty: true, .. } | Self::Chunks { has_dirty: true, .. })
    }

    pub(crate) fn held(&self) -> &ChunkSet {
        if let Self::Chunks { held, .. } = self { held } else { ChunkSet::NONE }
    }

    /// The sieve buffer's bytes, if they overlap these.
    pub(crate) fn window_over(&self, range: &Range<u64>) -> Option<&Range<u64>> {
        let Self::Window { bytes, .. } = self else { return None };
        (bytes.start < range.end && range.start < bytes.end).then_some(bytes)
    }
}

/// Whether HDF5 would look for chunks, rather than take the dataset for one that was never written. Without `caches`,
/// the file must be read-only.
pub(crate) fn has_chunks(native: &Native, caches: Option<Caches<'_>>, rank: usize) -> bool {
    // With nothing in the cache, the question writes nothing. It fails only once there is an index to search.
    caches.is_some_and(|caches| caches.holds_chunks()) || native.chunk_size(&vec![0; rank]) != Ok(None)
}
