//! libdeflate's decompressor and compressor.

use std::ptr::NonNull;

use libdeflate_sys as sys;

use crate::filter::Cause;

pub(in crate::filter) fn adler32(bytes: &[u8]) -> u32 {
    // SAFETY: the pointer comes with the length of its slice.
    unsafe { sys::libdeflate_adler32(1, bytes.as_ptr().cast(), bytes.len()) }
}

pub(super) struct Decompressor(NonNull<sys::libdeflate_decompressor>);

// SAFETY: the state is plain heap memory that only its owner reaches.
unsafe impl Send for Decompressor {}

impl Decompressor {
    pub(super) fn new() -> Result<Self, Cause> {
        // SAFETY: the call has no preconditions.
        NonNull::new(unsafe { sys::libdeflate_alloc_decompressor() }).map(Self).ok_or(Cause::OutOfMemory)
    }

    pub(super) fn run(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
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

pub(super) struct Compressor {
    state: NonNull<sys::libdeflate_compressor>,
    pub(super) level: u32,
}

// SAFETY: the state is plain heap memory that only its owner reaches.
unsafe impl Send for Compressor {}

impl Compressor {
    /// The rough size of the state.
    pub(super) fn bytes(&self) -> usize {
        if self.level < 10 { 700 << 10 } else { 9 << 20 }
    }

    pub(super) fn new(level: u32) -> Result<Self, Cause> {
        // SAFETY: the call has no preconditions.
        let state = unsafe { sys::libdeflate_alloc_compressor(level.cast_signed()) };
        Ok(Self { state: NonNull::new(state).ok_or(Cause::OutOfMemory)?, level })
    }

    pub(super) fn run(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        // SAFETY: the state is live and ours alone, and each pointer comes with the length of its slice.
        let len = unsafe {
            let (from, to) = (src.as_ptr().cast(), dst.as_mut_ptr().cast());
            sys::libdeflate_deflate_compress(self.state.as_ptr(), from, src.len(), to, dst.len())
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
