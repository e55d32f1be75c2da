//! zlib streams: through libdeflate, except where zlib itself is likely to make a smaller one.
//!
//! libdeflate compresses two to ten times as fast as zlib, mostly to the same size. The two parse differently, though,
//! and it can lose 5% to 50% on short inputs, on ramps and on nearly constant data, and 5% at the highest levels. At
//! levels 1 to 3 it can lose 12%, on data that no small sample tells apart.

mod libdeflate;
mod reference;

use crate::filter::Cause;

/// For each of zlib's levels, the one at which libdeflate compresses as well, if there is one.
const LIBDEFLATE_LEVELS: [Option<u32>; 10] =
    [Some(0), None, None, None, Some(4), Some(5), Some(7), Some(8), None, None];
/// Below this size, libdeflate often keeps planes of different character in one block with one code.
const SHORT_BYTES: usize = 64 << 10;
/// From this ratio on, a few different choices change the size by whole percents.
const HIGH_RATIO: usize = 12;

#[derive(Default)]
pub(in crate::filter) struct Zlib {
    decompressor: Option<libdeflate::Decompressor>,
    fast: Option<libdeflate::Compressor>,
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

    /// Compresses about as well as zlib does at `level`, from 0 to 9.
    pub(in crate::filter) fn compress(&mut self, src: &[u8], dst: &mut [u8], level: u32) -> Result<usize, Cause> {
        let suits_libdeflate = level == 0 || (src.len() >= SHORT_BYTES && !is_regular(src));
        let Some(fast_level) = LIBDEFLATE_LEVELS[level as usize].filter(|_| suits_libdeflate) else {
            return self.reference(level)?.run(src, dst);
        };
        let len = self.fast(fast_level)?.run(src, dst)?;
        if len <= src.len() / HIGH_RATIO
            && let Some(rival) = dst[len..].get_mut(..len)
            && let Ok(shorter) = self.reference(level)?.run(src, rival)
        {
            dst.copy_within(len..len + shorter, 0);
            return Ok(shorter);
        }
        Ok(len)
    }

    fn fast(&mut self, level: u32) -> Result<&mut libdeflate::Compressor, Cause> {
        self.fast.take_if(|compressor| compressor.level != level);
        match &mut self.fast {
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
        self.fast.take_if(|_| libdeflate::Compressor::BYTES > max_bytes);
        self.reference.take_if(|_| reference::Compressor::BYTES > max_bytes);
    }
}

/// Whether nearly all of a sample of `src`, which is not short, is constant or a ramp, shuffled or not.
fn is_regular(src: &[u8]) -> bool {
    const SAMPLES: usize = 64;
    /// The period, in words, of the lowest byte of a shuffled ramp.
    const PERIOD: usize = 32;
    let words = src.as_chunks().0;
    let word = |index: usize| u64::from_le_bytes(words[index]);
    let is_straight = |at, step| word(at - step).wrapping_add(word(at + step)) == word(at).wrapping_mul(2);
    // An odd spacing avoids landing on the same column of every row.
    let spacing = ((words.len() - 2 * PERIOD) / SAMPLES - 1) | 1;
    let samples = (0..SAMPLES).map(|sample| PERIOD + spacing / 2 + sample * spacing);
    samples.filter(|&at| !is_straight(at, 1) && !is_straight(at, PERIOD)).count() <= SAMPLES / 16
}
