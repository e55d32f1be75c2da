//! Surviving `fork`.
//!
//! The child has one thread, and whatever the others held stays held for ever. So nothing that they may hold is
//! used again: the child gets new locks, workers, rings and caches, and the parent's are leaked there.

use std::sync::Once;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};
use std::time::Duration;

/// How many forks lie between the first process and this one.
static GENERATION: AtomicU32 = AtomicU32::new(0);
/// How many threads are between the two halves of a fork.
static FORKING: AtomicU32 = AtomicU32::new(0);
/// The threads that are in a [`Visit`].
static VISITORS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static OWN_VISITS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

pub(crate) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// Starts to watch for forks. `in_child` runs in each child; only the first one given counts.
pub(crate) fn watch(in_child: extern "C" fn()) {
    extern "C" fn before() {
        FORKING.fetch_add(1, AcqRel);
        // A thread that holds the host mutex at the fork leaves the child without HDF5. Threads that read in a loop
        // soon let go of it, and then wait for the fork to pass.
        if VISITORS.load(Relaxed) > OWN_VISITS.get() {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
    extern "C" fn after_in_parent() {
        FORKING.fetch_sub(1, AcqRel);
    }
    extern "C" fn after_in_child() {
        FORKING.store(0, Relaxed);
        VISITORS.store(OWN_VISITS.get(), Relaxed);
        GENERATION.fetch_add(1, Relaxed);
    }

    static REGISTERED: Once = Once::new();
    // SAFETY: the handlers stay valid, as the plugin is never unloaded.
    REGISTERED.call_once(|| unsafe {
        libc::pthread_atfork(Some(before), Some(after_in_parent), Some(after_in_child));
        libc::pthread_atfork(None, None, Some(in_child));
    });
}

/// Marks a thread as being in a direct transfer, during which it gives up the host mutex.
pub(crate) struct Visit(());

impl Visit {
    pub(crate) fn begin() -> Self {
        VISITORS.fetch_add(1, Relaxed);
        OWN_VISITS.set(OWN_VISITS.get() + 1);
        Self(())
    }

    /// To be called before taking the host mutex back.
    pub(crate) fn wait_for_forks() {
        // Another handler of the same fork may be waiting for this thread, so the wait is bounded.
        for _ in 0..1000 {
            if FORKING.load(Acquire) == 0 {
                return;
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        VISITORS.fetch_sub(1, Relaxed);
        OWN_VISITS.set(OWN_VISITS.get() - 1);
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

    pub(crate) fn get(&self, make: impl FnOnce() -> T) -> &'static T {
        let seen = self.current.load(Acquire);
        // SAFETY: the pointer is null or comes from a box that is never freed.
        match unsafe { seen.as_ref() } {
            Some((made_in, value)) if *made_in == generation() => value,
            _ => self.replace(seen, make()),
        }
    }

    #[cold]
    fn replace(&self, seen: *mut (u32, T), value: T) -> &'static T {
        let new = Box::into_raw(Box::new((generation(), value)));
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
