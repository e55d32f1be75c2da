//! What matters about the file that a dataset lives in. Through an external link or a mount, that is not the file
//! whose handle it was opened from.

use std::ffi::{c_int, c_uint};

use super::{Native, Reason};
use crate::host::abi::{self, Ptr};
use crate::host::check;
use crate::io::{File, Stamp};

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

/// Two equal ones mean that no chunk of the file was written or deleted in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint {
    stamp: Stamp,
    /// Deleting a chunk writes nothing until the next flush, but changes one of these.
    allocated: usize,
    free: u64,
}

impl Fingerprint {
    /// `None` if a change might not show.
    pub(super) fn of(native: &Native, file: File) -> Option<Self> {
        let mut fingerprint = Self { stamp: file.stamp()?, allocated: 0, free: 0 };
        let image =
            abi::FileImageArgs { buf_size: 0, buf: std::ptr::null_mut(), image_len: &raw mut fingerprint.allocated };
        // SAFETY: without a buffer, the first operation only gives a length. The second takes a pointer to its answer.
        let asked = unsafe {
            native
                .file_optional(abi::H5VL_NATIVE_FILE_GET_FILE_IMAGE, image)
                .and_then(|()| native.file_optional(abi::H5VL_NATIVE_FILE_GET_FREE_SPACE, &raw mut fingerprint.free))
        };
        asked.inspect_err(|_| native.host().clear_errors()).ok().map(|()| fingerprint)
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
