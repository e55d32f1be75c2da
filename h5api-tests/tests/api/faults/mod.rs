//! Forks, restricted machines, failing I/O and damaged files. Every test here runs in a process of its own.

mod bus_errors;
mod cluster;
mod cut_short;
mod cycles;
mod damaged;
mod default_folder;
mod endings;
mod failing_io;
mod fork;
pub mod process;
mod restricted;
mod rings;
pub mod shim;
mod swmr;
pub mod workload;
