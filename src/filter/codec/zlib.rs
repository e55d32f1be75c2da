//! zlib streams, through libdeflate.

use std::ptr::NonNull;

use libdeflate_sys as sys;

use crate::filter::Cause;

#[derive(Default)]
pub(in crate::filter) struct Zlib {
    decompressor: Option<Decompressor>,
    compressor: Option<Compressor>,
}

impl Zlib {
    /// Ignores whatever follows the stream, as HDF5 does.
    pub(in crate::filter) fn decompress(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        match &mut self.decompressor {
            Some(decompressor) => decompressor,
            empty => empty.insert(Decompressor::new()?),
        }
        .run(src, dst)
    }

    /// Compresses at zlib's `level`.
    pub(in crate::filter) fn compress(&mut self, src: &[u8], dst: &mut [u8], level: u32) -> Result<usize, Cause> {
        match &mut self.compressor {
            Some(compressor) if compressor.level == level => compressor,
            other => other.insert(Compressor::new(level)?),
        }
        .run(src, dst)
    }

    pub(super) fn trim(&mut self, max_bytes: usize) {
        if max_bytes < Compressor::BYTES {
            self.compressor = None;
        }
    }
}

struct Decompressor(NonNull<sys::libdeflate_decompressor>);

// SAFETY: the state is plain heap memory that only its owner reaches.
unsafe impl Send for Decompressor {}

impl Decompressor {
    fn new() -> Result<Self, Cause> {
        // SAFETY: the call has no preconditions.
        NonNull::new(unsafe { sys::libdeflate_alloc_decompressor() }).map(Self).ok_or(Cause::OutOfMemory)
    }

    fn run(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        let mut len = 0;
        // SAFETY: the state is live and ours alone, and each pointer comes with the length of its slice.
        let status = unsafe {
            let (from, to) = (src.as_ptr().cast(), dst.as_mut_ptr().cast());
            sys::libdeflate_zlib_decompress(self.0.as_ptr(), from, src.len(), to, dst.len(), &raw mut len)
        };
        match status {
            sys::libdeflate_result_LIBDEFLATE_SUCCESS => Ok(len),
            sys::libdeflate_result_LIBDEFLATE_INSUFFICIENT_SPACE => Err(Cause::Oversized),
            _ => Err(Cause::Damaged("not a valid zlib stream")),
        }
    }
}

impl Drop for Decompressor {
    fn drop(&mut self) {
        // SAFETY: libdeflate allocated the state, and it is freed only here.
        unsafe { sys::libdeflate_free_decompressor(self.0.as_ptr()) }
    }
}

struct Compressor {
    state: NonNull<sys::libdeflate_compressor>,
    level: u32,
}

// SAFETY: the state is plain heap memory that only its owner reaches.
unsafe impl Send for Compressor {}

impl Compressor {
    /// The rough size of the state up to level 9.
    const BYTES: usize = 700 << 10;

    fn new(level: u32) -> Result<Self, Cause> {
        // SAFETY: the call has no preconditions.
        let state = unsafe { sys::libdeflate_alloc_compressor(level.cast_signed()) };
        Ok(Self { state: NonNull::new(state).ok_or(Cause::OutOfMemory)?, level })
    }

    fn run(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        // SAFETY: the state is live and ours alone, and each pointer comes with the length of its slice.
        let len = unsafe {
            let (from, to) = (src.as_ptr().cast(), dst.as_mut_ptr().cast());
            sys::libdeflate_zlib_compress(self.state.as_ptr(), from, src.len(), to, dst.len())
        };
        if len == 0 { Err(Cause::NO_GAIN) } else { Ok(len) }
    }
}

impl Drop for Compressor {
    fn drop(&mut self) {
        // SAFETY: libdeflate allocated the state, and it is freed only here.
        unsafe { sys::libdeflate_free_compressor(self.state.as_ptr()) }
    }
}
