//! A dataset's extent, shared by its handles and by the transfers that are under way.

use std::sync::OnceLock;

use super::selection::Coordinates;
use super::{Native, answer};
use crate::host::abi;
use crate::reason::Reason;
use crate::space::{Dataspace, Space};

/// Each transfer works on a snapshot, which a later resize leaves alone. Chunks are numbered anew with each version.
#[derive(Default)]
pub(crate) struct Extent(OnceLock<Dataspace>);

impl Extent {
    /// The version and the snapshot that [`Self::refresh`] last found.
    pub(crate) fn known(&self) -> Option<(u64, Space)> {
        self.0.get().map(Dataspace::versioned)
    }

    /// Asks HDF5, and makes a new version if the answer has changed. Everything is selected.
    pub(crate) fn refresh(&self, native: &Native) -> Result<(u64, Space), Reason> {
        let current = native.extent()?;
        let shared = self.0.get_or_init(|| Dataspace::new(current.clone()));
        let (version, known) = shared.versioned();
        if known.same_extent(&current) {
            return Ok((version, known));
        }
        Ok((shared.compare_and_swap(version, current.clone())?, current))
    }
}

impl Native {
    pub(crate) fn extent(&self) -> Result<Space, Reason> {
        let space = self.space()?;
        let (api, (mut dims, mut maxima)) = (&self.host().api, <(Coordinates, Coordinates)>::default());
        // SAFETY: no dataspace has a higher rank.
        let rank =
            answer(unsafe { (api.H5Sget_simple_extent_dims)(space.id(), dims.as_mut_ptr(), maxima.as_mut_ptr()) })?;
        match rank.cast_unsigned() as usize {
            0 if (api.H5Sget_simple_extent_type)(space.id()) == abi::H5S_SCALAR => Ok(Space::scalar()),
            0 => Err(Reason::Empty),
            rank => Ok(Space::resizable(&dims[..rank], &maxima[..rank])?),
        }
    }
}
