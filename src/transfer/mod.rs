//! Plans and executes transfers between a file and the user's memory. Nothing here calls HDF5.
//!
//! Storage is a grid of tiles: the chunks of a dataset, or slices of a contiguous one. A [`Plan`] turns each tile that
//! a selection touches into [`moves::Move`]s, and threads share out the tiles.

mod batch;
pub(crate) mod cache;
mod decode;
mod encode;
mod executor;
mod grid;
mod index;
mod mapped;
mod moves;
mod plain;
mod plan;
mod shares;
mod stream;

pub(crate) use decode::{Codec, Decoding, Fetched, Source};
pub(crate) use encode::{Base, Encoding, Piece};
pub(crate) use executor::Executor;
pub(crate) use grid::{ChunkId, Grid};
pub(crate) use index::{ChunkIndex, Stored};
pub(crate) use plain::{Placement, Plain};
pub(crate) use plan::{Fill, Plan, UserBuffer};

use crate::filter::FilterError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// A transfer that needs nothing more from HDF5, and may run on any thread.
pub(crate) enum Job {
    Plain(Plain),
    Decode(Decoding, Source),
}

impl Job {
    /// Once this returns, neither the kernel nor a worker touches the user's buffer.
    pub(crate) fn run(&self) -> Result<(), TransferError> {
        match self {
            Self::Plain(plain) => plain.run(),
            Self::Decode(decoding, source) => decoding.run(source, || {}),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum TransferError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("the chunk at {origin:?}: {fault}")]
    Chunk { origin: Vec<u64>, is_edge: bool, fault: ChunkFault },
}

impl TransferError {
    /// Whether HDF5 before 2.2 reads such a chunk properly. Programs that store chunks themselves sometimes leave an
    /// edge chunk unpadded, or an unfiltered one a little too long.
    pub(crate) fn is_tolerated_natively(&self) -> bool {
        match self {
            Self::Chunk { is_edge, fault: ChunkFault::Filter(error), .. } => *is_edge && error.is_short(),
            Self::Chunk { is_edge, fault: ChunkFault::Size { actual, most }, .. } => {
                if actual < most {
                    *is_edge
                } else {
                    actual / 2 < *most
                }
            }
            _ => false,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ChunkFault {
    #[error(transparent)]
    Filter(#[from] FilterError),
    #[error("its {size} bytes at address {address} lie past the end of the file")]
    PastEnd { address: u64, size: u64 },
    #[error("its stored size of {actual} bytes is impossible for a chunk of this dataset")]
    Size { actual: u64, most: u64 },
}
