//! What a transfer property list asks for.

use std::ptr::null_mut;

use super::answer;
use super::internals::copy_space;
use crate::host::abi::{self, Hid, Ptr};
use crate::host::{Host, Owned};
use crate::reason::Reason;

#[derive(Clone, Copy, Debug)]
#[allow(clippy::struct_excessive_bools)]
pub(crate) struct Options {
    pub(crate) verify_checksums: bool,
    pub(crate) has_filter_callback: bool,
    pub(crate) has_conversion_callback: bool,
    pub(crate) has_allocator: bool,
    /// HDF5 refuses to convert an element that is larger.
    pub(crate) conversion_buffer: usize,
}

impl Options {
    const DEFAULT: Self = Self {
        verify_checksums: true,
        has_filter_callback: false,
        has_conversion_callback: false,
        has_allocator: false,
        conversion_buffer: usize::MAX,
    };

    pub(crate) fn of(host: &Host, dxpl: Hid) -> Result<Self, Reason> {
        if dxpl == abi::H5P_DEFAULT || dxpl == host.globals.default_dxpl.get() {
            return Ok(Self::DEFAULT);
        }
        let api = &host.api;
        // SAFETY: with no buffer, this only gives the length. It fails if there is no transform.
        if host.quietly(|| unsafe { (api.H5Pget_data_transform)(dxpl, null_mut(), 0) }) >= 0 {
            return Err(Reason::DataTransform);
        }
        let (mut collective, mut conversion_callback) = (0, null_mut());
        host.extras.H5Pget_dxpl_mpio.map(|get| answer(get(dxpl, &mut collective))).transpose()?;
        if collective != 0 {
            return Err(Reason::Driver);
        }
        answer((api.H5Pget_type_conv_cb)(dxpl, &mut conversion_callback, &mut null_mut()))?;
        // There is no getter for the filter callback.
        let mut filter_callback: [Ptr; 2] = [null_mut(); 2];
        // SAFETY: the property is a function and its data.
        answer(unsafe { (api.H5Pget)(dxpl, c"filter_cb".as_ptr(), filter_callback.as_mut_ptr().cast()) })?;
        Ok(Self {
            verify_checksums: answer((api.H5Pget_edc_check)(dxpl))? != abi::H5Z_DISABLE_EDC,
            has_filter_callback: !filter_callback[0].is_null(),
            has_conversion_callback: !conversion_callback.is_null(),
            has_allocator: has_allocator(host, dxpl),
            conversion_buffer: (api.H5Pget_buffer)(dxpl, &mut null_mut(), &mut null_mut()),
        })
    }
}

/// Whether the program allocates or frees variable-length data itself.
pub(crate) fn has_allocator(host: &Host, dxpl: Hid) -> bool {
    let (mut allocate, mut free) = (null_mut(), null_mut());
    ![abi::H5P_DEFAULT, host.globals.default_dxpl.get()].contains(&dxpl)
        && ((host.api.H5Pget_vlen_mem_manager)(dxpl, &mut allocate, &mut null_mut(), &mut free, &mut null_mut()) < 0
            || !allocate.is_null()
            || !free.is_null())
}

/// A copy of the dataspace that `H5S_PLIST` stands for. Its selection counts; its extent does not.
pub(crate) fn listed_selection(host: &'static Host, dxpl: Hid) -> Result<Owned<'static>, Reason> {
    let mut space: Ptr = null_mut();
    // SAFETY: the property is a pointer to a dataspace, or null.
    unsafe {
        answer((host.api.H5Pget)(dxpl, c"dset_io_selection".as_ptr(), (&raw mut space).cast()))?;
        if space.is_null() { Err(Reason::Invalid) } else { copy_space(host, space) }
    }
}
