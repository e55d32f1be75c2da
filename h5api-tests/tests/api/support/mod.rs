//! What the tests share: a thin safe layer over HDF5, and the comparisons with the native connector.

pub mod child;
mod compare;
mod compiler;
mod data;
mod dataset;
mod error;
mod ffi;
mod file;
mod id;
pub mod plugin;
pub mod random;
mod sandbox;
mod spec;
mod statistics;
mod transfer;
pub mod types;

pub use std::ptr::{null, null_mut};

pub use compare::*;
pub use data::*;
pub use dataset::*;
pub use error::*;
pub use ffi::*;
pub use file::*;
pub use id::*;
pub use sandbox::*;
pub use spec::*;
pub use statistics::*;
pub use transfer::*;
