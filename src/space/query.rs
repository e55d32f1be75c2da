//! Questions about one selection.

use std::ops::RangeInclusive;

use super::snapshot::Selection;
use super::tree::{Blocks, Tree, count_blocks, shift_coordinate};
use super::{Error, MAX_RANK, Result, SelectionKind, Slab, Space};

impl Space {
    /// The kind of the selection.
    #[must_use]
    pub fn selection_kind(&self) -> SelectionKind {
        match self.selection {
            Selection::None => SelectionKind::None,
            Selection::Points(_) => SelectionKind::Points,
            Selection::Hyperslab(_) => SelectionKind::Hyperslab,
            Selection::All => SelectionKind::All,
        }
    }

    /// The number of selected elements. A repeated point counts each time.
    #[must_use]
    pub fn selected(&self) -> u64 {
        match &self.selection {
            Selection::None => 0,
            Selection::Points(points) => points.len(),
            Selection::Hyperslab(tree) => tree.total(),
            Selection::All => self.elements(),
        }
    }

    /// The offset of the selection along each axis.
    #[must_use]
    pub fn offset(&self) -> &[i64] {
        self.offset.as_deref().unwrap_or(&[0; MAX_RANK][..self.rank()])
    }

    /// The lowest and highest selected coordinate on each axis, with the offset applied.
    ///
    /// # Errors
    /// If nothing is selected, or the offset makes a coordinate negative or too large.
    pub fn bounds(&self) -> Result<Vec<RangeInclusive<u64>>> {
        if self.selected() == 0 {
            return Err(Error::NothingSelected);
        }
        let (low, high) = self.corners();
        (0..self.rank()).map(|axis| Ok(self.place(axis, low[axis])?..=self.place(axis, high[axis])?)).collect()
    }

    /// Whether every selected element lies within the extent once the offset is applied.
    #[must_use]
    pub fn is_valid(&self) -> bool {
        if matches!(self.selection, Selection::None | Selection::All) {
            return true;
        }
        let (low, high) = self.corners();
        self.dims().iter().enumerate().all(|(axis, &size)| {
            self.place(axis, low[axis]).is_ok() && self.place(axis, high[axis]).is_ok_and(|high| high < size)
        })
    }

    /// The selected points in order, without the offset. Skipping ahead takes constant time.
    ///
    /// # Errors
    /// If the selection is not a list of points.
    pub fn points(&self) -> Result<impl ExactSizeIterator<Item = &[u64]> + DoubleEndedIterator> {
        match &self.selection {
            Selection::Points(points) => Ok(points.iter()),
            _ => Err(Error::WrongSelection(self.selection_kind())),
        }
    }

    /// The number of blocks that [`Self::blocks`] gives.
    ///
    /// # Errors
    /// If the selection is not a hyperslab.
    pub fn block_count(&self) -> Result<u64> {
        Ok(count_blocks(self.hyperslab()?))
    }

    /// The hyperslab as disjoint blocks, without the offset. Each is its first corner followed by its last, as
    /// [`Self::with_blocks`] takes them.
    ///
    /// # Errors
    /// If the selection is not a hyperslab.
    pub fn blocks(&self) -> Result<impl Iterator<Item = Vec<u64>>> {
        Ok(Blocks::new(self.hyperslab()?))
    }

    /// The slabs that select this hyperslab on their own, without the offset; `None` if there are none, or if the
    /// selection is of another kind.
    ///
    /// The answer depends only on the selected set: blocks that touch are joined, and a lone block has its length
    /// as its stride.
    #[must_use]
    pub fn regular_hyperslab(&self) -> Option<Vec<Slab>> {
        self.hyperslab().ok()?.slabs()
    }

    /// The coordinates of the element that is visited last, with the offset applied.
    /// `None` if nothing is selected or the offset makes a coordinate negative.
    pub(crate) fn last_element(&self) -> Option<Vec<u64>> {
        let last = self.selected().checked_sub(1)?;
        let coordinates: Vec<u64> = match &self.selection {
            Selection::Points(points) => points.iter().next_back()?.to_vec(),
            Selection::Hyperslab(tree) => tree.element(last).collect(),
            Selection::All | Selection::None => self.dims().iter().map(|size| size - 1).collect(),
        };
        coordinates.into_iter().enumerate().map(|(axis, at)| self.place(axis, at).ok()).collect()
    }

    pub(super) fn hyperslab(&self) -> Result<&Tree> {
        match &self.selection {
            Selection::Hyperslab(tree) => Ok(tree),
            _ => Err(Error::WrongSelection(self.selection_kind())),
        }
    }

    /// How far the offset moves the selection along an axis. It has no effect on "all".
    pub(super) fn displacement(&self, axis: usize) -> i128 {
        if matches!(self.selection, Selection::All) { 0 } else { self.offset()[axis].into() }
    }

    fn place(&self, axis: usize, coordinate: u64) -> Result<u64> {
        shift_coordinate(coordinate, self.displacement(axis))
    }

    /// The inclusive corners of the box around a selection that is not empty, without the offset.
    pub(super) fn corners(&self) -> ([u64; MAX_RANK], [u64; MAX_RANK]) {
        let (mut low, mut high, rank) = ([u64::MAX; MAX_RANK], [0; MAX_RANK], self.rank());
        match &self.selection {
            Selection::Hyperslab(tree) => tree.widen(&mut low, &mut high),
            Selection::Points(points) => {
                low[..rank].copy_from_slice(points.corners().0);
                high[..rank].copy_from_slice(points.corners().1);
            }
            Selection::All | Selection::None => {
                for (axis, size) in self.dims().iter().enumerate() {
                    (low[axis], high[axis]) = (0, size.saturating_sub(1));
                }
            }
        }
        (low, high)
    }
}
