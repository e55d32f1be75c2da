//! The primitives that the model checker replaces with its own.

pub(super) use parking_lot::{Condvar, Mutex, MutexGuard};
pub(super) use std::sync::atomic::AtomicU64;
pub(super) use std::thread_local;
