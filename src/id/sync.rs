//! The primitives that the model checker replaces with its own.

pub(super) use parking_lot::{Condvar, Mutex};
pub(super) use std::hint::spin_loop;
pub(super) use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, fence};
pub(super) use std::thread::yield_now;
pub(super) use std::thread_local;
