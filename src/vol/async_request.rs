//! Requests: our own background transfers, and the under connector's operations.
//!
//! A token is a handle like any other, since HDF5 asks for its wrap context.
//!
//! Waiting keeps the host mutex, as HDF5 is walking an event set that another thread could change. Transfers need
//! nothing from HDF5 to end, so the wait does end.

use std::ffi::c_int;
use std::time::Duration;

use super::background::Background;
use super::connector::Connector;
use super::guard::{boundary, operation};
use crate::host::abi::{self, ExecTimeArgs, Herr, Hid, Notify, Op, Ptr, RequestClass};
use crate::host::{Error, Failure, Result, Under, check};

pub(super) const fn class<const H: usize>() -> RequestClass {
    RequestClass {
        wait: Some(wait::<H>),
        notify: Some(notify::<H>),
        cancel: Some(cancel::<H>),
        specific: Some(specific::<H>),
        optional: Some(optional::<H>),
        free: Some(free::<H>),
    }
}

fn dispatch(
    slot: usize,
    token: Ptr,
    own: &mut dyn FnMut(&Connector, &Background) -> Result<()>,
    relayed: &mut dyn FnMut(Under<'_>, Ptr) -> Herr,
) -> Herr {
    boundary(slot, &mut |connector| {
        let handle = connector.handles.get(token)?;
        match &handle.background {
            Some(background) => own(connector, background).map(|()| 0),
            None => check(relayed(handle.context.under(), handle.object()?)),
        }
    })
}

unsafe extern "C" fn wait<const H: usize>(token: Ptr, nanoseconds: u64, status: *mut c_int) -> Herr {
    // SAFETY: HDF5 passes room for the status, and a token that is not ours goes on to the under connector.
    unsafe {
        let own = &mut |_: &Connector, background: &Background| {
            let outcome = background.wait(Duration::from_nanos(nanoseconds))?;
            *status = outcome.map_or(abi::H5VL_REQUEST_STATUS_IN_PROGRESS, |outcome| outcome.status);
            Ok(())
        };
        dispatch(H, token, own, &mut |under, token| under.request_wait(token, nanoseconds, status))
    }
}

unsafe extern "C" fn notify<const H: usize>(token: Ptr, callback: Notify, context: Ptr) -> Herr {
    // SAFETY: the arguments are HDF5's, and go on to the under connector unless the token is ours.
    unsafe {
        dispatch(H, token, &mut |_, own| own.notify(callback, context), &mut |under, token| {
            under.request_notify(token, callback, context)
        })
    }
}

unsafe extern "C" fn cancel<const H: usize>(token: Ptr, status: *mut c_int) -> Herr {
    // SAFETY: HDF5 passes room for the status, and a token that is not ours goes on to the under connector.
    unsafe {
        dispatch(H, token, &mut |_, own| own.cancel().map(|now| *status = now), &mut |under, token| {
            under.request_cancel(token, status)
        })
    }
}

unsafe extern "C" fn specific<const H: usize>(token: Ptr, args: Ptr) -> Herr {
    // SAFETY: the arguments are HDF5's, and go on to the under connector unless the token is ours.
    unsafe {
        dispatch(H, token, &mut |connector, own| describe(connector, own, args), &mut |under, token| {
            under.request_specific(token, args)
        })
    }
}

/// # Safety
/// `args` must point to an `H5VL_request_specific_args_t`.
unsafe fn describe(connector: &Connector, background: &Background, args: Ptr) -> Result<()> {
    let host = connector.host;
    let outcome =
        background.wait(Duration::ZERO)?.ok_or_else(|| Error::new(Failure::Other, "the operation has not ended"))?;
    // SAFETY: the caller's promise.
    match unsafe { operation(args) } {
        Some(abi::H5VL_REQUEST_GET_ERR_STACK) => {
            let stack = host.keeping_errors(|| {
                outcome.error.iter().for_each(|error| host.report(error));
                (host.api.H5Eget_current_stack)()
            });
            // SAFETY: the operation answers with an ID.
            unsafe { (*args.cast::<Op<Hid>>()).args = host.own(stack)?.into_id() };
        }
        Some(abi::H5VL_REQUEST_GET_EXEC_TIME) => {
            // SAFETY: the operation comes with room for two times.
            unsafe {
                let times = &(*args.cast::<Op<ExecTimeArgs>>()).args;
                (*times.exec_ts, *times.exec_time) = (outcome.began.as_micros() as u64, outcome.took.as_nanos() as u64);
            }
        }
        _ => return Err(unknown_operation()),
    }
    Ok(())
}

fn unknown_operation() -> Error {
    Error::new(Failure::BadValue, "requests have no such operation")
}

unsafe extern "C" fn optional<const H: usize>(token: Ptr, args: Ptr) -> Herr {
    // SAFETY: the arguments are HDF5's, and go on to the under connector unless the token is ours.
    unsafe {
        dispatch(H, token, &mut |_, _| Err(unknown_operation()), &mut |under, token| {
            under.request_optional(token, args)
        })
    }
}

unsafe extern "C" fn free<const H: usize>(token: Ptr) -> Herr {
    // SAFETY: the token is the under connector's.
    if dispatch(H, token, &mut |_, _| Ok(()), &mut |under, token| unsafe { under.request_free(token) }) < 0 {
        return -1;
    }
    boundary(H, &mut |connector| connector.handles.end(token, true, |_| Ok(())).map(|()| 0))
}
