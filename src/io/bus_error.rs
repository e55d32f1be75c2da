//! Surviving `SIGBUS` in a mapped window, whose file may be cut short at any moment.
//!
//! The signal is the program's. So our handler is in place only while a window is being copied, passes on whatever
//! is not a fault in one, and gives way to any handler that the program sets.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::ptr::null;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize, compiler_fence};
use std::sync::{Mutex, OnceLock};

use libc::{SIGBUS, sigaction, siginfo_t};

use super::fork::PerProcess;
use super::lock;

/// Not thread-locals, whose first use on a thread allocates, which a handler must not.
static WATCHES: [Watch; 256] = [const { Watch::new() }; 256];

/// What the program had set when the first window was copied. It never changes: a later handler may have kept ours to
/// pass signals on to, and passing them back would never end.
static PROGRAMS: OnceLock<sigaction> = OnceLock::new();

/// Set once the program is seen to have changed that. It might do so again, and in the middle of a window.
static HAS_CHANGED: AtomicBool = AtomicBool::new(false);

/// The addresses of one mapping. It is unused while `end` is zero.
struct Watch {
    start: AtomicUsize,
    end: AtomicUsize,
    has_faulted: AtomicBool,
}

/// How reading from a mapping went.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Read,
    /// A page was gone, and the whole mapping has become zeros.
    Faulted,
    /// Nothing was read, as a fault could not have been caught.
    Unguarded,
}

/// Whether it is worth preparing a mapping for [`guarded`].
pub(super) fn can_guard() -> bool {
    !is_blocked() && exchange(None).is_some_and(|current| is_known(&current))
}

/// Runs `read`, if a fault in `mapping` can be caught.
///
/// # Safety
/// `mapping` must be a whole mapping that only this thread uses, and only through raw pointers.
pub(super) unsafe fn guarded(mapping: Range<usize>, read: impl FnOnce()) -> Outcome {
    let Some(guard) = Guard::new(mapping) else { return Outcome::Unguarded };
    compiler_fence(SeqCst);
    read();
    compiler_fence(SeqCst);
    if guard.0.has_faulted.load(SeqCst) { Outcome::Faulted } else { Outcome::Read }
}

/// The threads that were copying do not exist in the child of a `fork`.
pub(super) fn reset_in_child() {
    if exchange(None).is_some_and(|current| current.sa_sigaction == own_handler()) {
        uninstall();
    }
    if PROGRAMS.get().is_some() {
        for watch in &WATCHES {
            watch.end.store(0, SeqCst);
        }
    }
}

struct Guard(&'static Watch);

/// How many guards there are. The watches and the handler change under this lock.
fn guards() -> &'static Mutex<usize> {
    static GUARDS: PerProcess<Mutex<usize>> = PerProcess::new();
    GUARDS.get(Mutex::default)
}

impl Guard {
    fn new(mapping: Range<usize>) -> Option<Self> {
        if is_blocked() {
            return None;
        }
        let mut guards = lock(guards());
        let watch = WATCHES.iter().find(|watch| watch.end.load(SeqCst) == 0)?;
        install().then(|| {
            *guards += 1;
            watch.has_faulted.store(false, SeqCst);
            watch.start.store(mapping.start, SeqCst);
            watch.end.store(mapping.end, SeqCst);
            Self(watch)
        })
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let mut guards = lock(guards());
        self.0.end.store(0, SeqCst);
        *guards -= 1;
        if *guards == 0 {
            uninstall();
        }
    }
}

/// The kernel kills a thread that faults with the signal blocked, whatever the handler.
fn is_blocked() -> bool {
    // SAFETY: the set is plain data, and the mask is only read.
    unsafe {
        let mut mask = std::mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, null(), &raw mut mask) != 0
            || libc::sigismember(&raw const mask, SIGBUS) != 0
    }
}

/// Gives the action that was in place, and sets `new` if there is one.
fn exchange(new: Option<&sigaction>) -> Option<sigaction> {
    // SAFETY: the structure is plain data. Each action that is set is ours, or one that the program had set.
    unsafe {
        let mut old = std::mem::zeroed();
        (sigaction(SIGBUS, new.map_or(null(), std::ptr::from_ref), &raw mut old) == 0).then_some(old)
    }
}

/// Sets `new` in place of `expected`. There is no atomic way, so a handler that came in between is put back.
fn replace(expected: libc::sighandler_t, new: &sigaction) -> bool {
    let Some(old) = exchange(Some(new)) else { return false };
    if old.sa_sigaction != expected {
        exchange(Some(&old));
    }
    old.sa_sigaction == expected
}

fn own_handler() -> libc::sighandler_t {
    on_bus_error as *const () as libc::sighandler_t
}

/// Whether `action`, like each before it, is ours or the one that we pass signals on to.
fn is_known(action: &sigaction) -> bool {
    const CHOSEN: c_int =
        libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_RESTART | libc::SA_NODEFER | libc::SA_RESETHAND;
    let essence = |action: &sigaction| (action.sa_sigaction, action.sa_flags & CHOSEN);
    if action.sa_sigaction != own_handler() && essence(action) != essence(PROGRAMS.get_or_init(|| *action)) {
        HAS_CHANGED.store(true, SeqCst);
    }
    !HAS_CHANGED.load(SeqCst)
}

fn install() -> bool {
    let Some(current) = exchange(None).filter(is_known) else { return false };
    // With the program's mask and flags, its handler runs as it would have without us.
    let sa_flags = (current.sa_flags | libc::SA_SIGINFO) & !libc::SA_RESETHAND;
    current.sa_sigaction == own_handler()
        || replace(current.sa_sigaction, &sigaction { sa_sigaction: own_handler(), sa_flags, ..current })
}

fn uninstall() {
    let Some(programs) = PROGRAMS.get() else { return };
    let is_ours = exchange(None).is_some_and(|current| current.sa_sigaction == own_handler());
    if !(is_ours && replace(own_handler(), programs)) {
        HAS_CHANGED.store(true, SeqCst);
    }
}

impl Watch {
    const fn new() -> Self {
        Self { start: AtomicUsize::new(0), end: AtomicUsize::new(0), has_faulted: AtomicBool::new(false) }
    }

    /// If `address` is in the mapping, lets the copy run to its end over zeros.
    fn absorb(&self, address: usize) -> bool {
        let (end, start) = (self.end.load(SeqCst), self.start.load(SeqCst));
        // Another thread's watch may be changing, and then its two ends do not belong together.
        if !(start..end).contains(&address) || self.end.load(SeqCst) != end {
            return false;
        }
        self.has_faulted.store(true, SeqCst);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
        // SAFETY: the range is the faulting thread's own mapping, which holds nothing but a view of the file.
        unsafe { libc::mmap(start as *mut c_void, end - start, libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED }
    }
}

unsafe extern "C" fn on_bus_error(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel describes the signal. A handler that passes one on may leave that out.
    let fault = unsafe { info.as_ref().filter(|info| is_fault(info)).map(|info| info.si_addr().addr()) };
    if fault.is_some_and(|address| WATCHES.iter().any(|watch| watch.absorb(address))) {
        return;
    }
    let Some(programs) = PROGRAMS.get() else { return };
    let restore_default = || exchange(Some(&sigaction { sa_sigaction: libc::SIG_DFL, ..*programs }));
    match programs.sa_sigaction {
        libc::SIG_IGN if fault.is_none() => {}
        libc::SIG_DFL | libc::SIG_IGN => {
            restore_default();
            // A fault comes again by itself.
            if fault.is_none() {
                // SAFETY: `raise` may be called in a handler.
                unsafe { libc::raise(signal) };
            }
        }
        handler => {
            if programs.sa_flags & libc::SA_RESETHAND != 0 {
                restore_default();
            }
            let handler = handler as *const ();
            // SAFETY: the program set this function, and its flags say which type it has.
            unsafe {
                if programs.sa_flags & libc::SA_SIGINFO == 0 {
                    std::mem::transmute::<*const (), extern "C" fn(c_int)>(handler)(signal);
                } else {
                    type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);
                    std::mem::transmute::<*const (), Handler>(handler)(signal, info, context);
                }
            }
        }
    }
}

/// Whether an access of this thread raised the signal, as opposed to someone having sent it.
fn is_fault(info: &siginfo_t) -> bool {
    (libc::BUS_ADRALN..=libc::BUS_MCEERR_AR).contains(&info.si_code)
}
