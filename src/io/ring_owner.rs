//! A ring that outlives its transfer, in a program that may close descriptors that it did not open.
//!
//! The number then goes to one of the program's files, which we must neither enter nor close.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Mutex;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use io_uring::IoUring;

use super::fork::PerProcess;
use super::lock;

const F_SETSIG: c_int = 10;
const F_GETSIG: c_int = 11;
/// The mark is the signal that a descriptor would send if it were set to. The C library keeps this one for itself, so
/// no file of the program's has it. An inode would not do: before Linux 5.16, rings share one with much else.
const MARK: c_int = 32;
/// A ring cannot be unmapped without closing its number, so each that is lost leaks a few pages.
const MOST_LOSSES: u32 = 256;

static LOSSES: AtomicU32 = AtomicU32::new(0);

/// How many of our rings have had each number. It tells a ring from a later one with the same number and mark.
fn uses() -> &'static Mutex<BTreeMap<RawFd, u64>> {
    static USES: PerProcess<Mutex<BTreeMap<RawFd, u64>>> = PerProcess::new();
    USES.get(Mutex::default)
}

pub(super) struct OwnedRing {
    ring: ManuallyDrop<IoUring>,
    turn: u64,
}

impl OwnedRing {
    pub(super) fn new(depth: u32) -> io::Result<Self> {
        if LOSSES.load(Relaxed) >= MOST_LOSSES {
            return Err(io::Error::new(io::ErrorKind::Unsupported, "the program keeps closing our descriptors"));
        }
        let ring = IoUring::new(depth)?;
        let turn = *lock(uses()).entry(ring.as_raw_fd()).and_modify(|turn| *turn += 1).or_default();
        // SAFETY: the command takes a number.
        if unsafe { libc::fcntl(ring.as_raw_fd(), F_SETSIG, MARK) } < 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { ring: ManuallyDrop::new(ring), turn })
    }

    /// Whether the descriptor is still this ring's.
    pub(super) fn is_ours(&self) -> bool {
        let descriptor = self.ring.as_raw_fd();
        // SAFETY: the command changes nothing, whatever the descriptor has become.
        let is_marked = unsafe { libc::fcntl(descriptor, F_GETSIG) } == MARK;
        is_marked && lock(uses()).get(&descriptor) == Some(&self.turn)
    }

    pub(super) fn get(&mut self) -> &mut IoUring {
        &mut self.ring
    }
}

impl Drop for OwnedRing {
    fn drop(&mut self) {
        if self.is_ours() {
            // SAFETY: the ring is not used again.
            unsafe { ManuallyDrop::drop(&mut self.ring) };
        } else {
            LOSSES.fetch_add(1, Relaxed);
        }
    }
}
