//! Plans and executes transfers between a file and the user's memory. Nothing here calls HDF5.
//!
//! Storage is a grid of tiles: the chunks of a dataset, or slices of a contiguous one. A [`Plan`] turns each tile that
//! a selection touches into [`moves::Move`]s, and threads share out the tiles.

mod batch;
pub(crate) mod cache;
mod codec;
mod crc;
mod decode;
mod encode;
mod error;
mod executor;
mod grid;
mod index;
mod mapped;
mod moves;
mod plain;
mod plan;
mod read_ahead;
mod scan;
mod shares;
mod stream;
mod trail;

pub(crate) use codec::Codec;
pub(crate) use decode::{Decoding, Source};
pub(crate) use encode::{Base, Encoding, Piece};
pub(crate) use error::{ChunkFault, TransferError};
pub(crate) use executor::Executor;
pub(crate) use grid::{ChunkId, ChunkSet, Grid};
pub(crate) use index::{ChunkIndex, Stored};
pub(crate) use plain::{Placement, Plain};
pub(crate) use plan::{Fill, Plan, UserBuffer};
pub(crate) use read_ahead::{Loader, ReadAhead};
pub(crate) use scan::{Footprint, Scans};
pub(crate) use trail::Trail;

use crate::direction::Direction;

/// A transfer that needs nothing more from HDF5, and may run on any thread.
pub(crate) enum Job {
    Plain(Plain),
    Decode(Decoding, Source),
}

impl Job {
    /// Whether it is the end of a read whose earlier chunks have been delivered.
    pub(crate) fn is_remainder(&self) -> bool {
        matches!(self, Self::Decode(_, Source::Fetched(1.., _)))
    }

    /// Once this returns, neither the kernel nor a worker touches the user's buffer.
    pub(crate) fn run(&self) -> Result<(), TransferError> {
        match self {
            Self::Plain(plain) => plain.run(),
            Self::Decode(decoding, source) => decoding.run(source, || {}),
        }
    }
}
