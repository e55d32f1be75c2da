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
    contain_inline(connector, body)
}

#[inline]
pub(super) fn contain_inline<R: Fallible>(
    connector: &'static Connector,
    body: impl FnOnce(&'static Connector) -> Result<R>,
) -> R {
    #[cold]
    fn fail(connector: &Connector, outcome: std::thread::Result<Error>) {
        connector.host.report(&outcome.unwrap_or_else(|panic| Error::of_panic(&*panic)));
    }

    match catch_unwind(AssertUnwindSafe(|| body(connector))) {
        Ok(Ok(result)) => return result,
        Ok(Err(error)) => fail(connector, Ok(error)),
        Err(panic) => fail(connector, Err(panic)),
    }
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
pub(super) unsafe fn relay(
    slot: usize,
    access: Access,
    object: Ptr,
    req: Req,
    call: &mut dyn FnMut(Under<'_>, Ptr) -> Herr,
) -> Herr {
    let Some(connector) = Connector::in_slot(slot) else { return Herr::FAILED };
    // SAFETY: the caller's promise, and the handle is done with before the call.
    contain_inline(connector, |connector| unsafe {
        if let Some(handle) = connector.plain_handle(object)
            && let Some(_guard) = connector.try_lock(access)
        {
            return Ok(call(handle.context.under(), handle.object()?));
        }
        Ok(with_handle(slot, access, (object, req), &mut |_, handle| {
            Ok(call(handle.context.under(), handle.object()?))
        }))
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
    mut call: impl FnMut(Under<'_>, Ptr) -> Herr,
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
/// `req` must be null or writable, and `call` give null or an object of this kind.
pub(super) unsafe fn relay_open(
    slot: usize,
    (access, kind): (Access, c_int),
    object: Ptr,
    req: Req,
    call: &mut dyn FnMut(Under<'_>, Ptr) -> Ptr,
) -> Ptr {
    let Some(connector) = Connector::in_slot(slot) else { return Ptr::FAILED };
    // SAFETY: the caller's promise, and the parent is done with before the call.
    contain_inline(connector, |connector| unsafe {
        if let Some(parent) = connector.plain_handle(object)
            && let Some(_guard) = connector.try_lock(access)
        {
            let context = Arc::clone(&parent.context);
            let opened = call(context.under(), parent.object()?);
            return connector.handles.add(context, opened, kind);
        }
        Ok(with_handle(slot, access, (object, req), &mut |connector, parent| {
            let opened = call(parent.context.under(), parent.object()?);
            let pointer = connector.handles.add(Arc::clone(&parent.context), opened, kind)?;
            note_new(connector, access, pointer).map(|()| pointer)
        }))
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
    call: &mut dyn FnMut(Under<'_>, Ptr, Ptr) -> Herr,
) -> Herr {
    let any = if objects[0].is_null() { objects[1] } else { objects[0] };
    // SAFETY: the caller's promise.
    unsafe {
        with_handle(slot, Access::Exclusive, (any, req), &mut |connector, handle| {
            let [first, second] = objects.map(|object| connector.handles.sibling(handle, object));
            if !objects[1].is_null() {
                connector.handles.note_change(&*connector.handles.get(objects[1])?);
            }
            Ok(call(handle.context.under(), first?, second?))
        })
    }
}

/// Passes on the closing of an object, and ends its handle if that works.
///
/// # Safety
/// `req` must be null or writable.
pub(super) unsafe fn relay_close(
    slot: usize,
    access: Access,
    object: Ptr,
    req: Req,
    call: &mut dyn FnMut(Under<'_>, Ptr) -> Herr,
) -> Herr {
    boundary(slot, &mut |connector| {
        // SAFETY: the handle is only looked for.
        if unsafe { connector.plain_handle(object) }.is_some()
            && let Some(guard) = connector.try_lock(access)
        {
            let close = |handle: &Handle| check(call(handle.context.under(), handle.object()?)).map(drop);
            return connector.handles.end(object, !guard.is_outermost(), close).map(|()| 0);
        }
        // Before waiting for the lock, which would hide the other thread.
        let misuse = connector.handles.misuse_by_closing(object);
        let is_in_callback = Call::is_nested(connector);
        let _call = Call::enter(connector, access)?;
        connector.handles.end(object, is_in_callback, |handle| {
            check(call(handle.context.under(), handle.object()?))?;
            // SAFETY: the caller's promise.
            unsafe { connector.handles.wrap_request(&handle.context, req) }
        })?;
        // HDF5 drops the ID whatever we answer, so the object is closed all the same.
        misuse.map(|()| 0)
    })
}
