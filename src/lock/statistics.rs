//! What a lock has done so far.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A lock's counters. They agree with each other exactly only while no thread uses the lock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Statistics {
    /// Outermost shared grants, modulo 2^40.
    pub(crate) shared_grants: u64,
    /// Outermost exclusive grants.
    pub(crate) exclusive_grants: u64,
    /// Grants to a thread that held the lock already, counted when it lets go altogether.
    pub(crate) recursive_grants: u64,
    pub(crate) upgrades: u64,
    pub(crate) refused_upgrades: u64,
    pub(crate) tickets: u64,
    /// Calls of the transition function that returned.
    pub(crate) transitions: u64,
    /// Shared requests that had to sleep.
    pub(crate) shared_delays: u64,
    /// Exclusive requests and upgrades that had to sleep.
    pub(crate) exclusive_delays: u64,
    /// Most threads and tickets that shared the lock at once.
    pub(crate) max_shared_holders: u64,
    /// Most guards that one thread had at once, or zero if no request was recursive.
    pub(crate) max_recursion: u64,
    /// Threads and tickets that share the lock now.
    pub(crate) shared_holders: u64,
    pub(crate) held_exclusively: bool,
    pub(crate) waiting_shared: u64,
    /// Includes a waiting upgrade.
    pub(crate) waiting_exclusive: u64,
}

/// A statistic, which orders no other memory.
#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(super) fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    /// Adds one without a read-modify-write, for counters that only the exclusive holder changes.
    #[inline]
    pub(super) fn increment_alone(&self) {
        self.0.store(self.get() + 1, Relaxed);
    }

    #[inline]
    pub(super) fn raise_to(&self, value: u64) {
        if value > self.get() {
            self.0.fetch_max(value, Relaxed);
        }
    }
}
