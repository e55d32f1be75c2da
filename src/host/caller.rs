//! Who called into the plugin. VOL callbacks carry no context, so the stack is the only witness.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;

use super::library::Object;

// The unwinder that Rust's standard library links to.
unsafe extern "C" {
    fn _Unwind_Backtrace(visit: unsafe extern "C" fn(*mut c_void, *mut c_void) -> c_int, data: *mut c_void) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
    fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
}

const CONTINUE: c_int = 0;
const STOP: c_int = 5;

/// HDF5 reaches a callback through at most two functions below its public one.
const DEPTH: usize = 3;

/// The innermost frames outside the plugin. Taking them costs a few microseconds.
#[derive(Default)]
pub(crate) struct Callers {
    frames: [Frame; DEPTH],
    len: usize,
}

#[derive(Clone, Copy, Default)]
struct Frame {
    return_address: usize,
    function: usize,
}

impl Callers {
    pub(crate) fn of_plugin() -> Self {
        unsafe extern "C" fn visit(frame: *mut c_void, callers: *mut c_void) -> c_int {
            // SAFETY: the unwinder passes a live frame, and `callers` is the value below.
            let (callers, return_address, function) =
                unsafe { (&mut *callers.cast::<Callers>(), _Unwind_GetIP(frame), _Unwind_GetRegionStart(frame)) };
            if callers.len > 0 || !own_addresses().contains(&return_address) {
                callers.frames[callers.len] = Frame { return_address, function };
                callers.len += 1;
            }
            if callers.len < DEPTH { CONTINUE } else { STOP }
        }

        own_addresses();
        let mut callers = Self::default();
        // SAFETY: `visit` takes a pointer to `Callers`.
        unsafe { _Unwind_Backtrace(visit, (&raw mut callers).cast()) };
        callers
    }

    /// An address in the code that made the call.
    pub(crate) fn nearest(&self) -> Option<usize> {
        self.frames[..self.len].first().map(|frame| frame.return_address)
    }

    /// Whether the call came through the function that starts at `function`.
    pub(super) fn include(&self, function: usize) -> bool {
        self.frames[..self.len].iter().any(|frame| frame.function == function)
    }
}

fn own_addresses() -> &'static Range<usize> {
    static ADDRESSES: OnceLock<Range<usize>> = OnceLock::new();
    let here = (&raw const ADDRESSES).addr();
    ADDRESSES.get_or_init(|| Object::holding(here).map(|object| object.addresses).unwrap_or_default())
}
