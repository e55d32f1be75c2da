//! Comparing a selection with a block or with another selection.

use std::ops::{Range, RangeInclusive};

use super::error::check_rank;
use super::snapshot::Elements;
use super::tree::{Blocks, Node, count_blocks};
use super::{Error, Result, Space};

impl Space {
    /// Whether a selected element lies in the block, once the offset is applied.
    ///
    /// # Errors
    /// If the ranks differ, or the block ends before it starts.
    pub fn intersects_block(&self, block: &[RangeInclusive<u64>]) -> Result<bool> {
        check_rank(self.rank(), block.len())?;
        if let Some(axis) = block.iter().position(RangeInclusive::is_empty) {
            return Err(Error::ReversedBlock(axis));
        }
        if block.is_empty() {
            return Ok(self.selected() > 0);
        }
        // Moving the block the other way leaves the selection as it is.
        let moved = block.iter().enumerate().map(|(axis, range)| {
            let by = self.displacement(axis);
            (i128::from(*range.start()) - by)..(i128::from(*range.end()) - by + 1)
        });
        Ok(match self.unplaced()? {
            Elements::Empty => false,
            Elements::List(points) => {
                let block: Vec<_> = moved.collect();
                points.iter().any(|point| point.iter().zip(&block).all(|(&at, range)| range.contains(&at.into())))
            }
            Elements::Set(tree) => {
                let clamp = |at: i128| u64::try_from(at.max(0)).unwrap_or(u64::MAX);
                meets(&tree, &moved.map(|range| clamp(range.start)..clamp(range.end)).collect::<Vec<_>>())
            }
        })
    }

    /// Whether one selection is the other moved, with the elements in the same order.
    ///
    /// Extents and offsets do not matter. If the ranks differ, the last axes are matched, and the selection must be
    /// one element thick along the others. As in HDF5, points match a hyperslab only if its blocks are single
    /// elements.
    ///
    /// ```
    /// use h5bypass_vol::space::{SetOp, Slab, Space};
    ///
    /// let plane = Space::simple(&[9, 4, 6])?.with_hyperslab(SetOp::Set, &[5..6, 0..4, 1..6].map(Slab::from))?;
    /// assert!(plane.same_shape(&Space::simple(&[4, 5])?));
    /// assert!(!plane.same_shape(&Space::simple(&[5, 4])?));
    /// # Ok::<(), h5bypass_vol::space::Error>(())
    /// ```
    #[must_use]
    pub fn same_shape(&self, other: &Self) -> bool {
        if self.selected() != other.selected() {
            return false;
        }
        if self.selected() <= 1 {
            return true;
        }
        let rank = self.rank().min(other.rank());
        match (self.shape(rank), other.shape(rank)) {
            (Some(Elements::Set(a)), Some(Elements::Set(b))) => a == b,
            (Some(Elements::List(a)), Some(Elements::List(b))) => {
                a.iter().zip(b.iter()).all(|(a, b)| a[a.len() - rank..] == b[b.len() - rank..])
            }
            (Some(Elements::Set(tree)), Some(Elements::List(points)))
            | (Some(Elements::List(points)), Some(Elements::Set(tree))) => {
                count_blocks(&tree) == tree.total()
                    && Blocks::new(&tree).zip(points.iter()).all(|(block, point)| point.ends_with(&block[..rank]))
            }
            _ => false,
        }
    }

    /// The selection moved to the origin, if it extends only along its last `rank` axes. A set loses the other axes.
    fn shape(&self, rank: usize) -> Option<Elements> {
        let (low, high) = self.corners();
        let extra = self.rank() - rank;
        if low[..extra] != high[..extra] {
            return None;
        }
        let by: Vec<_> = low[..self.rank()].iter().map(|&at| -i128::from(at)).collect();
        match self.unplaced().ok()?.shifted(&by).ok()? {
            Elements::Set(tree) => (0..extra).try_fold(tree, |tree, _| tree.spans()[0].down.clone()).map(Elements::Set),
            other => Some(other),
        }
    }
}

fn meets(node: &Node, block: &[Range<u64>]) -> bool {
    node.spans_in(&block[0]).any(|span| {
        !span.slab.indices_in(&block[0]).is_empty() && span.down.as_ref().is_none_or(|down| meets(down, &block[1..]))
    })
}
