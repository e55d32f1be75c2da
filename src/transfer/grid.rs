//! The grid of tiles over a dataset's extent.

#![forbid(unsafe_code)]

use std::ops::Range;

use super::{ChunkFault, TransferError};

/// The tiles of a contiguous dataset are about this large: a share of work that fits a core's cache.
const SLICE_BYTES: u64 = 128 << 10;

/// A tile's row-major position in its grid. It changes when the extent does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ChunkId(pub(crate) u64);

/// Some tiles of one grid.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ChunkSet(Vec<ChunkId>);

impl ChunkSet {
    pub(crate) const NONE: &'static Self = &Self(Vec::new());

    #[inline]
    pub(crate) fn contains(&self, id: ChunkId) -> bool {
        self.0.binary_search(&id).is_ok()
    }

    /// In ascending order.
    pub(crate) fn ids(&self) -> &[ChunkId] {
        &self.0
    }
}

impl FromIterator<ChunkId> for ChunkSet {
    fn from_iter<Ids: IntoIterator<Item = ChunkId>>(ids: Ids) -> Self {
        let mut ids: Vec<_> = ids.into_iter().collect();
        ids.sort_unstable();
        Self(ids)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Grid {
    dims: Vec<u64>,
    tile: Vec<u64>,
}

impl Grid {
    /// `tile` has the rank of `dims`, and no zeros.
    pub(crate) fn chunked(dims: &[u64], tile: &[u64]) -> Self {
        Self { dims: dims.to_vec(), tile: tile.to_vec() }
    }

    /// Cuts contiguous storage into tiles that are each one range of it.
    pub(crate) fn sliced(dims: &[u64], element_size: usize) -> Self {
        let mut room = (SLICE_BYTES / element_size as u64).max(1);
        let mut tile = vec![1; dims.len()];
        for (size, &dim) in tile.iter_mut().zip(dims).rev() {
            *size = dim.clamp(1, room);
            room = if *size == dim { room / *size } else { 1 };
        }
        Self { dims: dims.to_vec(), tile }
    }

    pub(crate) fn dims(&self) -> &[u64] {
        &self.dims
    }

    pub(crate) fn tile_dims(&self) -> &[u64] {
        &self.tile
    }

    pub(crate) fn tile_elements(&self) -> u64 {
        self.tile.iter().product()
    }

    /// Each axis as its length and its tile size.
    fn axes(&self) -> impl DoubleEndedIterator<Item = (u64, u64)> + ExactSizeIterator {
        self.dims.iter().copied().zip(self.tile.iter().copied())
    }

    pub(crate) fn tiles(&self) -> u64 {
        self.axes().fold(1, |tiles, (dim, size)| tiles.saturating_mul(dim.div_ceil(size)))
    }

    /// The tile that holds an element, if that is inside the extent.
    pub(crate) fn tile_at(&self, element: &[u64]) -> Option<ChunkId> {
        let step = |id: u64, ((dim, size), &at): ((u64, u64), &u64)| {
            (at < dim).then_some(id.checked_mul(dim.div_ceil(size))?.checked_add(at / size)?)
        };
        self.axes().zip(element).try_fold(0, step).map(ChunkId)
    }

    /// The elements of a tile that are inside the extent, along each axis from the last to the first.
    fn ranges_backwards(&self, ChunkId(mut id): ChunkId) -> impl Iterator<Item = Range<u64>> {
        self.axes().rev().map(move |(dim, size)| {
            let tiles = dim.div_ceil(size).max(1);
            let start = id % tiles * size;
            id /= tiles;
            start..dim.min(start.saturating_add(size))
        })
    }

    /// The elements of a tile that are inside the extent, along each axis.
    pub(crate) fn ranges(&self, id: ChunkId) -> Vec<Range<u64>> {
        let mut ranges: Vec<_> = self.ranges_backwards(id).collect();
        ranges.reverse();
        ranges
    }

    pub(crate) fn origin(&self, id: ChunkId) -> Vec<u64> {
        self.ranges(id).into_iter().map(|range| range.start).collect()
    }

    /// The tile that holds the element at a row-major position in the whole extent.
    pub(crate) fn tile_holding(&self, mut element: u64) -> ChunkId {
        let step = |(id, pitch): (u64, u64), (dim, size): (u64, u64)| {
            let at = element % dim;
            element /= dim;
            (id + at / size * pitch, pitch * dim.div_ceil(size))
        };
        ChunkId(self.axes().rev().fold((0, 1), step).0)
    }

    /// How many tiles lie before this one along each axis.
    pub(crate) fn position(&self, id: ChunkId) -> Vec<u64> {
        let mut position: Vec<_> =
            self.ranges_backwards(id).zip(self.tile.iter().rev()).map(|(range, size)| range.start / size).collect();
        position.reverse();
        position
    }

    /// The tile at a position, if that is inside the extent.
    pub(crate) fn tile_in(&self, position: &[u64]) -> Option<ChunkId> {
        let step = |id: u64, ((dim, size), &at): ((u64, u64), &u64)| {
            (at < dim.div_ceil(size)).then_some(id.checked_mul(dim.div_ceil(size))?.checked_add(at)?)
        };
        self.axes().zip(position).try_fold(0, step).map(ChunkId)
    }

    /// The row-major position in the whole extent of a tile's first element.
    pub(crate) fn first_element(&self, id: ChunkId) -> u64 {
        let axes = self.ranges_backwards(id).zip(self.dims.iter().rev());
        axes.fold((0, 1), |(offset, pitch), (range, dim)| (offset + range.start * pitch, pitch * dim)).0
    }

    pub(crate) fn elements_inside(&self, id: ChunkId) -> u64 {
        self.ranges_backwards(id).map(|range| range.end - range.start).product()
    }

    /// Whether a tile reaches past the extent.
    pub(crate) fn is_edge(&self, id: ChunkId) -> bool {
        self.elements_inside(id) < self.tile_elements()
    }

    pub(crate) fn fault(&self, id: ChunkId, fault: impl Into<ChunkFault>) -> TransferError {
        TransferError::Chunk { origin: self.origin(id), is_edge: self.is_edge(id), fault: fault.into() }
    }
}
