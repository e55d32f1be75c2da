//! Plans and executes transfers.

pub(crate) mod convert;
