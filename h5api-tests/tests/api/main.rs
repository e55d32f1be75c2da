//! The connector through the real HDF5 API, with the native connector as the oracle.
//!
//! One binary with a module for each topic, because it is built once for each host.

mod abi;
mod cache;
mod chunks;
mod coherence;
mod conversions;
mod durability;
mod files;
mod filters;
mod header;
mod histories;
mod lifecycle;
mod properties;
mod reads;
mod routing;
mod selections;
mod settings;
mod space_core;
mod statistics;
mod support;
mod writes;
