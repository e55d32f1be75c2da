//! The class tables that HDF5 gets, one for each slot.

#![forbid(unsafe_code)]

use std::ffi::{CStr, c_int};

use super::config::PublicInfo;
use super::connector::ClassMakers;
use super::relay::{attribute, blob, datatype, group, link, object, token};
use super::{async_request, dataset, file, info, introspect, lifecycle, optional, wrap};
use crate::host::abi::{self, Class};

pub(super) const NAME: &CStr = c"bypass";
const VALUE: c_int = 518;

pub(super) const CLASSES: ClassMakers =
    [class::<0>, class::<1>, class::<2>, class::<3>, class::<4>, class::<5>, class::<6>, class::<7>];

/// The class table for the host in slot `H`.
fn class<const H: usize>(native_flags: u64) -> Class {
    Class {
        version: abi::H5VL_VERSION,
        value: VALUE,
        name: NAME.as_ptr(),
        conn_version: 0,
        cap_flags: native_flags | abi::H5VL_CAP_FLAG_THREADSAFE,
        initialize: Some(lifecycle::initialize::<H>),
        terminate: Some(lifecycle::terminate::<H>),
        info_size: size_of::<PublicInfo>(),
        info: info::class::<H>(),
        wrap: wrap::class::<H>(),
        attr: attribute::class::<H>(),
        dataset: dataset::class::<H>(),
        datatype: datatype::class::<H>(),
        file: file::class::<H>(),
        group: group::class::<H>(),
        link: link::class::<H>(),
        object: object::class::<H>(),
        introspect: introspect::class::<H>(),
        request: async_request::class::<H>(),
        blob: blob::class::<H>(),
        token: token::class::<H>(),
        optional: Some(optional::generic::<H>),
    }
}
