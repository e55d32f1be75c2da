//! Boxes of elements and of chunks.

#![forbid(unsafe_code)]

use std::ops::Range;

/// The box around a selection, along each axis.
pub(super) type Bounds = [Range<u64>];

/// The row-major positions from the first element of `bounds` to its last.
pub(super) fn linear_span(bounds: &Bounds, dims: &[u64]) -> Range<u64> {
    let position = |corner: fn(&Range<u64>) -> u64| {
        bounds.iter().zip(dims).fold(0_u64, |at, (range, &dim)| at.saturating_mul(dim).saturating_add(corner(range)))
    };
    position(|range| range.start)..position(|range| range.end - 1).saturating_add(1)
}

pub(super) fn volume(bounds: &Bounds) -> u64 {
    bounds.iter().fold(1, |volume, range| volume.saturating_mul(range.end.saturating_sub(range.start)))
}

/// A box of chunks. Unlike a chunk's ID, it keeps its meaning when the dataset is resized.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Region(pub(super) Vec<Range<u64>>);

impl Region {
    pub(super) fn touched_by(bounds: &Bounds, chunk: &[u64]) -> Self {
        Self(bounds.iter().zip(chunk).map(|(range, &size)| range.start / size..range.end.div_ceil(size)).collect())
    }

    /// The chunks that a write within `bounds` takes to their end along every axis. With `from_start` it must take in
    /// their start as well.
    ///
    /// A chunk that the extent cuts off ends there, unless the dataset can grow and the write looks like an append.
    pub(super) fn finished_by(bounds: &Bounds, chunk: &[u64], extent: (&[u64], &[u64]), from_start: bool) -> Self {
        let axes = bounds.iter().zip(chunk).zip(extent.0.iter().zip(extent.1));
        let along = axes.map(|((range, &size), (&dim, &maximum))| {
            let is_final = dim == maximum || (range.start == 0 && dim > size) || (range.end - range.start) / size >= 4;
            let start = if from_start { range.start.div_ceil(size) } else { range.start / size };
            let end = if range.end == dim && is_final { dim.div_ceil(size) } else { range.end / size };
            start..end.max(start)
        });
        Self(along.collect())
    }

    pub(super) fn chunks(&self) -> u64 {
        volume(&self.0)
    }

    /// How many chunks are in both.
    pub(super) fn overlap(&self, other: &Self) -> u64 {
        let along = self
            .0
            .iter()
            .zip(&other.0)
            .map(|(one, other)| one.end.min(other.end).saturating_sub(one.start.max(other.start)));
        along.fold(1, u64::saturating_mul)
    }

    /// Whether it holds the chunk whose first element is `origin`.
    pub(super) fn holds(&self, origin: &[u64], chunk: &[u64]) -> bool {
        self.0.iter().zip(origin.iter().zip(chunk)).all(|(range, (at, size))| range.contains(&(at / size)))
    }

    /// Its elements, which may reach past the extent.
    pub(super) fn elements(&self, chunk: &[u64]) -> Vec<Range<u64>> {
        self.0.iter().zip(chunk).map(|(range, size)| range.start * size..range.end * size).collect()
    }
}
