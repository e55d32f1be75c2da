//! Takes one dataset's part of a read or write call from its arguments to a job.
//!
//! It finds the [facts](crate::dataset) that the [route](crate::route) asks for, has [coherence](crate::coherence) make
//! the chosen strategy safe, and builds the [transfer](crate::transfer). Until data moves, the request may still go to
//! the native connector. That includes every request that is going to fail on its arguments, so errors are HDF5's own.

mod anticipate;
mod cached_box;
mod catalog;
mod gather;
mod import;
mod locate;
mod precedent;
mod read;
mod request;
mod sources;
mod virtual_read;
mod write;

pub(crate) use catalog::{Attachment, Catalog};
pub(crate) use request::{Arguments, Dispatch, Request, Started};
