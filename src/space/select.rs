//! Operations that give a space another selection.

use super::error::check_rank;
use super::points::Points;
use super::snapshot::{Elements, Selection};
use super::tree::{self, Node};
use super::{Error, Result, SelectionKind, Slab, Space};

/// How a hyperslab B is combined with the current selection A.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SetOp {
    /// B alone.
    Set,
    /// What is in either.
    Or,
    /// What is in both.
    And,
    /// What is in exactly one.
    Xor,
    /// What is in A but not in B.
    NotB,
    /// What is in B but not in A.
    NotA,
}

impl SetOp {
    pub(super) fn keeps(self, in_a: bool, in_b: bool) -> bool {
        match self {
            Self::Set => in_b,
            Self::Or => in_a || in_b,
            Self::And => in_a && in_b,
            Self::Xor => in_a != in_b,
            Self::NotB => in_a && !in_b,
            Self::NotA => in_b && !in_a,
        }
    }
}

/// Where new points go. Any selection other than points is replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PointOp {
    /// In place of the current points.
    Set,
    /// After the current points.
    Append,
    /// Before the current points.
    Prepend,
}

impl Space {
    /// Selects every element.
    pub fn with_all(&self) -> Self {
        self.select(Selection::All)
    }

    /// Selects no element.
    pub fn with_none(&self) -> Self {
        self.select(Selection::None)
    }

    /// Combines the selection with a hyperslab, given as one slab for each axis.
    ///
    /// The hyperslab may leave the extent: see [`Self::is_valid`]. As in HDF5, "all" is taken to contain it even
    /// then, except by [`SetOp::Xor`]. An empty result has the kind [`SelectionKind::None`].
    ///
    /// Strides stay patterns wherever the result has one. A result that alternates between two different patterns
    /// along an axis takes time and memory for each alternation.
    ///
    /// ```
    /// use h5bypass_vol::space::{SetOp, Slab, Space};
    ///
    /// let frame = Space::simple(&[10, 10])?.with_hyperslab(SetOp::NotB, &[Slab::from(1..9); 2])?;
    /// assert_eq!(frame.selected(), 36);
    /// # Ok::<(), h5bypass_vol::space::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the ranks differ or are zero; if blocks overlap, are unlimited or overflow; or if the hyperslab would have
    /// to be combined with points.
    pub fn with_hyperslab(&self, op: SetOp, slabs: &[Slab]) -> Result<Self> {
        self.check_axes(slabs.len())?;
        if !Slab::check_all(slabs)? {
            return Ok(if op.keeps(true, false) { self.clone() } else { self.with_none() });
        }
        let new = Node::regular(slabs.iter().copied())?;
        let current = match (&self.selection, op) {
            (_, SetOp::Set) | (Selection::All, SetOp::And) => return Ok(self.select(Selection::Hyperslab(new))),
            (Selection::Points(_), _) => return Err(Error::WrongSelection(SelectionKind::Points)),
            (Selection::All, SetOp::Or) => return Ok(self.clone()),
            (Selection::All, SetOp::NotA) => return Ok(self.with_none()),
            (Selection::All, _) => Node::full(self.dims())?,
            (Selection::None, _) => None,
            (Selection::Hyperslab(tree), _) => Some(tree.clone()),
        };
        let combined = match current {
            Some(current) => tree::combine(&current, op, &new)?,
            None => op.keeps(false, true).then_some(new),
        };
        Ok(self.select(combined.into()))
    }

    /// Combines this hyperslab selection with that of `other`, ignoring both offsets and the extent of `other`.
    ///
    /// # Errors
    /// If the ranks differ, either selection is not a hyperslab, or the number of elements overflows.
    pub fn combine(&self, op: SetOp, other: &Self) -> Result<Self> {
        check_rank(self.rank(), other.rank())?;
        Ok(self.select(tree::combine(self.hyperslab()?, op, other.hyperslab()?)?.into()))
    }

    /// Selects the union of blocks. Each is its first corner followed by its last, inclusive.
    ///
    /// Blocks may overlap and come in any order. The order of `H5Sget_select_hyper_blocklist` takes linear time.
    ///
    /// ```
    /// use h5bypass_vol::space::Space;
    ///
    /// let two_squares = Space::simple(&[8, 8])?.with_blocks(&[0, 0, 1, 1, 4, 4, 6, 6])?;
    /// assert_eq!(two_squares.selected(), 4 + 9);
    /// # Ok::<(), h5bypass_vol::space::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the rank is zero, the list stops within a block, a block ends before it starts, or a number overflows.
    pub fn with_blocks(&self, corners: &[u64]) -> Result<Self> {
        self.check_list(corners, 2)?;
        Ok(self.select(tree::from_blocks(corners, self.rank())?.into()))
    }

    /// Selects points, given as one coordinate for each axis of each point. Adding to a list copies it.
    ///
    /// # Errors
    /// If the rank is zero, or the list is empty or stops within a point.
    pub fn with_points(&self, op: PointOp, coordinates: &[u64]) -> Result<Self> {
        self.check_list(coordinates, 1)?;
        if coordinates.is_empty() {
            return Err(Error::BadCoordinateList);
        }
        let list = match (&self.selection, op) {
            (Selection::Points(old), PointOp::Append) => [old.flat(), coordinates].concat(),
            (Selection::Points(old), PointOp::Prepend) => [coordinates, old.flat()].concat(),
            _ => coordinates.to_vec(),
        };
        Ok(self.select(Selection::Points(Points::new(list, self.rank()))))
    }

    /// Takes the selection and the offset of `other`.
    ///
    /// # Errors
    /// If `other` selects points or a hyperslab in another rank.
    pub fn with_selection_of(&self, other: &Self) -> Result<Self> {
        if matches!(other.selection, Selection::Points(_) | Selection::Hyperslab(_)) {
            check_rank(self.rank(), other.rank())?;
        }
        Ok(other.with_extent_of(self))
    }

    /// Sets the offset, which moves points and hyperslabs without changing their own coordinates.
    /// It replaces the previous offset, and stays when the selection changes.
    ///
    /// # Errors
    /// If the ranks differ or are zero.
    pub fn with_offset(&self, offset: &[i64]) -> Result<Self> {
        self.check_axes(offset.len())?;
        Ok(Self { offset: offset.iter().any(|&by| by != 0).then(|| offset.into()), ..self.clone() })
    }

    /// Subtracts `origin` from the coordinates of points and hyperslabs. Other selections stay as they are.
    ///
    /// # Errors
    /// If the ranks differ, or a coordinate would be negative or overflow.
    pub fn relative_to(&self, origin: &[i64]) -> Result<Self> {
        check_rank(self.rank(), origin.len())?;
        let by: Vec<_> = origin.iter().map(|&at| -i128::from(at)).collect();
        Ok(self.select(match &self.selection {
            Selection::Points(points) => Selection::Points(points.shifted(&by)?),
            Selection::Hyperslab(tree) => Selection::Hyperslab(tree.shifted(&by)?),
            other => other.clone(),
        }))
    }

    /// The same elements as a hyperslab, which can be [combined](Self::combine). `None` for no elements or no axes, and
    /// for points and offsets.
    pub(crate) fn as_hyperslab(&self) -> Option<Self> {
        let Ok(Elements::Set(tree)) = self.unplaced() else { return None };
        (self.rank() > 0 && self.offset.is_none()).then(|| self.select(Selection::Hyperslab(tree)))
    }

    pub(super) fn select(&self, selection: Selection) -> Self {
        Self { extent: self.extent.clone(), selection, offset: self.offset.clone() }
    }

    fn check_axes(&self, found: usize) -> Result<()> {
        if self.rank() == 0 { Err(Error::NoAxes) } else { check_rank(self.rank(), found) }
    }

    fn check_list(&self, list: &[u64], points_per_entry: usize) -> Result<()> {
        match list.len().checked_rem(self.rank() * points_per_entry) {
            None => Err(Error::NoAxes),
            Some(0) => Ok(()),
            Some(_) => Err(Error::BadCoordinateList),
        }
    }
}
