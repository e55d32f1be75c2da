//! Flushing on the lock's transition, for the files that ask for it.

use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::host::abi::{self, Op, Ptr};
use crate::host::{Error, Failure, Result, Under};
use crate::io::fork::PerProcess;
use crate::io::lock;

/// An open object of the native connector, which stands for its file.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Object(Ptr, c_int);

// SAFETY: it is used only under the host mutex.
unsafe impl Send for Object {}

/// The files that have changed under the exclusive lock since they were last flushed. All of it needs the host mutex.
pub(crate) struct ChangedFiles {
    native: Under<'static>,
    /// Set while there may be any.
    is_pending: AtomicBool,
    /// Set when a transition has failed, until a call has said so.
    has_failed: AtomicBool,
    /// A child must not write what its parent has changed.
    objects: PerProcess<Mutex<Vec<Object>>>,
}

impl ChangedFiles {
    pub(crate) fn new(native: Under<'static>) -> Self {
        Self { native, is_pending: false.into(), has_failed: false.into(), objects: PerProcess::new() }
    }

    fn objects(&self) -> std::sync::MutexGuard<'static, Vec<Object>> {
        lock(self.objects.get(Mutex::default))
    }

    /// # Safety
    /// `object` must be an open object of this kind, and be given to [`Self::release`] before it is closed.
    pub(crate) unsafe fn note(&self, object: Ptr, kind: c_int) {
        let mut objects = self.objects();
        if !objects.contains(&Object(object, kind)) {
            objects.push(Object(object, kind));
        }
        self.is_pending.store(true, Relaxed);
    }

    /// Flushes them all. One that fails is tried again next time.
    #[inline]
    pub(crate) fn flush(&self) -> Result<()> {
        while self.is_pending.load(Relaxed) {
            let last = self.objects().last().copied();
            match last {
                Some(object) => self.flush_one(object).map(|()| self.objects().retain(|&other| other != object))?,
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

    /// Flushes now for an object that will be gone by the transition.
    #[inline]
    pub(crate) fn release(&self, object: Ptr) -> Result<()> {
        if !self.is_pending.load(Relaxed) {
            return Ok(());
        }
        let mut objects = self.objects();
        let noted = objects.iter().position(|other| other.0 == object).map(|place| objects.remove(place));
        drop(objects);
        noted.map_or(Ok(()), |object| self.flush_one(object))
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
