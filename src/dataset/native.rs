//! Questions and orders for the native connector, about one open dataset.

use std::ffi::{CString, c_int, c_uint};
use std::ptr::null_mut;

use crate::host::abi::{self, ChunkReadArgs, ChunkWriteArgs, Hid, LocParams, Op, Ptr};
use crate::host::{Error, Host, Owned, Result, Under, check};
use crate::io::Buffer;

/// Tells open datasets apart, whichever handles they are reached through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) file: abi::FileNumber,
    pub(super) address: u64,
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

/// What HDF5 has stored for one chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lookup {
    /// Nothing, nor for any other chunk of the dataset.
    NoStorage,
    Missing,
    Size(u64),
}

/// A dataset of the native connector, for the length of one callback.
#[derive(Clone, Copy)]
pub(crate) struct Native {
    pub(super) under: Under<'static>,
    pub(super) object: Ptr,
    /// Always the list of the call that we are in: HDF5 remembers what it has read from it until that call ends.
    pub(super) dxpl: Hid,
}

pub(super) const BY_SELF: LocParams =
    LocParams { obj_type: abi::H5I_DATASET, loc_type: abi::H5VL_OBJECT_BY_SELF, loc_data: [0; 4] };

impl Native {
    /// # Safety
    /// `under` must be the native connector, and `object` one of its datasets. While the result is in use, the
    /// dataset must stay open and the host mutex be held.
    pub(crate) unsafe fn new(under: Under<'static>, object: Ptr, dxpl: Hid) -> Self {
        Self { under, object, dxpl }
    }

    pub(super) fn host(&self) -> &'static Host {
        self.under.host
    }

    pub(super) fn location(&self) -> (Ptr, u64) {
        // SAFETY: a dataset is larger than this, whatever it begins with.
        let location = unsafe { &*self.object.cast::<ObjectLocation>() };
        (location.file, location.address)
    }

    /// Whether the object's second word is the address that HDF5 gives for it, as [`ObjectLocation`] has it.
    pub(super) fn layout_is_known(&self) -> bool {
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

    pub(super) fn key(&self) -> Result<Key> {
        Ok(Key { file: self.file_get(abi::H5VL_FILE_GET_FILENO)?, address: self.location().1 })
    }

    /// The path that the dataset was opened by, if it still has one.
    pub(super) fn path(&self) -> Option<CString> {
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
    pub(super) fn file_get<T: Default>(&self, operation: c_int) -> Result<T> {
        let mut answer = T::default();
        let mut args = Op { op_type: operation, args: &raw mut answer };
        // SAFETY: the callers pair each operation with the type of its answer.
        check(unsafe { self.under.file_get(self.location().0, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        Ok(answer)
    }

    pub(super) fn file_list(&self, operation: c_int) -> Result<Owned<'static>> {
        let mut args = Op { op_type: operation, args: abi::H5I_INVALID_HID };
        // SAFETY: the callers name operations that answer with an ID.
        check(unsafe { self.under.file_get(self.location().0, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        self.host().own(args.args)
    }

    /// # Safety
    /// `args` must be what `operation` takes.
    pub(super) unsafe fn file_optional<T>(&self, operation: c_int, mut args: T) -> Result<()> {
        let mut args = Op { op_type: operation, args: &raw mut args };
        // SAFETY: the caller's promise.
        check(unsafe { self.under.file_optional(self.location().0, (&raw mut args).cast(), self.dxpl, null_mut()) })
            .map(drop)
    }

    /// Where the file ends, counting space that is allocated but not yet written.
    pub(super) fn file_end(&self) -> Result<u64> {
        let mut size = 0_u64;
        // SAFETY: the operation takes a pointer to its answer.
        unsafe { self.file_optional(abi::H5VL_NATIVE_FILE_GET_SIZE, &raw mut size) }?;
        Ok(size)
    }

    /// The dataset's type, space or one of its property lists.
    pub(super) fn get(&self, operation: c_int) -> Result<Owned<'static>> {
        let mut args = Op { op_type: operation, args: abi::H5I_INVALID_HID };
        // SAFETY: the callers name operations that answer with an ID.
        check(unsafe { self.under.dataset_get(self.object, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        self.host().own(args.args)
    }

    /// # Safety
    /// `args` must be what `operation` takes.
    pub(super) unsafe fn optional<T>(&self, operation: c_int, args: &mut T) -> Result<()> {
        let mut args = Op { op_type: operation, args: std::ptr::from_mut(args) };
        // SAFETY: the caller's promise.
        check(unsafe { self.under.dataset_optional(self.object, (&raw mut args).cast(), self.dxpl, null_mut()) })
            .map(drop)
    }

    /// An optional operation that takes a pointer to its answer.
    fn ask<T: Default>(&self, operation: c_int) -> Result<T> {
        let mut answer = T::default();
        // SAFETY: the callers pair each operation with the type of its answer.
        unsafe { self.optional(operation, &mut &raw mut answer) }?;
        Ok(answer)
    }

    /// A quick test that is never true of other layouts. It may be false of contiguous storage that is unallocated.
    pub(super) fn has_address(&self) -> bool {
        self.ask::<u64>(abi::H5VL_NATIVE_DATASET_GET_OFFSET).is_ok_and(|address| address != abi::HADDR_UNDEF)
    }

    /// Where contiguous storage starts. Behind a user block HDF5 gives an address even if there is none.
    pub(super) fn address(&self) -> Result<Option<u64>> {
        let mut status: c_int = 0;
        let mut args = Op { op_type: abi::H5VL_DATASET_GET_SPACE_STATUS, args: &raw mut status };
        // SAFETY: the operation takes a pointer to its answer.
        check(unsafe { self.under.dataset_get(self.object, (&raw mut args).cast(), self.dxpl, null_mut()) })?;
        (status == abi::H5D_SPACE_STATUS_ALLOCATED).then(|| self.ask(abi::H5VL_NATIVE_DATASET_GET_OFFSET)).transpose()
    }

    pub(super) fn index_type(&self) -> Result<c_int> {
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

    /// Writes out the chunks that are dirty in HDF5's cache. Unlike `H5Dflush`, it leaves the metadata alone and runs
    /// no callback of the program's.
    pub(super) fn flush_chunks(&self) -> Result<()> {
        self.for_each_chunk(0, |_, _, _, _| false)
    }

    /// `None` if `operation` failed only because there is no such chunk. A real failure comes from deeper in the
    /// library, and so leaves more than these two entries on the stack.
    fn unless_missing(&self, operation: Result<()>) -> Result<Option<()>> {
        match operation {
            Err(Error::Reported) if self.host().error_count() <= 2 => {
                self.host().clear_errors();
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// May give a size for a chunk that is only in HDF5's cache; [`Self::read_chunk`] has the last word.
    pub(super) fn look_up(&self, origin: &[u64]) -> Result<Lookup> {
        match self.look_up_in_index(origin)? {
            // A dataset of one chunk has no index until that chunk first leaves the cache.
            Lookup::NoStorage => self.flush_chunks().and_then(|()| self.look_up_in_index(origin)),
            found => Ok(found),
        }
    }

    fn look_up_in_index(&self, origin: &[u64]) -> Result<Lookup> {
        let mut size = 0;
        let mut args = abi::ChunkStorageSizeArgs { offset: origin.as_ptr(), size: &raw mut size };
        // SAFETY: `origin` has the dataset's rank.
        let outcome = unsafe { self.optional(abi::H5VL_NATIVE_DATASET_GET_CHUNK_STORAGE_SIZE, &mut args) };
        Ok(match self.unless_missing(outcome)? {
            None => Lookup::Missing,
            Some(()) if size == 0 => Lookup::NoStorage,
            Some(()) => Lookup::Size(size),
        })
    }

    /// Reads a chunk as it is stored, gives its filter mask, and evicts it from HDF5's cache. `size` must be what
    /// [`Self::look_up`] has just said of a filtered chunk, or zero if that found none; or else the size in the index. Without `wants_bytes`, `buffer` is only scratch space.
    pub(super) fn read_chunk(
        &self,
        origin: &[u64],
        size: u64,
        buffer: &mut Buffer,
        wants_bytes: bool,
    ) -> Result<Option<u32>> {
        let mut len = if wants_bytes || self.host().version.0 < 2 { size as usize } else { 0 };
        let bytes = buffer.reset(len).map_err(|error| Error::new(crate::host::Failure::Read, error))?;
        let buf = if len == 0 { null_mut() } else { bytes.as_mut_ptr().cast() };
        let mut args = ChunkReadArgs { offset: origin.as_ptr(), filters: 0, buf, buf_size: &raw mut len };
        // SAFETY: `origin` has the dataset's rank. 1.14 ignores `buf_size`, but the buffer has the chunk's size.
        let outcome = unsafe { self.optional(abi::H5VL_NATIVE_DATASET_CHUNK_READ, &mut args) };
        Ok(self.unless_missing(outcome)?.map(|()| args.filters))
    }

    /// Stores a chunk, and evicts it from HDF5's cache.
    pub(super) fn write_chunk(&self, origin: &[u64], filters: u32, bytes: &[u8]) -> Result<()> {
        let (operation, offset, buf) = (abi::H5VL_NATIVE_DATASET_CHUNK_WRITE, origin.as_ptr(), bytes.as_ptr().cast());
        // SAFETY: `origin` has the dataset's rank, and each version gets its own structure.
        unsafe {
            if self.host().version.0 < 2 {
                self.optional(operation, &mut ChunkWriteArgs { offset, filters, size: bytes.len() as u32, buf })
            } else {
                self.optional(operation, &mut ChunkWriteArgs { offset, filters, size: bytes.len(), buf })
            }
        }
    }

    /// An ordinary native read or write.
    ///
    /// # Safety
    /// `buffer` must hold the memory selection in elements of `ty`.
    pub(super) unsafe fn transfer(
        &self,
        direction: crate::transfer::Direction,
        ty: Hid,
        (memory, file): (Hid, Hid),
        buffer: *mut u8,
    ) -> Result<()> {
        let call =
            if direction == crate::transfer::Direction::Read { Under::dataset_read } else { Under::dataset_write };
        let buffer: Ptr = buffer.cast();
        // SAFETY: each array has one entry, and the caller vouches for the buffer.
        let status = unsafe {
            call(
                &self.under,
                1,
                &raw const self.object,
                &raw const ty,
                &raw const memory,
                &raw const file,
                self.dxpl,
                &raw const buffer,
                null_mut(),
            )
        };
        check(status).map(drop)
    }
}
