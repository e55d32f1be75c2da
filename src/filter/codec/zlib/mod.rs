//! Deflate, through libdeflate and zlib: whole zlib streams to decompress, and the pieces of one to compress.

mod join;
mod libdeflate;
mod reference;

use std::ops::Range;

pub(in crate::filter) use libdeflate::adler32;
pub(in crate::filter) use reference::adler32_of_both;

use crate::filter::Cause;

/// How far back a match can reach.
pub(in crate::filter) const WINDOW: usize = 32 << 10;

/// A compressor, and a level on its own scale.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::filter) enum Engine {
    /// Each piece starts with an empty window.
    Libdeflate(u32),
    /// Each piece can refer to those before it.
    Zlib(u32),
}

#[derive(Default)]
pub(in crate::filter) struct Zlib {
    decompressor: Option<libdeflate::Decompressor>,
    /// The latest first. The chunks of one dataset use up to two levels.
    fast: [Option<libdeflate::Compressor>; 2],
    reference: Option<reference::Compressor>,
}

impl Zlib {
    /// Ignores whatever follows the stream, as HDF5 does.
    pub(in crate::filter) fn decompress(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        match &mut self.decompressor {
            Some(decompressor) => decompressor,
            empty => empty.insert(libdeflate::Decompressor::new()?),
        }
        .run(src, dst)
    }

    /// Compresses a `piece` of `src` to deflate blocks that end on a byte. Only the end of `src` ends the stream.
    pub(in crate::filter) fn compress(
        &mut self,
        src: &[u8],
        piece: Range<usize>,
        dst: &mut [u8],
        engine: Engine,
    ) -> Result<usize, Cause> {
        let (before, is_last) = (&src[piece.start.saturating_sub(WINDOW)..piece.start], piece.end == src.len());
        match engine {
            Engine::Zlib(level) => self.reference(level)?.run(before, &src[piece], dst, is_last),
            Engine::Libdeflate(level) if is_last => self.fast(level)?.run(&src[piece], dst),
            Engine::Libdeflate(level) => {
                let room = dst.len().saturating_sub(join::GROWTH);
                let len = self.fast(level)?.run(&src[piece], &mut dst[..room])?;
                join::reopen(dst, len).ok_or(Cause::Damaged("the compressor made a stream that is not valid"))
            }
        }
    }

    fn fast(&mut self, level: u32) -> Result<&mut libdeflate::Compressor, Cause> {
        if self.fast[0].as_ref().is_some_and(|compressor| compressor.level != level) {
            self.fast.swap(0, 1);
            self.fast[0].take_if(|compressor| compressor.level != level);
        }
        match &mut self.fast[0] {
            Some(compressor) => Ok(compressor),
            empty => Ok(empty.insert(libdeflate::Compressor::new(level)?)),
        }
    }

    fn reference(&mut self, level: u32) -> Result<&mut reference::Compressor, Cause> {
        self.reference.take_if(|compressor| compressor.level != level);
        match &mut self.reference {
            Some(compressor) => Ok(compressor),
            empty => Ok(empty.insert(reference::Compressor::new(level)?)),
        }
    }

    pub(super) fn trim(&mut self, max_bytes: usize) {
        for fast in &mut self.fast {
            fast.take_if(|compressor| compressor.bytes() > max_bytes);
        }
        self.reference.take_if(|_| reference::Compressor::BYTES > max_bytes);
    }
}
