//! Whole bzip2 streams.

use std::ffi::{c_char, c_int, c_uint};

use libbz2_rs_sys as sys;

use crate::filter::Cause;

/// Has `call` fill `dst` from `src`, which it does not change, and gives the length.
fn transform(
    src: &[u8],
    dst: &mut [u8],
    call: impl FnOnce(*mut c_char, *mut c_uint, *mut c_char, c_uint) -> c_int,
) -> Result<usize, Cause> {
    let (src_len, mut len) =
        (src.len().try_into().or(Err(Cause::TOO_LARGE))?, dst.len().try_into().unwrap_or(c_uint::MAX));
    match call(dst.as_mut_ptr().cast(), &raw mut len, src.as_ptr().cast_mut().cast(), src_len) {
        sys::BZ_OK => Ok(len as usize),
        sys::BZ_MEM_ERROR => Err(Cause::OutOfMemory),
        sys::BZ_OUTBUFF_FULL => Err(Cause::Oversized),
        sys::BZ_UNEXPECTED_EOF => Err(Cause::TRUNCATED),
        _ => Err(Cause::Damaged("it is no bzip2 stream")),
    }
}

pub(in crate::filter) fn decompress(src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
    // SAFETY: each pointer comes with its length.
    transform(src, dst, |dst, len, src, src_len| unsafe {
        sys::BZ2_bzBuffToBuffDecompress(dst, len, src, src_len, 0, 0)
    })
}

pub(in crate::filter) fn compress(src: &[u8], dst: &mut [u8], level: u32) -> Result<usize, Cause> {
    // SAFETY: each pointer comes with its length.
    transform(src, dst, |dst, len, src, src_len| unsafe {
        sys::BZ2_bzBuffToBuffCompress(dst, len, src, src_len, level.cast_signed(), 0, 0)
    })
}
