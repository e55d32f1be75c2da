//! Safe faces of the compressors. Each works from one slice to another and returns the length that it wrote.

pub(super) mod aec;
pub(super) mod blosc;
pub(super) mod blosclz;
pub(super) mod bzip2;
pub(super) mod lz4;
pub(super) mod lzf;
pub(super) mod snappy;
pub(super) mod zlib;
pub(super) mod zstd;

use std::ffi::c_int;

use super::Cause;

/// The compressors that keep state, each set up on first use.
#[derive(Default)]
pub(super) struct Codecs {
    pub(super) lz4_hard: lz4::HardCompressor,
    pub(super) lzf: lzf::Compressor,
    pub(super) zlib: zlib::Zlib,
    pub(super) zstd: zstd::Zstd,
}

impl Codecs {
    /// Frees the states above `max_bytes`, among those that can exceed a few dozen KiB.
    pub(super) fn trim(&mut self, max_bytes: usize) {
        self.lz4_hard.trim(max_bytes);
        self.lzf.trim(max_bytes);
        self.zlib.trim(max_bytes);
        self.zstd.trim(max_bytes);
    }
}

/// As much of `dst` as a C `int` can describe.
fn capacity(dst: &[u8]) -> c_int {
    c_int::try_from(dst.len()).unwrap_or(c_int::MAX)
}

/// The length in a C result, where zero and below mean failure.
fn written(result: c_int) -> Option<usize> {
    usize::try_from(result).ok().filter(|&len| len > 0)
}

/// Fills an empty `state` with `len` zeros.
fn allocate_once<T: Copy + Default>(state: &mut Vec<T>, len: usize) -> Result<&mut [T], Cause> {
    if state.is_empty() {
        state.try_reserve_exact(len).map_err(|_| Cause::OutOfMemory)?;
        state.resize(len, T::default());
    }
    Ok(state)
}
