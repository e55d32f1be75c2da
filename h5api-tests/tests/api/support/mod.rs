//! What the tests share: a thin safe layer over HDF5, and the comparisons with the native connector.

pub mod child;
mod compare;
mod compiler;
mod data;
mod dataset;
mod error;
mod events;
mod ffi;
mod file;
mod gate;
mod id;
mod isolation;
#[cfg(thread_safe)]
mod iteration;
pub mod plugin;
pub mod random;
mod sandbox;
mod spec;
mod stack;
mod statistics;
mod transfer;
pub mod types;

pub use std::ptr::{null, null_mut};

pub use compare::*;
pub use data::*;
pub use dataset::*;
pub use error::*;
pub use events::*;
pub use ffi::*;
pub use file::*;
pub use gate::*;
pub use id::*;
pub use isolation::*;
#[cfg(thread_safe)]
pub use iteration::*;
pub use sandbox::*;
pub use spec::*;
pub use stack::*;
pub use statistics::*;
pub use transfer::*;
