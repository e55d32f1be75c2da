//! Lets HDF5 make and unmake our handles for objects that it opens by itself, as it does for iteration callbacks.

use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::Arc;

use super::context::Context;
use super::guard::boundary;
use super::handle::tag_of;
use crate::host::abi::{self, Herr, Ptr, WrapClass};
use crate::host::{Error, Failure, Host, check};

/// A handle with a tag is its own wrap context. Others get one of these.
struct WrapContext {
    context: Arc<Context>,
    under: Ptr,
}

pub(super) const fn class<const H: usize>() -> WrapClass {
    WrapClass {
        get_object: Some(get_object::<H>),
        get_wrap_ctx: Some(get_context::<H>),
        wrap_object: Some(wrap::<H>),
        unwrap_object: Some(unwrap::<H>),
        free_wrap_ctx: Some(free_context::<H>),
    }
}

unsafe extern "C" fn get_object<const H: usize>(pointer: Ptr) -> Ptr {
    boundary(H, &mut |connector| {
        let handle = connector.handle(pointer)?;
        let (under, object) = (handle.context.under(), handle.object()?);
        Ok(if under.is_native() { object } else { under.get_object(object) })
    })
}

unsafe extern "C" fn get_context<const H: usize>(pointer: Ptr, wrap_context: *mut Ptr) -> Herr {
    if tag_of(pointer) != 0 {
        *wrap_context = pointer;
        Host::note_entry();
        return 0;
    }
    boundary(H, &mut |connector| {
        let (handle, mut under) = (connector.handle(pointer)?, null_mut());
        if !handle.context.under().is_native() {
            check(handle.context.under().get_wrap_ctx(handle.object()?, &raw mut under))?;
        }
        *wrap_context = Box::into_raw(Box::new(WrapContext { context: Arc::clone(&handle.context), under })).cast();
        Host::note_entry();
        Ok(0)
    })
}

unsafe extern "C" fn wrap<const H: usize>(object: Ptr, kind: c_int, wrap_context: Ptr) -> Ptr {
    boundary(H, &mut |connector| {
        let found = match tag_of(wrap_context) {
            0 => wrap_context.cast::<WrapContext>().as_ref().map(|boxed| (&boxed.context, boxed.under)),
            tag => connector.contexts.tagged(tag).map(|context| (context, null_mut())),
        };
        let (context, under_context) =
            found.ok_or_else(|| Error::new(Failure::BadValue, "not a wrap context of this connector"))?;
        let under = context.under();
        // Within a callback, this is the object that HDF5 keeps for a file that it has just opened.
        if kind == abi::H5I_FILE && under.is_native() && connector.lock().held().is_some() {
            return Ok(object);
        }
        let object = if under.is_native() { object } else { under.wrap_object(object, kind, under_context) };
        connector.new_handle(Arc::clone(context), object)
    })
}

unsafe extern "C" fn unwrap<const H: usize>(pointer: Ptr) -> Ptr {
    boundary(H, &mut |connector| {
        let mut unwrapped = null_mut();
        connector.end_handle(pointer, |handle| {
            let (under, object) = (handle.context.under(), handle.object()?);
            unwrapped = if under.is_native() { object } else { under.unwrap_object(object) };
            if unwrapped.is_null() { Err(Error::Reported) } else { Ok(()) }
        })?;
        Ok(unwrapped)
    })
}

unsafe extern "C" fn free_context<const H: usize>(wrap_context: Ptr) -> Herr {
    Host::note_exit();
    if tag_of(wrap_context) != 0 {
        return 0;
    }
    boundary(H, &mut |connector| {
        let WrapContext { context, under } = *Box::from_raw(wrap_context.cast::<WrapContext>());
        Ok(if under.is_null() { 0 } else { connector.host.keeping_errors(|| context.under().free_wrap_ctx(under)) })
    })
}
