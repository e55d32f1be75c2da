//! Plans and executes transfers between a file and the user's memory. Nothing here calls HDF5.
//!
//! Storage is a grid of tiles: the chunks of a dataset, or slices of a contiguous one. A [`Plan`] turns each tile that
//! a selection touches into [`moves::Move`]s, and threads share out the tiles.

mod batch;
mod btree;
pub(crate) mod cache;
mod codec;
mod crc;
mod decode;
mod encode;
mod error;
mod executor;
mod grid;
mod index;
mod job;
mod mapped;
mod moves;
mod placed;
mod plain;
mod plan;
mod procession;
mod read_ahead;
mod scan;
mod shares;
mod stream;
mod trail;
mod workspace;

pub(crate) use btree::BTree;
pub(crate) use codec::Codec;
pub(crate) use decode::{Decoding, Source};
pub(crate) use encode::{Base, Encoding, Piece};
pub(crate) use error::{ChunkFault, TransferError};
pub(crate) use executor::Executor;
pub(crate) use grid::{ChunkId, ChunkSet, Grid};
pub(crate) use index::{ChunkIndex, Stored};
pub(crate) use job::{Job, Lease};
pub(crate) use placed::Placed;
pub(crate) use plain::{Placement, Plain};
pub(crate) use plan::{Fill, Plan, UserBuffer};
pub(crate) use procession::Procession;
pub(crate) use read_ahead::{Loader, ReadAhead};
pub(crate) use scan::{Footprint, LastScan, Scans};
pub(crate) use trail::Trail;

use crate::direction::Direction;
