//! LZ4 blocks, through liblz4.

use std::ffi::c_int;

use super::{capacity, written};
use crate::filter::Cause;

pub(in crate::filter) fn decompress(src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
    const DAMAGED: Cause = Cause::Damaged("not a valid LZ4 block");
    let len = c_int::try_from(src.len()).map_err(|_| DAMAGED)?;
    // SAFETY: each pointer comes with at most the length of its slice, and this decoder trusts no input.
    written(unsafe { lz4_sys::LZ4_decompress_safe(src.as_ptr().cast(), dst.as_mut_ptr().cast(), len, capacity(dst)) })
        .ok_or(DAMAGED)
}

/// An `acceleration` of 1 is the default; more is faster.
pub(in crate::filter) fn compress(src: &[u8], dst: &mut [u8], acceleration: c_int) -> Result<usize, Cause> {
    let (len, room) = (c_int::try_from(src.len()).map_err(|_| Cause::TOO_LARGE)?, capacity(dst));
    // SAFETY: each pointer comes with at most the length of its slice.
    written(unsafe {
        lz4_sys::LZ4_compress_fast(src.as_ptr().cast(), dst.as_mut_ptr().cast(), len, room, acceleration)
    })
    .ok_or(Cause::NO_GAIN)
}

/// The high-compression variant, whose state is too large for the stack.
#[derive(Default)]
pub(in crate::filter) struct HardCompressor {
    state: Vec<u64>,
}

// liblz4 has these, but `lz4-sys` declares only the form that allocates on every call.
unsafe extern "C" {
    safe fn LZ4_sizeofStateHC() -> c_int;
    fn LZ4_compress_HC_extStateHC(
        state: *mut u64,
        src: *const u8,
        dst: *mut u8,
        src_len: c_int,
        dst_len: c_int,
        level: c_int,
    ) -> c_int;
}

impl HardCompressor {
    pub(in crate::filter) fn compress(&mut self, src: &[u8], dst: &mut [u8], level: c_int) -> Result<usize, Cause> {
        let (len, room) = (c_int::try_from(src.len()).map_err(|_| Cause::TOO_LARGE)?, capacity(dst));
        let state = super::allocate_once(&mut self.state, (LZ4_sizeofStateHC().cast_unsigned() as usize).div_ceil(8))?;
        // SAFETY: the state has the size and alignment that liblz4 asks for, and it initialises that itself. Each
        // other pointer comes with at most the length of its slice.
        written(unsafe {
            LZ4_compress_HC_extStateHC(state.as_mut_ptr(), src.as_ptr(), dst.as_mut_ptr(), len, room, level)
        })
        .ok_or(Cause::NO_GAIN)
    }

    pub(super) fn trim(&mut self, max_bytes: usize) {
        if size_of_val(self.state.as_slice()) > max_bytes {
            self.state = Vec::new();
        }
    }
}
