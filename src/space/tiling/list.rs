//! Points sorted into tiles.

use std::ops::Range;

use super::Axis;
use crate::space::points::Points;
use crate::space::stripe::Joiner;
use crate::space::{Error, Result, Stripe};

/// Each point is one integer that holds its tile, its offset and its ordinal, from the high bits down, so that a
/// plain sort puts the points in order.
#[derive(Debug)]
pub(super) struct TiledList {
    keys: Keys,
    /// Where the keys of each touched tile end.
    ends: Vec<usize>,
    offset_bits: u32,
    ordinal_bits: u32,
}

#[derive(Debug)]
enum Keys {
    Narrow(Vec<u64>),
    Wide(Vec<u128>),
}

impl TiledList {
    pub(super) const EMPTY: Self =
        Self { keys: Keys::Narrow(Vec::new()), ends: Vec::new(), offset_bits: 0, ordinal_bits: 0 };

    pub(super) fn new(points: &Points, axes: &[Axis]) -> Result<Self> {
        let tile_bits = bits_to_index(axes.iter().map(|axis| axis.tiles).product());
        let offset_bits = bits_to_index(axes[0].size * axes[0].pitch);
        let ordinal_bits = bits_to_index(points.len());
        let places = points.iter().zip(0u64..).map(|(point, ordinal)| {
            let (tile, offset) = point.iter().zip(axes).fold((0, 0), |(tile, offset), (at, axis)| {
                (tile * axis.tiles + at / axis.size, offset + at % axis.size * axis.pitch)
            });
            (tile, offset, ordinal)
        });
        let tile_shift = offset_bits + ordinal_bits;
        let (keys, ends) = match tile_bits + tile_shift {
            0..64 => {
                let keys =
                    places.map(|(tile, offset, ordinal)| (tile << offset_bits | offset) << ordinal_bits | ordinal);
                let (keys, ends) = sort(keys.collect(), |key| key >> tile_shift);
                (Keys::Narrow(keys), ends)
            }
            64..128 => {
                let keys = places.map(|(tile, offset, ordinal)| {
                    (u128::from(tile) << offset_bits | u128::from(offset)) << ordinal_bits | u128::from(ordinal)
                });
                let (keys, ends) = sort(keys.collect(), |key| key >> tile_shift);
                (Keys::Wide(keys), ends)
            }
            _ => return Err(Error::Overflow),
        };
        Ok(Self { keys, ends, offset_bits, ordinal_bits })
    }

    pub(super) fn len(&self) -> u64 {
        self.ends.len() as u64
    }

    pub(super) fn tile(&self, index: u64) -> u64 {
        let (first, shift) = (self.range(index).start, self.offset_bits + self.ordinal_bits);
        match &self.keys {
            Keys::Narrow(keys) => keys[first] >> shift,
            Keys::Wide(keys) => (keys[first] >> shift) as u64,
        }
    }

    pub(super) fn selected_in(&self, index: u64) -> u64 {
        self.range(index).len() as u64
    }

    pub(super) fn stripes(&self, index: u64, out: &mut Joiner<'_, impl FnMut(Stripe)>) {
        let (offset_mask, ordinal_mask) = (mask(self.offset_bits), mask(self.ordinal_bits));
        let mut push = |upper: u64, lower: u64| out.push(Stripe::run(upper & offset_mask, 1, lower & ordinal_mask));
        match &self.keys {
            Keys::Narrow(keys) => keys[self.range(index)].iter().for_each(|&key| push(key >> self.ordinal_bits, key)),
            Keys::Wide(keys) => {
                keys[self.range(index)].iter().for_each(|&key| push((key >> self.ordinal_bits) as u64, key as u64));
            }
        }
    }

    fn range(&self, index: u64) -> Range<usize> {
        let index = index as usize;
        index.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[index]
    }
}

/// Sorts the keys, and finds where those of each tile end.
fn sort<K: Ord + Copy>(mut keys: Vec<K>, tile: impl Fn(K) -> K) -> (Vec<K>, Vec<usize>) {
    keys.sort_unstable();
    let mut end = 0;
    let ends = keys.chunk_by(|&a, &b| tile(a) == tile(b)).map(|group| {
        end += group.len();
        end
    });
    let ends = ends.collect();
    (keys, ends)
}

fn bits_to_index(count: u64) -> u32 {
    u64::BITS - (count - 1).leading_zeros()
}

fn mask(bits: u32) -> u64 {
    ((1u128 << bits) - 1) as u64
}
