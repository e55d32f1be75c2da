//! Lets HDF5 make and unmake our handles for objects that it opens by itself, as it does for iteration callbacks.

use std::ffi::c_int;
use std::ptr::null_mut;

use super::context::SharedContext;
use super::guard::boundary;
use super::handle::tag_of;
use crate::host::abi::{self, Herr, Ptr, WrapClass};
use crate::host::{Error, Failure, Host, check};

/// A handle with a tag is its own wrap context. Others get one of these.
struct WrapContext {
    context: SharedContext,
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
        let handle = connector.handles.get(pointer)?;
        let (under, object) = (handle.context.under(), handle.object()?);
        // SAFETY: the object is the under connector's.
        Ok(if under.is_native() { object } else { unsafe { under.get_object(object) } })
    })
}

unsafe extern "C" fn get_context<const H: usize>(pointer: Ptr, wrap_context: *mut Ptr) -> Herr {
    if tag_of(pointer) != 0 {
        // SAFETY: HDF5 passes room for the answer.
        unsafe { *wrap_context = pointer };
        Host::note_entry();
        return 0;
    }
    // SAFETY: as above.
    unsafe { make_context(H, pointer, wrap_context) }
}

#[inline(never)]
unsafe fn make_context(slot: usize, pointer: Ptr, wrap_context: *mut Ptr) -> Herr {
    boundary(slot, &mut |connector| {
        let (handle, mut under) = (connector.handles.get(pointer)?, null_mut());
        if !handle.context.under().is_native() {
            // SAFETY: the object is the under connector's.
            check(unsafe { handle.context.under().get_wrap_ctx(handle.object()?, &raw mut under) })?;
        }
        let boxed = Box::new(WrapContext { context: handle.context.clone(), under });
        // SAFETY: HDF5 passes room for the answer.
        unsafe { *wrap_context = Box::into_raw(boxed).cast() };
        Host::note_entry();
        Ok(0)
    })
}

unsafe extern "C" fn wrap<const H: usize>(object: Ptr, kind: c_int, wrap_context: Ptr) -> Ptr {
    boundary(H, &mut |connector| {
        let found = match tag_of(wrap_context) {
            // SAFETY: a wrap context without a tag is a box from `get_context`.
            0 => unsafe { wrap_context.cast::<WrapContext>().as_ref() }.map(|boxed| (&boxed.context, boxed.under)),
            tag => connector.handles.contexts.tagged(tag).map(|context| (context, null_mut())),
        };
        let (context, under_context) =
            found.ok_or_else(|| Error::new(Failure::BadValue, "not a wrap context of this connector"))?;
        let under = context.under();
        // Within a callback, this is the object that HDF5 keeps for a file that it has just opened.
        if kind == abi::H5I_FILE && under.is_native() && connector.lock().held().is_some() {
            return Ok(object);
        }
        // SAFETY: the object and the context are the under connector's.
        let object = if under.is_native() { object } else { unsafe { under.wrap_object(object, kind, under_context) } };
        // SAFETY: HDF5 wraps an object that it has just opened.
        unsafe { connector.handles.add(context.clone(), object, kind) }
    })
}

unsafe extern "C" fn unwrap<const H: usize>(pointer: Ptr) -> Ptr {
    boundary(H, &mut |connector| {
        let mut unwrapped = null_mut();
        connector.handles.end(pointer, true, |handle| {
            let (under, object) = (handle.context.under(), handle.object()?);
            // SAFETY: the object is the under connector's.
            unwrapped = if under.is_native() { object } else { unsafe { under.unwrap_object(object) } };
            if unwrapped.is_null() { Err(Error::Reported) } else { Ok(()) }
        })?;
        Ok(unwrapped)
    })
}

unsafe extern "C" fn free_context<const H: usize>(wrap_context: Ptr) -> Herr {
    Host::note_exit();
    // SAFETY: HDF5 frees a wrap context once.
    if tag_of(wrap_context) == 0 { unsafe { free_boxed_context(H, wrap_context) } } else { 0 }
}

#[inline(never)]
unsafe fn free_boxed_context(slot: usize, wrap_context: Ptr) -> Herr {
    boundary(slot, &mut |connector| {
        // SAFETY: a wrap context without a tag is a box from `get_context`, and HDF5 frees it once.
        let WrapContext { context, under } = *unsafe { Box::from_raw(wrap_context.cast::<WrapContext>()) };
        // SAFETY: this part is the under connector's.
        let free = || unsafe { context.under().free_wrap_ctx(under) };
        Ok(if under.is_null() { 0 } else { connector.host.keeping_errors(free) })
    })
}
