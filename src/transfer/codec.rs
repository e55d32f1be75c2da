//! A dataset's filters, and the chunks that they do not apply to.

#![forbid(unsafe_code)]

use std::sync::Arc;

use super::{ChunkFault, ChunkId, Grid, TransferError};
use crate::filter::{DecodeOptions, FilterError, FilterSpec, Pipeline, Scratch};

#[derive(Clone)]
pub(crate) struct Codec {
    pub(crate) pipeline: Arc<Pipeline>,
    pub(crate) specs: Arc<[FilterSpec]>,
    pub(crate) chunk_bytes: usize,
    /// Whether chunks that reach past the extent are stored unfiltered.
    pub(crate) raw_edges: bool,
    pub(crate) verify_checksums: bool,
}

/// The pipeline follows from the rest.
impl PartialEq for Codec {
    fn eq(&self, other: &Self) -> bool {
        let settings = |codec: &Self| (codec.chunk_bytes, codec.raw_edges, codec.verify_checksums);
        self.specs == other.specs && settings(self) == settings(other)
    }
}

impl Codec {
    pub(crate) fn skips(&self, grid: &Grid, id: ChunkId) -> bool {
        self.raw_edges && grid.is_edge(id)
    }

    pub(super) fn options(&self, grid: &Grid, id: ChunkId, mask: u32) -> DecodeOptions {
        DecodeOptions {
            mask: if self.skips(grid, id) { u32::MAX } else { mask },
            verify_checksums: self.verify_checksums,
        }
    }

    /// The error for a chunk that did not decode. One that is too long is measured, to tell a little from far too much.
    pub(super) fn failure(
        &self,
        grid: &Grid,
        id: ChunkId,
        (stored, mask): (&[u8], u32),
        error: FilterError,
    ) -> TransferError {
        let is_bounded = |roomy: Pipeline| {
            let outcome = roomy.decode(stored, self.options(grid, id, mask), &mut Scratch::default()).map(drop);
            outcome.err().is_none_or(|error| error.is_short())
        };
        let is_bomb =
            error.is_oversized() && !Pipeline::new(&self.specs, 2 * self.chunk_bytes + (1 << 20)).is_ok_and(is_bounded);
        grid.fault(id, if is_bomb { ChunkFault::Bomb(error) } else { ChunkFault::Filter(error) })
    }
}
