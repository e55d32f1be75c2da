//! Equally spaced blocks along one axis.

use std::ops::Range;

use super::{Error, Result, UNLIMITED};

/// One axis of a hyperslab: `count` blocks of `block` coordinates, `stride` apart, from `start`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slab {
    /// The first coordinate of the first block.
    pub start: u64,
    /// The distance between the starts of two blocks. Ignored if there is only one.
    pub stride: u64,
    /// The number of blocks.
    pub count: u64,
    /// The length of each block.
    pub block: u64,
}

impl From<Range<u64>> for Slab {
    /// A single block.
    fn from(range: Range<u64>) -> Self {
        Self::run(range.start, range.end.saturating_sub(range.start))
    }
}

// A slab is *normal* if it is not empty, its end fits in 64 bits, and its stride equals its block when there is
// one block and exceeds it otherwise. The methods after `normal` assume that.
impl Slab {
    pub(super) fn run(start: u64, len: u64) -> Self {
        Self { start, stride: len, count: 1, block: len }
    }

    /// Checks a caller's hyperslab, and says whether it selects anything.
    pub(super) fn check_all(slabs: &[Self]) -> Result<bool> {
        for (axis, slab) in slabs.iter().enumerate() {
            if slab.count > 1 && slab.stride < slab.block {
                return Err(Error::OverlappingBlocks(axis));
            }
            if slab.count == 0 || slab.block == 0 {
                return Ok(false);
            }
        }
        for slab in slabs {
            if slab.count == UNLIMITED || slab.block == UNLIMITED {
                return Err(Error::UnlimitedSelection);
            }
            let reach = (slab.count - 1).checked_mul(slab.stride);
            reach.and_then(|reach| reach.checked_add(slab.start)?.checked_add(slab.block)).ok_or(Error::Overflow)?;
        }
        Ok(true)
    }

    /// Joins blocks that touch.
    pub(super) fn normal(self) -> Self {
        if self.count == 1 || self.stride == self.block { Self::run(self.start, self.len()) } else { self }
    }

    /// The number of coordinates.
    pub(super) fn len(self) -> u64 {
        self.count * self.block
    }

    /// One past the last coordinate.
    pub(super) fn end(self) -> u64 {
        self.block_start(self.count - 1) + self.block
    }

    pub(super) fn block_start(self, index: u64) -> u64 {
        self.start + index * self.stride
    }

    pub(super) fn blocks(self) -> impl Iterator<Item = Range<u64>> {
        (0..self.count).map(move |index| self.block_start(index)..self.block_start(index) + self.block)
    }

    /// The coordinate that has `index` others before it.
    pub(super) fn nth(self, index: u64) -> u64 {
        if self.count == 1 { self.start + index } else { self.block_start(index / self.block) + index % self.block }
    }

    /// The number of coordinates below `limit`.
    pub(super) fn below(self, limit: u64) -> u64 {
        let distance = limit.saturating_sub(self.start);
        if distance <= self.block {
            distance
        } else if limit >= self.end() {
            self.len()
        } else {
            distance / self.stride * self.block + (distance % self.stride).min(self.block)
        }
    }

    /// The positions, as [`Self::nth`] counts them, of the coordinates within `range`.
    pub(super) fn indices_in(self, range: &Range<u64>) -> Range<u64> {
        self.below(range.start)..self.below(range.end)
    }

    /// The coordinates at these positions, as at most three slabs: a cut block, whole blocks and a cut block.
    /// Each comes with the position of its first coordinate.
    pub(super) fn pieces(self, mut indices: Range<u64>) -> impl Iterator<Item = (u64, Self)> {
        std::iter::from_fn(move || {
            if indices.is_empty() {
                return None;
            }
            let (index, left) = (indices.start, indices.end - indices.start);
            let piece = if self.count == 1 {
                Self::run(self.start + index, left)
            } else {
                let (start, cut) = (self.nth(index), index % self.block);
                if cut > 0 || left < self.block {
                    Self::run(start, left.min(self.block - cut))
                } else {
                    Self { start, count: left / self.block, ..self }.normal()
                }
            };
            indices.start += piece.len();
            Some((index, piece))
        })
    }

    /// The coordinates within `range`.
    pub(super) fn clip(self, range: &Range<u64>) -> impl Iterator<Item = Self> + use<> {
        self.pieces(self.indices_in(range)).map(|(_, piece)| piece)
    }

    /// The spaces between the blocks.
    pub(super) fn gaps(self) -> Option<Self> {
        (self.count > 1).then(|| {
            Self { start: self.start + self.block, count: self.count - 1, block: self.stride - self.block, ..self }
                .normal()
        })
    }
}
