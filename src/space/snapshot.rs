//! The immutable dataspace and its extent.

use std::sync::Arc;

use super::extent::Extent;
use super::points::Points;
use super::tree::{Node, Tree};
use super::{Error, ExtentKind, Result};

/// The four kinds of selection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SelectionKind {
    /// No element.
    None,
    /// A list of elements, visited in the order of the list. It may name an element more than once.
    Points,
    /// A set of elements, visited in row-major order.
    Hyperslab,
    /// Every element of the extent, whatever that becomes.
    All,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Selection {
    None,
    Points(Arc<Points>),
    Hyperslab(Tree),
    All,
}

impl From<Option<Tree>> for Selection {
    fn from(tree: Option<Tree>) -> Self {
        tree.map_or(Self::None, Self::Hyperslab)
    }
}

/// The selected elements with "all" spelled out, so that only two forms are left to handle.
pub(super) enum Elements {
    Empty,
    List(Arc<Points>),
    Set(Tree),
}

impl Elements {
    pub(super) fn shifted(&self, by: &[i128]) -> Result<Self> {
        Ok(match self {
            Self::Empty => Self::Empty,
            Self::List(points) => Self::List(points.shifted(by)?),
            Self::Set(tree) => Self::Set(tree.shifted(by)?),
        })
    }
}

/// An extent, a selection in it and an offset of that selection.
///
/// A `Space` never changes: the `with_*` methods return a new one that shares what it can with the old. Cloning
/// takes constant time. Two spaces are equal if they have the same extent, the same offset, and selections of the
/// same kind with the same elements, however those were built.
///
/// ```
/// use h5bypass_vol::space::{SetOp, Slab, Space};
///
/// let image = Space::simple(&[1080, 1920])?;
/// let even_rows = Slab { start: 0, stride: 2, count: 540, block: 1 };
/// let field = image.with_hyperslab(SetOp::Set, &[even_rows, Slab::from(0..1920)])?;
/// assert_eq!(field.selected() * 2, image.selected());
/// # Ok::<(), h5bypass_vol::space::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Space {
    pub(super) extent: Extent,
    pub(super) selection: Selection,
    /// Absent if it is zero on every axis.
    pub(super) offset: Option<Arc<[i64]>>,
}

impl Space {
    /// A space with no elements.
    pub fn null() -> Self {
        Self::all_of(Extent::NULL)
    }

    /// A space with one element, which is selected.
    pub fn scalar() -> Self {
        Self::all_of(Extent::SCALAR)
    }

    /// An array that cannot grow, with everything selected. No axes give a scalar.
    ///
    /// # Errors
    /// If there are too many axes, a size is unlimited, or the number of elements overflows.
    pub fn simple(dims: &[u64]) -> Result<Self> {
        Self::resizable(dims, dims)
    }

    /// An array that can grow to `maxima`, which may be [`UNLIMITED`](super::UNLIMITED), with everything selected.
    ///
    /// # Errors
    /// As [`Self::simple`], or if `maxima` has another rank or is below `dims`.
    pub fn resizable(dims: &[u64], maxima: &[u64]) -> Result<Self> {
        Extent::new(dims, maxima).map(Self::all_of)
    }

    fn all_of(extent: Extent) -> Self {
        Self { extent, selection: Selection::All, offset: None }
    }

    /// This selection in a new extent, with the offset cleared. See [`Self::with_extent_of`] for a change of rank.
    ///
    /// # Errors
    /// As [`Self::resizable`].
    pub fn with_extent(&self, dims: &[u64], maxima: &[u64]) -> Result<Self> {
        Ok(Self { offset: None, ..self.with_extent_of(&Self::resizable(dims, maxima)?) })
    }

    /// This selection and offset in the extent of `other`. The selection is not clipped.
    ///
    /// Coordinates mean nothing in another rank, so a change of rank drops the offset and turns points and
    /// hyperslabs into an empty selection.
    pub fn with_extent_of(&self, other: &Self) -> Self {
        let extent = other.extent.clone();
        match self.selection {
            _ if self.rank() == other.rank() => Self { extent, ..self.clone() },
            Selection::All => Self::all_of(extent),
            _ => Self { extent, selection: Selection::None, offset: None },
        }
    }

    /// Whether the extent is null, scalar or simple.
    #[must_use]
    pub fn extent_kind(&self) -> ExtentKind {
        self.extent.kind()
    }

    /// The number of axes: zero for null and scalar extents.
    #[must_use]
    pub fn rank(&self) -> usize {
        self.dims().len()
    }

    /// The size of each axis.
    #[must_use]
    pub fn dims(&self) -> &[u64] {
        self.extent.dims()
    }

    /// The size that each axis can grow to.
    #[must_use]
    pub fn maxima(&self) -> &[u64] {
        self.extent.maxima()
    }

    /// The number of elements in the extent, selected or not.
    #[must_use]
    pub fn elements(&self) -> u64 {
        self.extent.elements()
    }

    /// Whether both extents have the same kind, sizes and maxima.
    #[must_use]
    pub fn same_extent(&self, other: &Self) -> bool {
        self.extent == other.extent
    }

    /// The selected elements without the offset. A scalar counts as a row of one element.
    pub(super) fn unplaced(&self) -> Result<Elements> {
        Ok(match &self.selection {
            Selection::Points(points) => Elements::List(points.clone()),
            Selection::Hyperslab(tree) => Elements::Set(tree.clone()),
            Selection::All if self.elements() > 0 => {
                Node::full(self.extent.dims_or_unit())?.map_or(Elements::Empty, Elements::Set)
            }
            Selection::All | Selection::None => Elements::Empty,
        })
    }

    /// The selected elements where the offset puts them, all within the extent.
    pub(super) fn placed(&self) -> Result<Elements> {
        if !self.is_valid() {
            return Err(Error::OutsideExtent);
        }
        let elements = self.unplaced()?;
        match &self.offset {
            Some(offset) if self.selection != Selection::All => {
                elements.shifted(&offset.iter().map(|&by| by.into()).collect::<Vec<_>>())
            }
            _ => Ok(elements),
        }
    }
}
