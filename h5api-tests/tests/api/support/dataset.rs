//! Reading and writing datasets as bytes.

use super::*;

/// Bytes on both sides of a read buffer that have to stay as they were.
const GUARD: usize = 64;

/// It keeps its file open.
pub struct Dataset {
    pub id: Id,
}

/// A chunk as the file holds it.
pub struct RawChunk {
    pub filter_mask: u32,
    pub bytes: Vec<u8>,
}

impl Dataset {
    pub fn shape(&self) -> Vec<u64> {
        let space = Id(h5!(H5Dget_space(*self.id)));
        let mut shape = vec![0; h5!(H5Sget_simple_extent_ndims(*space)) as usize];
        h5!(H5Sget_simple_extent_dims(*space, shape.as_mut_ptr(), null_mut()));
        shape
    }

    pub fn datatype(&self) -> Id {
        Id(h5!(H5Dget_type(*self.id)))
    }

    pub fn resize(&self, shape: &[u64]) {
        h5!(H5Dset_extent(*self.id, shape.as_ptr()));
    }

    pub fn storage_size(&self) -> u64 {
        unsafe { H5Dget_storage_size(*self.id) }
    }

    pub fn try_read(&self, transfer: &Transfer) -> H5Result<Vec<u8>> {
        let call = transfer.arguments(self);
        let mut buffer = untouched(call.buffer_bytes + 2 * GUARD);
        let guards = |buffer: &[u8]| [&buffer[..GUARD], &buffer[GUARD + call.buffer_bytes..]].concat();
        let before = guards(&buffer);
        let start = buffer[GUARD..].as_mut_ptr().cast();
        let read = try_h5!(H5Dread(*self.id, call.memory_type, call.memory_space, call.file_space, call.dxpl, start));
        assert_same(&guards(&buffer), &before, "the read went outside its buffer");
        read.map(|_| buffer[GUARD..][..call.buffer_bytes].to_vec())
    }

    #[track_caller]
    pub fn read(&self, transfer: &Transfer) -> Vec<u8> {
        match self.try_read(transfer) {
            Ok(bytes) => bytes,
            Err(error) => panic!("reading {transfer:?} failed: {error:?}"),
        }
    }

    #[track_caller]
    pub fn read_all(&self) -> Vec<u8> {
        self.read(&Transfer::whole())
    }

    pub fn try_write(&self, transfer: &Transfer, bytes: &[u8]) -> H5Result<()> {
        let call = transfer.arguments(self);
        assert_eq!(bytes.len(), call.buffer_bytes);
        let copy = bytes.to_vec();
        let start = copy.as_ptr().cast();
        let wrote = try_h5!(H5Dwrite(*self.id, call.memory_type, call.memory_space, call.file_space, call.dxpl, start));
        assert_same(&copy, bytes, "the write changed its buffer");
        wrote.map(drop)
    }

    #[track_caller]
    pub fn write(&self, transfer: &Transfer, bytes: &[u8]) {
        if let Err(error) = self.try_write(transfer, bytes) {
            panic!("writing {transfer:?} failed: {error:?}");
        }
    }

    /// Writes the sample data of `seed`, and returns it.
    #[track_caller]
    pub fn write_sample(&self, transfer: &Transfer, seed: u64) -> Vec<u8> {
        let bytes = sample(seed, transfer.arguments(self).buffer_bytes);
        self.write(transfer, &bytes);
        bytes
    }

    /// Writes sample data to all of it, and returns that.
    #[track_caller]
    pub fn populate(&self) -> Vec<u8> {
        self.write_sample(&Transfer::whole(), 0)
    }

    pub fn read_chunk(&self, origin: &[u64]) -> RawChunk {
        let (mut size, mut filter_mask) = (0, 0);
        h5!(H5Dget_chunk_storage_size(*self.id, origin.as_ptr(), &raw mut size));
        let mut bytes = vec![0_u8; size as usize];
        h5!(H5Dread_chunk1(*self.id, H5P_DEFAULT, origin.as_ptr(), &raw mut filter_mask, bytes.as_mut_ptr().cast()));
        RawChunk { filter_mask, bytes }
    }

    pub fn write_chunk(&self, origin: &[u64], RawChunk { filter_mask, bytes }: &RawChunk) {
        h5!(H5Dwrite_chunk(*self.id, H5P_DEFAULT, *filter_mask, origin.as_ptr(), bytes.len(), bytes.as_ptr().cast()));
    }
}

/// The arrays that `H5Dread_multi` and `H5Dwrite_multi` take: datasets, types, memory spaces and file spaces.
fn columns(requests: &[(&Dataset, Transfer)]) -> (Vec<Arguments>, [Vec<hid_t>; 4]) {
    let calls: Vec<_> = requests.iter().map(|(dataset, transfer)| transfer.arguments(dataset)).collect();
    let columns = [
        requests.iter().map(|(dataset, _)| *dataset.id).collect(),
        calls.iter().map(|call| call.memory_type).collect(),
        calls.iter().map(|call| call.memory_space).collect(),
        calls.iter().map(|call| call.file_space).collect(),
    ];
    (calls, columns)
}

pub fn read_multi(requests: &[(&Dataset, Transfer)]) -> H5Result<Vec<Vec<u8>>> {
    let (calls, columns) = columns(requests);
    let [datasets, types, memory, file] = columns.each_ref().map(Vec::as_ptr);
    let mut buffers: Vec<_> = calls.iter().map(|call| untouched(call.buffer_bytes)).collect();
    let starts: Vec<_> = buffers.iter_mut().map(|buffer| buffer.as_mut_ptr().cast()).collect();
    try_h5!(H5Dread_multi(calls.len(), datasets, types, memory, file, H5P_DEFAULT, starts.as_ptr())).map(|_| buffers)
}

/// Writes other sample data to each dataset.
pub fn write_multi(requests: &[(&Dataset, Transfer)]) -> H5Result<()> {
    let (calls, columns) = columns(requests);
    let [datasets, types, memory, file] = columns.each_ref().map(Vec::as_ptr);
    let buffers: Vec<_> = calls.iter().zip(1..).map(|(call, seed)| sample(seed, call.buffer_bytes)).collect();
    let starts: Vec<_> = buffers.iter().map(|buffer| buffer.as_ptr().cast()).collect();
    try_h5!(H5Dwrite_multi(calls.len(), datasets, types, memory, file, H5P_DEFAULT, starts.as_ptr())).map(drop)
}
