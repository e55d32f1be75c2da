//! What matters about the file that a dataset lives in. Through an external link or a mount, that is not the file
//! whose handle it was opened from.

use std::collections::VecDeque;
use std::ffi::{c_int, c_uint};
use std::fs;
use std::os::fd::AsRawFd;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::mpi::{MpiFiles, uses_mpi};
use super::{Native, answer};
use crate::host::abi::{self, FileNumber, Ptr};
use crate::io::fork::PerProcess;
use crate::io::format::{Format, Sizes};
use crate::io::{File, lock};
use crate::reason::Reason;

/// What stays the same for as long as a file is open.
#[derive(Clone, Copy, Debug)]
#[allow(clippy::struct_excessive_bools)]
pub(crate) struct FileFacts {
    /// The POSIX driver's descriptor, or ours for an MPI file. `None` with any other driver.
    pub(crate) descriptor: Option<File>,
    pub(crate) is_writable: bool,
    /// Whether this is an SWMR reader. HDF5 keeps each part of an index as it was when it was first looked at, so none
    /// may be looked at long before the program's reads would.
    pub(crate) is_growing: bool,
    pub(crate) sieve_bytes: u64,
    /// What has to be added to the addresses that HDF5's chunk iterator gives.
    pub(crate) chunk_base: u64,
    /// Whether iterating over chunks may be collective.
    pub(crate) uses_mpi: bool,
    /// Whether HDF5 keeps open the files that it has reached from this one.
    pub(crate) keeps_other_files: bool,
}

impl FileFacts {
    pub(crate) fn of_mpi(file: &fs::File) -> Self {
        let descriptor = Some(File::borrow(file.as_raw_fd()));
        Self {
            descriptor,
            is_writable: false,
            is_growing: false,
            sieve_bytes: 0,
            chunk_base: 0,
            uses_mpi: true,
            keeps_other_files: false,
        }
    }

    fn of(native: &Native) -> Result<Self, Reason> {
        // Even asking for the access property list of such a file is collective.
        // SAFETY: this is the dataset's file.
        if unsafe { uses_mpi(native.under, native.location().0, native.dxpl) } {
            return Err(Reason::Driver);
        }
        let (host, fapl) = (native.host(), native.file_list(abi::H5VL_FILE_GET_FAPL)?);
        let (mut page_buffer, mut sieve_bytes, mut user_block, mut other_files) = (0, 0, 0, 0);
        answer((host.api.H5Pget_page_buffer_size)(fapl.id(), &mut page_buffer, &mut 0, &mut 0))?;
        answer((host.api.H5Pget_sieve_buf_size)(fapl.id(), &mut sieve_bytes))?;
        answer((host.api.H5Pget_elink_file_cache_size)(fapl.id(), &mut other_files))?;
        let intent = native.intent()?;
        let is_writable = intent & abi::H5F_ACC_RDWR != 0;
        if page_buffer > 0 && is_writable {
            return Err(Reason::PageBuffer);
        }
        let is_posix = (host.api.H5Pget_driver)(fapl.id()) == host.globals.posix_driver.get();
        if host.version < (1, 14, 4) {
            answer((host.api.H5Pget_userblock)(native.file_list(abi::H5VL_FILE_GET_FCPL)?.id(), &mut user_block))?;
        }
        Ok(Self {
            descriptor: is_posix.then(|| descriptor(native)).transpose()?,
            is_writable,
            is_growing: intent & abi::H5F_ACC_SWMR_READ != 0,
            sieve_bytes: sieve_bytes as u64,
            chunk_base: user_block,
            uses_mpi: false,
            keeps_other_files: other_files > 0,
        })
    }
}

/// The files that one host has open.
pub(crate) struct Files {
    /// The latest few. HDF5 never gives two files the same number, so closed ones do no harm.
    known: Mutex<VecDeque<(FileNumber, Result<FileFacts, Reason>)>>,
    /// HDF5 numbers files in the order of opening. These are the highest number seen so far, and the highest seen before
    /// the fork that made this process.
    newest: AtomicU64,
    newest_inherited: PerProcess<u64>,
    pub(crate) mpi: MpiFiles,
}

impl Files {
    const KNOWN: usize = 16;

    pub(crate) fn new() -> Self {
        Self {
            known: Mutex::default(),
            newest: 0.into(),
            newest_inherited: PerProcess::new(),
            mpi: MpiFiles::default(),
        }
    }

    pub(crate) fn facts(&self, native: &Native, number: FileNumber) -> Result<FileFacts, Reason> {
        let known = lock(&self.known).iter().find(|(other, _)| *other == number).map(|&(_, facts)| facts);
        known.unwrap_or_else(|| {
            let (facts, mut known) = (FileFacts::of(native), lock(&self.known));
            known.truncate(Self::KNOWN - 1);
            known.push_front((number, facts));
            facts
        })
    }

    /// Records that a file is open in this process.
    pub(crate) fn note(&self, number: FileNumber) {
        if !self.is_inherited(number) && number > self.newest.load(Relaxed) {
            self.newest.fetch_max(number, Relaxed);
        }
    }

    pub(crate) fn is_inherited(&self, number: FileNumber) -> bool {
        number <= *self.newest_inherited.get(|| self.newest.load(Relaxed))
    }

    /// Forgets everything, as HDF5 numbers its files afresh when it starts again.
    pub(crate) fn reset(&self) {
        lock(&self.known).clear();
        self.mpi.clear();
        self.newest.store(0, Relaxed);
    }
}

impl Native {
    /// The file's access flags. A writable file can enter SWMR mode at any time.
    pub(crate) fn intent(&self) -> Result<c_uint, Reason> {
        self.file_get(abi::H5VL_FILE_GET_INTENT)
    }

    pub(crate) fn driver_handle(&self) -> Result<Ptr, Reason> {
        let mut handle: Ptr = std::ptr::null_mut();
        let args = abi::VfdHandleArgs { fapl_id: self.host().globals.default_fapl.get(), file_handle: &raw mut handle };
        // SAFETY: these are the operation's arguments.
        unsafe { self.file_optional(abi::H5VL_NATIVE_FILE_GET_VFD_HANDLE, args) }.map(|()| handle)
    }

    /// `None` unless the metadata on disk is what HDF5 has in its cache, or newer.
    pub(super) fn format(&self, file: FileFacts) -> Result<Option<Format>, Reason> {
        if file.is_writable || file.is_growing || file.uses_mpi || file.descriptor.is_none() {
            return Ok(None);
        }
        let (api, fcpl) = (&self.host().api, self.file_list(abi::H5VL_FILE_GET_FCPL)?);
        let (mut sizes, mut space) = (Sizes { address: 0, length: 0 }, 0..0_u64);
        let (mut image_address, mut image_bytes, mut half) = (0_u64, 0_u64, 0);
        answer((api.H5Pget_istore_k)(fcpl.id(), &mut half))?;
        answer((api.H5Pget_sizes)(fcpl.id(), &mut sizes.address, &mut sizes.length))?;
        answer((api.H5Pget_userblock)(fcpl.id(), &mut space.start))?;
        // SAFETY: each operation takes pointers to its answers.
        unsafe {
            self.file_optional(abi::H5VL_NATIVE_FILE_GET_EOA, &raw mut space.end)?;
            self.file_optional(
                abi::H5VL_NATIVE_FILE_GET_MDC_IMAGE_INFO,
                [&raw mut image_address, &raw mut image_bytes],
            )?;
        }
        // A stored image of that cache may have the only copy of anything.
        Ok((image_bytes == 0).then_some(Format { sizes, space, node_children: 2 * half as usize }))
    }
}

fn descriptor(native: &Native) -> Result<File, Reason> {
    // SAFETY: the POSIX driver's handle points to its descriptor.
    let descriptor = unsafe { native.driver_handle()?.cast::<c_int>().as_ref() };
    descriptor.map(|&descriptor| File::borrow(descriptor)).ok_or(Reason::Driver)
}
