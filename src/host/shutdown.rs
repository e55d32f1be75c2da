//! Makes `H5close`, and so `exit`, wait for the calls that have let go of the host mutex.
//!
//! Natively they would hold it. As it is, HDF5 would free what they need in order to return.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use super::abi::{Herr, Ptr};
use super::{Host, Library};
use crate::io::fork::PerProcess;

type Callback = unsafe extern "C" fn(Ptr);

/// All of it changes under the host mutex.
pub(super) struct Shutdown {
    at_close: Option<unsafe extern "C" fn(Callback, Ptr) -> Herr>,
    is_terminating: Option<extern "C" fn(&mut bool) -> Herr>,
    /// HDF5 forgets the callback once it has called it, and may then be started again.
    is_registered: AtomicBool,
    absent: PerProcess<AtomicUsize>,
}

/// A thread that is in the middle of an HDF5 call without the mutex.
pub(super) struct Absence(&'static AtomicUsize);

impl Shutdown {
    pub(super) fn new(library: &Library) -> Self {
        Self {
            at_close: library.function("H5atclose"),
            is_terminating: library.function("H5is_library_terminating"),
            is_registered: false.into(),
            absent: PerProcess::new(),
        }
    }

    fn absent(&self) -> &'static AtomicUsize {
        self.absent.get(AtomicUsize::default)
    }

    pub(super) fn begin_absence(&self) -> Absence {
        self.absent().fetch_add(1, Relaxed);
        Absence(self.absent())
    }
}

impl Drop for Absence {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Release);
    }
}

impl Host {
    /// Arranges for a shutdown to wait, and says whether it will. It will not if it has begun.
    pub(super) fn shutdown_waits(&'static self) -> bool {
        let Shutdown { at_close, is_terminating, is_registered, .. } = &self.shutdown;
        if let (false, Some(at_close), Some(is_terminating)) = (is_registered.load(Relaxed), at_close, is_terminating) {
            let (mut has_begun, host) = (true, std::ptr::from_ref(self).cast_mut().cast());
            let register = || {
                is_terminating(&mut has_begun);
                // SAFETY: the callback takes a pointer to a host that lives for ever.
                !has_begun && unsafe { at_close(wait_for_absent_threads, host) } >= 0
            };
            is_registered.store(self.keeping_errors(register), Relaxed);
        }
        is_registered.load(Relaxed)
    }
}

/// HDF5 calls this before it closes anything.
unsafe extern "C" fn wait_for_absent_threads(host: Ptr) {
    // SAFETY: this is the pointer that was registered.
    let host = unsafe { &*host.cast::<Host>() };
    host.shutdown.is_registered.store(false, Relaxed);
    let is_anyone_absent = || host.shutdown.absent().load(Acquire) > 0;
    // After an `exit` from a callback or a signal handler, the others may be waiting for this very thread.
    if is_anyone_absent() && !Host::is_in_callback() {
        let levels = host.release();
        while is_anyone_absent() {
            std::thread::sleep(Duration::from_micros(200));
        }
        // The last one holds the mutex until its call has returned.
        host.acquire(levels);
    }
}
