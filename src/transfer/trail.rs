//! Keeps a long scan from filling the cache with chunks that it has left behind.

#![forbid(unsafe_code)]

use std::collections::VecDeque;

use super::ChunkId;
use super::cache::CacheAccess;

/// So much stays cached behind a scan, or two of its reads if that is more. Another thread may be a little behind.
const KEPT_BYTES: u64 = 16 << 20;
/// How many of the first dropped chunks are watched for the program's return.
const WATCHED: usize = 64;

#[derive(Default)]
pub(crate) struct Trail {
    /// The oldest first.
    passed: VecDeque<ChunkId>,
    dropped: Vec<ChunkId>,
    /// Set once the program has come back for a dropped chunk. It is then a loop of scans, which the cache is for.
    is_circular: bool,
}

impl Trail {
    /// For a read of `current` that moves a scan on.
    pub(crate) fn extend(&mut self, current: &[ChunkId], chunk_bytes: u64, cache: &CacheAccess) {
        self.is_circular = self.is_circular || self.dropped.iter().any(|id| current.binary_search(id).is_ok());
        if self.is_circular {
            return self.passed.clear();
        }
        self.passed.retain(|id| current.binary_search(id).is_err());
        self.passed.extend(current);
        let kept = (2 * current.len()).max((KEPT_BYTES / chunk_bytes) as usize);
        for id in self.passed.drain(..self.passed.len().saturating_sub(kept)) {
            cache.discard(id);
            self.dropped.extend((self.dropped.len() < WATCHED).then_some(id));
        }
    }
}
