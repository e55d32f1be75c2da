//! Moving bytes: io_uring, plain system calls, mapped windows, and the threads that share the work.

pub(crate) mod address_space;
mod advice;
mod affinity;
mod buffer;
mod bus_error;
mod cpus;
mod file;
mod file_system;
pub(crate) mod fork;
pub(crate) mod format;
pub(crate) mod interposer;
mod length;
pub(crate) mod limits;
mod openmp;
pub(crate) mod pool;
mod ranks;
mod ring;
mod ring_owner;
mod window;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use buffer::Buffer;
pub(crate) use cpus::usable_cpus;
pub(crate) use file::{File, Stamp};
pub(crate) use ring::{Channel, Span};
pub(crate) use window::Mapping;

/// Locks a mutex whose contents stay sound if a holder panics.
///
/// These are the standard library's mutexes because they share no table with other mutexes, which a thread could be
/// holding at a `fork`.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
