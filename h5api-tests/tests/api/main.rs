//! The connector through the real HDF5 API, with the native connector as the oracle.
//!
//! One binary with a module for each topic, because it is built once for each host.
