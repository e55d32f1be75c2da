//! Loom's primitives, and reclamation that waits for the end of the execution.
//!
//! `crossbeam-epoch` is trusted, not checked: running it under loom would take a build with other flags.

use std::cell::RefCell;

pub(super) use loom::hint::spin_loop;
pub(super) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, fence};
pub(super) use loom::thread::yield_now;

pub(super) use crate::lock::model::sync::{Condvar, Mutex, thread_local};

// All threads of a model run on one real thread, and so share this.
std::thread_local!(static GARBAGE: RefCell<Vec<Box<dyn FnOnce()>>> = const { RefCell::new(Vec::new()) });

/// Has a destructor, as the real guard does.
pub(super) struct Guard {
    _pinned: Box<()>,
}

pub(super) fn pin() -> Guard {
    Guard { _pinned: Box::new(()) }
}

impl Guard {
    /// # Safety
    ///
    /// What `destroy` borrows lives until [`collect`].
    #[expect(clippy::unused_self, reason = "the signature is crossbeam's")]
    pub(super) unsafe fn defer_unchecked<'a>(&self, destroy: impl FnOnce() + 'a) {
        // SAFETY: only the lifetime changes, for which the caller answers.
        let destroy = unsafe { std::mem::transmute::<Box<dyn FnOnce() + 'a>, Box<dyn FnOnce()>>(Box::new(destroy)) };
        GARBAGE.with_borrow_mut(|garbage| garbage.push(destroy));
    }
}

/// Runs what was deferred. All other threads must have ended.
pub(super) fn collect() {
    for destroy in GARBAGE.take() {
        destroy();
    }
}
