//! Facts about a dataset, as HDF5 gives them: its description, selections, chunk index and caches.
//!
//! Everything here runs on the calling thread, under the host mutex and the connector's lock, and only asks. A question
//! that goes unanswered is a [`Reason`](crate::reason::Reason) for the native route, never an error.

mod allocation;
mod datatype;
mod description;
mod dxpl;
mod extent;
mod file;
mod index;
mod internals;
mod mappings;
mod mpi;
mod native;
mod region;
mod selection;

pub(crate) use allocation::Allocation;
pub(crate) use datatype::Conversions;
pub(crate) use description::{Chunking, Description};
pub(crate) use dxpl::{Options, has_allocator, listed_selection};
pub(crate) use extent::Extent;
pub(crate) use file::{FileFacts, Files};
pub(crate) use index::{Walk, build_index, read_index};
pub(crate) use internals::{CacheLimits, Caches, Internals};
pub(crate) use mappings::{Mappings, Place, Side};
pub(crate) use mpi::uses_mpi;
pub(crate) use native::{Key, Native, answer};
pub(crate) use region::{Bounds, Region, linear_span, volume};
pub(crate) use selection::{HostSpace, Outline, export, export_box, is_of_kind, selected_in};
