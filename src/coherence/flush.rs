//! Flushing on the lock's transition, for the files that ask for it.

use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};

use crate::host::abi::{self, Op, Ptr};
use crate::host::{Error, Failure, Result, Under};
use crate::io::fork::PerProcess;
use crate::io::lock;

/// An open object of the native connector, which stands for its file.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Object(Ptr, c_int);

// SAFETY: it is used only under the host mutex.
unsafe impl Send for Object {}

#[derive(Default)]
struct Lists {
    changed: Vec<Object>,
    /// The open files that are flushed on transition, changed or not.
    files: Vec<Object>,
}

/// The files that have changed under the exclusive lock since they were last flushed. All of it needs the host mutex.
///
/// HDF5 cannot flush a file from a callback of an iteration over it, so nothing is flushed from any callback.
pub(crate) struct ChangedFiles {
    native: Under<'static>,
    /// Set while there may be any, and once there has been any object in either list.
    is_pending: AtomicBool,
    is_used: AtomicBool,
    /// Set when a transition has failed, until a call has said so.
    has_failed: AtomicBool,
    /// A child must not write what its parent has changed.
    lists: PerProcess<Mutex<Lists>>,
}

impl ChangedFiles {
    pub(crate) fn new(native: Under<'static>) -> Self {
        Self {
            native,
            is_pending: false.into(),
            is_used: false.into(),
            has_failed: false.into(),
            lists: PerProcess::new(),
        }
    }

    fn lists(&self) -> MutexGuard<'static, Lists> {
        lock(self.lists.get(Mutex::default))
    }

    /// # Safety
    /// `object` must be an open object of this kind, and be given to [`Self::release`] before it is closed.
    pub(crate) unsafe fn note(&self, object: Ptr, kind: c_int) {
        let (object, Lists { changed, files }) = (Object(object, kind), &mut *self.lists());
        changed.extend((!changed.contains(&object)).then_some(object));
        files.extend((kind == abi::H5I_FILE && !files.contains(&object)).then_some(object));
        self.is_pending.store(true, Relaxed);
        self.is_used.store(true, Relaxed);
    }

    #[inline]
    pub(crate) fn is_pending(&self) -> bool {
        self.is_pending.load(Relaxed) && !self.lists().changed.is_empty()
    }

    /// Whether any file has ever asked for this.
    #[inline]
    pub(crate) fn is_used(&self) -> bool {
        self.is_used.load(Relaxed)
    }

    /// Flushes them all. One that fails is tried again next time.
    pub(crate) fn flush(&self) -> Result<()> {
        while self.is_pending.load(Relaxed) {
            let last = self.lists().changed.last().copied();
            match last {
                Some(object) => {
                    self.flush_one(object).map(|()| self.lists().changed.retain(|&other| other != object))?;
                }
                None => self.is_pending.store(false, Relaxed),
            }
        }
        Ok(())
    }

    /// The lock's transition function, which has no caller to tell of a failure.
    pub(crate) fn on_transition(&self) {
        if self.is_pending.load(Relaxed) {
            self.has_failed.store(self.native.host.keeping_errors(|| self.flush()).is_err(), Relaxed);
        }
    }

    /// Fails once for each transition that has.
    #[inline]
    pub(crate) fn check_transition(&self) -> Result<()> {
        if self.has_failed.load(Relaxed) && self.has_failed.swap(false, Relaxed) { Err(failure()) } else { Ok(()) }
    }

    /// For an object that will be gone by the transition. Its file is flushed now or, from a callback, with all others.
    #[inline]
    pub(crate) fn release(&self, object: Ptr, is_in_callback: bool) -> Result<()> {
        if !self.is_used.load(Relaxed) {
            return Ok(());
        }
        let mut lists = self.lists();
        lists.files.retain(|other| other.0 != object);
        let Some(place) = lists.changed.iter().position(|other| other.0 == object) else { return Ok(()) };
        let object = lists.changed.remove(place);
        if is_in_callback {
            let Lists { changed, files } = &mut *lists;
            changed.retain(|other| !files.contains(other));
            changed.extend(&*files);
            return Ok(());
        }
        drop(lists);
        self.flush_one(object)
    }

    fn flush_one(&self, Object(object, obj_type): Object) -> Result<()> {
        let mut args =
            Op { op_type: abi::H5VL_FILE_FLUSH, args: abi::FlushArgs { obj_type, scope: abi::H5F_SCOPE_LOCAL } };
        let dxpl = self.native.host.globals.default_dxpl.get();
        // SAFETY: these are the arguments of `H5Fflush`, and the object is still open.
        let status = unsafe { self.native.file_specific(object, (&raw mut args).cast(), dxpl, null_mut()) };
        if status < 0 { Err(failure()) } else { Ok(()) }
    }
}

fn failure() -> Error {
    Error::new(Failure::Write, "cannot flush a file that has changed, as BYPASS_VOL_FLUSH=transition asks")
}
