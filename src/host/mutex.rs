//! The global mutex of a thread-safe host.
//!
//! HDF5's interface offers a try-lock, and a release that drops every level at once. Where [`Internals`] cannot fill
//! the gaps, a look at the stack stands in for the count of levels, and polling for waiting.

use std::cell::Cell;
use std::ffi::c_uint;
use std::time::{Duration, Instant};

use super::mutex_internals::Internals;
use super::{Callers, Host, caller};

/// Most holders are gone within this, so it is cheaper to keep trying than to sleep.
const SPIN: Duration = Duration::from_micros(30);
const LONGEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_WAIT_FOR_IDLE: Duration = Duration::from_millis(500);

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
    fn is_thread_safe(&self) -> bool {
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

    #[inline]
    pub(crate) fn is_in_callback() -> bool {
        DEPTH.get() > 0
    }

    /// Whether this thread is known to hold the mutex already, and to go on counting as in a callback until this one ends.
    #[inline]
    pub(crate) fn is_entered(&self) -> bool {
        Self::is_in_callback() && self.extras.H5TShave_mutex.is_none()
    }

    /// Records that HDF5 has begun an operation on this thread.
    #[inline]
    pub(crate) fn note_entry() {
        DEPTH.with(|depth| depth.set(depth.get().saturating_add(1)));
    }

    /// Records its end. A connector above us may end it on another thread.
    #[inline]
    pub(crate) fn note_exit() {
        DEPTH.with(|depth| depth.set(depth.get().saturating_sub(1)));
    }

    /// False if a read or write comes through another connector, from one of HDF5's own callbacks, such as that of
    /// `H5Iiterate`, or from a program that has taken the mutex itself. They may be in the middle of something that
    /// other threads must not see. Each of them holds a level of the mutex, as this thread must.
    pub(crate) fn may_release(&'static self) -> bool {
        let is_only_holder = || match self.mutex_internals.get_or_init(|| Internals::of(self)) {
            Some(internals) => internals.levels() == 1,
            None => !self.is_beneath_a_connector() && !caller::is_reentrant(&self.library),
        };
        self.is_thread_safe() && is_only_holder() && self.shutdown_waits()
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

        let _absence = self.shutdown.begin_absence();
        let levels = self.release();
        // More than one level means a holder that the stack did not show. That is known only now, so take the mutex
        // back if no other thread has been quicker.
        if levels > 1 && self.try_acquire(levels) {
            return work();
        }
        let _return = Return(self, levels);
        work()
    }

    /// Makes `calls` possible from the plugin loader's two functions. A concurrency build calls those with its lock
    /// held, and without the preparation that lets other callbacks call it again.
    pub(crate) fn under_loader<T>(&self, calls: impl FnOnce() -> T) -> T {
        let Some((prepare, restore)) = self.extras.H5TS_user_cb_prepare.zip(self.extras.H5TS_user_cb_restore) else {
            return calls();
        };
        prepare();
        let result = calls();
        restore();
        result
    }

    /// Waits, within reason, until other threads have left the mutex alone for a moment.
    pub(crate) fn wait_until_idle(&self) {
        let (start, mut idle_checks) = (Instant::now(), 0);
        while self.is_thread_safe() && idle_checks < 8 && start.elapsed() < LONGEST_WAIT_FOR_IDLE {
            std::thread::sleep(Duration::from_micros(250));
            idle_checks = if self.try_acquire(1) {
                self.release_one();
                idle_checks + 1
            } else {
                0
            };
        }
    }

    /// This thread may hold the mutex further out as well.
    fn release_one(&self) {
        self.acquire(self.release().saturating_sub(1));
    }

    /// Drops every level of the mutex, and says how many there were.
    pub(super) fn release(&self) -> c_uint {
        let mut levels = 0;
        if let Some(release) = self.extras.H5TSmutex_release {
            // SAFETY: every caller holds the mutex.
            unsafe { release(&mut levels) };
        }
        levels
    }

    fn try_acquire(&self, levels: c_uint) -> bool {
        let mut acquired = false;
        self.extras.H5TSmutex_acquire.is_none_or(|acquire| acquire(levels, &mut acquired) >= 0 && acquired)
    }

    pub(super) fn acquire(&self, levels: c_uint) {
        if levels == 0 || self.try_acquire(levels) {
            return;
        }
        // A thread that polls finds the mutex free only by luck while others queue for it.
        if self.mutex_internals.get().and_then(Option::as_ref).is_some_and(Internals::lock) {
            return self.acquire(levels - 1);
        }
        let start = Instant::now();
        while !self.try_acquire(levels) {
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
            host.release_one();
        }
    }
}
