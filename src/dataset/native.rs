//! Questions for the native connector, about one open dataset.

use std::ffi::{CString, c_int, c_uint};
use std::ptr::null_mut;

use super::Allocation;
use crate::host::abi::{self, Herr, Hid, LocParams, Op, Ptr};
use crate::host::{Host, Owned, Under};
use crate::reason::Reason;

type Result<T> = std::result::Result<T, Reason>;

/// The status of a question. If it is negative, the native connector gets the request and meets the same trouble.
pub(crate) fn answer(status: Herr) -> Result<Herr> {
    if status < 0 { Err(Reason::Metadata) } else { Ok(status) }
}

/// Tells open datasets apart, whichever handles they are reached through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(crate) file: abi::FileNumber,
    pub(crate) address: u64,
}

/// How the native connector's dataset object begins, in every version since 1.8.
///
/// The public way to a dataset's file marks that file as having an ID, which then keeps it open for ever; undoing
/// that can close the program's objects. So we read this instead, and [`Native::layout_is_known`] checks it.
#[repr(C)]
struct ObjectLocation {
    file: Ptr,
    address: u64,
}

/// A dataset of the native connector, for the length of one callback.
#[derive(Clone, Copy)]
pub(crate) struct Native {
    pub(crate) under: Under<'static>,
    pub(crate) object: Ptr,
    /// Always the list of the call that we are in: HDF5 remembers what it has read from it until that call ends.
    pub(crate) dxpl: Hid,
}

const BY_SELF: LocParams =
    LocParams { obj_type: abi::H5I_DATASET, loc_type: abi::H5VL_OBJECT_BY_SELF, loc_data: [0; 4] };

impl Native {
    /// # Safety
    /// `under` must be the native connector, and `object` one of its datasets. While the result is in use, the
    /// dataset must stay open and the host mutex be held.
    pub(crate) unsafe fn new(under: Under<'static>, object: Ptr, dxpl: Hid) -> Self {
        Self { under, object, dxpl }
    }

    pub(crate) fn host(&self) -> &'static Host {
        self.under.host
    }

    pub(crate) fn location(&self) -> (Ptr, u64) {
        // SAFETY: a dataset is larger than this, whatever it begins with.
        let location = unsafe { &*self.object.cast::<ObjectLocation>() };
        (location.file, location.address)
    }

    /// Whether the object's second word is the address that HDF5 gives for it, as [`ObjectLocation`] has it.
    pub(crate) fn layout_is_known(&self) -> bool {
        let mut token = [0_u8; 16];
        let mut by_name = LocParams { loc_type: abi::H5VL_OBJECT_BY_NAME, ..BY_SELF };
        by_name.loc_data[0] = c".".as_ptr().expose_provenance() as u64;
        let mut args = Op { op_type: abi::H5VL_OBJECT_LOOKUP, args: &raw mut token };
        // SAFETY: the arguments are those of a lookup by name.
        let status = unsafe {
            self.under.object_specific(self.object, &raw const by_name, (&raw mut args).cast(), self.dxpl, null_mut())
        };
        status >= 0 && token[..8] == self.location().1.to_le_bytes()
    }

    pub(crate) fn key(&self) -> Result<Key> {
        Ok(Key { file: self.file_get(abi::H5VL_FILE_GET_FILENO)?, address: self.location().1 })
    }

    /// The path that the dataset was opened by, if it still has one.
    fn path(&self) -> Option<CString> {
        let ask = |buffer: &mut [u8]| {
            let mut len = 0;
            let buf = if buffer.is_empty() { null_mut() } else { buffer.as_mut_ptr().cast() };
            let name = abi::GetNameArgs { buf_size: buffer.len(), buf, name_len: &raw mut len };
            let mut args = Op { op_type: abi::H5VL_OBJECT_GET_NAME, args: name };
            // SAFETY: the arguments describe `buffer`.
            let status =
                unsafe { self.under.object_get(self.object, &BY_SELF, (&raw mut args).cast(), self.dxpl, null_mut()) };
            (status >= 0 && len > 0).then_some(len)
        };
        let mut path = vec![0; ask(&mut [])? + 1];
        ask(&mut path)?;
        CString::from_vec_with_nul(path).ok()
    }

    /// The dataset's name, for messages.
    pub(crate) fn name(&self) -> String {
        self.path().map_or_else(|| "(unnamed)".into(), |path| path.to_string_lossy().into_owned())
    }

    /// A query of the dataset's file that takes a pointer to its answer.
    pub(crate) fn file_get<T: Default>(&self, operation: c_int) -> Result<T> {
        let mut reply = T::default();
        let mut args = Op { op_type: operation, args: &raw mut reply };
        // SAFETY: the callers pair each operation with the type of its answer.
        answer(unsafe { self.under.file_get(self.location().0, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        Ok(reply)
    }

    pub(crate) fn file_list(&self, operation: c_int) -> Result<Owned<'static>> {
        let mut args = Op { op_type: operation, args: abi::H5I_INVALID_HID };
        // SAFETY: the callers name operations that answer with an ID.
        answer(unsafe { self.under.file_get(self.location().0, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        self.host().own(args.args).or(Err(Reason::Metadata))
    }

    /// # Safety
    /// `args` must be what `operation` takes.
    pub(crate) unsafe fn file_optional<T>(&self, operation: c_int, mut args: T) -> Result<()> {
        let mut args = Op { op_type: operation, args: &raw mut args };
        // SAFETY: the caller's promise.
        answer(unsafe { self.under.file_optional(self.location().0, (&raw mut args).cast(), self.dxpl, null_mut()) })
            .map(drop)
    }

    /// Where the file ends, counting space that is allocated but not yet written.
    pub(crate) fn file_end(&self) -> Result<u64> {
        let mut size = 0_u64;
        // SAFETY: the operation takes a pointer to its answer.
        unsafe { self.file_optional(abi::H5VL_NATIVE_FILE_GET_SIZE, &raw mut size) }?;
        Ok(size)
    }

    pub(crate) fn allocation(&self) -> Option<Allocation> {
        // SAFETY: this is the dataset's file.
        unsafe { Allocation::of(self.under, self.location().0, self.dxpl) }
    }

    /// The dataset's type, space or one of its property lists.
    pub(crate) fn get(&self, operation: c_int) -> Result<Owned<'static>> {
        let mut args = Op { op_type: operation, args: abi::H5I_INVALID_HID };
        // SAFETY: the callers name operations that answer with an ID.
        answer(unsafe { self.under.dataset_get(self.object, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        self.host().own(args.args).or(Err(Reason::Metadata))
    }

    /// # Safety
    /// `args` must be what `operation` takes.
    pub(crate) unsafe fn optional<T>(&self, operation: c_int, args: &mut T) -> Result<()> {
        let mut args = Op { op_type: operation, args: std::ptr::from_mut(args) };
        // SAFETY: the caller's promise.
        answer(unsafe { self.under.dataset_optional(self.object, (&raw mut args).cast(), self.dxpl, null_mut()) })
            .map(drop)
    }

    /// An optional operation that takes a pointer to its answer.
    fn ask<T: Default>(&self, operation: c_int) -> Result<T> {
        let mut reply = T::default();
        // SAFETY: the callers pair each operation with the type of its answer.
        unsafe { self.optional(operation, &mut &raw mut reply) }?;
        Ok(reply)
    }

    /// A quick test that is never true of other layouts. It may be false of contiguous storage that is unallocated.
    pub(crate) fn has_address(&self) -> bool {
        self.ask::<u64>(abi::H5VL_NATIVE_DATASET_GET_OFFSET).is_ok_and(|address| address != abi::HADDR_UNDEF)
    }

    /// Where contiguous storage starts. Behind a user block HDF5 gives an address even if there is none.
    pub(crate) fn address(&self) -> Result<Option<u64>> {
        let mut status: c_int = 0;
        let mut args = Op { op_type: abi::H5VL_DATASET_GET_SPACE_STATUS, args: &raw mut status };
        // SAFETY: the operation takes a pointer to its answer.
        answer(unsafe { self.under.dataset_get(self.object, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        (status == abi::H5D_SPACE_STATUS_ALLOCATED).then(|| self.ask(abi::H5VL_NATIVE_DATASET_GET_OFFSET)).transpose()
    }

    pub(crate) fn index_type(&self) -> Result<c_int> {
        self.ask(abi::H5VL_NATIVE_DATASET_GET_CHUNK_INDEX_TYPE)
    }

    /// Calls `visit` with the first element, filter mask, address and size of each stored chunk, until it says to stop.
    /// HDF5 first writes out the chunks that are dirty in its cache.
    pub(super) fn for_each_chunk<F: FnMut(&[u64], u32, u64, u64) -> bool>(&self, rank: usize, visit: F) -> Result<()> {
        unsafe extern "C" fn each<F>(origin: *const u64, mask: c_uint, address: u64, size: u64, data: Ptr) -> c_int
        where
            F: FnMut(&[u64], u32, u64, u64) -> bool,
        {
            // SAFETY: `data` is the pair below, and HDF5 gives a coordinate for each axis.
            let (rank, visit) = unsafe { &mut *data.cast::<(usize, F)>() };
            // SAFETY: as above.
            let origin = unsafe { std::slice::from_raw_parts(origin, *rank) };
            let visit = std::panic::AssertUnwindSafe(|| visit(origin, mask, address, size));
            std::panic::catch_unwind(visit).map_or(-1, |go_on| c_int::from(!go_on))
        }

        let mut data = (rank, visit);
        let mut args = abi::ChunkIterArgs { op: each::<F>, op_data: (&raw mut data).cast() };
        // SAFETY: these are the iterator's arguments.
        unsafe { self.optional(abi::H5VL_NATIVE_DATASET_CHUNK_ITER, &mut args) }
    }

    /// The stored size of the chunk that holds an element; `None` if the dataset has no storage at all. It fails alike
    /// for a missing chunk and a damaged index. HDF5 first writes the chunk out if it is dirty.
    pub(crate) fn chunk_size(&self, element: &[u64]) -> Result<Option<u64>> {
        let mut size = 0;
        let mut args = abi::ChunkStorageSizeArgs { offset: element.as_ptr(), size: &raw mut size };
        // SAFETY: `element` has the dataset's rank.
        let outcome = unsafe { self.optional(abi::H5VL_NATIVE_DATASET_GET_CHUNK_STORAGE_SIZE, &mut args) };
        outcome.inspect_err(|_| self.host().clear_errors()).map(|()| (size > 0).then_some(size))
    }
}
