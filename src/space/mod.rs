//! Dataspaces: the shape of an array and a selection of its elements, as in HDF5's H5S interface.

#![forbid(unsafe_code)]

mod error;
mod extent;
mod locator;
mod points;
mod query;
mod select;
mod slab;
mod snapshot;
mod stripe;
mod tiling;
mod tree;

pub use error::{Error, Result};
pub use extent::{ExtentKind, MAX_RANK, UNLIMITED};
pub(crate) use locator::Locator;
pub use select::{PointOp, SetOp};
pub use slab::Slab;
pub use snapshot::{SelectionKind, Space};
pub(crate) use stripe::Stripe;
pub(crate) use tiling::Tiling;
