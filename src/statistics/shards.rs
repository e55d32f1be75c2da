//! Counters of which each thread has its own copy, so that threads share no cache line.
//!
//! The `thread_local` crate would not do: it numbers threads under a mutex, which a `fork` can leave locked.

use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};

use super::{CELLS, report};

/// Threads beyond this many share the last slot, which is slower but as exact.
const SLOTS: usize = 512;
const NO_SLOT: usize = usize::MAX;

static IS_TAKEN: [AtomicBool; SLOTS - 1] = [const { AtomicBool::new(false) }; SLOTS - 1];

thread_local! {
    /// It has no destructor, because HDF5 still calls us from its exit handler.
    static SLOT: Cell<usize> = const { Cell::new(NO_SLOT) };
    static LEASE: Lease = const { Lease };
}

/// Frees the slot when its thread ends. The next thread adds to the counts that are there.
struct Lease;

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(is_taken) = IS_TAKEN.get(SLOT.replace(SLOTS - 1)) {
            is_taken.store(false, Release);
        }
    }
}

fn own_slot() -> usize {
    if SLOT.get() == NO_SLOT {
        let take = |is_taken: &AtomicBool| !is_taken.load(Relaxed) && !is_taken.swap(true, Acquire);
        SLOT.set(LEASE.try_with(|_| IS_TAKEN.iter().position(take)).ok().flatten().unwrap_or(SLOTS - 1));
    }
    SLOT.get()
}

/// One thread's counters. Processors fetch cache lines in pairs, hence the alignment.
#[repr(C, align(128))]
pub(super) struct Shard([AtomicU64; CELLS]);

impl Shard {
    #[inline]
    pub(super) fn add(&self, cell: usize, amount: u64) {
        self.0[cell].fetch_add(amount, Relaxed);
    }
}

/// A shard for each slot that has been used. They are never freed.
pub(super) struct Shards([AtomicPtr<Shard>; SLOTS]);

impl Shards {
    pub(super) const fn new() -> Self {
        Self([const { AtomicPtr::new(null_mut()) }; SLOTS])
    }

    #[inline]
    fn get(&self, slot: usize) -> Option<&Shard> {
        // SAFETY: the pointer is null, or leads to a shard that is never freed.
        unsafe { self.0.get(slot)?.load(Acquire).as_ref() }
    }

    /// The calling thread's.
    #[inline]
    pub(super) fn own(&self) -> &Shard {
        self.get(SLOT.get()).unwrap_or_else(|| self.make_own())
    }

    /// Adds to neighbouring cells of the calling thread's. Where no other thread writes them, that needs no atomic change.
    #[inline]
    pub(super) fn add_pair(&self, cell: usize, amounts: [u64; 2]) {
        let slot = SLOT.get();
        match self.get(slot).filter(|_| slot < SLOTS - 1) {
            Some(shard) => {
                for (cell, amount) in shard.0[cell..cell + 2].iter().zip(amounts) {
                    cell.store(cell.load(Relaxed).wrapping_add(amount), Relaxed);
                }
            }
            None => (cell..).zip(amounts).for_each(|(cell, amount)| self.make_own().add(cell, amount)),
        }
    }

    #[cold]
    fn make_own(&self) -> &Shard {
        let slot = own_slot();
        self.get(slot).unwrap_or_else(|| {
            let private = || &*Box::leak(Box::new(Shard([const { AtomicU64::new(0) }; CELLS])));
            let new = std::ptr::from_ref(report::new_shard().unwrap_or_else(private)).cast_mut();
            // Only the last slot can be contended, and the loser's shard then stays empty.
            let kept = self.0[slot].compare_exchange(null_mut(), new, AcqRel, Acquire).err().unwrap_or(new);
            // SAFETY: the shard is never freed.
            unsafe { &*kept }
        })
    }

    pub(super) fn totals(&self) -> [u64; CELLS] {
        let mut totals = [0_u64; CELLS];
        for shard in (0..SLOTS).filter_map(|slot| self.get(slot)) {
            for (total, cell) in totals.iter_mut().zip(&shard.0) {
                *total = total.wrapping_add(cell.load(Relaxed));
            }
        }
        totals
    }

    /// The shards are left alone, since the parent may share their memory. Its other threads' slots become free.
    pub(super) fn reset_in_child(&self) {
        self.0.iter().for_each(|shard| shard.store(null_mut(), Relaxed));
        let own = SLOT.get();
        IS_TAKEN.iter().enumerate().for_each(|(slot, is_taken)| is_taken.store(slot == own, Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::Barrier;
    use std::thread;

    use super::*;

    /// Counts one in each of `threads` threads that are alive together, and gives the addresses of their shards.
    fn count_together(shards: &Shards, threads: usize) -> BTreeSet<usize> {
        let barrier = Barrier::new(threads);
        let count = || {
            shards.add_pair(0, [1, 2]);
            barrier.wait();
            std::ptr::from_ref(shards.own()).addr()
        };
        thread::scope(|scope| {
            let all: Vec<_> = (0..threads).map(|_| scope.spawn(count)).collect();
            all.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }

    /// One test, because the slots belong to the process.
    #[test]
    fn threads_get_their_own_shards_while_slots_last_and_no_count_is_lost() {
        let shards = Shards::new();
        assert!(count_together(&shards, SLOTS + 8).len() <= SLOTS);
        assert_eq!(count_together(&shards, 16).len(), 16, "the threads that ended have freed their slots");
        assert_eq!(shards.totals()[0], SLOTS as u64 + 8 + 16);
    }
}
