//! The callbacks that HDF5 calls, a file for each class.
//!
//! A callback carries no context, so each is instantiated for every slot that a host can occupy, and `H` says which.
//! Every `unsafe extern "C"` function has the contract of the `H5VL_class_t` entry that it fills.

#![allow(clippy::too_many_arguments)]

// Each group imports only from the groups before it.
mod config;
mod ids;

mod context;

mod background;

mod handle;

mod connector;

mod forward;
mod guard;

mod optional;
mod process;
mod read_write;

mod async_request;
mod dataset;
mod file;
mod info;
mod introspect;
mod lifecycle;
mod relay;
mod shortcut;
mod wrap;

mod class;

mod exports;
