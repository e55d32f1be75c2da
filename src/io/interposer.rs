//! I/O layers that stand in for the C library's `pread`, such as Darshan and IOBUF.
//!
//! They count HDF5's reads or serve them from buffers of their own, and see neither a ring nor a mapping.

use std::ffi::{CStr, c_int, c_void};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

/// Where glibc defines the calls, before and since 2.34.
const C_LIBRARIES: [&str; 4] = ["libc.", "libc-", "libpthread.", "libpthread-"];

const PLAIN: u8 = 1;
const LARGE: u8 = 2;
const KNOWN: u8 = 4;

type Read = unsafe extern "C" fn(c_int, *mut c_void, usize, i64) -> isize;
type Write = unsafe extern "C" fn(c_int, *const c_void, usize, i64) -> isize;

pub(super) fn is_present() -> bool {
    interposed() & (PLAIN | LARGE) != 0
}

/// `pread` and `pwrite` under the names that a layer has taken. HDF5 uses either, depending on how it was built.
pub(super) fn calls() -> (Read, Write) {
    if interposed() & LARGE == 0 { (libc::pread, libc::pwrite) } else { (libc::pread64, libc::pwrite64) }
}

/// Finds out now. Asking takes the dynamic loader's lock, which the thread that waits for a worker may hold.
pub(crate) fn detect() {
    interposed();
}

fn interposed() -> u8 {
    static FOUND: AtomicU8 = AtomicU8::new(0);
    if FOUND.load(Relaxed) == 0 {
        let flag = |call: Read, flag| if is_foreign(call as *const c_void) { flag } else { 0 };
        FOUND.store(KNOWN | flag(libc::pread, PLAIN) | flag(libc::pread64, LARGE), Relaxed);
    }
    FOUND.load(Relaxed)
}

fn is_foreign(function: *const c_void) -> bool {
    // SAFETY: the structure is plain data, and the loader fills it with the name of an object that we are bound to.
    let path = unsafe {
        let mut object: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(function, &raw mut object) == 0 || object.dli_fname.is_null() {
            return false;
        }
        CStr::from_ptr(object.dli_fname).to_string_lossy()
    };
    let name = path.rsplit('/').next().unwrap_or_default();
    !C_LIBRARIES.iter().any(|prefix| name.starts_with(prefix))
}
