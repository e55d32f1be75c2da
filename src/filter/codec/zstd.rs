//! Zstandard frames, through libzstd.

use zstd_safe::zstd_sys::ZSTD_ErrorCode;
use zstd_safe::{CCtx, DCtx};

use crate::filter::Cause;

// libzstd calls these hooks if any library in the process defines them. Hiding them leaves them undefined for good.
std::arch::global_asm!(
    ".irp hook, compress_begin, compress_end, decompress_begin, decompress_end",
    r".weak ZSTD_trace_\hook",
    r".hidden ZSTD_trace_\hook",
    ".endr",
);

#[derive(Default)]
pub(in crate::filter) struct Zstd {
    decompressor: Option<DCtx<'static>>,
    compressor: Option<CCtx<'static>>,
}

impl Zstd {
    pub(in crate::filter) fn decompress(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        let context = match &mut self.decompressor {
            Some(context) => context,
            empty => empty.insert(DCtx::try_create().ok_or(Cause::OutOfMemory)?),
        };
        context.decompress(dst, src).map_err(|code| {
            let could_be_larger = match zstd_safe::get_frame_content_size(src) {
                Ok(Some(claimed)) => claimed > dst.len() as u64 && u32::try_from(claimed).is_ok(),
                Ok(None) => true,
                Err(_) => false,
            };
            if could_be_larger && is(code, ZSTD_ErrorCode::ZSTD_error_dstSize_tooSmall) {
                Cause::Oversized
            } else {
                Cause::Damaged(zstd_safe::get_error_name(code))
            }
        })
    }

    pub(in crate::filter) fn compress(&mut self, src: &[u8], dst: &mut [u8], level: i32) -> Result<usize, Cause> {
        let context = match &mut self.compressor {
            Some(context) => context,
            empty => empty.insert(CCtx::try_create().ok_or(Cause::OutOfMemory)?),
        };
        context.compress(dst, src, level).map_err(|code| {
            if is(code, ZSTD_ErrorCode::ZSTD_error_memory_allocation) { Cause::OutOfMemory } else { Cause::NO_GAIN }
        })
    }

    pub(super) fn trim(&mut self, max_bytes: usize) {
        self.decompressor.take_if(|context| context.sizeof() > max_bytes);
        self.compressor.take_if(|context| context.sizeof() > max_bytes);
    }
}

/// libzstd returns an error as its negated number.
fn is(code: usize, error: ZSTD_ErrorCode) -> bool {
    code.wrapping_neg() == error as usize
}
