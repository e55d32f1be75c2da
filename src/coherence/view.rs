//! What we keep of a chunked dataset beyond HDF5's own caches, and how long it can be trusted.

#![forbid(unsafe_code)]

use std::num::NonZeroU64;
use std::sync::Arc;

use crate::io::{Stamp, fork};
use crate::statistics::Statistics;
use crate::transfer::cache::{CacheAccess, CachedChunks};
use crate::transfer::{ChunkIndex, ReadAhead, Scans, Trail};

#[derive(Default)]
pub(crate) struct View {
    /// The version of the extent that the chunks are numbered by.
    version: u64,
    stamp: Option<Stamp>,
    /// Counts the stamps.
    epoch: u64,
    index: Option<Arc<ChunkIndex>>,
    /// Set once HDF5's iterator has failed, or said what cannot be true.
    pub(crate) is_index_refused: bool,
    /// What the index would have saved since the file last changed.
    pub(crate) forgone: u64,
    chunks: Option<Arc<CachedChunks>>,
    native_capacity: u64,
    pub(crate) scans: Scans,
    pub(crate) trail: Trail,
    ahead: Option<OwnReadAhead>,
}

/// Stops reading ahead when it is dropped, which is before the file can close.
pub(crate) struct OwnReadAhead {
    pub(crate) shared: Arc<ReadAhead>,
    generation: u32,
}

impl OwnReadAhead {
    pub(crate) fn new(statistics: &'static Statistics) -> Self {
        Self { shared: ReadAhead::new(statistics), generation: fork::generation() }
    }
}

impl Drop for OwnReadAhead {
    fn drop(&mut self) {
        if self.generation == fork::generation() {
            self.shared.stop();
        } else {
            // In the child of a fork, the workers that it would wait for do not exist.
            std::mem::forget(Arc::clone(&self.shared));
        }
    }
}

impl View {
    /// For a change that passes through the connector.
    pub(crate) fn invalidate(&mut self) {
        *self = Self::default();
    }

    /// For any other change, by another connector or another process. It shows in the extent or in the file's stamp.
    pub(crate) fn revalidate(&mut self, version: u64, stamp: Option<Stamp>) {
        if version != self.version {
            *self = Self { version, ..Self::default() };
        }
        if stamp.is_none() || stamp != self.stamp {
            (self.stamp, self.epoch, self.index, self.forgone) = (stamp, self.epoch + 1, None, 0);
        }
    }

    /// False from an invalidation until the next [`Self::revalidate`].
    pub(crate) fn is_validated(&self) -> bool {
        self.epoch > 0
    }

    pub(crate) fn index(&self) -> Option<&Arc<ChunkIndex>> {
        self.index.as_ref()
    }

    /// Only for a read-only file: deleting a chunk writes nothing until the next flush, so no stamp shows it.
    pub(crate) fn keep_index(&mut self, index: &Arc<ChunkIndex>) {
        self.index = self.stamp.map(|_| Arc::clone(index));
    }

    /// The chunks that are being read ahead, if any ever were.
    pub(crate) fn ahead(&mut self) -> Option<Arc<ReadAhead>> {
        self.ahead.take_if(|own| own.generation != fork::generation());
        self.ahead.as_ref().map(|own| Arc::clone(&own.shared))
    }

    /// Ends any earlier one.
    pub(crate) fn start_reading_ahead(&mut self, own: OwnReadAhead) -> Arc<ReadAhead> {
        Arc::clone(&self.ahead.insert(own).shared)
    }

    /// For a read of `chunks` chunks, after [`Self::revalidate`]. `native_capacity` is how many HDF5 would go on serving
    /// from its own cache.
    pub(crate) fn cache(&mut self, chunks: u64, native_capacity: u64) -> CacheAccess {
        self.native_capacity = native_capacity;
        CacheAccess {
            chunks: Arc::clone(self.chunks.get_or_insert_default()),
            epoch: self.stamp.and(NonZeroU64::new(self.epoch)),
            // A read of more than that pushes each chunk out before it is reached.
            native_capacity: if chunks <= native_capacity { native_capacity } else { 0 },
        }
    }

    /// For a read of one chunk that has not looked at the file, and so may have only what HDF5 would still hold.
    pub(crate) fn unchecked_cache(&self, version: u64) -> Option<CacheAccess> {
        let chunks = self.chunks.as_ref().filter(|_| version == self.version)?;
        Some(CacheAccess { chunks: Arc::clone(chunks), epoch: None, native_capacity: self.native_capacity })
    }
}
