//! The callbacks that do nothing but pass a call on.
//!
//! Each has the contract of the `H5VL_class_t` entry that it fills, and gives its arguments to the same entry of the
//! under connector, with our handles replaced by that connector's objects. That is the reason for every unsafe operation
//! here.

#![allow(unsafe_op_in_unsafe_fn)]

pub(super) mod attribute;
pub(super) mod blob;
pub(super) mod datatype;
pub(super) mod group;
pub(super) mod link;
pub(super) mod object;
pub(super) mod token;
