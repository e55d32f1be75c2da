//! Puts chunks into HDF5's cache that would be there if we had not gone past it.
//!
//! One kind of write depends on that. Given some members of a compound in a type of the whole compound's size, HDF5 does
//! not load a chunk that is selected whole. The other members survive only if the chunk is in its cache.

#![forbid(unsafe_code)]

use std::collections::HashMap;

use crate::dataset::{Chunking, Native};
use crate::direction::Direction;
use crate::host::{Error, Failure, Result};
use crate::io::Buffer;
use crate::transfer::{Grid, Plan};

/// The chunks that direct transfers of a compound dataset touched last.
#[derive(Default)]
pub(crate) struct Bypassed {
    /// By their position in the grid, with the time of their last use.
    chunks: HashMap<Vec<u64>, u64>,
    clock: u64,
    capacity: u64,
}

impl Bypassed {
    pub(crate) fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    /// `capacity` is how many chunks HDF5's cache holds.
    pub(crate) fn note(&mut self, plan: &Plan, capacity: u64) {
        self.capacity = capacity;
        for tile in plan.tiles().saturating_sub(capacity)..plan.tiles() {
            self.clock += 1;
            self.chunks.insert(plan.grid.position(plan.chunk(tile)), self.clock);
        }
        if self.chunks.len() as u64 > 2 * capacity {
            self.chunks = self.take_latest().collect();
        }
    }

    /// As many as HDF5 would hold, the oldest first.
    fn take_latest(&mut self) -> impl Iterator<Item = (Vec<u64>, u64)> + use<> {
        let mut all: Vec<_> = self.chunks.drain().collect();
        all.sort_unstable_by_key(|&(_, time)| time);
        let older = all.len().saturating_sub(self.capacity as usize);
        all.into_iter().skip(older)
    }

    pub(crate) fn load(mut self, native: &Native, dims: &[u64], chunking: &Chunking) -> Result<()> {
        let (grid, mut buffer) = (Grid::chunked(dims, &chunking.dims), Buffer::default());
        let chunk = buffer.reset(chunking.bytes as usize).map_err(|error| Error::new(Failure::Write, error))?;
        let mut ids = self.take_latest().filter_map(|(position, _)| grid.tile_in(&position));
        ids.try_for_each(|id| native.move_in_chunk(Direction::Read, (dims, &chunking.dims), &grid.ranges(id), chunk))
    }
}
