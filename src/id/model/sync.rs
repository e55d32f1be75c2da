//! Loom's primitives.

pub(super) use loom::hint::spin_loop;
pub(super) use loom::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, fence};
pub(super) use loom::thread::yield_now;

pub(super) use crate::lock::model::sync::{Condvar, Mutex, thread_local};
