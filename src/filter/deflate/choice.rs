//! Which compressor stands in for zlib at each of its levels.
//!
//! libdeflate compresses two to ten times as fast as zlib, mostly to the same size. It passes over short matches and
//! ends its blocks sooner, though, so some inputs go to a higher level or to zlib itself.

use crate::filter::codec::zlib::Engine;

/// For each of zlib's levels, the lowest at which libdeflate compresses as well.
const LEVELS: [u32; 10] = [0, 1, 2, 2, 3, 5, 7, 7, 8, 9];
/// The same for short inputs, where matches of three bytes matter more.
const SHORT_LEVELS: [u32; 10] = [0, 2, 2, 3, 4, 5, 7, 7, 8, 9];
const SHORT_BYTES: usize = 64 << 10;
/// In fewer bytes than this, a small alphabet makes libdeflate wait for matches so long that it finds few.
const TINY_BYTES: usize = 24 << 10;
/// For each level, the alphabet from which that costs less than the level may lose.
const LARGE_ALPHABETS: [usize; 10] = [0, 0, 32, 32, 80, 80, 80, 80, 80, 80];
/// From this ratio on, the headers of a few more blocks add whole percents.
const HIGH_RATIO: usize = 32;
const SHORT_HIGH_RATIO: usize = 16;
/// From this ratio on, zlib's longest searches pay, and only libdeflate's optimal parser keeps up.
const DEEP_SEARCH_RATIO: usize = 8;
const OPTIMAL_LEVEL: u32 = 10;

/// The compressor to start with.
pub(super) fn first(src: &[u8], level: u32) -> Engine {
    let is_short = src.len() < SHORT_BYTES;
    match level {
        0 => Engine::Libdeflate(0),
        _ if src.len() < TINY_BYTES && alphabet(src) < LARGE_ALPHABETS[level as usize] => Engine::Zlib(level),
        _ if is_regular(src) => {
            if is_short || level > 3 {
                Engine::Zlib(level)
            } else {
                Engine::Libdeflate(2)
            }
        }
        _ => Engine::Libdeflate(if is_short { SHORT_LEVELS } else { LEVELS }[level as usize]),
    }
}

/// The compressor that may well do better, now that the `first` has made `len` bytes of `src_len`.
pub(super) fn rival(first: Engine, level: u32, src_len: usize, len: usize) -> Option<Engine> {
    match (first, level, src_len / len) {
        (Engine::Libdeflate(1), _, HIGH_RATIO..) => Some(Engine::Libdeflate(2)),
        (Engine::Libdeflate(_), 4.., HIGH_RATIO..) => Some(Engine::Zlib(level)),
        (Engine::Libdeflate(_), 4.., SHORT_HIGH_RATIO..) if src_len < SHORT_BYTES => Some(Engine::Zlib(level)),
        (Engine::Libdeflate(_), 8.., DEEP_SEARCH_RATIO..) => Some(Engine::Libdeflate(OPTIMAL_LEVEL)),
        _ => None,
    }
}

/// The number of different bytes at the start, which is what libdeflate goes by.
fn alphabet(src: &[u8]) -> usize {
    let mut seen = [false; 256];
    for &byte in src.iter().take(4096) {
        seen[usize::from(byte)] = true;
    }
    seen.iter().filter(|&&is_seen| is_seen).count()
}

/// Whether nearly all of a sample of `src` is constant or a ramp, shuffled or not.
fn is_regular(src: &[u8]) -> bool {
    const SAMPLES: usize = 64;
    /// The period, in words, of the lowest byte of a shuffled ramp.
    const PERIOD: usize = 32;
    let words = src.as_chunks().0;
    let word = |index: usize| words.get(index).map(|&bytes| u64::from_le_bytes(bytes));
    let is_straight = |at: usize, step: usize| matches!([at, at + step, at + 2 * step].map(word), [Some(a), Some(b), Some(c)] if a.wrapping_add(c) == b.wrapping_mul(2));
    // An odd spacing avoids landing on the same column of every row.
    let spacing = (words.len() / SAMPLES).saturating_sub(1) | 1;
    let samples = (spacing / 2..words.len().saturating_sub(2)).step_by(spacing);
    samples.clone().filter(|&at| !is_straight(at, 1) && !is_straight(at, PERIOD)).count() <= samples.len() / 16
}
