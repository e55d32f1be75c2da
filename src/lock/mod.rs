//! The recursive exclusive/shared lock around every callback, and virtual locks that detect misuse.
//!
//! Both work in exit handlers and during thread teardown: they use no thread-local with a destructor.

mod gate;
mod holds;
mod recursive;
mod statistics;
mod sync;
mod virtual_lock;

pub(crate) use gate::{Kind, Policy};
pub(crate) use recursive::{Guard, Lock, Ticket, Turn};
pub(crate) use virtual_lock::{Violation, VirtualGuard, VirtualLock};
#[cfg(test)]
use {gate::LockError, statistics::Statistics};

#[cfg(test)]
pub(crate) mod model;
#[cfg(test)]
mod tests;
