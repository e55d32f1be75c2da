//! An HDF5 VOL connector that reads and writes ordinary HDF5 files on every core.
//!
//! The crate builds the plugin `libh5bypass_vol.so`, whose C interface is in `H5VLbypass.h`. Two of its cores need no
//! HDF5 and are of use by themselves: the ID registry in [`id`], and the dataspaces in [`space`].

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("the connector runs on 64-bit Linux only");

mod coherence;
mod convert;
mod dataset;
mod direction;
mod dispatch;
mod filter;
mod heap;
mod host;
pub mod id;
mod info_string;
mod io;
mod lock;
mod log;
mod reason;
mod route;
mod settings;
pub mod space;
mod statistics;
mod transfer;
mod vol;
