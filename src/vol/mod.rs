//! The callbacks that HDF5 calls, a file for each class.
//!
//! A callback carries no context, so each is instantiated for every slot that a host can occupy, and `H` says which.
//!
//! # Safety
//!
//! Every `unsafe extern "C"` function here has the contract of the `H5VL_class_t` entry that it fills, and passes its
//! arguments on to the same entry of the under connector with our handles replaced by that connector's objects. That
//! is the reason for each unsafe operation in them that gives no other.

#![allow(unsafe_op_in_unsafe_fn, clippy::too_many_arguments)]

mod attribute;
mod background;
mod blob;
mod connector;
mod context;
mod dataset;
mod datatype;
mod exports;
mod file;
mod group;
mod guard;
mod handle;
mod info;
mod introspect;
mod link;
mod object;
mod optional;
mod process;
mod request;
mod token;
mod transfer;
mod wrap;

use std::ffi::{CStr, c_int};

use crate::host::abi::{self, Class};

const NAME: &CStr = c"bypass";
const VALUE: c_int = 518;

/// The class table for the host in slot `H`.
fn class<const H: usize>(native_flags: u64) -> Class {
    Class {
        version: abi::H5VL_VERSION,
        value: VALUE,
        name: NAME.as_ptr(),
        conn_version: 0,
        cap_flags: native_flags | abi::H5VL_CAP_FLAG_THREADSAFE,
        initialize: Some(connector::initialize::<H>),
        terminate: Some(connector::terminate::<H>),
        info_size: size_of::<info::PublicInfo>(),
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
        request: request::class::<H>(),
        blob: blob::class::<H>(),
        token: token::class::<H>(),
        optional: Some(optional::generic::<H>),
    }
}
