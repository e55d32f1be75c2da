//! Locks that never wait, and only report that a real one would have.

use std::marker::PhantomData;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::gate::Kind;
use super::holds;

/// Two threads used one object in ways that exclude each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Violation {
    #[error("the object was used while another thread was changing it")]
    ReadDuringWrite,
    #[error("the object was changed while another thread was using it")]
    WriteDuringRead,
    #[error("the object was changed by two threads at once")]
    ConcurrentWrites,
}

const READER: u32 = 1;
const WRITER: u32 = 1 << 31;

/// Checks that an object has either readers or one writer. A thread never conflicts with itself.
#[derive(Debug, Default)]
pub(crate) struct VirtualLock {
    /// The number of reading threads, and `WRITER`.
    state: AtomicU32,
}

impl VirtualLock {
    pub(crate) const fn new() -> Self {
        Self { state: AtomicU32::new(0) }
    }

    /// Marks the object as in use. Fails, and changes nothing, if another thread is writing.
    pub(crate) fn read(&self) -> Result<VirtualGuard<'_>, Violation> {
        self.enter(Kind::Shared)
    }

    /// Marks the object as changing. Fails, and changes nothing, if another thread is reading or writing.
    pub(crate) fn write(&self) -> Result<VirtualGuard<'_>, Violation> {
        self.enter(Kind::Exclusive)
    }

    fn enter(&self, kind: Kind) -> Result<VirtualGuard<'_>, Violation> {
        holds::with(self.key(), |hold| {
            if *hold.guards(kind) == 0 {
                let own = u32::from(hold.shared > 0) * READER + u32::from(hold.exclusive > 0) * WRITER;
                let excluded = if kind == Kind::Shared { WRITER } else { u32::MAX };
                let enter = |state: u32| (state.wrapping_sub(own) & excluded == 0).then(|| state + weight(kind));
                self.state.fetch_update(Acquire, Relaxed, enter).map_err(|state| match kind {
                    Kind::Shared => Violation::ReadDuringWrite,
                    Kind::Exclusive if state & WRITER == 0 => Violation::WriteDuringRead,
                    Kind::Exclusive => Violation::ConcurrentWrites,
                })?;
            }
            *hold.guards(kind) += 1;
            Ok(())
        })?;
        Ok(VirtualGuard { lock: self, kind, not_send: PhantomData })
    }

    /// The address will do, since guards keep the lock from moving.
    fn key(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

fn weight(kind: Kind) -> u32 {
    if kind == Kind::Shared { READER } else { WRITER }
}

/// One thread's use of an object under a [`VirtualLock`].
#[derive(Debug)]
#[must_use = "the use ends when the guard drops"]
pub(crate) struct VirtualGuard<'a> {
    lock: &'a VirtualLock,
    kind: Kind,
    not_send: PhantomData<*const ()>,
}

impl Drop for VirtualGuard<'_> {
    fn drop(&mut self) {
        holds::with(self.lock.key(), |hold| {
            *hold.guards(self.kind) -= 1;
            if *hold.guards(self.kind) == 0 {
                self.lock.state.fetch_sub(weight(self.kind), Release);
            }
        });
    }
}
