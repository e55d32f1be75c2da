//! The functions that the library exports: two for HDF5's plugin loader, and those of `H5VLbypass.h`.

#![allow(non_snake_case)]

use std::ffi::{c_int, c_void};
use std::io::Write;
use std::panic::catch_unwind;
use std::sync::Once;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::class::{CLASSES, NAME};
use super::connector::Connector;
use super::guard::contain;
use super::process;
use crate::host::abi::{self, Herr, Hid, Str};
use crate::host::{Callers, Error, Library, Owned, Result, check, stand_in};

/// The connector for the libhdf5 that the calling program uses. Without one, a message can only go to standard error.
fn programs_connector() -> Option<&'static Connector> {
    static COMPLAINT: Once = Once::new();
    let find = || Connector::of(Library::seen_from(Callers::of_plugin().nearest())?, true, &CLASSES);
    let complain = |why| COMPLAINT.call_once(|| drop(writeln!(std::io::stderr(), "{why}")));
    catch_unwind(find).ok()?.map_err(complain).ok()
}

/// The class table for the libhdf5 whose plugin loader is calling.
fn loaders_class() -> Option<*const c_void> {
    let caller = Callers::of_plugin().nearest()?;
    match Library::used_at(Some(caller)).and_then(|library| Connector::of(library, false, &CLASSES)) {
        Ok(connector) => {
            if connector.is_chosen.load(Relaxed) && connector.host.library().contains(caller) {
                connector.host.restore_plugin_folders();
            }
            Some(std::ptr::from_ref(&connector.class).cast())
        }
        Err(why) => {
            let choice = std::env::var("HDF5_VOL_CONNECTOR").ok()?;
            if choice.split_whitespace().next() != NAME.to_str().ok() {
                return None;
            }
            process::log_refusal(&why);
            stand_in(caller, NAME)
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn H5PLget_plugin_type() -> c_int {
    if matches!(catch_unwind(loaders_class), Ok(Some(_))) { abi::H5PL_TYPE_VOL } else { abi::H5PL_TYPE_NONE }
}

#[unsafe(no_mangle)]
extern "C" fn H5PLget_plugin_info() -> *const c_void {
    /// Old hosts take every plugin for a filter, and a null pointer would end their search. This matches no filter.
    static NO_PLUGIN: [u64; 16] = [0; 16];
    catch_unwind(loaders_class).ok().flatten().unwrap_or(NO_PLUGIN.as_ptr().cast())
}

fn register(connector: &'static Connector) -> Result<Owned<'static>> {
    connector.host.own((connector.host.api.H5VLregister_connector)(&connector.class, abi::H5P_DEFAULT))
}

#[unsafe(no_mangle)]
extern "C" fn H5VL_bypass_register() -> Hid {
    let Some(connector) = programs_connector() else { return abi::H5I_INVALID_HID };
    contain(connector, &mut |connector| {
        loop {
            let known = connector.id.load(Acquire);
            if known >= 0 && (connector.host.api.H5Iis_valid)(known) > 0 {
                return Ok(known);
            }
            let id = register(connector)?;
            if connector.id.compare_exchange(known, id.id(), AcqRel, Acquire).is_ok() {
                return Ok(id.into_id());
            }
        }
    })
}

/// # Safety
/// `settings` must be null or a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn H5Pset_fapl_bypass(fapl: Hid, settings: Str) -> Herr {
    let Some(connector) = programs_connector() else { return -1 };
    contain(connector, &mut |connector| {
        let (host, id, mut info) = (connector.host, register(connector)?, std::ptr::null_mut());
        let settings = if settings.is_null() { c"".as_ptr() } else { settings };
        // Through HDF5, since the registered connector may be another copy of this library.
        // SAFETY: the caller's promise.
        check(unsafe { (host.api.H5VLconnector_str_to_info)(settings, id.id(), &mut info) })?;
        if info.is_null() {
            return Err(Error::Reported);
        }
        // SAFETY: the info is this connector's, and the list keeps a copy of it.
        unsafe {
            let status = (host.api.H5Pset_vol)(fapl, id.id(), info);
            host.keeping_errors(|| (host.api.H5VLfree_connector_info)(id.id(), info));
            Ok(status)
        }
    })
}
