//! What HDF5's interface lacks: counting the levels of its mutex without releasing it, and waiting for it.
//!
//! Both go through symbols that are exported but not public. They are used only in the versions whose source is known,
//! and only once the count has been seen to follow a nested call.

use std::ffi::{c_int, c_uint};

use super::Host;
use super::abi::{Herr, Hid, Ptr, Str};

/// How the mutex of 1.14 begins.
#[repr(C)]
pub(super) struct OldMutex {
    owner: libc::pthread_t,
    inner: libc::pthread_mutex_t,
    released: libc::pthread_cond_t,
    levels: c_uint,
}

/// How the mutex of a thread-safe 2.x begins.
#[repr(C)]
pub(super) struct NewMutex {
    inner: libc::pthread_mutex_t,
    levels: c_uint,
}

type Plain = extern "C" fn() -> Herr;

pub(super) enum Internals {
    Old {
        mutex: *const OldMutex,
        lock: unsafe extern "C" fn(*const OldMutex) -> Herr,
    },
    New {
        mutex: *const NewMutex,
        lock: Plain,
    },
    /// Each thread counts its own levels. `lock` gives that count, and locks only if it is zero.
    Concurrent {
        lock: extern "C" fn(&mut c_uint) -> Herr,
        add_level: Plain,
        remove_level: Plain,
    },
}

// SAFETY: the pointers are to variables of the host, which only the holder of its mutex changes.
unsafe impl Send for Internals {}
// SAFETY: as for `Send`.
unsafe impl Sync for Internals {}

impl Internals {
    /// The mutex must be held.
    pub(super) fn of(host: &Host) -> Option<Self> {
        let (library, extras) = (&host.library, &host.extras);
        // A host that calls us without its mutex shows neither callbacks nor other connectors in the count.
        if host.version >= (2, 3, 0) || extras.H5TShave_mutex.is_some() {
            return None;
        }
        let internals = match extras.H5TS_user_cb_prepare.zip(extras.H5TS_user_cb_restore) {
            Some((add_level, remove_level)) => {
                Self::Concurrent { lock: library.function("H5TS_api_lock")?, add_level, remove_level }
            }
            None if host.version.0 == 1 => {
                Self::Old { mutex: library.variable("H5_g")?, lock: library.function("H5TS_mutex_lock")? }
            }
            None => Self::New { mutex: library.variable("H5TS_api_info_p")?, lock: library.function("H5TS_api_lock")? },
        };
        internals.counts_a_nested_call(host).then_some(internals)
    }

    fn counts_a_nested_call(&self, host: &Host) -> bool {
        type Visit = unsafe extern "C" fn(Hid, Str, Ptr) -> c_int;
        type Iterate = unsafe extern "C" fn(Hid, *mut c_int, Visit, Ptr) -> c_int;

        /// The iteration ends at a positive result, and returns it.
        unsafe extern "C" fn count(_list: Hid, _name: Str, internals: Ptr) -> c_int {
            // SAFETY: the pointer is the one given below.
            unsafe { &*internals.cast::<Internals>() }.levels().clamp(1, 1 << 30).cast_signed()
        }

        let Some(iterate) = host.library.function::<Iterate>("H5Piterate") else { return false };
        let (levels, list, this) = (self.levels(), host.globals.default_dxpl.get(), std::ptr::from_ref(self));
        // SAFETY: `count` takes a pointer to `self`, and the index is optional.
        let nested =
            host.keeping_errors(|| unsafe { iterate(list, std::ptr::null_mut(), count, this.cast_mut().cast()) });
        levels > 0 && i64::from(nested) == i64::from(levels) + 1 && self.levels() == levels
    }

    /// How many times this thread holds the mutex, which it must.
    pub(super) fn levels(&self) -> c_uint {
        match *self {
            // SAFETY: the host stays loaded, and no other thread writes the count now.
            Self::Old { mutex, .. } => unsafe { (&raw const (*mutex).levels).read_volatile() },
            // SAFETY: as above.
            Self::New { mutex, .. } => unsafe { (&raw const (*mutex).levels).read_volatile() },
            Self::Concurrent { lock, add_level, remove_level } => {
                // The extra level makes sure that nothing is locked.
                let mut levels = 0;
                if add_level() >= 0 {
                    lock(&mut levels);
                    remove_level();
                }
                levels.saturating_sub(1)
            }
        }
    }

    /// Waits for one level of the mutex in the same queue as the program's calls.
    pub(super) fn lock(&self) -> bool {
        match *self {
            // SAFETY: this is the mutex that the function is for.
            Self::Old { mutex, lock } => unsafe { lock(mutex) == 0 },
            Self::New { lock, .. } => lock() >= 0,
            Self::Concurrent { lock, add_level, .. } => lock(&mut 0) >= 0 && add_level() >= 0,
        }
    }
}
