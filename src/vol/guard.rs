//! What every callback passes through: the panic boundary, the locks and the error stack.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::connector::Connector;
use super::handle::Handle;
use crate::host::abi::{self, Herr, Hid, Op, Ptr, Req};
use crate::host::{Error, Inside, Result, Under, check};
use crate::lock::Guard;

/// A result type of C, with its way of saying that the call failed.
pub(super) trait Fallible: Copy {
    const FAILED: Self;
}

impl Fallible for Herr {
    const FAILED: Self = -1;
}

impl Fallible for Hid {
    const FAILED: Self = abi::H5I_INVALID_HID;
}

impl Fallible for Ptr {
    const FAILED: Self = std::ptr::null_mut();
}

type Body<'a, R> = &'a mut dyn FnMut(&'static Connector) -> Result<R>;

/// Runs `body`, and turns its error or panic into an entry on HDF5's error stack.
pub(super) fn contain<R: Fallible>(connector: &'static Connector, body: Body<'_, R>) -> R {
    catch_unwind(AssertUnwindSafe(|| body(connector)))
        .unwrap_or_else(|panic| Err(Error::of_panic(&*panic)))
        .unwrap_or_else(|error| fail(connector, &error))
}

/// The same for a [shortcut](super::shortcut), which gives `None` if it does not apply.
#[inline]
pub(super) fn try_shortcut<R: Fallible>(slot: usize, body: impl FnOnce(&'static Connector) -> Option<R>) -> Option<R> {
    let connector = Connector::in_slot(slot)?;
    catch_unwind(AssertUnwindSafe(|| body(connector)))
        .unwrap_or_else(|panic| Some(fail(connector, &Error::of_panic(&*panic))))
}

#[cold]
fn fail<R: Fallible>(connector: &Connector, error: &Error) -> R {
    connector.host.report(error);
    R::FAILED
}

/// For callbacks that touch no file, and so need no lock.
#[inline]
pub(super) fn boundary<R: Fallible>(slot: usize, body: Body<'_, R>) -> R {
    Connector::in_slot(slot).map_or(R::FAILED, |connector| contain(connector, body))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    /// Direct transfers may go on meanwhile.
    Shared,
    /// For whatever changes a file, closes an object or exists to run a callback of the program's.
    Exclusive,
}

impl Access {
    /// Shared if the operation that `args` begins with is one of `queries`.
    ///
    /// # Safety
    /// `args` must be null or point to an `H5VL_*_args_t`.
    #[inline]
    pub(super) unsafe fn shared_for(args: Ptr, queries: &[c_int]) -> Self {
        // SAFETY: the caller's promise.
        if unsafe { operation(args) }.is_some_and(|operation| queries.contains(&operation)) {
            Self::Shared
        } else {
            Self::Exclusive
        }
    }
}

/// # Safety
/// `args` must be null or point to an `H5VL_*_args_t`.
pub(super) unsafe fn operation(args: Ptr) -> Option<c_int> {
    // SAFETY: the caller's promise.
    unsafe { args.cast::<Op<()>>().as_ref() }.map(|args| args.op_type)
}

/// One callback, with the host mutex and our lock. They are taken in that order, and dropped in the other.
pub(super) struct Call {
    pub(super) guard: Option<Guard<'static>>,
    pub(super) inside: Inside<'static>,
    pub(super) connector: &'static Connector,
}

impl Call {
    /// Whether a call that enters now comes from within another callback.
    pub(super) fn is_nested(connector: &'static Connector) -> bool {
        connector.lock().held().is_some()
    }

    #[inline]
    pub(super) fn enter(connector: &'static Connector, access: Access) -> Result<Self> {
        let inside = connector.host.enter();
        let guard = match access {
            Access::Shared => connector.lock().shared(),
            Access::Exclusive => connector.exclusively()?,
        };
        Ok(Self { guard: Some(guard), inside, connector })
    }
}

/// Runs `body` under the locks with the handle behind `object`, and wraps the request that the under connector leaves.
///
/// # Safety
/// `req` must be null or writable.
#[inline(never)]
pub(super) unsafe fn with_handle<R: Fallible>(
    slot: usize,
    access: Access,
    (object, req): (Ptr, Req),
    body: &mut dyn FnMut(&'static Connector, &Arc<Handle>) -> Result<R>,
) -> R {
    boundary(slot, &mut |connector| {
        let _call = Call::enter(connector, access)?;
        let handle = connector.handles.get(object)?;
        let _using = handle.using()?;
        match access {
            Access::Shared => connector.handles.catalog.changed_files.check_transition()?,
            Access::Exclusive => connector.handles.note_change(&handle),
        }
        let result = body(connector, &handle)?;
        // SAFETY: the caller's promise.
        unsafe { connector.handles.wrap_request(&handle.context, req) }?;
        Ok(result)
    })
}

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
