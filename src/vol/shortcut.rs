//! The usual case of a relayed call, in which there is nothing to do but take the lock and find the object.
//!
//! A native call on something cached takes about a hundred nanoseconds, so every step here shows.

use super::connector::Connector;
use super::guard::Access;
use super::handle::Handle;
use crate::host::Under;
use crate::host::abi::Ptr;
use crate::lock::{Guard, Kind};

impl Connector {
    /// The handle behind `pointer`, if the call needs no more than the lock.
    ///
    /// # Safety
    /// It must be called from a callback, and the result not be used after the call has been relayed.
    #[inline]
    pub(super) unsafe fn plain_handle(&self, pointer: Ptr) -> Option<&Handle> {
        let is_plain = self.host.is_entered() && !self.handles.catalog.changed_files.is_used();
        // SAFETY: the caller's promise, and the host mutex is held.
        is_plain.then(|| unsafe { self.handles.peek_plain(pointer) })?
    }

    /// `None` where the long way has an error to report.
    #[inline(always)]
    #[allow(clippy::inline_always, reason = "returning the guard through memory costs as much as taking it")]
    pub(super) fn try_lock(&'static self, access: Access) -> Option<Guard<'static>> {
        match access {
            Access::Shared => Some(self.lock().shared()),
            Access::Exclusive => self.lock().upgrade().ok(),
        }
    }

    /// The connector of an object that HDF5 uses for each element of a call which has the lock already.
    #[inline]
    pub(super) fn under_nested(&'static self, pointer: Ptr, access: Access) -> Option<Under<'static>> {
        let is_locked = || self.lock().held().is_some_and(|held| held == Kind::Exclusive || access == Access::Shared);
        self.handles.under_bare(pointer).filter(|_| is_locked())
    }
}
