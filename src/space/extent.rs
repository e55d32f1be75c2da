//! The shape of an array.

use std::sync::Arc;

use super::error::{Error, Result, check_rank};

/// The most axes that an extent can have.
pub const MAX_RANK: usize = 32;

/// The maximum of an axis that can grow without limit.
pub const UNLIMITED: u64 = u64::MAX;

/// The three kinds of extent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ExtentKind {
    /// No axes and no elements.
    Null,
    /// No axes and one element.
    Scalar,
    /// An array with one or more axes.
    Simple,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Extent {
    /// The sizes followed by the maxima, in one allocation. Absent without axes.
    sizes: Option<Arc<[u64]>>,
    elements: u64,
}

impl Extent {
    pub(super) const NULL: Self = Self { sizes: None, elements: 0 };
    pub(super) const SCALAR: Self = Self { sizes: None, elements: 1 };

    pub(super) fn new(dims: &[u64], maxima: &[u64]) -> Result<Self> {
        if dims.len() > MAX_RANK {
            return Err(Error::RankTooLarge(dims.len()));
        }
        check_rank(dims.len(), maxima.len())?;
        if dims.is_empty() {
            return Ok(Self::SCALAR);
        }
        if let Some(axis) = dims.iter().zip(maxima).position(|(&size, &max)| size == UNLIMITED || size > max) {
            return Err(Error::BadSize(axis));
        }
        Ok(Self { elements: volume(dims)?, sizes: Some(dims.iter().chain(maxima).copied().collect()) })
    }

    pub(super) fn kind(&self) -> ExtentKind {
        match (&self.sizes, self.elements) {
            (Some(_), _) => ExtentKind::Simple,
            (None, 0) => ExtentKind::Null,
            (None, _) => ExtentKind::Scalar,
        }
    }

    pub(super) fn dims(&self) -> &[u64] {
        self.sizes.as_deref().map_or(&[], |sizes| &sizes[..sizes.len() / 2])
    }

    pub(super) fn maxima(&self) -> &[u64] {
        self.sizes.as_deref().map_or(&[], |sizes| &sizes[sizes.len() / 2..])
    }

    /// The sizes, with a scalar seen as a row of one element so that it needs no case of its own.
    pub(super) fn dims_or_unit(&self) -> &[u64] {
        if self.sizes.is_some() { self.dims() } else { &[1] }
    }

    pub(super) fn elements(&self) -> u64 {
        self.elements
    }
}

/// The number of elements in an array of these sizes.
pub(super) fn volume(dims: &[u64]) -> Result<u64> {
    if dims.contains(&0) {
        return Ok(0);
    }
    dims.iter().try_fold(1u64, |product, &size| product.checked_mul(size)).ok_or(Error::Overflow)
}
