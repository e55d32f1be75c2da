//! Why an operation on a dataspace was refused.

use super::{MAX_RANK, SelectionKind};

/// The result of an operation on a dataspace.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on a dataspace was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An extent has more than [`MAX_RANK`] axes.
    #[error("rank {0} is above the limit of {MAX_RANK}")]
    RankTooLarge(usize),
    /// An argument does not have one entry for each axis.
    #[error("expected {expected} axes, found {found}")]
    RankMismatch {
        /// The rank of the dataspace.
        expected: usize,
        /// The number of entries given.
        found: usize,
    },
    /// The size of this axis is unlimited or above its maximum, or a tile has no size along it.
    #[error("the size of axis {0} is out of range")]
    BadSize(usize),
    /// The operation needs coordinates, which scalar and null extents lack.
    #[error("a scalar or null dataspace has no coordinates")]
    NoAxes,
    /// The stride along this axis is shorter than the block.
    #[error("blocks overlap along axis {0}")]
    OverlappingBlocks(usize),
    /// A block ends before it starts along this axis.
    #[error("a block ends before it starts along axis {0}")]
    ReversedBlock(usize),
    /// A hyperslab has an unlimited count or block. Only virtual dataset mappings use those.
    #[error("unlimited hyperslabs are not supported")]
    UnlimitedSelection,
    /// A flat list of coordinates stops partway through an entry, or names no point.
    #[error("the list of coordinates is empty or incomplete")]
    BadCoordinateList,
    /// The operation does not apply to this kind of selection.
    #[error("the operation does not apply to a selection of kind {0:?}")]
    WrongSelection(SelectionKind),
    /// The operation needs at least one selected element.
    #[error("nothing is selected")]
    NothingSelected,
    /// Two selections that are matched element by element differ in size.
    #[error("the selections have {0} and {1} elements")]
    CountMismatch(u64, u64),
    /// The selection, moved by its offset, leaves the extent.
    #[error("the selection lies outside the extent")]
    OutsideExtent,
    /// A coordinate or a number of elements does not fit in 64 bits.
    #[error("a coordinate or a number of elements does not fit in 64 bits")]
    Overflow,
    /// A shared dataspace has changed since it was read, and is now at this version.
    #[error("the dataspace has since changed to version {0}")]
    Stale(u64),
    /// The bytes are not an encoded dataspace.
    #[error("malformed dataspace encoding: {0}")]
    Malformed(&'static str),
}

pub(super) fn check_rank(expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::RankMismatch { expected, found }) }
}
