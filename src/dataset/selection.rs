//! Dataspaces, from HDF5's into ours and back.

use std::ffi::c_int;
use std::ops::Range;
use std::ptr::{null, null_mut};

use super::region::Bounds;
use super::{Native, Reason};
use crate::host::abi::{self, H5S_MAX_RANK, Hid};
use crate::host::{self, Host, Owned, check};
use crate::space::{PointOp, SetOp, Slab, Space};

/// HDF5 gives an irregular selection only block by block, and a union of strided ones has a block for nearly every
/// element. A list with more coordinates than this is left to HDF5.
const MOST_CORNER_COORDINATES: u64 = 32 << 20;

type Coordinates = [u64; H5S_MAX_RANK];

/// One of HDF5's dataspaces. Every question is put so that it cannot fail, since a failure would be printed.
#[derive(Clone, Copy)]
pub(super) struct HostSpace<'h> {
    host: &'h Host,
    id: Hid,
}

impl<'h> HostSpace<'h> {
    pub(super) fn new(host: &'h Host, id: Hid) -> Result<Self, Reason> {
        if (host.api.H5Iget_type)(id) == abi::H5I_DATASPACE { Ok(Self { host, id }) } else { Err(Reason::Invalid) }
    }

    /// An unlimited selection gives a negative number.
    pub(super) fn selected(self) -> Result<u64, Reason> {
        (self.host.api.H5Sget_select_npoints)(self.id).try_into().map_err(|_| Reason::Selection)
    }

    pub(super) fn rank(self) -> usize {
        // SAFETY: neither array is asked for.
        unsafe { (self.host.api.H5Sget_simple_extent_dims)(self.id, null_mut(), null_mut()) }.try_into().unwrap_or(0)
    }

    /// The extent, with everything selected.
    pub(super) fn extent(self) -> Result<Space, Reason> {
        let (mut dims, mut maxima): (Coordinates, Coordinates) = Default::default();
        match (self.host.api.H5Sget_simple_extent_type)(self.id) {
            abi::H5S_SCALAR => Ok(Space::scalar()),
            abi::H5S_SIMPLE => {
                // SAFETY: no dataspace has a higher rank.
                let rank = unsafe {
                    (self.host.api.H5Sget_simple_extent_dims)(self.id, dims.as_mut_ptr(), maxima.as_mut_ptr())
                };
                // A simple dataspace of rank zero has not been given its extent.
                let rank = usize::try_from(rank).ok().filter(|&rank| rank > 0).ok_or(Reason::Invalid)?;
                Ok(Space::resizable(&dims[..rank], &maxima[..rank])?)
            }
            _ => Err(Reason::Empty),
        }
    }

    pub(super) fn require_valid(self) -> Result<Self, Reason> {
        if (self.host.api.H5Sselect_valid)(self.id) > 0 { Ok(self) } else { Err(Reason::Invalid) }
    }

    /// The box around a selection that is not empty and has no negative coordinate, offset included.
    pub(super) fn bounds(self, rank: usize) -> Result<Vec<Range<u64>>, Reason> {
        let (mut first, mut last): (Coordinates, Coordinates) = Default::default();
        // SAFETY: no dataspace has a higher rank.
        check(unsafe { (self.host.api.H5Sget_select_bounds)(self.id, first.as_mut_ptr(), last.as_mut_ptr()) })?;
        Ok(first.iter().zip(last).take(rank).map(|(&first, last)| first..last.saturating_add(1)).collect())
    }

    /// This selection, which is not empty, on `extent`.
    pub(super) fn select_in(self, extent: &Space) -> Result<Space, Reason> {
        let (api, rank) = (&self.host.api, extent.rank());
        let space = match (api.H5Sget_select_type)(self.id) {
            abi::H5S_SEL_ALL => return Ok(extent.clone()),
            abi::H5S_SEL_POINTS => {
                let count = (api.H5Sget_select_elem_npoints)(self.id);
                extent
                    .with_points(PointOp::Set, &self.list(api.H5Sget_select_elem_pointlist, count, rank, u64::MAX)?)?
            }
            abi::H5S_SEL_HYPERSLABS if (api.H5Sis_regular_hyperslab)(self.id) > 0 => {
                let [mut start, mut stride, mut count, mut block] = [Coordinates::default(); 4];
                let out = [&mut start, &mut stride, &mut count, &mut block].map(|each| each.as_mut_ptr());
                // SAFETY: no dataspace has a higher rank.
                check(unsafe { (api.H5Sget_regular_hyperslab)(self.id, out[0], out[1], out[2], out[3]) })?;
                let slab =
                    |axis| Slab { start: start[axis], stride: stride[axis], count: count[axis], block: block[axis] };
                extent.with_hyperslab(SetOp::Set, &(0..rank).map(slab).collect::<Vec<_>>())?
            }
            abi::H5S_SEL_HYPERSLABS => {
                let count = (api.H5Sget_select_hyper_nblocks)(self.id);
                extent.with_blocks(&self.list(
                    api.H5Sget_select_hyper_blocklist,
                    count,
                    2 * rank,
                    MOST_CORNER_COORDINATES,
                )?)?
            }
            _ => return Err(Reason::Selection),
        };
        // The offset has no getter. It shows in the bounds, and in none of the answers above.
        let (shifted, plain) = (self.bounds(rank)?, space.bounds()?);
        let offset =
            shifted.iter().zip(&plain).map(|(shifted, plain)| shifted.start.wrapping_sub(*plain.start()).cast_signed());
        Ok(if offset.clone().all(|by| by == 0) { space } else { space.with_offset(&offset.collect::<Vec<_>>())? })
    }

    fn list(
        self,
        get: unsafe extern "C" fn(Hid, u64, u64, *mut u64) -> c_int,
        count: i64,
        width: usize,
        most: u64,
    ) -> Result<Vec<u64>, Reason> {
        let count = u64::try_from(count).map_err(|_| Reason::Invalid)?;
        let len = count.checked_mul(width as u64).filter(|&len| len <= most).ok_or(Reason::Selection)? as usize;
        let mut list = Vec::new();
        list.try_reserve_exact(len).map_err(|_| Reason::Selection)?;
        list.resize(len, 0);
        // SAFETY: the list has room for `count` entries of `width` coordinates.
        check(unsafe { get(self.id, 0, count, list.as_mut_ptr()) })?;
        Ok(list)
    }
}

impl Native {
    /// The dataset's extent, with everything selected.
    pub(super) fn extent(&self) -> Result<Space, Reason> {
        let space = self.get(abi::H5VL_DATASET_GET_SPACE)?;
        HostSpace { host: self.host(), id: space.id() }.extent()
    }
}

/// A new dataspace of HDF5's, with a box selected.
pub(super) fn box_in<'h>(host: &'h Host, dims: &[u64], selected: &Bounds) -> host::Result<Owned<'h>> {
    // SAFETY: the rank is the length of `dims`.
    let space =
        host.own(unsafe { (host.api.H5Screate_simple)((dims.len() as u32).cast_signed(), dims.as_ptr(), null()) })?;
    if !dims.is_empty() {
        select_box(host, &space, abi::H5S_SELECT_SET, selected)?;
    }
    Ok(space)
}

/// Combines a dataspace's selection with a box of its rank.
pub(super) fn select_box(host: &Host, space: &Owned<'_>, operation: c_int, bounds: &Bounds) -> host::Result<()> {
    let (mut start, mut count): (Coordinates, Coordinates) = Default::default();
    for (axis, range) in bounds.iter().enumerate() {
        (start[axis], count[axis]) = (range.start, range.end - range.start);
    }
    // SAFETY: no dataspace has a higher rank, and stride and block may be null.
    check(unsafe {
        (host.api.H5Sselect_hyperslab)(space.id(), operation, start.as_ptr(), null(), count.as_ptr(), null())
    })
    .map(drop)
}
