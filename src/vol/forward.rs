//! The ways of passing a callback on to the under connector.

use std::ffi::c_int;

use super::connector::Connector;
use super::guard::{Access, Call, boundary, fail, try_shortcut, with_handle};
use crate::host::abi::{Herr, Ptr, Req};
use crate::host::{Result, Under, check};

/// Passes a call on to the under connector.
///
/// # Safety
/// `req` must be null or writable.
#[inline]
pub(super) unsafe fn relay(
    slot: usize,
    access: Access,
    object: Ptr,
    req: Req,
    call: &mut impl FnMut(&Under<'_>, Ptr) -> Herr,
) -> Herr {
    let relayed = try_shortcut(slot, |connector| {
        // SAFETY: the handle is not used.
        let (_, object, _turn) = unsafe { connector.plain_turn(object, access) }?;
        Some(call(&connector.native, object))
    });
    // SAFETY: the caller's promise.
    relayed.unwrap_or_else(|| unsafe {
        with_handle(slot, access, (object, req), &mut |_, handle| Ok(call(&handle.context.under(), handle.object()?)))
    })
}

/// Passes on a call that HDF5 makes for each element of another.
///
/// # Safety
/// `call` must not panic.
#[inline]
pub(super) unsafe fn relay_element(
    slot: usize,
    access: Access,
    object: Ptr,
    mut call: impl FnMut(&Under<'_>, Ptr) -> Herr,
) -> Herr {
    match Connector::in_slot(slot).and_then(|connector| connector.under_nested(object, access)) {
        Some(under) => call(under, object),
        // SAFETY: there is no request.
        None => unsafe { relay(slot, access, object, std::ptr::null_mut(), &mut call) },
    }
}

/// Passes on a call that gives a new object, and makes a handle for that.
///
/// # Safety
/// `req` must be null or writable, and `call` give null or an object of the kind that `kind` then points to.
#[inline]
pub(super) unsafe fn relay_open(
    slot: usize,
    (access, kind): (Access, *const c_int),
    object: Ptr,
    req: Req,
    call: &mut impl FnMut(&Under<'_>, Ptr) -> Ptr,
) -> Ptr {
    // SAFETY: the caller's promise.
    let kind_of = |opened: Ptr| if opened.is_null() { 0 } else { unsafe { *kind } };
    // SAFETY: the caller's promise, and the parent is done with before the call.
    let relayed = try_shortcut(slot, |connector| unsafe {
        let (parent, object, _turn) = connector.plain_turn(object, access)?;
        let context = parent.context.clone();
        let opened = call(&connector.native, object);
        Some(connector.handles.add(context, opened, kind_of(opened)).unwrap_or_else(|error| fail(connector, &error)))
    });
    // SAFETY: the caller's promise.
    relayed.unwrap_or_else(|| unsafe {
        with_handle(slot, access, (object, req), &mut |connector, parent| {
            let opened = call(&parent.context.under(), parent.object()?);
            let pointer = connector.handles.add(parent.context.clone(), opened, kind_of(opened))?;
            note_new(connector, access, pointer).map(|()| pointer)
        })
    })
}

/// An object that was made under the exclusive lock may be in another file than its parent.
pub(super) fn note_new(connector: &Connector, access: Access, pointer: Ptr) -> Result<()> {
    if access == Access::Exclusive {
        connector.handles.note_change(&*connector.handles.get(pointer)?);
    }
    Ok(())
}

/// Passes on a call that takes two objects, either of which may be null.
///
/// # Safety
/// `req` must be null or writable.
pub(super) unsafe fn relay_pair(
    slot: usize,
    objects: [Ptr; 2],
    req: Req,
    call: &mut dyn FnMut(&Under<'_>, Ptr, Ptr) -> Herr,
) -> Herr {
    let any = if objects[0].is_null() { objects[1] } else { objects[0] };
    // SAFETY: the caller's promise.
    unsafe {
        with_handle(slot, Access::Exclusive, (any, req), &mut |connector, handle| {
            let [first, second] = objects.map(|object| connector.handles.sibling(handle, object));
            if !objects[1].is_null() {
                connector.handles.note_change(&*connector.handles.get(objects[1])?);
            }
            Ok(call(&handle.context.under(), first?, second?))
        })
    }
}

/// Passes on the closing of an object, and ends its handle if that works.
///
/// # Safety
/// `req` must be null or writable.
#[inline]
pub(super) unsafe fn relay_close(
    slot: usize,
    access: Access,
    object: Ptr,
    req: Req,
    call: &mut impl FnMut(&Under<'_>, Ptr) -> Herr,
) -> Herr {
    let relayed = try_shortcut(slot, |connector| {
        // SAFETY: the handle is done with before the call.
        let (handle, native, _turn) = unsafe { connector.plain_turn(object, access) }?;
        connector.handles.catalog.detach(&handle.attachment);
        let status = call(&connector.native, native);
        if status >= 0 {
            connector.handles.forget(object);
        }
        Some(status)
    });
    // SAFETY: the caller's promise.
    relayed.unwrap_or_else(|| unsafe { close_any(slot, access, object, req, call) })
}

/// # Safety
/// As for [`relay_close`].
#[inline(never)]
unsafe fn close_any(
    slot: usize,
    access: Access,
    object: Ptr,
    req: Req,
    call: &mut dyn FnMut(&Under<'_>, Ptr) -> Herr,
) -> Herr {
    boundary(slot, &mut |connector| {
        // Before waiting for the lock, which would hide the other thread.
        let misuse = connector.handles.misuse_by_closing(object);
        let is_in_callback = Call::is_nested(connector);
        let _call = Call::enter(connector, access)?;
        connector.handles.end(object, is_in_callback, |handle| {
            check(call(&handle.context.under(), handle.object()?))?;
            // SAFETY: the caller's promise.
            unsafe { connector.handles.wrap_request(&handle.context, req) }
        })?;
        // HDF5 drops the ID whatever we answer, so the object is closed all the same.
        misuse.map(|()| 0)
    })
}
