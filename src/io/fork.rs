//! Surviving `fork`.
//!
//! The child has one thread, and whatever the others held stays held for ever. So nothing that they may hold is
//! used again: the child gets new locks, workers, rings and caches, and the parent's are leaked there.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32};
use std::time::Duration;

/// How many forks lie between the first process and this one.
static GENERATION: AtomicU32 = AtomicU32::new(0);
/// How many threads are between the two halves of a fork.
static FORKING: AtomicU32 = AtomicU32::new(0);
/// How many threads have ever read or written a dataset.
static THREADS: AtomicU32 = AtomicU32::new(0);

thread_local! {
    static IS_COUNTED: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

pub(crate) fn note_thread() {
    if !IS_COUNTED.replace(true) {
        THREADS.fetch_add(1, Relaxed);
    }
}

/// To be called by a thread that is about to fork. Says whether other threads might be using HDF5.
pub(crate) fn begin() -> bool {
    FORKING.fetch_add(1, AcqRel);
    THREADS.load(Relaxed) > u32::from(IS_COUNTED.get())
}

pub(crate) fn end_in_parent() {
    FORKING.fetch_sub(1, AcqRel);
}

pub(crate) fn end_in_child() {
    FORKING.store(0, Relaxed);
    THREADS.store(IS_COUNTED.get().into(), Relaxed);
    GENERATION.fetch_add(1, Relaxed);
    super::bus_error::reset_in_child();
}

pub(crate) fn is_under_way() -> bool {
    FORKING.load(Acquire) > 0
}

/// Another handler of the same fork may be waiting for this thread, so the wait is bounded.
pub(crate) fn wait_until_over() {
    for _ in (0..4000).take_while(|_| is_under_way()) {
        std::thread::sleep(Duration::from_micros(200));
    }
}

/// A value that is made on first use in each process, and never dropped.
pub(crate) struct PerProcess<T> {
    current: AtomicPtr<(u32, T)>,
}

impl<T: Send + Sync> PerProcess<T> {
    pub(crate) const fn new() -> Self {
        Self { current: AtomicPtr::new(std::ptr::null_mut()) }
    }

    #[inline]
    pub(crate) fn get(&self, make: impl FnOnce() -> T) -> &'static T {
        let seen = self.current.load(Acquire);
        // SAFETY: the pointer is null or comes from a box that is never freed.
        match unsafe { seen.as_ref() } {
            Some((made_in, value)) if *made_in == generation() => value,
            _ => self.replace(seen, make),
        }
    }

    #[cold]
    fn replace(&self, seen: *mut (u32, T), make: impl FnOnce() -> T) -> &'static T {
        let new = Box::into_raw(Box::new((generation(), make())));
        let kept = self.current.compare_exchange(seen, new, Release, Acquire).map_or_else(
            |winner| {
                // SAFETY: no other thread has seen the box.
                drop(unsafe { Box::from_raw(new) });
                winner
            },
            |_| new,
        );
        // SAFETY: the box is never freed.
        unsafe { &(*kept).1 }
    }
}
