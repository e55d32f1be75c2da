//! Keeps a long scan from filling the cache with chunks that it has left behind.

#![forbid(unsafe_code)]

use std::collections::{HashSet, VecDeque};

use super::ChunkId;
use super::cache::{self, CacheAccess};

/// So much stays cached behind a scan, or more if two of its reads or HDF5's own cache are larger. Another thread may be
/// a little behind.
const KEPT_BYTES: u64 = 16 << 20;

#[derive(Default)]
pub(crate) struct Trail {
    /// The oldest first.
    passed: VecDeque<ChunkId>,
    /// The dropped chunks that the cache would still hold, the oldest first, and the same as a set.
    dropped: VecDeque<ChunkId>,
    missed: HashSet<ChunkId>,
    /// Set once the program has come back for one of those. It is then a loop of scans, which the cache is for.
    is_circular: bool,
}

impl Trail {
    /// For a read of `current` that moves a scan on.
    pub(crate) fn extend(&mut self, current: &[ChunkId], chunk_bytes: u64, cache: &CacheAccess) {
        if self.is_circular || current.iter().any(|id| self.missed.contains(id)) {
            *self = Self { is_circular: true, ..Self::default() };
            return;
        }
        self.passed.retain(|id| current.binary_search(id).is_err());
        self.passed.extend(current);
        let room = cache::limit() / chunk_bytes as usize;
        let kept =
            (2 * current.len()).max((KEPT_BYTES / chunk_bytes) as usize).max(room.min(cache.native_capacity as usize));
        for id in self.passed.drain(..self.passed.len().saturating_sub(kept)) {
            cache.discard(id);
            self.dropped.push_back(id);
            self.missed.insert(id);
        }
        for id in self.dropped.drain(..self.dropped.len().saturating_sub(room)) {
            self.missed.remove(&id);
        }
    }
}
