//! Dataspaces, from HDF5's into ours and back.

use std::ffi::c_int;
use std::ops::Range;
use std::ptr::{null, null_mut};

use super::answer;
use super::region::Bounds;
use crate::host::abi::{self, H5S_MAX_RANK, Hid};
use crate::host::{self, Host, Owned, check};
use crate::reason::Reason;
use crate::space::{PointOp, SetOp, Slab, Space};

/// HDF5 gives an irregular selection only block by block, and a union of strided ones has a block for nearly every
/// element. A list with more coordinates than this is left to HDF5.
const MOST_CORNER_COORDINATES: u64 = 32 << 20;

pub(super) type Coordinates = [u64; H5S_MAX_RANK];

/// What our dataspaces cannot express is left to HDF5.
impl From<crate::space::Error> for Reason {
    fn from(_: crate::space::Error) -> Self {
        Self::Selection
    }
}

/// Whether `id` is, or once was, an ID of this kind. Asking HDF5 takes as long as a tenth of a small read, and all that
/// a closed ID does is have its error printed twice.
pub(crate) fn is_of_kind(id: Hid, kind: c_int) -> bool {
    id >> 56 == kind.into()
}

/// How many elements a dataspace selects, without the cost of a public call. `None` for any other ID.
#[inline]
pub(crate) fn selected_in(host: &Host, id: Hid) -> Option<u64> {
    let (find, count) = host.extras.H5I_object_verify.zip(host.extras.H5S_get_select_npoints)?;
    let space = is_of_kind(id, abi::H5I_DATASPACE).then(|| find(id, abi::H5I_DATASPACE))?;
    // SAFETY: this is one of HDF5's dataspaces.
    (!space.is_null()).then(|| unsafe { count(space) })
}

/// One of HDF5's dataspaces. Questions are put so that they fail only if the program's call would too, since a failure
/// is printed.
#[derive(Clone, Copy)]
pub(crate) struct HostSpace<'h> {
    host: &'h Host,
    id: Hid,
    pub(crate) selected: u64,
}

/// A dataspace's extent, and the box around its selection with the offset included.
pub(crate) struct Outline {
    rank: usize,
    dims: Coordinates,
    first: Coordinates,
    last: Coordinates,
}

impl Outline {
    /// For a selection that is not empty.
    pub(crate) fn of(space: &Space) -> Result<Self, Reason> {
        let (rank, zeros) = (space.rank(), Coordinates::default());
        let mut outline = Self { rank, dims: zeros, first: zeros, last: zeros };
        outline.dims[..rank].copy_from_slice(space.dims());
        for (axis, range) in space.bounds()?.into_iter().enumerate() {
            (outline.first[axis], outline.last[axis]) = range.into_inner();
        }
        Ok(outline)
    }

    pub(crate) fn dims(&self) -> &[u64] {
        &self.dims[..self.rank]
    }

    pub(crate) fn extent(&self) -> u64 {
        self.dims().iter().fold(1, |elements, &dim| elements.saturating_mul(dim))
    }

    pub(crate) fn first(&self) -> &[u64] {
        &self.first[..self.rank]
    }

    pub(crate) fn axes(&self) -> impl DoubleEndedIterator<Item = Range<u64>> + ExactSizeIterator + Clone {
        self.first().iter().zip(&self.last).map(|(&first, &last)| first..last + 1)
    }

    pub(crate) fn bounds(&self) -> Vec<Range<u64>> {
        self.axes().collect()
    }

    /// Replaces the extent with one of the same rank.
    pub(crate) fn move_to(&mut self, extent: &Space) -> Result<(), Reason> {
        if extent.rank() != self.rank {
            return Err(Reason::Selection);
        }
        self.dims[..self.rank].copy_from_slice(extent.dims());
        self.require_inside()
    }

    fn require_inside(&self) -> Result<(), Reason> {
        let is_inside = |axis: usize| self.first[axis] <= self.last[axis] && self.last[axis] < self.dims[axis];
        if (0..self.rank).all(is_inside) { Ok(()) } else { Err(Reason::Invalid) }
    }
}

impl<'h> HostSpace<'h> {
    pub(crate) fn new(host: &'h Host, id: Hid) -> Result<Self, Reason> {
        // An unlimited selection counts as negative too.
        let selected = is_of_kind(id, abi::H5I_DATASPACE).then(|| (host.api.H5Sget_select_npoints)(id).try_into().ok());
        Ok(Self { host, id, selected: selected.flatten().ok_or(Reason::Invalid)? })
    }

    pub(crate) fn kind(self) -> c_int {
        (self.host.api.H5Sget_select_type)(self.id)
    }

    /// Only for a selection that is not empty. Fails unless it is inside the extent.
    pub(crate) fn outline(self) -> Result<Outline, Reason> {
        let outline = self.unchecked_outline()?;
        outline.require_inside().map(|()| outline)
    }

    #[inline]
    fn unchecked_outline(self) -> Result<Outline, Reason> {
        let (api, mut outline) = (
            &self.host.api,
            Outline { rank: 0, dims: [0; H5S_MAX_RANK], first: [0; H5S_MAX_RANK], last: [0; H5S_MAX_RANK] },
        );
        // SAFETY: no dataspace has a higher rank.
        unsafe {
            outline.rank = answer((api.H5Sget_simple_extent_dims)(self.id, outline.dims.as_mut_ptr(), null_mut()))?
                .cast_unsigned() as usize;
            check((api.H5Sget_select_bounds)(self.id, outline.first.as_mut_ptr(), outline.last.as_mut_ptr()))
                .or(Err(Reason::Invalid))?;
        }
        Ok(outline)
    }

    /// The dataspace, whose selection must not be empty but may leave its extent.
    pub(super) fn import(self) -> Result<Space, Reason> {
        let outline = self.unchecked_outline()?;
        self.select_in(&Space::simple(outline.dims())?, &outline)
    }

    /// The dataspace, if it selects this many elements, and some.
    pub(crate) fn import_matching(self, elements: u64) -> Result<Space, Reason> {
        if self.selected != elements {
            return Err(Reason::Invalid);
        }
        let outline = self.outline()?;
        self.select_in(&if outline.rank == 0 { Space::scalar() } else { Space::simple(outline.dims())? }, &outline)
    }

    /// This selection on `extent`, which has the outline's dimensions.
    pub(crate) fn select_in(self, extent: &Space, outline: &Outline) -> Result<Space, Reason> {
        let (api, rank) = (&self.host.api, extent.rank());
        let space = match self.kind() {
            abi::H5S_SEL_ALL => return Ok(extent.clone()),
            abi::H5S_SEL_POINTS => {
                let points =
                    self.list(api.H5Sget_select_elem_pointlist, self.selected.cast_signed(), rank, u64::MAX)?;
                extent.with_points(PointOp::Set, &points)?
            }
            abi::H5S_SEL_HYPERSLABS if (api.H5Sis_regular_hyperslab)(self.id) > 0 => {
                let [mut start, mut stride, mut count, mut block] = [Coordinates::default(); 4];
                let out = [&mut start, &mut stride, &mut count, &mut block].map(|each| each.as_mut_ptr());
                // SAFETY: no dataspace has a higher rank.
                answer(unsafe { (api.H5Sget_regular_hyperslab)(self.id, out[0], out[1], out[2], out[3]) })?;
                // An unlimited selection that HDF5 has cut to size is still described as it was made.
                let slab = |axis: usize| {
                    let (start, stride, reach) =
                        (start[axis], stride[axis], outline.last[axis].saturating_sub(start[axis]));
                    let limited = |value, limit| if value == abi::H5S_UNLIMITED { limit } else { value };
                    Slab {
                        start,
                        stride,
                        count: limited(count[axis], reach / stride.max(1) + 1),
                        block: limited(block[axis], reach + 1),
                    }
                };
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
        let plain = space.bounds()?;
        let offset =
            outline.first().iter().zip(&plain).map(|(first, plain)| first.wrapping_sub(*plain.start()).cast_signed());
        let is_shifted = offset.clone().any(|by| by != 0);
        // Some unions of strided patterns leave HDF5's description at odds with itself.
        let same_size = plain
            .iter()
            .zip(outline.axes())
            .all(|(plain, axis)| plain.end() - plain.start() + 1 == axis.end - axis.start);
        if !same_size || space.selected() != self.selected {
            return Err(Reason::Selection);
        }
        Ok(if is_shifted { space.with_offset(&offset.collect::<Vec<_>>())? } else { space })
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
        list.try_reserve_exact(len).map_err(|_| Reason::Memory)?;
        list.resize(len, 0);
        // SAFETY: the list has room for `count` entries of `width` coordinates.
        answer(unsafe { get(self.id, 0, count, list.as_mut_ptr()) })?;
        Ok(list)
    }
}

/// A new dataspace of HDF5's, with a hyperslab selected. It has a slab for each axis.
pub(crate) fn export<'h>(host: &'h Host, dims: &[u64], slabs: &[Slab]) -> host::Result<Owned<'h>> {
    assert!(dims.len() == slabs.len() && dims.len() <= H5S_MAX_RANK);
    let field = |of: fn(&Slab) -> u64| -> Coordinates { std::array::from_fn(|axis| slabs.get(axis).map_or(0, of)) };
    let fields =
        [|slab: &Slab| slab.start, |slab: &Slab| slab.stride, |slab: &Slab| slab.count, |slab: &Slab| slab.block]
            .map(field);
    let [start, stride, count, block] = fields.each_ref().map(|each| each.as_ptr());
    // SAFETY: each array has an entry for each axis.
    unsafe {
        let space = host.own((host.api.H5Screate_simple)((dims.len() as u32).cast_signed(), dims.as_ptr(), null()))?;
        if !dims.is_empty() {
            check((host.api.H5Sselect_hyperslab)(space.id(), abi::H5S_SELECT_SET, start, stride, count, block))?;
        }
        Ok(space)
    }
}

pub(crate) fn export_box<'h>(host: &'h Host, dims: &[u64], selected: &Bounds) -> host::Result<Owned<'h>> {
    export(host, dims, &selected.iter().cloned().map(Slab::from).collect::<Vec<_>>())
}
