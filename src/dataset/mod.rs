//! What the connector knows about datasets, and how it turns a request into a transfer.
//!
//! Everything here runs on the calling thread, under the host mutex and the connector's lock. A request is
//! [inspected](Request::inspect), which changes nothing, and then [started](Transfer::start). At any point before
//! data moves it may be declined with a [`Reason`], and the native connector gets it instead. That includes every
//! request that is going to fail, so errors are native's own.

mod catalog;
mod datatype;
mod description;
mod dxpl;
mod enlarge;
mod file;
mod habit;
mod index;
mod native;
mod read;
mod region;
mod request;
mod route;
mod selection;
mod sieve;
mod state;
mod store;
mod traffic;
mod transfer;
mod write;

pub(crate) use catalog::{Catalog, Open};
pub(crate) use native::Native;
pub(crate) use request::{Arguments, Request};
pub(crate) use route::Reason;
pub(crate) use traffic::Pass;
pub(crate) use transfer::{Started, Stop, Transfer};
