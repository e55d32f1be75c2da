//! Zstandard frames, through libzstd.

use std::ops::Range;
use std::ptr::NonNull;

use zstd_safe::DCtx;
use zstd_sys::{self as sys, ZSTD_ErrorCode};

use crate::filter::Cause;

// libzstd calls these hooks if any library in the process defines them. Hiding them leaves them undefined for good.
std::arch::global_asm!(
    ".irp hook, compress_begin, compress_end, decompress_begin, decompress_end",
    r".weak ZSTD_trace_\hook",
    r".hidden ZSTD_trace_\hook",
    ".endr",
);

unsafe extern "C" {
    /// Makes the next block refer to no offset that an earlier block used. libzstd joins its own threads' work so.
    fn ZSTD_invalidateRepCodes(context: *mut sys::ZSTD_CCtx);
}

/// One frame whose blocks are made in pieces, each by any context.
pub(in crate::filter) struct Frame {
    len: usize,
    parameters: sys::ZSTD_parameters,
}

impl Frame {
    /// Gives `None` if the window would exceed what streaming decoders accept by default.
    pub(in crate::filter) fn new(len: usize, level: i32) -> Option<Self> {
        // SAFETY: the call has no preconditions.
        let parameters = unsafe { sys::ZSTD_getParams(level, len as u64, 0) };
        (parameters.cParams.windowLog < sys::ZSTD_WINDOWLOG_LIMIT_DEFAULT).then_some(Self { len, parameters })
    }

    pub(in crate::filter) fn window(&self) -> usize {
        1 << self.parameters.cParams.windowLog
    }

    /// How much of the input before it a piece can refer to.
    pub(in crate::filter) fn overlap(&self) -> usize {
        // The stronger searches gain more from it, and spend less of their time on reading it in.
        let is_fast = self.parameters.cParams.strategy as u32 <= sys::ZSTD_strategy::ZSTD_dfast as u32;
        self.window() / if is_fast { 32 } else { 16 }
    }

    /// Writes a header with the content size (RFC 8878, section 3.1.1.1), and returns its length.
    pub(in crate::filter) fn write_header(&self, dst: &mut [u8]) -> usize {
        const EIGHT_BYTE_SIZE: u8 = 0xC0;
        // A piece may reach into its overlap from a whole window away, so this declares an eighth more.
        let window = (self.parameters.cParams.windowLog as u8 - 10) << 3 | 1;
        dst[..4].copy_from_slice(&sys::ZSTD_MAGICNUMBER.to_le_bytes());
        dst[4..6].copy_from_slice(&[EIGHT_BYTE_SIZE, window]);
        dst[6..14].copy_from_slice(&(self.len as u64).to_le_bytes());
        14
    }
}

#[derive(Default)]
pub(in crate::filter) struct Zstd {
    decompressor: Option<DCtx<'static>>,
    compressor: Option<Compressor>,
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
        let (context, to) = (self.compressor()?, dst.as_mut_ptr().cast());
        // SAFETY: the context is live and ours alone, and each pointer comes with the length of its slice.
        checked(unsafe { sys::ZSTD_compressCCtx(context, to, dst.len(), src.as_ptr().cast(), src.len(), level) })
    }

    /// Compresses a `piece` of `src` to blocks of `frame`. Only the end of `src` ends the frame.
    pub(in crate::filter) fn compress_piece(
        &mut self,
        frame: &Frame,
        src: &[u8],
        piece: Range<usize>,
        dst: &mut [u8],
    ) -> Result<usize, Cause> {
        let mut start = piece.start.saturating_sub(frame.overlap());
        // libzstd would take an overlap that starts like this for a trained dictionary.
        start += usize::from(src[start..piece.start].starts_with(&sys::ZSTD_MAGIC_DICTIONARY.to_le_bytes()));
        let both = &src[start..piece.end];
        let (before, own) = both.split_at(piece.start - start);
        let compress = if piece.end == src.len() { sys::ZSTD_compressEnd } else { sys::ZSTD_compressContinue };
        let (context, to, from) = (self.compressor()?, dst.as_mut_ptr().cast(), both.as_ptr());
        let mut parameters = frame.parameters;
        // SAFETY: the context is live and ours alone, and each pointer comes with at most the length of its slice.
        // Every use of the context starts afresh, so it never follows the pointers that it keeps from this one.
        unsafe {
            parameters.cParams = sys::ZSTD_adjustCParams(parameters.cParams, both.len() as u64, 0);
            checked(sys::ZSTD_compressBegin_advanced(
                context,
                from.cast(),
                before.len(),
                parameters,
                own.len() as u64,
            ))?;
            let from = from.add(before.len()).cast();
            // With no input this writes only a header, which the blocks then overwrite.
            checked(sys::ZSTD_compressContinue(context, to, dst.len(), from, 0))?;
            if piece.start > 0 {
                ZSTD_invalidateRepCodes(context);
            }
            checked(compress(context, to, dst.len(), from, own.len()))
        }
    }

    fn compressor(&mut self) -> Result<*mut sys::ZSTD_CCtx, Cause> {
        let compressor = match &mut self.compressor {
            Some(compressor) => compressor,
            empty => empty.insert(Compressor::new()?),
        };
        Ok(compressor.0.as_ptr())
    }

    pub(super) fn trim(&mut self, max_bytes: usize) {
        self.decompressor.take_if(|context| context.sizeof() > max_bytes);
        // SAFETY: the context is live.
        self.compressor.take_if(|context| unsafe { sys::ZSTD_sizeof_CCtx(context.0.as_ptr()) } > max_bytes);
    }
}

/// `zstd_safe`'s context does not give out the pointer that pieces need.
struct Compressor(NonNull<sys::ZSTD_CCtx>);

// SAFETY: the context is plain heap memory that only its owner reaches.
unsafe impl Send for Compressor {}

impl Compressor {
    fn new() -> Result<Self, Cause> {
        // SAFETY: the call has no preconditions.
        NonNull::new(unsafe { sys::ZSTD_createCCtx() }).map(Self).ok_or(Cause::OutOfMemory)
    }
}

impl Drop for Compressor {
    fn drop(&mut self) {
        // SAFETY: libzstd allocated the context, and it is freed only here.
        unsafe { sys::ZSTD_freeCCtx(self.0.as_ptr()) };
    }
}

/// The length in a compressor's result.
fn checked(result: usize) -> Result<usize, Cause> {
    // SAFETY: the call has no preconditions.
    match unsafe { sys::ZSTD_isError(result) } {
        0 => Ok(result),
        _ if is(result, ZSTD_ErrorCode::ZSTD_error_memory_allocation) => Err(Cause::OutOfMemory),
        _ => Err(Cause::NO_GAIN),
    }
}

/// libzstd returns an error as its negated number.
fn is(code: usize, error: ZSTD_ErrorCode) -> bool {
    code.wrapping_neg() == error as usize
}
