//! Streams of Blosc's own compressor, through c-blosc.

use std::ffi::c_int;

// Naming the crate links its library.
use blosc_src as _;

use super::{capacity, written};
use crate::filter::Cause;

unsafe extern "C" {
    fn blosclz_compress(level: c_int, src: *const u8, len: c_int, dst: *mut u8, room: c_int, split: c_int) -> c_int;
    fn blosclz_decompress(src: *const u8, len: c_int, dst: *mut u8, room: c_int) -> c_int;
}

pub(in crate::filter) fn decompress(src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
    const DAMAGED: Cause = Cause::Damaged("not a valid BloscLZ stream");
    let len = c_int::try_from(src.len()).map_err(|_| DAMAGED)?;
    // The decoder adds up a run of 0xFF bytes as a match length, in an `int` that 8 MiB of them overflow. Such a run
    // covers one of these pieces, and no real match is long enough to.
    if src.chunks_exact(4 << 20).any(|piece| piece.iter().all(|&byte| byte == 0xFF)) {
        return Err(DAMAGED);
    }
    // SAFETY: each pointer comes with at most the length of its slice. The decoder checks every token against both,
    // which is sound once no length can overflow.
    written(unsafe { blosclz_decompress(src.as_ptr(), len, dst.as_mut_ptr(), capacity(dst)) }).ok_or(DAMAGED)
}

/// `split` tells the compressor that blocks are split into their planes.
pub(in crate::filter) fn compress(src: &[u8], dst: &mut [u8], level: c_int, split: bool) -> Result<usize, Cause> {
    assert!((1..=9).contains(&level));
    let len = c_int::try_from(src.len()).map_err(|_| Cause::TOO_LARGE)?;
    // The compressor declines these too, but only after it has sampled the input.
    if src.len() < 16 || dst.len() < 66 {
        return Err(Cause::NO_GAIN);
    }
    // SAFETY: each pointer comes with at most the length of its slice, and the level is within the codec's tables.
    written(unsafe { blosclz_compress(level, src.as_ptr(), len, dst.as_mut_ptr(), capacity(dst), split.into()) })
        .ok_or(Cause::NO_GAIN)
}
