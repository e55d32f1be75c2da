//! The controls of `shim.c`, which spoils the system calls of HDF5 and of the connector alike.

use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use super::process::set_watchdog;
use crate::support::*;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Every call is short or fails with `EINTR`.
    Stutter,
    /// Every call fails with this `errno`.
    Fail(c_int),
    /// This thread's call fails with `EIO` while another thread's is under way, and that one goes on for a while.
    FailBesideOthers,
    /// Calls wait until the fault is lifted.
    Hold,
    /// The file is cut to this length as soon as a mapping has been filled.
    CutWhenFilled(c_int),
    /// The same, just before it is filled.
    CutWhenMapped(c_int),
    /// Every file seems to be on NFS.
    OnNfs,
    /// Every write fails as on a full disk.
    RefuseWrites,
}

#[repr(C)]
struct Controls {
    fault: AtomicI32,
    descriptor: AtomicI32,
    argument: AtomicI32,
    injected: AtomicI32,
    under_way: AtomicI32,
    status_calls: AtomicI32,
}

/// Runs `test` in a new process that has the shim.
pub fn shimmed(test: impl FnOnce(&Sandbox)) {
    with_shim("-USPARE_TRANSFERS", test);
}

/// The same, but `pread` and `pwrite` are left alone, so that the connector still uses rings and mappings.
pub fn shimmed_but_for_transfers(test: impl FnOnce(&Sandbox)) {
    with_shim("-DSPARE_TRANSFERS", test);
}

fn with_shim(option: &str, test: impl FnOnce(&Sandbox)) {
    if let Some(sandbox) = child::sandbox() {
        set_watchdog(WATCHDOG_SECONDS);
        return test(&sandbox);
    }
    let sandbox = Sandbox::new();
    let library = sandbox.compile(include_str!("shim.c"), &["-shared", "-fPIC", "-ldl", option].map(AsRef::as_ref));
    child::run(&sandbox, &[("LD_PRELOAD", library.to_str().unwrap())]);
}

/// A fault that lasts until this is dropped.
pub struct Injection(&'static Controls);

impl Fault {
    pub fn inject(self, descriptor: c_int) -> Injection {
        let controls = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"shim_controls".as_ptr()) };
        let controls = unsafe { controls.cast::<Controls>().as_ref() }.expect("the shim is preloaded");
        let (fault, argument) = match self {
            Self::Stutter => (1, 0),
            Self::Fail(errno) => (2, errno),
            Self::FailBesideOthers => (3, unsafe { libc::gettid() }),
            Self::Hold => (4, 0),
            Self::CutWhenFilled(length) => (5, length),
            Self::CutWhenMapped(length) => (6, length),
            Self::OnNfs => (7, 0),
            Self::RefuseWrites => (8, libc::ENOSPC),
        };
        controls.descriptor.store(descriptor, SeqCst);
        controls.argument.store(argument, SeqCst);
        controls.injected.store(0, SeqCst);
        controls.fault.store(fault, SeqCst);
        Injection(controls)
    }
}

impl Injection {
    pub fn has_struck(&self) -> bool {
        self.strikes() > 0
    }

    pub fn strikes(&self) -> i32 {
        self.0.injected.load(SeqCst)
    }

    /// How often the connector has called `fstat`.
    pub fn status_calls(&self) -> i32 {
        self.0.status_calls.load(SeqCst)
    }

    pub fn calls_under_way(&self) -> i32 {
        self.0.under_way.load(SeqCst)
    }

    pub fn lift(&self) {
        self.0.fault.store(0, SeqCst);
    }
}

impl Drop for Injection {
    fn drop(&mut self) {
        self.lift();
    }
}
