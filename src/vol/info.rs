//! Copying, comparing, printing and parsing the connector's info.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr::null_mut;
use std::sync::Arc;

use super::config::{Config, PublicInfo};
use super::connector::Connector;
use super::guard::boundary;
use crate::host::abi::{self, Herr, InfoClass, Ptr, Str};
use crate::host::{Error, Failure, Result, check};
use crate::info_string::InfoString;

fn invalid(message: impl std::fmt::Display) -> Error {
    Error::new(Failure::BadValue, message)
}

pub(super) const fn class<const H: usize>() -> InfoClass {
    InfoClass {
        copy: Some(copy::<H>),
        cmp: Some(compare::<H>),
        free: Some(free::<H>),
        to_str: Some(to_string::<H>),
        from_str: Some(from_string::<H>),
    }
}

unsafe extern "C" fn copy<const H: usize>(info: Ptr) -> Ptr {
    // SAFETY: HDF5 passes an info of this connector.
    boundary(H, &mut |connector| Ok(connector.infos.allocate(unsafe { connector.infos.read(info) }?)))
}

unsafe extern "C" fn free<const H: usize>(info: Ptr) -> Herr {
    boundary(H, &mut |connector| {
        // SAFETY: the caller is done with the info.
        let was_ours = unsafe { connector.infos.release(info) };
        was_ours.then_some(0).ok_or_else(|| invalid("this info did not come from HDF5"))
    })
}

unsafe extern "C" fn compare<const H: usize>(order: *mut c_int, first: Ptr, second: Ptr) -> Herr {
    boundary(H, &mut |connector| {
        // SAFETY: HDF5 passes two infos of this connector, and room for the answer.
        unsafe { *order = order_of(&*connector.infos.read(first)?, &*connector.infos.read(second)?)? };
        Ok(0)
    })
}

fn order_of(first: &Config, second: &Config) -> Result<c_int> {
    let mut order = (first.under_value, &first.choices).cmp(&(second.under_value, &second.choices)) as c_int;
    if order == 0 && !first.under.is_native() {
        let host = first.under.host;
        // SAFETY: both infos are null or belong to this connector.
        let compare = || unsafe {
            (host.api.H5VLcmp_connector_info)(&mut order, first.under.id(), first.under_info, second.under_info)
        };
        check(host.keeping_errors(compare))?;
    }
    Ok(order)
}

unsafe extern "C" fn to_string<const H: usize>(info: Ptr, text: *mut *mut c_char) -> Herr {
    boundary(H, &mut |connector| {
        // SAFETY: HDF5 passes an info of this connector, and room for the answer.
        unsafe { *text = print(&*connector.infos.read(info)?)? };
        Ok(0)
    })
}

/// The info string, in memory that the program frees with `H5free_memory`.
fn print(config: &Config) -> Result<*mut c_char> {
    let (api, mut under_text) = (&config.under.host.api, null_mut());
    // SAFETY: the info is null or the under connector's, and HDF5 allocates the text for its caller.
    let under_info = unsafe {
        check((api.H5VLconnector_info_to_str)(config.under_info, config.under.id(), &mut under_text))?;
        String::from_utf8_lossy(&api.take_string(under_text).unwrap_or_default()).into_owned()
    };
    let text = InfoString { under_vol: config.under_value, under_info, choices: config.choices.clone() }.to_string();
    let copy = (api.H5allocate_memory)(text.len() + 1, true).cast::<u8>();
    if copy.is_null() {
        return Err(Error::Reported);
    }
    // SAFETY: the allocation is one cleared byte longer than the text.
    unsafe { copy.copy_from_nonoverlapping(text.as_ptr(), text.len()) };
    Ok(copy.cast())
}

unsafe extern "C" fn from_string<const H: usize>(text: Str, info: *mut Ptr) -> Herr {
    boundary(H, &mut |connector| {
        // SAFETY: HDF5 passes a C string.
        let text = unsafe { CStr::from_ptr(text) }.to_str().map_err(|_| invalid("the info string is not UTF-8"))?;
        let config = Arc::new(parse(connector, text)?);
        // SAFETY: HDF5 passes room for the answer.
        unsafe { *info = connector.infos.allocate(config) };
        Ok(0)
    })
}

fn parse(connector: &Connector, text: &str) -> Result<Config> {
    let (host, InfoString { under_vol, under_info, choices }) = (connector.host, text.parse().map_err(invalid)?);
    if under_vol == abi::H5VL_NATIVE_VALUE {
        return Ok(connector.infos.on_native(choices));
    }
    // 1.14 registers its own pass-through connector only when a program names it.
    if let (abi::H5VL_PASSTHRU_VALUE, Some(register)) = (under_vol, host.extras.H5VL_pass_through_register) {
        register();
    }
    let id = host.own((host.api.H5VLregister_connector_by_value)(under_vol, abi::H5P_DEFAULT));
    let id =
        id.map_err(|_| invalid(format_args!("under_vol is {under_vol}, but HDF5 finds no connector with that value")))?;
    let (under_text, mut under_vol_info) = (CString::new(under_info).map_err(invalid)?, null_mut());
    // SAFETY: the text is a C string, and what the under connector makes of it is copied and then freed.
    unsafe {
        if !under_text.is_empty() {
            check((host.api.H5VLconnector_str_to_info)(under_text.as_ptr(), id.id(), &mut under_vol_info))?;
        }
        let config = connector.infos.on(PublicInfo { under_vol_id: id.id(), under_vol_info }, choices);
        host.keeping_errors(|| (host.api.H5VLfree_connector_info)(id.id(), under_vol_info));
        config
    }
}
