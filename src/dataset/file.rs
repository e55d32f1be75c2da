//! What matters about the file that a dataset lives in. Through an external link or a mount, that is not the file
//! whose handle it was opened from.

use std::ffi::{c_int, c_uint};

use super::{Native, Reason};
use crate::host::abi::{self, Ptr};
use crate::host::check;
use crate::io::File;

/// What stays the same for as long as a file is open.
#[derive(Clone, Copy, Debug)]
pub(super) struct FileFacts {
    /// The POSIX driver's descriptor; `None` with any other driver.
    pub(super) descriptor: Option<File>,
    pub(super) is_writable: bool,
    pub(super) sieve_bytes: u64,
    /// What has to be added to the addresses of chunks.
    pub(super) chunk_base: u64,
}

impl FileFacts {
    pub(super) fn of(native: &Native) -> Result<Self, Reason> {
        // Even asking for the access property list of such a file is collective.
        if uses_mpi(native) {
            return Err(Reason::Driver);
        }
        let (host, fapl) = (native.host(), native.file_list(abi::H5VL_FILE_GET_FAPL)?);
        let (mut page_buffer, mut sieve_bytes, mut user_block) = (0, 0, 0);
        check((host.api.H5Pget_page_buffer_size)(fapl.id(), &mut page_buffer, &mut 0, &mut 0))?;
        check((host.api.H5Pget_sieve_buf_size)(fapl.id(), &mut sieve_bytes))?;
        if page_buffer > 0 {
            return Err(Reason::PageBuffer);
        }
        let is_posix = (host.api.H5Pget_driver)(fapl.id()) == host.globals.posix_driver.get();
        if host.version < (1, 14, 4) {
            check((host.api.H5Pget_userblock)(native.file_list(abi::H5VL_FILE_GET_FCPL)?.id(), &mut user_block))?;
        }
        Ok(Self {
            descriptor: is_posix.then(|| descriptor(native)).transpose()?,
            is_writable: intent(native)? & abi::H5F_ACC_RDWR != 0,
            sieve_bytes: sieve_bytes as u64,
            chunk_base: user_block,
        })
    }
}

/// The file's access flags, unless it is in SWMR mode. A writable file can enter that mode at any time.
pub(super) fn intent(native: &Native) -> Result<c_uint, Reason> {
    let flags: c_uint = native.file_get(abi::H5VL_FILE_GET_INTENT)?;
    if flags & (abi::H5F_ACC_SWMR_READ | abi::H5F_ACC_SWMR_WRITE) == 0 { Ok(flags) } else { Err(Reason::Swmr) }
}

/// Whether every ID of the file is this connector's.
pub(super) fn is_ours_alone(native: &Native) -> bool {
    let (mut ids, mut count, mut name) = ([0; 16], 0, [0_u8; 8]);
    let list = abi::ObjectIdsArgs {
        types: abi::H5F_OBJ_FILE,
        max_objs: ids.len(),
        oid_list: ids.as_mut_ptr(),
        count: &raw mut count,
    };
    let mut args = abi::Op { op_type: abi::H5VL_FILE_GET_OBJ_IDS, args: list };
    // SAFETY: the arguments describe `ids`, and `name` has the length that is passed.
    unsafe {
        native.under.file_get(native.location().0, (&raw mut args).cast(), native.dxpl, std::ptr::null_mut()) >= 0
            && count < ids.len()
            && ids[..count].iter().all(|&id| {
                (native.host().api.H5VLget_connector_name)(id, name.as_mut_ptr().cast(), name.len()) >= 0
                    && name.starts_with(crate::vol::NAME.to_bytes_with_nul())
            })
    }
}

fn uses_mpi(native: &Native) -> bool {
    /// Only the headers of parallel builds declare it.
    const GET_MPI_ATOMICITY: c_int = 26;
    let mut is_atomic = false;
    // SAFETY: the operation takes a pointer to its answer. It fails for any other file.
    let ask = || unsafe { native.file_optional(GET_MPI_ATOMICITY, &raw mut is_atomic) };
    native.host().is_parallel() && native.host().quietly(ask).is_ok()
}

fn descriptor(native: &Native) -> Result<File, Reason> {
    let mut handle: Ptr = std::ptr::null_mut();
    let args = abi::VfdHandleArgs { fapl_id: native.host().globals.default_fapl.get(), file_handle: &raw mut handle };
    // SAFETY: these are the operation's arguments, and the POSIX driver's handle points to its descriptor.
    unsafe {
        native.file_optional(abi::H5VL_NATIVE_FILE_GET_VFD_HANDLE, args)?;
        handle.cast::<c_int>().as_ref().map(|&descriptor| File::borrow(descriptor)).ok_or(Reason::Driver)
    }
}
