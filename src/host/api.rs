//! The functions and variables of a host that the connector uses, apart from the relay in [`super::under`].
//!
//! HDF5 checks IDs itself, so a function that takes only IDs, numbers and references is safe to call.

#![allow(non_snake_case)]

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};

use super::abi::{Class, Herr, Hid, Ptr, Str};
use super::{Library, Unsupported};

/// The value of `H5Eset_auto`: a function and its data.
pub(super) type AutoReport = Option<unsafe extern "C" fn()>;

macro_rules! required {
    ($($name:ident: $signature:ty,)*) => {
        /// Functions that every supported host has.
        pub(crate) struct Api {
            $(pub(crate) $name: $signature,)*
        }

        impl Api {
            pub(super) fn load(library: &Library) -> Result<Self, Unsupported> {
                Ok(Self {
                    $($name: library.function(stringify!($name)).ok_or(Unsupported::Symbol(stringify!($name)))?,)*
                })
            }
        }
    };
}

macro_rules! optional {
    ($($(#[$doc:meta])* $name:ident: $signature:ty,)*) => {
        /// Functions that only some versions or builds have.
        pub(crate) struct Extras {
            $($(#[$doc])* pub(crate) $name: Option<$signature>,)*
        }

        impl Extras {
            pub(super) fn load(library: &Library) -> Self {
                Self { $($name: library.function(stringify!($name)),)* }
            }
        }
    };
}

required! {
    H5open: extern "C" fn() -> Herr,
    H5allocate_memory: extern "C" fn(usize, bool) -> Ptr,
    H5free_memory: unsafe extern "C" fn(Ptr) -> Herr,

    H5Eauto_is_v2: extern "C" fn(Hid, &mut c_uint) -> Herr,
    H5Eclear2: extern "C" fn(Hid) -> Herr,
    H5Eget_auto2: extern "C" fn(Hid, &mut AutoReport, &mut Ptr) -> Herr,
    H5Eget_current_stack: extern "C" fn() -> Hid,
    H5Eget_num: extern "C" fn(Hid) -> isize,
    H5Epush2: unsafe extern "C" fn(Hid, Str, Str, c_uint, Hid, Hid, Hid, Str, ...) -> Herr,
    H5Eset_auto2: unsafe extern "C" fn(Hid, AutoReport, Ptr) -> Herr,
    H5Eset_current_stack: extern "C" fn(Hid) -> Herr,

    H5Idec_ref: extern "C" fn(Hid) -> c_int,
    H5Iget_type: extern "C" fn(Hid) -> c_int,
    H5Iinc_ref: extern "C" fn(Hid) -> c_int,
    H5Iis_valid: extern "C" fn(Hid) -> Herr,

    H5Pcopy: extern "C" fn(Hid) -> Hid,
    H5Pfill_value_defined: extern "C" fn(Hid, &mut c_int) -> Herr,
    H5Pget: unsafe extern "C" fn(Hid, Str, Ptr) -> Herr,
    H5Pget_alloc_time: extern "C" fn(Hid, &mut c_int) -> Herr,
    H5Pget_buffer: extern "C" fn(Hid, &mut Ptr, &mut Ptr) -> usize,
    H5Pget_chunk: unsafe extern "C" fn(Hid, c_int, *mut u64) -> c_int,
    H5Pget_chunk_cache: extern "C" fn(Hid, &mut usize, &mut usize, &mut f64) -> Herr,
    H5Pget_chunk_opts: extern "C" fn(Hid, &mut c_uint) -> Herr,
    H5Pget_data_transform: unsafe extern "C" fn(Hid, *mut c_char, usize) -> isize,
    H5Pget_driver: extern "C" fn(Hid) -> Hid,
    H5Pget_edc_check: extern "C" fn(Hid) -> c_int,
    H5Pget_external_count: extern "C" fn(Hid) -> c_int,
    H5Pget_file_space_strategy: extern "C" fn(Hid, &mut c_int, &mut bool, &mut u64) -> Herr,
    H5Pget_fill_time: extern "C" fn(Hid, &mut c_int) -> Herr,
    H5Pget_fill_value: unsafe extern "C" fn(Hid, Hid, Ptr) -> Herr,
    H5Pget_filter2: unsafe extern "C" fn(Hid, c_uint, &mut c_uint, &mut usize, *mut c_uint, usize, Ptr, Ptr) -> c_int,
    H5Pget_istore_k: extern "C" fn(Hid, &mut c_uint) -> Herr,
    H5Pget_layout: extern "C" fn(Hid) -> c_int,
    H5Pget_nfilters: extern "C" fn(Hid) -> c_int,
    H5Pget_elink_file_cache_size: extern "C" fn(Hid, &mut c_uint) -> Herr,
    H5Pget_page_buffer_size: extern "C" fn(Hid, &mut usize, &mut c_uint, &mut c_uint) -> Herr,
    H5Pget_sieve_buf_size: extern "C" fn(Hid, &mut usize) -> Herr,
    H5Pget_sizes: extern "C" fn(Hid, &mut usize, &mut usize) -> Herr,
    H5Pget_type_conv_cb: extern "C" fn(Hid, &mut Ptr, &mut Ptr) -> Herr,
    H5Pget_userblock: extern "C" fn(Hid, &mut u64) -> Herr,
    H5Pget_virtual_prefix: unsafe extern "C" fn(Hid, *mut c_char, usize) -> isize,
    H5Pget_vlen_mem_manager: extern "C" fn(Hid, &mut Ptr, &mut Ptr, &mut Ptr, &mut Ptr) -> Herr,
    H5Pget_vol_info: extern "C" fn(Hid, &mut Ptr) -> Herr,
    H5Pset_chunk_cache: extern "C" fn(Hid, usize, usize, f64) -> Herr,
    H5Pset_sieve_buf_size: extern "C" fn(Hid, usize) -> Herr,
    H5Pset_vol: unsafe extern "C" fn(Hid, Hid, *const c_void) -> Herr,

    H5Screate_simple: unsafe extern "C" fn(c_int, *const u64, *const u64) -> Hid,
    H5Sget_regular_hyperslab: unsafe extern "C" fn(Hid, *mut u64, *mut u64, *mut u64, *mut u64) -> Herr,
    H5Sget_select_bounds: unsafe extern "C" fn(Hid, *mut u64, *mut u64) -> Herr,
    H5Sget_select_elem_pointlist: unsafe extern "C" fn(Hid, u64, u64, *mut u64) -> Herr,
    H5Sget_select_hyper_blocklist: unsafe extern "C" fn(Hid, u64, u64, *mut u64) -> Herr,
    H5Sget_select_hyper_nblocks: extern "C" fn(Hid) -> i64,
    H5Sget_select_npoints: extern "C" fn(Hid) -> i64,
    H5Sget_select_type: extern "C" fn(Hid) -> c_int,
    H5Sget_simple_extent_dims: unsafe extern "C" fn(Hid, *mut u64, *mut u64) -> c_int,
    H5Sget_simple_extent_type: extern "C" fn(Hid) -> c_int,
    H5Sis_regular_hyperslab: extern "C" fn(Hid) -> Herr,
    H5Sselect_hyperslab: unsafe extern "C" fn(Hid, c_int, *const u64, *const u64, *const u64, *const u64) -> Herr,

    H5Tconvert: unsafe extern "C" fn(Hid, Hid, usize, Ptr, Ptr, Hid) -> Herr,
    H5Tdetect_class: extern "C" fn(Hid, c_int) -> Herr,
    H5Tequal: extern "C" fn(Hid, Hid) -> Herr,
    H5Tfind: extern "C" fn(Hid, Hid, &mut Ptr) -> Ptr,
    H5Tget_array_dims2: unsafe extern "C" fn(Hid, *mut u64) -> c_int,
    H5Tget_class: extern "C" fn(Hid) -> c_int,
    H5Tget_cset: extern "C" fn(Hid) -> c_int,
    H5Tget_member_name: extern "C" fn(Hid, c_uint) -> *mut c_char,
    H5Tget_member_offset: extern "C" fn(Hid, c_uint) -> usize,
    H5Tget_member_type: extern "C" fn(Hid, c_uint) -> Hid,
    H5Tget_member_value: unsafe extern "C" fn(Hid, c_uint, Ptr) -> Herr,
    H5Tget_nmembers: extern "C" fn(Hid) -> c_int,
    H5Tget_offset: extern "C" fn(Hid) -> c_int,
    H5Tget_order: extern "C" fn(Hid) -> c_int,
    H5Tget_pad: extern "C" fn(Hid, &mut c_int, &mut c_int) -> Herr,
    H5Tget_sign: extern "C" fn(Hid) -> c_int,
    H5Tget_precision: extern "C" fn(Hid) -> usize,
    H5Tget_size: extern "C" fn(Hid) -> usize,
    H5Tget_strpad: extern "C" fn(Hid) -> c_int,
    H5Tget_super: extern "C" fn(Hid) -> Hid,
    H5Tis_variable_str: extern "C" fn(Hid) -> Herr,

    H5VLcmp_connector_info: unsafe extern "C" fn(&mut c_int, Hid, Ptr, Ptr) -> Herr,
    H5VLconnector_info_to_str: unsafe extern "C" fn(Ptr, Hid, &mut *mut c_char) -> Herr,
    H5VLconnector_str_to_info: unsafe extern "C" fn(Str, Hid, &mut Ptr) -> Herr,
    H5VLcopy_connector_info: unsafe extern "C" fn(Hid, &mut Ptr, Ptr) -> Herr,
    H5VLfind_opt_operation: unsafe extern "C" fn(c_int, Str, &mut c_int) -> Herr,
    H5VLfree_connector_info: unsafe extern "C" fn(Hid, Ptr) -> Herr,
    H5VLget_value: extern "C" fn(Hid, &mut c_int) -> Herr,
    H5VLregister_connector: extern "C" fn(&'static Class, Hid) -> Hid,
    H5VLregister_connector_by_value: extern "C" fn(c_int, Hid) -> Hid,
    H5VLregister_opt_operation: unsafe extern "C" fn(c_int, Str, &mut c_int) -> Herr,

    H5Zfilter_avail: extern "C" fn(c_int) -> Herr,
    H5Zget_filter_info: extern "C" fn(c_int, &mut c_uint) -> Herr,
}

optional! {
    H5Eget_auto1: extern "C" fn(&mut AutoReport, &mut Ptr) -> Herr,
    H5Eset_auto1: unsafe extern "C" fn(AutoReport, Ptr) -> Herr,
    H5VL_pass_through_register: extern "C" fn() -> Hid,
    /// Only parallel builds have it.
    H5Pget_dxpl_mpio: extern "C" fn(Hid, &mut c_int) -> Herr,
    H5TSmutex_acquire: extern "C" fn(c_uint, &mut bool) -> Herr,
    H5TSmutex_release: unsafe extern "C" fn(&mut c_uint) -> Herr,
    /// Offered by hosts that call thread-safe connectors without the mutex.
    H5TShave_mutex: extern "C" fn(&mut bool) -> Herr,
    /// Exported by concurrency builds, but not public. They tell HDF5 that the calling thread has its lock.
    H5TS_user_cb_prepare: extern "C" fn() -> Herr,
    H5TS_user_cb_restore: extern "C" fn() -> Herr,
    /// Exported but not public, like `H5S_copy`. No public call reads the selection behind `H5S_PLIST`.
    H5I_register: unsafe extern "C" fn(c_int, Ptr, bool) -> Hid,
    /// Exported but not public, like the next. They spare a tiny read a public call.
    H5I_object_verify: extern "C" fn(Hid, c_int) -> Ptr,
    H5S_get_select_npoints: unsafe extern "C" fn(Ptr) -> u64,
    H5S_copy: unsafe extern "C" fn(Ptr, bool, bool) -> Ptr,
    /// Exported but not public, like the next two. They find a chunk without writing anything out.
    H5D__chunk_lookup: unsafe extern "C" fn(Ptr, *const u64, Ptr) -> Herr,
    H5AC_tag: extern "C" fn(u64, Option<&mut u64>),
    H5F_get_base_addr: unsafe extern "C" fn(Ptr) -> u64,
}

/// An ID that HDF5 makes when it starts, and makes anew after `H5close`.
#[derive(Clone, Copy)]
pub(crate) enum Global {
    Variable(*const Hid),
    Function(extern "C" fn() -> Hid),
}

// SAFETY: the variable is written only while HDF5 starts or ends.
unsafe impl Send for Global {}
// SAFETY: as for `Send`.
unsafe impl Sync for Global {}

impl Global {
    fn variable(library: &Library, name: &str) -> Option<Self> {
        library.variable(name).map(Self::Variable)
    }

    pub(crate) fn get(self) -> Hid {
        match self {
            // SAFETY: the host stays loaded.
            Self::Variable(variable) => unsafe { *variable },
            Self::Function(function) => function(),
        }
    }
}

/// The predefined IDs that the connector uses.
pub(crate) struct Globals {
    pub(crate) native_connector: Global,
    pub(crate) posix_driver: Global,
    pub(crate) mpi_driver: Option<Global>,
    pub(crate) default_dxpl: Global,
    pub(crate) default_fapl: Global,
    pub(super) error_class: Global,
    pub(super) vol_error: Global,
    pub(super) bad_value: Global,
    pub(super) read_error: Global,
    pub(super) write_error: Global,
    pub(super) cannot_operate: Global,
    /// The standard numeric types that this host has, by names such as `STD_I8LE` and `IEEE_F32BE`.
    numbers: Vec<(String, Global)>,
}

impl Globals {
    pub(super) fn load(library: &Library) -> Result<Self, Unsupported> {
        let variable = |name| Global::variable(library, name).ok_or(Unsupported::Symbol(name));
        // 1.14 has a function where 2.x has a variable.
        let either = |name, function| {
            variable(name).or_else(|error| library.function(function).map(Global::Function).ok_or(error))
        };
        let integers = ["STD_I8", "STD_U8", "STD_I16", "STD_U16", "STD_I32", "STD_U32", "STD_I64", "STD_U64"];
        let numbers = (integers.into_iter().chain(["IEEE_F16", "IEEE_F32", "IEEE_F64"]))
            .flat_map(|kind| ["LE", "BE"].map(|order| format!("{kind}{order}")))
            .filter_map(|name| Global::variable(library, &format!("H5T_{name}_g")).map(|global| (name, global)))
            .collect();
        Ok(Self {
            native_connector: either("H5VL_NATIVE_g", "H5VL_native_register")?,
            posix_driver: either("H5FD_SEC2_id_g", "H5FD_sec2_init")?,
            mpi_driver: either("H5FD_MPIO_id_g", "H5FD_mpio_init").ok(),
            default_dxpl: variable("H5P_LST_DATASET_XFER_ID_g")?,
            default_fapl: variable("H5P_LST_FILE_ACCESS_ID_g")?,
            error_class: variable("H5E_ERR_CLS_g")?,
            vol_error: variable("H5E_VOL_g")?,
            bad_value: variable("H5E_BADVALUE_g")?,
            read_error: variable("H5E_READERROR_g")?,
            write_error: variable("H5E_WRITEERROR_g")?,
            cannot_operate: variable("H5E_CANTOPERATE_g")?,
            numbers,
        })
    }

    /// A standard numeric type, named without `H5T_`.
    pub(crate) fn number(&self, name: &str) -> Option<Global> {
        self.numbers.iter().find(|(known, _)| known == name).map(|&(_, global)| global)
    }
}

impl Api {
    /// Copies and frees a string that HDF5 allocated.
    ///
    /// # Safety
    /// `text` must be null or such a string, and is invalid afterwards.
    pub(crate) unsafe fn take_string(&self, text: *mut c_char) -> Option<Vec<u8>> {
        if text.is_null() {
            return None;
        }
        // SAFETY: the caller's promise.
        unsafe {
            let bytes = CStr::from_ptr(text).to_bytes().to_vec();
            (self.H5free_memory)(text.cast());
            Some(bytes)
        }
    }
}
