//! zlib's own compressor, set up as HDF5 has it, but without the header and the checksum.

use std::ffi::{c_int, c_uint, c_void};
use std::ptr::{self, NonNull};

use libz_sys as sys;

use crate::filter::Cause;

/// The Adler-32 of two inputs, one after the other, from that of each.
pub(in crate::filter) fn adler32_of_both(first: u32, second: u32, second_len: usize) -> u32 {
    const MODULUS: usize = 65521;
    // SAFETY: the call has no preconditions.
    unsafe { sys::adler32_combine(first.into(), second.into(), ((second_len % MODULUS) as u16).into()) as u32 }
}

pub(super) struct Compressor {
    /// zlib's state points back here, so the stream must not move, nor be held in a `Box`, which claims sole access.
    stream: NonNull<sys::z_stream>,
    pub(super) level: u32,
}

// SAFETY: the stream and its state are plain heap memory that only their owner reaches.
unsafe impl Send for Compressor {}

impl Compressor {
    /// The rough size of the state.
    pub(super) const BYTES: usize = 270 << 10;

    pub(super) fn new(level: u32) -> Result<Self, Cause> {
        const SIZE: usize = size_of::<sys::z_stream>();
        /// The window's size in bits, negated to ask for bare deflate.
        const BARE: c_int = -15;
        const MEMORY_LEVEL: c_int = 8;
        let stream = NonNull::new(allocate(ptr::null_mut(), 1, SIZE as c_uint)).ok_or(Cause::OutOfMemory)?.cast();
        let compressor = Self { stream, level };
        let stream = stream.as_ptr();
        // SAFETY: the stream is zeroed memory of the right size, which is valid once its two functions are set.
        let status = unsafe {
            (&raw mut (*stream).zalloc).write(allocate);
            (&raw mut (*stream).zfree).write(free);
            let (level, strategy, size) = (level.cast_signed(), sys::Z_DEFAULT_STRATEGY, (SIZE as u32).cast_signed());
            sys::deflateInit2_(stream, level, sys::Z_DEFLATED, BARE, MEMORY_LEVEL, strategy, sys::zlibVersion(), size)
        };
        if status == sys::Z_OK { Ok(compressor) } else { Err(Cause::OutOfMemory) }
    }

    /// Compresses `src`, which follows `before`, and ends the stream or only fills its last byte.
    pub(super) fn run(&mut self, before: &[u8], src: &[u8], dst: &mut [u8], is_last: bool) -> Result<usize, Cause> {
        let len = c_uint::try_from(src.len()).map_err(|_| Cause::TOO_LARGE)?;
        let room = c_uint::try_from(dst.len()).unwrap_or(c_uint::MAX);
        let (flush, success) =
            if is_last { (sys::Z_FINISH, sys::Z_STREAM_END) } else { (sys::Z_SYNC_FLUSH, sys::Z_OK) };
        let stream = self.stream.as_ptr();
        // SAFETY: the stream is initialised and ours alone. Each pointer comes with at most the length of its slice,
        // zlib only reads the input, and it uses no pointer after this call.
        let (status, unused) = unsafe {
            sys::deflateReset(stream);
            if !before.is_empty() {
                sys::deflateSetDictionary(stream, before.as_ptr(), before.len() as c_uint);
            }
            ((*stream).next_in, (*stream).avail_in) = (src.as_ptr().cast_mut(), len);
            ((*stream).next_out, (*stream).avail_out) = (dst.as_mut_ptr(), room);
            (sys::deflate(stream, flush), (*stream).avail_out)
        };
        // A flush that fills `dst` may have more to write.
        if status == success && unused > 0 { Ok((room - unused) as usize) } else { Err(Cause::NO_GAIN) }
    }
}

impl Drop for Compressor {
    fn drop(&mut self) {
        // SAFETY: both are freed only here, and `deflateEnd` accepts a stream whose set-up failed.
        unsafe {
            sys::deflateEnd(self.stream.as_ptr());
            libc::free(self.stream.as_ptr().cast());
        }
    }
}

extern "C" fn allocate(_: *mut c_void, count: c_uint, size: c_uint) -> *mut c_void {
    // SAFETY: the call has no preconditions.
    unsafe { libc::calloc(count as usize, size as usize) }
}

unsafe extern "C" fn free(_: *mut c_void, memory: *mut c_void) {
    // SAFETY: zlib passes only what `allocate` gave it, once.
    unsafe { libc::free(memory) }
}
