//! Keeps HDF5's sieve buffer in step with direct transfers of contiguous storage.
//!
//! The buffer is one window on a dataset, shared by all its handles, and no call empties it. But a native read outside
//! the window writes it out if it is dirty, and moves it. So reading the first element and then the last leaves a clean
//! window on the last element alone.

use super::selection::box_in;
use super::{Reason, Transfer};
use crate::host::{self, abi};
use crate::io::Buffer;
use crate::transfer::{Direction, Plan};

impl Transfer<'_> {
    /// Whether the dataset can be in the sieve buffer with changes to come. Fails if the window cannot be moved.
    pub(super) fn has_sieve(&self) -> Result<bool, Reason> {
        let description = &self.dataset.description;
        let (sieve_bytes, element_size) = (description.file.sieve_bytes, description.element_size as u64);
        if !description.file.is_writable || sieve_bytes < element_size {
            Ok(false)
        } else if self.file.elements().saturating_mul(element_size) <= sieve_bytes || self.options.forces_selection_io {
            Err(Reason::NativeCache)
        } else {
            Ok(true)
        }
    }

    pub(super) fn park_sieve(&self) -> Result<(), Reason> {
        let (ty, mut element) = (self.native.get(abi::H5VL_DATASET_GET_TYPE)?, Buffer::default());
        let element = element.reset(self.dataset.description.element_size).map_err(|_| Reason::Invalid)?;
        for corner in [vec![0; self.file.rank()], self.last_corner()] {
            // SAFETY: the buffer holds one element of the type.
            unsafe { self.move_element(Direction::Read, ty.id(), &corner, element.as_mut_ptr()) }?;
        }
        Ok(())
    }

    /// If a write includes the element that the window is parked on, gives HDF5 its new value too.
    pub(super) fn update_parked_element(&self, plan: &Plan) -> host::Result<()> {
        let corner = self.last_corner();
        let ordinal = match self.file.points() {
            Ok(mut points) => {
                let is_corner = |point: &[u64]| {
                    point
                        .iter()
                        .zip(self.file.offset())
                        .map(|(at, by)| at.wrapping_add_signed(*by))
                        .eq(corner.iter().copied())
                };
                points.rposition(is_corner).map(|ordinal| ordinal as u64)
            }
            Err(_) => (self.file.last_element().as_ref() == Some(&corner)).then(|| self.file.selected() - 1),
        };
        ordinal.map_or(Ok(()), |ordinal| self.write_element(plan, ordinal, &corner))
    }

    /// Writes the selection's element number `ordinal`, which is at `at`, through the native connector.
    pub(super) fn write_element(&self, plan: &Plan, ordinal: u64, at: &[u64]) -> host::Result<()> {
        self.request.has_stored.set(true);
        // A copy, as HDF5 may have been allowed to convert in place.
        let mut element = plan.element_in_memory(ordinal).to_vec();
        // SAFETY: this is one element of the memory type.
        unsafe { self.move_element(Direction::Write, self.request.arguments.memory_type, at, element.as_mut_ptr()) }
    }

    fn last_corner(&self) -> Vec<u64> {
        self.file.dims().iter().map(|dim| dim - 1).collect()
    }

    /// # Safety
    /// `element` must hold one element of `ty`.
    unsafe fn move_element(
        &self,
        direction: Direction,
        ty: abi::Hid,
        at: &[u64],
        element: *mut u8,
    ) -> host::Result<()> {
        let space = box_in(self.native.host(), self.file.dims(), &at.iter().map(|&at| at..at + 1).collect::<Vec<_>>())?;
        // SAFETY: the caller's promise.
        unsafe { self.native.transfer(direction, ty, (abi::H5S_BLOCK, space.id()), element) }
    }
}
