//! Ordered lists of points.

use std::slice::ChunksExact;
use std::sync::Arc;

use super::Result;
use super::tree::shift_coordinate;

/// One or more points of one or more axes. A point may occur several times.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Points {
    coordinates: Vec<u64>,
    low: Vec<u64>,
    high: Vec<u64>,
}

impl Points {
    pub(super) fn new(coordinates: Vec<u64>, rank: usize) -> Arc<Self> {
        let (mut low, mut high) = (vec![u64::MAX; rank], vec![0; rank]);
        for point in coordinates.chunks_exact(rank) {
            for ((&coordinate, low), high) in point.iter().zip(&mut low).zip(&mut high) {
                *low = coordinate.min(*low);
                *high = coordinate.max(*high);
            }
        }
        Arc::new(Self { coordinates, low, high })
    }

    pub(super) fn len(&self) -> u64 {
        self.iter().len() as u64
    }

    pub(super) fn flat(&self) -> &[u64] {
        &self.coordinates
    }

    pub(super) fn iter(&self) -> ChunksExact<'_, u64> {
        self.coordinates.chunks_exact(self.low.len())
    }

    /// The lowest and the highest coordinate on each axis.
    pub(super) fn corners(&self) -> (&[u64], &[u64]) {
        (&self.low, &self.high)
    }

    pub(super) fn shifted(&self, by: &[i128]) -> Result<Arc<Self>> {
        let moved = self.coordinates.iter().zip(by.iter().cycle()).map(|(&at, &by)| shift_coordinate(at, by));
        Ok(Self::new(moved.collect::<Result<_>>()?, by.len()))
    }
}
