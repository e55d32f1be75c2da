//! The global mutex of a thread-safe host.
//!
//! HDF5 offers a try-lock, and a release that drops every level at once. It has no way to wait, and
//! stock builds have no way to ask who holds it.

use std::cell::Cell;
use std::ffi::c_uint;
use std::time::{Duration, Instant};

use super::{Callers, Host};

/// Most holders are gone within this, so it is cheaper to keep trying than to sleep.
const SPIN: Duration = Duration::from_micros(30);
const LONGEST_PAUSE: Duration = Duration::from_millis(1);

thread_local! {
    /// How many callbacks and wrap contexts are open on this thread. Stock HDF5 asks for a wrap context just before
    /// nearly every callback, under its mutex, which saves looking at the stack.
    static DEPTH: Cell<u32> = const { Cell::new(0) };
}

/// Proof that this thread holds the mutex, if the host has one.
pub(crate) struct Inside<'h> {
    /// Set if we took the mutex ourselves.
    taken_from: Option<&'h Host>,
}

impl Host {
    pub(crate) fn is_thread_safe(&self) -> bool {
        self.extras.H5TSmutex_acquire.is_some() && self.extras.H5TSmutex_release.is_some()
    }

    /// Takes the mutex, unless the caller of this callback holds it.
    pub(crate) fn enter(&self) -> Inside<'_> {
        let take = self.is_thread_safe() && !self.caller_holds_mutex();
        if take {
            self.acquire(1);
        }
        Self::note_entry();
        Inside { taken_from: take.then_some(self) }
    }

    fn caller_holds_mutex(&self) -> bool {
        if let Some(have_mutex) = self.extras.H5TShave_mutex {
            let mut held = false;
            return have_mutex(&mut held) >= 0 && held;
        }
        Self::is_in_callback() || Callers::of_plugin().nearest().is_none_or(|address| self.library.contains(address))
    }

    pub(crate) fn is_in_callback() -> bool {
        DEPTH.get() > 0
    }

    /// Records that HDF5 has begun an operation on this thread.
    pub(crate) fn note_entry() {
        DEPTH.set(DEPTH.get().saturating_add(1));
    }

    /// Records its end. A connector above us may end it on another thread.
    pub(crate) fn note_exit() {
        DEPTH.set(DEPTH.get().saturating_sub(1));
    }

    /// Runs `work` while other threads may use HDF5. `work` must not call HDF5, and must let go of
    /// the connector's lock before it returns.
    pub(crate) fn outside<T>(&self, _proof: &Inside<'_>, work: impl FnOnce() -> T) -> T {
        struct Return<'h>(&'h Host, c_uint);

        impl Drop for Return<'_> {
            fn drop(&mut self) {
                self.0.acquire(self.1);
            }
        }

        let _return = Return(self, self.release());
        work()
    }

    /// Drops every level of the mutex, and says how many there were.
    fn release(&self) -> c_uint {
        let mut levels = 0;
        if let Some(release) = self.extras.H5TSmutex_release {
            // SAFETY: only the holder of an `Inside` gets here, so the mutex is this thread's.
            unsafe { release(&mut levels) };
        }
        levels
    }

    fn acquire(&self, levels: c_uint) {
        let Some(try_acquire) = self.extras.H5TSmutex_acquire.filter(|_| levels > 0) else { return };
        let acquired = || {
            let mut acquired = false;
            try_acquire(levels, &mut acquired) >= 0 && acquired
        };
        if acquired() {
            return;
        }
        let start = Instant::now();
        while !acquired() {
            match start.elapsed() {
                waited if waited < SPIN => std::thread::yield_now(),
                // Sleeping for a part of the wait so far keeps the delay in proportion.
                waited => std::thread::sleep((waited / 8).min(LONGEST_PAUSE)),
            }
        }
    }
}

impl Drop for Inside<'_> {
    fn drop(&mut self) {
        Host::note_exit();
        if let Some(host) = self.taken_from {
            // The caller may have held the mutex after all.
            host.acquire(host.release().saturating_sub(1));
        }
    }
}
