//! Keeps direct transfers in writable files from overlapping where one of them writes.
//!
//! HDF5's mutex makes each read and write atomic, and programs may rely on that. Transfers that are under way need
//! neither that mutex nor the connector's lock to finish, so waiting for them here cannot deadlock.

#![forbid(unsafe_code)]

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Condvar, Mutex, PoisonError};

use crate::dataset::Key;
use crate::direction::Direction;
use crate::io::lock;

#[derive(Clone, Debug, PartialEq, Eq)]
struct Claim {
    dataset: Key,
    /// Elements of contiguous storage, or chunks.
    range: Range<u64>,
    direction: Direction,
}

#[derive(Default)]
pub(crate) struct RangeLocks {
    claims: Mutex<Vec<Claim>>,
    finished: Condvar,
    writes: AtomicUsize,
}

/// The right to go ahead with one transfer.
pub(crate) struct RangeLock(&'static RangeLocks, Claim);

impl RangeLocks {
    pub(crate) fn acquire(&'static self, dataset: Key, range: Range<u64>, direction: Direction) -> RangeLock {
        let conflicts = |other: &Claim| {
            let overlaps = other.dataset == dataset && other.range.start < range.end && range.start < other.range.end;
            overlaps && [direction, other.direction].contains(&Direction::Write)
        };
        let claims = self.finished.wait_while(lock(&self.claims), |claims| claims.iter().any(conflicts));
        let claim = Claim { dataset, range, direction };
        claims.unwrap_or_else(PoisonError::into_inner).push(claim.clone());
        self.writes.fetch_add(usize::from(direction == Direction::Write), Release);
        RangeLock(self, claim)
    }

    /// A native read would keep what it saw of a half-done write in HDF5's caches. Through a virtual dataset it can
    /// reach any file, so it waits for them all.
    #[inline]
    pub(crate) fn wait_for_writes(&self) {
        if self.writes.load(Acquire) > 0 {
            self.sleep_through_writes();
        }
    }

    #[cold]
    fn sleep_through_writes(&self) {
        drop(self.finished.wait_while(lock(&self.claims), |_| self.writes.load(Acquire) > 0));
    }
}

impl Drop for RangeLock {
    fn drop(&mut self) {
        let Self(locks, claim) = self;
        let mut claims = lock(&locks.claims);
        if let Some(place) = claims.iter().position(|other| other == claim) {
            claims.swap_remove(place);
        }
        locks.writes.fetch_sub(usize::from(claim.direction == Direction::Write), Release);
        locks.finished.notify_all();
    }
}
