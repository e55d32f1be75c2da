//! What the connector says about itself. None of it touches a file, so it takes no lock.

use std::ffi::c_int;

use super::guard::boundary;
use super::optional;
use crate::host::abi::{self, Class, Herr, IntrospectClass, Ptr};
use crate::host::check;

pub(super) const fn class<const H: usize>() -> IntrospectClass {
    IntrospectClass {
        get_conn_cls: Some(get_class::<H>),
        get_cap_flags: Some(get_flags::<H>),
        opt_query: Some(query::<H>),
    }
}

unsafe extern "C" fn get_class<const H: usize>(obj: Ptr, level: c_int, class: *mut *const Class) -> Herr {
    // SAFETY: HDF5 passes room for the answer, and its arguments go on to the same callback of the under connector.
    unsafe {
        boundary(H, &mut |connector| {
            if level == abi::H5VL_GET_CONN_LVL_CURR {
                *class = &raw const connector.class;
                return Ok(0);
            }
            let handle = connector.handles.get(obj)?;
            Ok(handle.context.under().introspect_get_conn_cls(handle.object()?, level, class))
        })
    }
}

unsafe extern "C" fn get_flags<const H: usize>(info: Ptr, flags: *mut u64) -> Herr {
    // SAFETY: HDF5 passes room for the answer, and its arguments go on to the same callback of the under connector.
    unsafe {
        boundary(H, &mut |connector| {
            let config = connector.infos.read(info)?;
            check(config.under.introspect_get_cap_flags(config.under_info, flags))?;
            *flags |= abi::H5VL_CAP_FLAG_THREADSAFE;
            Ok(0)
        })
    }
}

unsafe extern "C" fn query<const H: usize>(obj: Ptr, subclass: c_int, operation: c_int, flags: *mut u64) -> Herr {
    // SAFETY: HDF5 passes room for the answer, and its arguments go on to the same callback of the under connector.
    unsafe {
        boundary(H, &mut |connector| {
            if subclass == abi::H5VL_SUBCLS_FILE && optional::is_ours(connector, operation) {
                *flags = abi::H5VL_OPT_QUERY_SUPPORTED;
                return Ok(0);
            }
            let handle = connector.handles.get(obj)?;
            Ok(handle.context.under().introspect_opt_query(handle.object()?, subclass, operation, flags))
        })
    }
}
