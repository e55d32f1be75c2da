//! Who called into the plugin. VOL callbacks carry no context, so the stack is the only witness.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;

use super::Library;
use super::object::Object;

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

/// Visits the frames above the plugin's own, from the innermost, until `visit` says to stop.
fn walk(visit: &mut dyn FnMut(Frame) -> bool) {
    type Visitor<'a> = &'a mut dyn FnMut(Frame) -> bool;

    unsafe extern "C" fn step(frame: *mut c_void, visit: *mut c_void) -> c_int {
        // SAFETY: the unwinder passes a live frame, and `visit` is the visitor below.
        let go_on = unsafe {
            (*visit.cast::<Visitor<'_>>())(Frame {
                return_address: _Unwind_GetIP(frame),
                function: _Unwind_GetRegionStart(frame),
            })
        };
        if go_on { CONTINUE } else { STOP }
    }

    let (own, mut has_left) = (own_addresses(), false);
    let mut outside: Visitor<'_> = &mut |frame| {
        has_left |= !own.contains(&frame.return_address);
        !has_left || visit(frame)
    };
    // SAFETY: `step` takes a pointer to a visitor.
    unsafe { _Unwind_Backtrace(step, (&raw mut outside).cast()) };
}

/// Whether the program code that called `library` was itself called by `library`. This takes about a microsecond for
/// each frame on the stack, and sees nothing beyond code that has no unwinding tables.
pub(super) fn is_reentrant(library: &Library) -> bool {
    let (mut has_left, mut has_returned) = (false, false);
    walk(&mut |frame| {
        let is_inside = library.contains(frame.return_address);
        has_returned = has_left && is_inside;
        has_left |= !is_inside;
        !has_returned
    });
    has_returned
}

impl Callers {
    pub(crate) fn of_plugin() -> Self {
        let mut callers = Self::default();
        walk(&mut |frame| {
            callers.frames[callers.len] = frame;
            callers.len += 1;
            callers.len < DEPTH
        });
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
