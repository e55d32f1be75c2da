//! Boxes of elements and of chunks.

#![forbid(unsafe_code)]

use std::ops::Range;

/// The box around a selection, along each axis.
pub(crate) type Bounds = [Range<u64>];

/// The row-major positions from the first element of `bounds` to its last.
pub(crate) fn linear_span(bounds: &Bounds, dims: &[u64]) -> Range<u64> {
    let position = |corner: fn(&Range<u64>) -> u64| {
        bounds.iter().zip(dims).fold(0_u64, |at, (range, &dim)| at.saturating_mul(dim).saturating_add(corner(range)))
    };
    position(|range| range.start)..position(|range| range.end - 1).saturating_add(1)
}

pub(crate) fn volume(bounds: &Bounds) -> u64 {
    bounds.iter().fold(1, |volume, range| volume.saturating_mul(range.end.saturating_sub(range.start)))
}

/// A box of chunks. Unlike a chunk's ID, it keeps its meaning when the dataset is resized.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Region(pub(crate) Vec<Range<u64>>);

impl Region {
    pub(crate) fn touched_by(bounds: &Bounds, chunk: &[u64]) -> Self {
        Self(bounds.iter().zip(chunk).map(|(range, &size)| range.start / size..range.end.div_ceil(size)).collect())
    }

    /// The chunks that a write within `bounds` takes to their end along every axis. With `from_start` it must take in
    /// their start as well.
    ///
    /// A chunk that the extent cuts off ends there, unless the dataset can grow and the write may be an append.
    pub(crate) fn finished_by(bounds: &Bounds, chunk: &[u64], extent: (&[u64], &[u64]), from_start: bool) -> Self {
        let axes = bounds.iter().zip(chunk).zip(extent.0.iter().zip(extent.1));
        let along = axes.map(|((range, &size), (&dim, &maximum))| {
            let is_final = dim == maximum || (range.start == 0 && dim > size);
            let start = if from_start { range.start.div_ceil(size) } else { range.start / size };
            let end = if range.end == dim && is_final { dim.div_ceil(size) } else { range.end / size };
            start..end.max(start)
        });
        Self(along.collect())
    }

    pub(crate) fn chunks(&self) -> u64 {
        volume(&self.0)
    }

    /// How many chunks are in both.
    pub(crate) fn overlap(&self, other: &Self) -> u64 {
        let along = self
            .0
            .iter()
            .zip(&other.0)
            .map(|(one, other)| one.end.min(other.end).saturating_sub(one.start.max(other.start)));
        along.fold(1, u64::saturating_mul)
    }

    /// Whether it holds the chunk at this position in the grid.
    pub(crate) fn holds(&self, position: &[u64]) -> bool {
        self.0.iter().zip(position).all(|(range, at)| range.contains(at))
    }

    /// The positions of its chunks in the grid, ascending.
    pub(crate) fn positions(&self) -> impl Iterator<Item = Vec<u64>> {
        (0..self.chunks()).map(|mut place| {
            let mut position = vec![0; self.0.len()];
            for (at, range) in position.iter_mut().zip(&self.0).rev() {
                *at = range.start + place % (range.end - range.start);
                place /= range.end - range.start;
            }
            position
        })
    }

    /// Few boxes that together are the chunks at `positions`, which must ascend.
    pub(crate) fn covering(positions: impl Iterator<Item = Vec<u64>>) -> Vec<Self> {
        let mut boxes: Vec<_> = positions.map(|at| Self(at.into_iter().map(|at| at..at + 1).collect())).collect();
        for axis in (0..boxes.first().map_or(0, |first| first.0.len())).rev() {
            boxes.dedup_by(|Self(next), Self(last)| {
                let is_aligned = (0..next.len()).all(|other| other == axis || next[other] == last[other]);
                let joins = is_aligned && next[axis].start == last[axis].end;
                last[axis].end = if joins { next[axis].end } else { last[axis].end };
                joins
            });
        }
        boxes
    }

    /// Its elements, which may reach past the extent.
    pub(crate) fn elements(&self, chunk: &[u64]) -> Vec<Range<u64>> {
        self.0.iter().zip(chunk).map(|(range, size)| range.start * size..range.end * size).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Region;

    #[test]
    fn boxes_cover_exactly_the_chunks_given() {
        let mut random = fastrand::Rng::with_seed(1);
        let all: Vec<_> = (0..60).map(|at| vec![at / 20, at / 5 % 4, at % 5]).collect();
        for density in (0..200).map(|round| round % 10) {
            let chosen: Vec<_> = all.iter().filter(|_| random.u8(..9) < density).cloned().collect();
            let boxes = Region::covering(chosen.iter().cloned());
            for position in &all {
                let holders = boxes.iter().filter(|each| each.holds(position)).count();
                assert_eq!(holders, usize::from(chosen.contains(position)));
            }
        }
        assert!(Region(vec![0..3, 0..4, 0..5]).positions().eq(all.iter().cloned()));
        assert_eq!(Region::covering(all.into_iter()), [Region(vec![0..3, 0..4, 0..5])]);
    }
}
