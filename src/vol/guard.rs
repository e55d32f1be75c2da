//! What every callback passes through: the panic boundary, the locks and the error stack.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::connector::Connector;
use super::handle::Handle;
use crate::host::abi::{self, Herr, Hid, Op, Ptr, Req};
use crate::host::{Error, Inside, Result};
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
pub(super) fn fail<R: Fallible>(connector: &Connector, error: &Error) -> R {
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
