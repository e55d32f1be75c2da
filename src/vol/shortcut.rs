//! The usual case of a relayed call, in which there is nothing to do but take the lock and find the object.
//!
//! A native call on something cached takes about a hundred nanoseconds, so every step here shows.

#![allow(clippy::inline_always, reason = "returning the guard through memory costs as much as taking it")]

use super::connector::Connector;
use super::guard::Access;
use super::handle::Handle;
use crate::host::Under;
use crate::host::abi::Ptr;
use crate::lock::{Kind, Turn};

impl Connector {
    /// The handle behind `pointer` and its object, if the call needs no more than the lock.
    ///
    /// # Safety
    /// It must be called from a callback, and the result not be used after the call has been relayed.
    #[inline]
    pub(super) unsafe fn plain_handle(&self, pointer: Ptr) -> Option<(&Handle, Ptr)> {
        let is_plain = self.host.is_entered() && !self.handles.catalog.changed_files.is_used();
        // SAFETY: the caller's promise, and the host mutex is held.
        is_plain.then(|| unsafe { self.handles.peek_plain(pointer) })?
    }

    /// `None` where the long way has an error to report.
    ///
    /// # Safety
    /// [`Self::plain_handle`] must just have given a handle, and the guard be dropped in the same callback.
    #[inline(always)]
    pub(super) unsafe fn try_lock(&'static self, access: Access) -> Option<Turn<'static>> {
        let kind = if access == Access::Shared { Kind::Shared } else { Kind::Exclusive };
        // SAFETY: the lock is only asked for under the host mutex, and no file is flushed on its transition.
        unsafe { self.lock().in_turn(kind) }.ok()
    }

    /// Both of the above.
    ///
    /// # Safety
    /// As for both.
    #[inline(always)]
    pub(super) unsafe fn plain_turn(
        &'static self,
        pointer: Ptr,
        access: Access,
    ) -> Option<(&'static Handle, Ptr, Turn<'static>)> {
        // SAFETY: the caller's promise.
        unsafe {
            self.plain_handle(pointer).and_then(|(handle, object)| Some((handle, object, self.try_lock(access)?)))
        }
    }

    /// The connector of an object that HDF5 uses for each element of a call which has the lock already.
    #[inline]
    pub(super) fn under_nested(&'static self, pointer: Ptr, access: Access) -> Option<&'static Under<'static>> {
        let is_locked = || self.lock().held().is_some_and(|held| held == Kind::Exclusive || access == Access::Shared);
        self.handles.under_bare(pointer).filter(|_| is_locked())
    }
}
