//! The types and constants of HDF5's C interface that the connector touches.
//!
//! They hold for 1.14 and 2.x alike, except where a name ends in a version. Arguments that are only
//! passed on stay opaque pointers. The API tests hold this file against the real headers.

use std::ffi::{c_char, c_int, c_uint, c_ulong, c_void};

/// `hid_t`
pub(crate) type Hid = i64;
/// `herr_t` and `htri_t`
pub(crate) type Herr = c_int;
/// An object, buffer or argument structure.
pub(crate) type Ptr = *mut c_void;
/// A C string.
pub(crate) type Str = *const c_char;
/// `const H5VL_loc_params_t *`
pub(crate) type Loc = *const LocParams;
/// Where a connector leaves the token of an operation that goes on in the background.
pub(crate) type Req = *mut Ptr;

pub(crate) const H5VL_VERSION: c_uint = 3;
pub(crate) const H5VL_NATIVE_VALUE: c_int = 0;
pub(crate) const H5VL_CAP_FLAG_THREADSAFE: u64 = 1;
pub(crate) const H5VL_PASSTHRU_VALUE: c_int = 1;
pub(crate) const H5PL_TYPE_VOL: c_int = 1;
pub(crate) const H5PL_TYPE_NONE: c_int = 3;
pub(crate) const H5P_DEFAULT: Hid = 0;
pub(crate) const H5E_DEFAULT: Hid = 0;
pub(crate) const H5I_INVALID_HID: Hid = -1;

pub(crate) const H5I_FILE: c_int = 1;
pub(crate) const H5I_GROUP: c_int = 2;
pub(crate) const H5I_DATATYPE: c_int = 3;
pub(crate) const H5I_DATASPACE: c_int = 4;
pub(crate) const H5I_DATASET: c_int = 5;
pub(crate) const H5I_ATTR: c_int = 7;

pub(crate) const H5F_SCOPE_LOCAL: c_int = 0;
pub(crate) const H5F_FSPACE_STRATEGY_PAGE: c_int = 1;
pub(crate) const H5FD_MEM_SUPER: c_int = 1;
pub(crate) const H5FD_MEM_DRAW: c_int = 3;
pub(crate) const H5F_ACC_RDWR: c_uint = 0x01;
pub(crate) const H5F_ACC_SWMR_WRITE: c_uint = 0x20;
pub(crate) const H5F_ACC_SWMR_READ: c_uint = 0x40;

pub(crate) const H5S_ALL: Hid = 0;
pub(crate) const H5S_BLOCK: Hid = 1;
pub(crate) const H5S_PLIST: Hid = 2;
pub(crate) const H5S_MAX_RANK: usize = 32;
pub(crate) const H5S_UNLIMITED: u64 = u64::MAX;
pub(crate) const H5S_SCALAR: c_int = 0;
pub(crate) const H5S_SEL_POINTS: c_int = 1;
pub(crate) const H5S_SEL_HYPERSLABS: c_int = 2;
pub(crate) const H5S_SEL_ALL: c_int = 3;
pub(crate) const H5S_SELECT_SET: c_int = 0;

pub(crate) const HADDR_UNDEF: u64 = u64::MAX;
pub(crate) const H5D_COMPACT: c_int = 0;
pub(crate) const H5D_CONTIGUOUS: c_int = 1;
pub(crate) const H5D_CHUNKED: c_int = 2;
pub(crate) const H5D_VIRTUAL: c_int = 3;
pub(crate) const H5D_CHUNK_IDX_BTREE: c_int = 0;
pub(crate) const H5D_CHUNK_IDX_SINGLE: c_int = 1;
pub(crate) const H5D_CHUNK_IDX_FARRAY: c_int = 3;
pub(crate) const H5D_CHUNK_IDX_EARRAY: c_int = 4;
pub(crate) const H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS: c_uint = 2;
pub(crate) const H5D_SPACE_STATUS_ALLOCATED: c_int = 2;
pub(crate) const H5D_ALLOC_TIME_INCR: c_int = 3;
pub(crate) const H5D_FILL_TIME_NEVER: c_int = 1;
pub(crate) const H5D_FILL_VALUE_UNDEFINED: c_int = 0;
pub(crate) const H5D_FILL_VALUE_USER_DEFINED: c_int = 2;

pub(crate) const H5Z_FILTER_SCALEOFFSET: c_int = 6;
pub(crate) const H5Z_FLAG_OPTIONAL: c_uint = 1;
pub(crate) const H5Z_DISABLE_EDC: c_int = 0;
pub(crate) const H5Z_FILTER_CONFIG_ENCODE_ENABLED: c_uint = 1;
pub(crate) const H5Z_FILTER_CONFIG_DECODE_ENABLED: c_uint = 2;

pub(crate) const H5T_INTEGER: c_int = 0;
pub(crate) const H5T_FLOAT: c_int = 1;
pub(crate) const H5T_STRING: c_int = 3;
pub(crate) const H5T_BITFIELD: c_int = 4;
pub(crate) const H5T_COMPOUND: c_int = 6;
pub(crate) const H5T_REFERENCE: c_int = 7;
pub(crate) const H5T_ENUM: c_int = 8;
pub(crate) const H5T_VLEN: c_int = 9;
pub(crate) const H5T_ARRAY: c_int = 10;
pub(crate) const H5T_PAD_ZERO: c_int = 0;
pub(crate) const H5T_SGN_NONE: c_int = 0;
pub(crate) const H5T_ORDER_LE: c_int = 0;
pub(crate) const H5T_ORDER_BE: c_int = 1;
pub(crate) const H5T_STR_NULLTERM: c_int = 0;
pub(crate) const H5T_STR_NULLPAD: c_int = 1;
pub(crate) const H5T_STR_SPACEPAD: c_int = 2;

pub(crate) const H5VL_SUBCLS_FILE: c_int = 6;
pub(crate) const H5VL_OPT_QUERY_SUPPORTED: u64 = 1;
pub(crate) const H5VL_GET_CONN_LVL_CURR: c_int = 0;
pub(crate) const H5VL_OBJECT_BY_SELF: c_int = 0;
pub(crate) const H5VL_OBJECT_BY_NAME: c_int = 1;
pub(crate) const H5VL_OBJECT_GET_NAME: c_int = 1;
pub(crate) const H5VL_OBJECT_EXISTS: c_int = 1;
pub(crate) const H5VL_OBJECT_LOOKUP: c_int = 2;
pub(crate) const H5VL_OBJECT_REFRESH: c_int = 5;
pub(crate) const H5VL_ATTR_EXISTS: c_int = 2;
pub(crate) const H5VL_LINK_CREATE_HARD: c_int = 0;
pub(crate) const H5VL_LINK_EXISTS: c_int = 1;
pub(crate) const H5VL_GROUP_MOUNT: c_int = 0;
pub(crate) const H5VL_BLOB_ISNULL: c_int = 1;

pub(crate) const H5VL_FILE_GET_FAPL: c_int = 1;
pub(crate) const H5VL_FILE_GET_FCPL: c_int = 2;
pub(crate) const H5VL_FILE_GET_FILENO: c_int = 3;
pub(crate) const H5VL_FILE_GET_INTENT: c_int = 4;
pub(crate) const H5VL_FILE_FLUSH: c_int = 0;
pub(crate) const H5VL_FILE_REOPEN: c_int = 1;
pub(crate) const H5VL_FILE_IS_ACCESSIBLE: c_int = 2;
pub(crate) const H5VL_FILE_DELETE: c_int = 3;
pub(crate) const H5VL_NATIVE_FILE_GET_FREE_SECTIONS: c_int = 2;
pub(crate) const H5VL_NATIVE_FILE_GET_SIZE: c_int = 8;
pub(crate) const H5VL_NATIVE_FILE_GET_VFD_HANDLE: c_int = 9;
pub(crate) const H5VL_NATIVE_FILE_GET_MDC_IMAGE_INFO: c_int = 20;
pub(crate) const H5VL_NATIVE_FILE_GET_EOA: c_int = 21;
pub(crate) const H5VL_NATIVE_FILE_POST_OPEN: c_int = 28;

pub(crate) const H5VL_DATASET_GET_DAPL: c_int = 0;
pub(crate) const H5VL_DATASET_GET_DCPL: c_int = 1;
pub(crate) const H5VL_DATASET_GET_SPACE: c_int = 2;
pub(crate) const H5VL_DATASET_GET_SPACE_STATUS: c_int = 3;
pub(crate) const H5VL_DATASET_GET_TYPE: c_int = 5;
pub(crate) const H5VL_DATASET_FLUSH: c_int = 1;
pub(crate) const H5VL_NATIVE_DATASET_FORMAT_CONVERT: c_int = 0;
pub(crate) const H5VL_NATIVE_DATASET_GET_CHUNK_INDEX_TYPE: c_int = 1;
pub(crate) const H5VL_NATIVE_DATASET_GET_CHUNK_STORAGE_SIZE: c_int = 2;
pub(crate) const H5VL_NATIVE_DATASET_CHUNK_READ: c_int = 6;
pub(crate) const H5VL_NATIVE_DATASET_CHUNK_WRITE: c_int = 7;
pub(crate) const H5VL_NATIVE_DATASET_GET_OFFSET: c_int = 9;
pub(crate) const H5VL_NATIVE_DATASET_CHUNK_ITER: c_int = 10;

pub(crate) const H5VL_REQUEST_STATUS_IN_PROGRESS: c_int = 0;
pub(crate) const H5VL_REQUEST_STATUS_SUCCEED: c_int = 1;
pub(crate) const H5VL_REQUEST_STATUS_FAIL: c_int = 2;
pub(crate) const H5VL_REQUEST_STATUS_CANT_CANCEL: c_int = 3;
pub(crate) const H5VL_REQUEST_STATUS_CANCELED: c_int = 4;
pub(crate) const H5VL_REQUEST_GET_ERR_STACK: c_int = 0;
pub(crate) const H5VL_REQUEST_GET_EXEC_TIME: c_int = 1;

/// The shape of every `H5VL_*_args_t`: an operation, then a union. `T` is one member of the union.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct Op<T> {
    pub(crate) op_type: c_int,
    pub(crate) args: T,
}

/// `H5VL_optional_args_t`
pub(crate) type OptionalArgs = Op<Ptr>;

/// `H5VL_loc_params_t`
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct LocParams {
    pub(crate) obj_type: c_int,
    pub(crate) loc_type: c_int,
    pub(crate) loc_data: [u64; 4],
}

/// `H5VL_link_create_args_t::args.hard`, the largest member of its union.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct HardLinkArgs {
    pub(crate) curr_obj: Ptr,
    pub(crate) curr_loc_params: LocParams,
}

/// `H5VL_group_spec_mount_args_t`, the largest member of its union.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct MountArgs {
    pub(crate) name: Str,
    pub(crate) child_file: Ptr,
    pub(crate) fmpl_id: Hid,
}

/// `H5VL_file_specific_args_t::args.is_accessible`, the largest member of its union; `del` is its first two fields.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct FileByNameArgs {
    pub(crate) filename: Str,
    pub(crate) fapl_id: Hid,
    pub(crate) accessible: *mut bool,
}

/// `H5VL_file_specific_args_t::args.flush`, in a union of pointers.
#[repr(C, align(8))]
pub(crate) struct FlushArgs {
    pub(crate) obj_type: c_int,
    pub(crate) scope: c_int,
}

/// `H5F_sect_info_t`
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub(crate) struct FreeSection {
    pub(crate) addr: u64,
    pub(crate) size: u64,
}

/// `H5VL_native_file_get_free_sections_t`
#[repr(C)]
pub(crate) struct FreeSectionsArgs {
    pub(crate) kind: c_int,
    pub(crate) sect_info: *mut FreeSection,
    pub(crate) nsects: usize,
    pub(crate) sect_count: *mut usize,
}

/// `H5VL_object_get_args_t::args.get_name`
#[repr(C)]
pub(crate) struct GetNameArgs {
    pub(crate) buf_size: usize,
    pub(crate) buf: *mut c_char,
    pub(crate) name_len: *mut usize,
}

/// `H5VL_request_specific_args_t::args.get_exec_time`
#[repr(C)]
pub(crate) struct ExecTimeArgs {
    pub(crate) exec_ts: *mut u64,
    pub(crate) exec_time: *mut u64,
}

/// `H5VL_native_file_get_vfd_handle_t`
#[repr(C)]
pub(crate) struct VfdHandleArgs {
    pub(crate) fapl_id: Hid,
    pub(crate) file_handle: *mut Ptr,
}

/// `H5VL_native_dataset_get_chunk_storage_size_t`
#[repr(C)]
pub(crate) struct ChunkStorageSizeArgs {
    pub(crate) offset: *const u64,
    pub(crate) size: *mut u64,
}

/// `H5VL_native_dataset_chunk_read_t` of 2.x. That of 1.14 ends before `buf_size`.
#[repr(C)]
pub(crate) struct ChunkReadArgs {
    pub(crate) offset: *const u64,
    pub(crate) filters: u32,
    pub(crate) buf: Ptr,
    pub(crate) buf_size: *mut usize,
}

/// `H5VL_native_dataset_chunk_write_t`. `Size` is `u32` in 1.14 and `usize` in 2.x.
#[repr(C)]
pub(crate) struct ChunkWriteArgs<Size> {
    pub(crate) offset: *const u64,
    pub(crate) filters: u32,
    pub(crate) size: Size,
    pub(crate) buf: *const c_void,
}

/// `H5VL_native_dataset_optional_args_t::chunk_iter`
#[repr(C)]
pub(crate) struct ChunkIterArgs {
    pub(crate) op: unsafe extern "C" fn(*const u64, c_uint, u64, u64, Ptr) -> c_int,
    pub(crate) op_data: Ptr,
}

/// What `H5VL_FILE_GET_FILENO` gives.
pub(crate) type FileNumber = c_ulong;

/// `H5VL_request_notify_t`
pub(crate) type Notify = Option<unsafe extern "C" fn(Ptr, c_int) -> Herr>;

/// Declares the callback tables of `H5VL_class_t`, whose entries may each be null.
macro_rules! tables {
    ($($(#[$doc:meta])* $name:ident { $($field:ident($($arg:ty),*) -> $result:ty,)* })*) => {$(
        $(#[$doc])*
        #[repr(C)]
        pub(crate) struct $name {
            $(pub(crate) $field: Option<unsafe extern "C" fn($($arg),*) -> $result>,)*
        }
    )*};
}

tables! {
    /// `H5VL_info_class_t`, after its first field.
    InfoClass {
        copy(Ptr) -> Ptr,
        cmp(*mut c_int, Ptr, Ptr) -> Herr,
        free(Ptr) -> Herr,
        to_str(Ptr, *mut *mut c_char) -> Herr,
        from_str(Str, *mut Ptr) -> Herr,
    }
    /// `H5VL_wrap_class_t`
    WrapClass {
        get_object(Ptr) -> Ptr,
        get_wrap_ctx(Ptr, *mut Ptr) -> Herr,
        wrap_object(Ptr, c_int, Ptr) -> Ptr,
        unwrap_object(Ptr) -> Ptr,
        free_wrap_ctx(Ptr) -> Herr,
    }
    /// `H5VL_attr_class_t`
    AttrClass {
        create(Ptr, Loc, Str, Hid, Hid, Hid, Hid, Hid, Req) -> Ptr,
        open(Ptr, Loc, Str, Hid, Hid, Req) -> Ptr,
        read(Ptr, Hid, Ptr, Hid, Req) -> Herr,
        write(Ptr, Hid, Ptr, Hid, Req) -> Herr,
        get(Ptr, Ptr, Hid, Req) -> Herr,
        specific(Ptr, Loc, Ptr, Hid, Req) -> Herr,
        optional(Ptr, Ptr, Hid, Req) -> Herr,
        close(Ptr, Hid, Req) -> Herr,
    }
    /// `H5VL_dataset_class_t`
    DatasetClass {
        create(Ptr, Loc, Str, Hid, Hid, Hid, Hid, Hid, Hid, Req) -> Ptr,
        open(Ptr, Loc, Str, Hid, Hid, Req) -> Ptr,
        read(usize, *const Ptr, *const Hid, *const Hid, *const Hid, Hid, *const Ptr, Req) -> Herr,
        write(usize, *const Ptr, *const Hid, *const Hid, *const Hid, Hid, *const Ptr, Req) -> Herr,
        get(Ptr, Ptr, Hid, Req) -> Herr,
        specific(Ptr, Ptr, Hid, Req) -> Herr,
        optional(Ptr, Ptr, Hid, Req) -> Herr,
        close(Ptr, Hid, Req) -> Herr,
    }
    /// `H5VL_datatype_class_t`
    DatatypeClass {
        commit(Ptr, Loc, Str, Hid, Hid, Hid, Hid, Hid, Req) -> Ptr,
        open(Ptr, Loc, Str, Hid, Hid, Req) -> Ptr,
        get(Ptr, Ptr, Hid, Req) -> Herr,
        specific(Ptr, Ptr, Hid, Req) -> Herr,
        optional(Ptr, Ptr, Hid, Req) -> Herr,
        close(Ptr, Hid, Req) -> Herr,
    }
    /// `H5VL_file_class_t`
    FileClass {
        create(Str, c_uint, Hid, Hid, Hid, Req) -> Ptr,
        open(Str, c_uint, Hid, Hid, Req) -> Ptr,
        get(Ptr, Ptr, Hid, Req) -> Herr,
        specific(Ptr, Ptr, Hid, Req) -> Herr,
        optional(Ptr, Ptr, Hid, Req) -> Herr,
        close(Ptr, Hid, Req) -> Herr,
    }
    /// `H5VL_group_class_t`
    GroupClass {
        create(Ptr, Loc, Str, Hid, Hid, Hid, Hid, Req) -> Ptr,
        open(Ptr, Loc, Str, Hid, Hid, Req) -> Ptr,
        get(Ptr, Ptr, Hid, Req) -> Herr,
        specific(Ptr, Ptr, Hid, Req) -> Herr,
        optional(Ptr, Ptr, Hid, Req) -> Herr,
        close(Ptr, Hid, Req) -> Herr,
    }
    /// `H5VL_link_class_t`
    LinkClass {
        create(Ptr, Ptr, Loc, Hid, Hid, Hid, Req) -> Herr,
        copy(Ptr, Loc, Ptr, Loc, Hid, Hid, Hid, Req) -> Herr,
        r#move(Ptr, Loc, Ptr, Loc, Hid, Hid, Hid, Req) -> Herr,
        get(Ptr, Loc, Ptr, Hid, Req) -> Herr,
        specific(Ptr, Loc, Ptr, Hid, Req) -> Herr,
        optional(Ptr, Loc, Ptr, Hid, Req) -> Herr,
    }
    /// `H5VL_object_class_t`
    ObjectClass {
        open(Ptr, Loc, *mut c_int, Hid, Req) -> Ptr,
        copy(Ptr, Loc, Str, Ptr, Loc, Str, Hid, Hid, Hid, Req) -> Herr,
        get(Ptr, Loc, Ptr, Hid, Req) -> Herr,
        specific(Ptr, Loc, Ptr, Hid, Req) -> Herr,
        optional(Ptr, Loc, Ptr, Hid, Req) -> Herr,
    }
    /// `H5VL_introspect_class_t`
    IntrospectClass {
        get_conn_cls(Ptr, c_int, *mut *const Class) -> Herr,
        get_cap_flags(Ptr, *mut u64) -> Herr,
        opt_query(Ptr, c_int, c_int, *mut u64) -> Herr,
    }
    /// `H5VL_request_class_t`
    RequestClass {
        wait(Ptr, u64, *mut c_int) -> Herr,
        notify(Ptr, Notify, Ptr) -> Herr,
        cancel(Ptr, *mut c_int) -> Herr,
        specific(Ptr, Ptr) -> Herr,
        optional(Ptr, Ptr) -> Herr,
        free(Ptr) -> Herr,
    }
    /// `H5VL_blob_class_t`
    BlobClass {
        put(Ptr, Ptr, usize, Ptr, Ptr) -> Herr,
        get(Ptr, Ptr, Ptr, usize, Ptr) -> Herr,
        specific(Ptr, Ptr, Ptr) -> Herr,
        optional(Ptr, Ptr, Ptr) -> Herr,
    }
    /// `H5VL_token_class_t`
    TokenClass {
        cmp(Ptr, Ptr, Ptr, *mut c_int) -> Herr,
        to_str(Ptr, c_int, Ptr, *mut *mut c_char) -> Herr,
        from_str(Ptr, c_int, Str, Ptr) -> Herr,
    }
}

/// `H5VL_class_t`
#[repr(C)]
pub(crate) struct Class {
    pub(crate) version: c_uint,
    pub(crate) value: c_int,
    pub(crate) name: Str,
    pub(crate) conn_version: c_uint,
    pub(crate) cap_flags: u64,
    pub(crate) initialize: Option<unsafe extern "C" fn(Hid) -> Herr>,
    pub(crate) terminate: Option<unsafe extern "C" fn() -> Herr>,
    pub(crate) info_size: usize,
    pub(crate) info: InfoClass,
    pub(crate) wrap: WrapClass,
    pub(crate) attr: AttrClass,
    pub(crate) dataset: DatasetClass,
    pub(crate) datatype: DatatypeClass,
    pub(crate) file: FileClass,
    pub(crate) group: GroupClass,
    pub(crate) link: LinkClass,
    pub(crate) object: ObjectClass,
    pub(crate) introspect: IntrospectClass,
    pub(crate) request: RequestClass,
    pub(crate) blob: BlobClass,
    pub(crate) token: TokenClass,
    pub(crate) optional: Option<unsafe extern "C" fn(Ptr, Ptr, Hid, Req) -> Herr>,
}

// SAFETY: a class is never changed once made, and its name is a string constant.
unsafe impl Sync for Class {}
// SAFETY: as for `Sync`.
unsafe impl Send for Class {}
