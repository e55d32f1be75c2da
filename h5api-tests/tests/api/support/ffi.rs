//! HDF5's C API in one namespace, with the few items that `hdf5-metno-sys` lacks.

pub use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};

pub use hdf5_metno_sys::{
    h5::*, h5d::*, h5e::*, h5f::*, h5g::*, h5i::*, h5l::*, h5o::*, h5p::*, h5s::*, h5t::*, h5vl::*, h5z::*,
};

pub const H5S_BLOCK: hid_t = 1;
pub const H5S_PLIST: hid_t = 2;

unsafe extern "C" {
    pub fn H5Dread_multi(
        count: usize,
        datasets: *const hid_t,
        memory_types: *const hid_t,
        memory_spaces: *const hid_t,
        file_spaces: *const hid_t,
        dxpl: hid_t,
        buffers: *const *mut c_void,
    ) -> herr_t;
    pub fn H5Dwrite_multi(
        count: usize,
        datasets: *const hid_t,
        memory_types: *const hid_t,
        memory_spaces: *const hid_t,
        file_spaces: *const hid_t,
        dxpl: hid_t,
        buffers: *const *const c_void,
    ) -> herr_t;
    pub fn H5Dget_chunk_storage_size(dataset: hid_t, offset: *const hsize_t, size: *mut hsize_t) -> herr_t;
    /// `hdf5-metno-sys` declares these flags with 32 bits.
    pub fn H5Pget_vol_cap_flags(fapl: hid_t, flags: *mut u64) -> herr_t;
}

/// What the C macro `H5VL_NATIVE` gives.
pub fn h5vl_native() -> hid_t {
    unsafe extern "C" {
        #[cfg(hdf5_2)]
        static H5VL_NATIVE_g: hid_t;
        #[cfg(not(hdf5_2))]
        fn H5VL_native_register() -> hid_t;
    }
    #[cfg(hdf5_2)]
    return unsafe { H5VL_NATIVE_g };
    #[cfg(not(hdf5_2))]
    return unsafe { H5VL_native_register() };
}

pub fn c_string(text: impl AsRef<std::ffi::OsStr>) -> CString {
    CString::new(text.as_ref().as_encoded_bytes()).unwrap()
}
