//! The connector through the real HDF5 API, with the native connector as the oracle.
//!
//! One binary with a module for each topic, because it is built once for each host.

mod abi;
mod background;
mod cache;
mod chunks;
mod class_table;
mod coherence;
mod conversions;
mod corners;
mod costs;
mod durability;
mod faults;
mod files;
mod filters;
mod header;
mod histories;
#[cfg(thread_safe)]
mod host_mutex;
mod info;
mod lifecycle;
#[cfg(thread_safe)]
mod mob;
mod new_chunks;
mod properties;
mod read_ahead;
mod reads;
mod relay;
mod routing;
mod safety;
mod selections;
mod settings;
mod space_core;
mod statistics;
mod support;
mod text_and_labels;
mod unsupported_host;
mod variable_length;
mod virtual_datasets;
mod writes;
