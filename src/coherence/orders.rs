//! The calls of the native connector that can write or evict.

use std::ops::Range;
use std::ptr::null_mut;

use crate::dataset::{Bounds, Native, export_box};
use crate::direction::Direction;
use crate::host::abi::{self, ChunkReadArgs, ChunkWriteArgs, Hid, Ptr};
use crate::host::{Error, Failure, Result, Under, check};
use crate::io::Buffer;

impl Native {
    /// # Safety
    /// `args` must be what `operation` takes.
    unsafe fn order<T>(&self, operation: i32, args: &mut T) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe { self.optional(operation, args) }.or(Err(Error::Reported))
    }

    /// Has HDF5 write a chunk out if it is dirty, and gives its stored size.
    pub(super) fn flush_chunk(&self, origin: &[u64]) -> Result<u64> {
        let mut size = 0;
        let mut args = abi::ChunkStorageSizeArgs { offset: origin.as_ptr(), size: &raw mut size };
        // SAFETY: `origin` has the dataset's rank.
        unsafe { self.order(abi::H5VL_NATIVE_DATASET_GET_CHUNK_STORAGE_SIZE, &mut args) }.map(|()| size)
    }

    /// Reads a chunk as it is stored, and gives its filter mask.
    ///
    /// # Safety
    /// HDF5's cache must not hold the chunk dirty, and `size` must be what a lookup has said of it since it was last
    /// written. 1.14 takes no size, and fills the buffer with however much is stored.
    pub(crate) unsafe fn read_chunk(&self, origin: &[u64], size: u64, buffer: &mut Buffer) -> Result<u32> {
        let mut len = size as usize;
        let buf = buffer.reset(len).map_err(|error| Error::new(Failure::Read, error))?.as_mut_ptr().cast();
        let mut args = ChunkReadArgs { offset: origin.as_ptr(), filters: 0, buf, buf_size: &raw mut len };
        // SAFETY: `origin` has the dataset's rank, and the caller vouches for the size.
        unsafe { self.order(abi::H5VL_NATIVE_DATASET_CHUNK_READ, &mut args) }?;
        (len == buffer.len())
            .then_some(args.filters)
            .ok_or_else(|| Error::new(Failure::Read, "the chunk index is damaged"))
    }

    /// Stores a chunk. What HDF5's cache held of it is dropped first, even if the write then fails.
    pub(super) fn write_chunk(&self, origin: &[u64], filters: u32, bytes: &[u8]) -> Result<()> {
        let (operation, offset, buf) = (abi::H5VL_NATIVE_DATASET_CHUNK_WRITE, origin.as_ptr(), bytes.as_ptr().cast());
        // SAFETY: `origin` has the dataset's rank, and each version gets its own structure.
        unsafe {
            if self.host().version.0 < 2 {
                self.order(operation, &mut ChunkWriteArgs { offset, filters, size: bytes.len() as u32, buf })
            } else {
                self.order(operation, &mut ChunkWriteArgs { offset, filters, size: bytes.len(), buf })
            }
        }
    }

    /// An ordinary native read or write.
    ///
    /// # Safety
    /// `buffer` must hold the memory selection in elements of `ty`.
    pub(super) unsafe fn move_selection(
        &self,
        direction: Direction,
        ty: Hid,
        (memory, file): (Hid, Hid),
        buffer: Ptr,
    ) -> Result<()> {
        let call = if direction == Direction::Read { Under::dataset_read } else { Under::dataset_write };
        let (object, ty, memory, file) = (&raw const self.object, &raw const ty, &raw const memory, &raw const file);
        // SAFETY: each array has one entry, and the caller vouches for the buffer.
        check(unsafe { call(&self.under, 1, object, ty, memory, file, self.dxpl, &raw const buffer, null_mut()) })
            .map(drop)
    }

    /// An ordinary native read or write, in the dataset's own type, between a box of `dims` and a box of `bytes`.
    pub(super) fn move_box(
        &self,
        direction: Direction,
        (dims, part): (&[u64], &Bounds),
        (memory_dims, memory_part): (&[u64], &Bounds),
        bytes: &mut [u8],
    ) -> Result<()> {
        let (host, ty) = (self.host(), self.get(abi::H5VL_DATASET_GET_TYPE).or(Err(Error::Reported))?);
        assert_eq!(bytes.len(), memory_dims.iter().product::<u64>() as usize * (host.api.H5Tget_size)(ty.id()));
        let (file, memory) = (export_box(host, dims, part)?, export_box(host, memory_dims, memory_part)?);
        // SAFETY: `bytes` holds the whole of the memory's extent.
        unsafe { self.move_selection(direction, ty.id(), (memory.id(), file.id()), bytes.as_mut_ptr().cast()) }
    }

    /// The same for `part` of a chunk, where `chunk` holds all of that chunk.
    pub(super) fn move_in_chunk(
        &self,
        direction: Direction,
        (dims, chunk_dims): (&[u64], &[u64]),
        part: &Bounds,
        chunk: &mut [u8],
    ) -> Result<()> {
        let within =
            |(range, size): (&Range<u64>, &u64)| range.start % size..range.start % size + (range.end - range.start);
        let memory_part: Vec<_> = part.iter().zip(chunk_dims).map(within).collect();
        self.move_box(direction, (dims, part), (chunk_dims, &memory_part), chunk)
    }
}
