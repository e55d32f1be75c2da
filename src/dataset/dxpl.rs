//! What a transfer property list asks for.

use std::ptr::null_mut;

use super::Reason;
use crate::host::abi::{self, Hid, Ptr};
use crate::host::{Host, Owned, check};

#[derive(Clone, Copy, Debug)]
#[allow(clippy::struct_excessive_bools)]
pub(super) struct Options {
    pub(super) verify_checksums: bool,
    pub(super) has_filter_callback: bool,
    pub(super) has_conversion_callback: bool,
    /// Whether native transfers with this list pass the sieve buffer by.
    pub(super) forces_selection_io: bool,
    /// HDF5 refuses to convert an element that is larger.
    pub(super) conversion_buffer: usize,
}

impl Options {
    const DEFAULT: Self = Self {
        verify_checksums: true,
        has_filter_callback: false,
        has_conversion_callback: false,
        forces_selection_io: false,
        conversion_buffer: usize::MAX,
    };

    pub(super) fn of(host: &Host, dxpl: Hid) -> Result<Self, Reason> {
        if dxpl == abi::H5P_DEFAULT || dxpl == host.globals.default_dxpl.get() {
            return Ok(Self::DEFAULT);
        }
        let api = &host.api;
        // SAFETY: with no buffer, this only gives the length. It fails if there is no transform.
        if host.quietly(|| unsafe { (api.H5Pget_data_transform)(dxpl, null_mut(), 0) }) >= 0 {
            return Err(Reason::DataTransform);
        }
        let (mut collective, mut selection_io, mut conversion_callback) = (0, 0, null_mut());
        host.extras.H5Pget_dxpl_mpio.map(|get| check(get(dxpl, &mut collective))).transpose()?;
        if collective != 0 {
            return Err(Reason::Driver);
        }
        host.extras.H5Pget_selection_io.map(|get| check(get(dxpl, &mut selection_io))).transpose()?;
        check((api.H5Pget_type_conv_cb)(dxpl, &mut conversion_callback, &mut null_mut()))?;
        // There is no getter for the filter callback.
        let mut filter_callback: [Ptr; 2] = [null_mut(); 2];
        // SAFETY: the property is a function and its data.
        check(unsafe { (api.H5Pget)(dxpl, c"filter_cb".as_ptr(), filter_callback.as_mut_ptr().cast()) })?;
        Ok(Self {
            verify_checksums: check((api.H5Pget_edc_check)(dxpl))? != abi::H5Z_DISABLE_EDC,
            has_filter_callback: !filter_callback[0].is_null(),
            has_conversion_callback: !conversion_callback.is_null(),
            forces_selection_io: selection_io == abi::H5D_SELECTION_IO_MODE_ON,
            conversion_buffer: (api.H5Pget_buffer)(dxpl, &mut null_mut(), &mut null_mut()),
        })
    }
}

/// A copy of the dataspace that `H5S_PLIST` stands for. Its selection counts; its extent does not.
pub(super) fn selection(host: &'static Host, dxpl: Hid) -> Result<Owned<'static>, Reason> {
    let (copy, register) = host.extras.H5S_copy.zip(host.extras.H5I_register).ok_or(Reason::Selection)?;
    let mut space: Ptr = null_mut();
    // SAFETY: the property is a pointer to a dataspace, or null. The copy belongs to the ID made of it.
    unsafe {
        check((host.api.H5Pget)(dxpl, c"dset_io_selection".as_ptr(), (&raw mut space).cast()))?;
        let copied = if space.is_null() { space } else { copy(space, false, true) };
        if copied.is_null() {
            return Err(Reason::Invalid);
        }
        Ok(host.own(register(abi::H5I_DATASPACE, copied, true))?)
    }
}
