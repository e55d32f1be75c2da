//! An HDF5 VOL connector that reads and writes ordinary HDF5 files on every core.

mod filter;
pub mod id;
mod lock;
pub mod space;
mod transfer;
