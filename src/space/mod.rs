//! Dataspaces: the shape of an array and a selection of its elements, as in HDF5's H5S interface.
//!
//! A [`Space`] is an immutable value. A [`Dataspace`] holds the current `Space` of something that several threads
//! read and change. Neither needs libhdf5. All sizes and offsets count elements, not bytes.
//!
//! ```
//! use h5bypass_vol::space::{SetOp, Slab, Space};
//!
//! // Columns 1 and 2 of a 3 by 4 array, and all of its last row.
//! let space = Space::simple(&[3, 4])?
//!     .with_hyperslab(SetOp::Set, &[Slab::from(0..3), Slab::from(1..3)])?
//!     .with_hyperslab(SetOp::Or, &[Slab::from(2..3), Slab::from(0..4)])?;
//! assert_eq!(space.selected(), 8);
//! assert_eq!(space.runs()?.collect::<Vec<_>>(), [1..3, 5..7, 8..12]);
//! # Ok::<(), h5bypass_vol::space::Error>(())
//! ```
//!
//! # Counterparts in HDF5
//!
//! | HDF5 | here |
//! | --- | --- |
//! | `H5Screate`, `H5Screate_simple` | [`Space::null`], [`Space::scalar`], [`Space::simple`], [`Space::resizable`] |
//! | `H5Scopy`, `H5Sclose` | `clone`, `drop` |
//! | `H5Sset_extent_simple` | [`Space::with_extent`] |
//! | `H5Sextent_copy`, `H5Sset_extent_none` | [`Space::with_extent_of`] |
//! | `H5Sget_simple_extent_type`, `H5Sis_simple` | [`Space::extent_kind`] |
//! | `H5Sget_simple_extent_*` | [`Space::rank`], [`Space::dims`], [`Space::maxima`], [`Space::elements`] |
//! | `H5Sextent_equal` | [`Space::same_extent`] |
//! | `H5Sselect_all`, `H5Sselect_none` | [`Space::with_all`], [`Space::with_none`] |
//! | `H5Sselect_hyperslab`, `H5Scombine_hyperslab` | [`Space::with_hyperslab`] |
//! | `H5Smodify_select`, `H5Scombine_select` | [`Space::combine`] |
//! | `H5Sselect_elements` | [`Space::with_points`] |
//! | `H5Sselect_copy` | [`Space::with_selection_of`] |
//! | `H5Soffset_simple`, `H5Sselect_adjust` | [`Space::with_offset`], [`Space::relative_to`] |
//! | `H5Sget_select_type`, `H5Sget_select_npoints` | [`Space::selection_kind`], [`Space::selected`] |
//! | `H5Sget_select_bounds`, `H5Sselect_valid` | [`Space::bounds`], [`Space::is_valid`] |
//! | `H5Sget_select_elem_*` | [`Space::points`] |
//! | `H5Sget_select_hyper_*` | [`Space::block_count`], [`Space::blocks`] |
//! | `H5Sis_regular_hyperslab`, `H5Sget_regular_hyperslab` | [`Space::regular_hyperslab`] |
//! | `H5Sselect_shape_same`, `H5Sselect_intersect_block` | [`Space::same_shape`], [`Space::intersects_block`] |
//! | `H5Sselect_project_intersection` | [`Space::project_intersection`] |
//! | `H5Ssel_iter_*` | [`Space::runs`], [`Runs`] |
//! | `H5Sencode2`, `H5Sdecode` | [`Space::encode`], [`Space::decode`] |
//!
//! # Differences from HDF5
//!
//! - A hyperslab is kept in one form for each set of elements. Its blocks and slabs do not recall how it was built.
//! - A number that overflows 64 bits is an error. So is an unlimited count or block.
//! - A point just past the end of an axis is not valid; `H5Sselect_valid` accepts it.
//! - A change of rank drops points and hyperslabs, and a null extent has nothing selected.
//! - [`Space::intersects_block`] applies the offset; HDF5 applies it only to the bounding box.

#![forbid(unsafe_code)]

mod box_tree;
mod compare;
mod encoding;
mod error;
mod extent;
mod locator;
mod points;
mod project;
mod query;
mod runs;
mod select;
mod shared;
mod slab;
mod snapshot;
mod stripe;
#[cfg(test)]
mod tests;
mod tiling;
mod tree;

pub(crate) use box_tree::{BoxTree, boxes_meet};
pub use error::{Error, Result};
pub use extent::{ExtentKind, MAX_RANK, UNLIMITED};
pub(crate) use locator::Locator;
pub use runs::Runs;
pub use select::{PointOp, SetOp};
pub use shared::Dataspace;
pub use slab::Slab;
pub use snapshot::{SelectionKind, Space};
pub(crate) use stripe::Stripe;
pub(crate) use tiling::Tiling;
