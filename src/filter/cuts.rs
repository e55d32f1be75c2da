//! Where to cut the input of one stream into pieces that are compressed apart.
//!
//! A piece cannot refer to what came before it, so each possible cut is probed for repeats that it would separate.
//! The cuts depend on the bytes alone, never on the number of threads.

use std::ops::Range;

use super::{Cause, Team};

/// A piece is at least this many times as long as the repeats that its end separates.
const BYTES_PER_LOST_BYTE: usize = 256;
/// Shorter planes are not worth a code of their own.
const SHORTEST_PLANE: usize = 8 << 10;

/// How a compressor's input may be cut.
#[derive(Debug, Clone, Copy)]
pub(super) struct Spacing {
    /// The length to aim for.
    pub(super) piece_bytes: usize,
    /// The size of the elements whose planes make up the input, or 1. Planes differ, so pieces end with them.
    pub(super) element_size: usize,
    /// How far back a match can reach.
    pub(super) window: usize,
    /// How much of what came before it a piece can still refer to.
    pub(super) overlap: usize,
}

/// The ascending offsets at which one piece ends and the next starts.
#[derive(Debug, Default)]
pub(super) struct Cuts(Vec<usize>);

impl Cuts {
    /// Cuts `src` wherever `spacing` allows and little is lost.
    pub(super) fn choose(src: &[u8], spacing: Spacing, team: &mut Team<'_>) -> Result<Self, Cause> {
        let planes = if src.len() / spacing.element_size < SHORTEST_PLANE { 1 } else { spacing.element_size };
        let plane_bytes = src.len() / planes;
        let each = ((plane_bytes + spacing.piece_bytes / 2) / spacing.piece_bytes).max(1);
        let offset = |index: usize| index / each * plane_bytes + index % each * (plane_bytes / each);
        let mut candidates: Vec<_> = (1..planes * each).map(|index| (offset(index), 0)).collect();
        if spacing.overlap < spacing.window {
            team.for_each(candidates.iter_mut(), |(cut, lost), _| {
                *lost = lost_bytes(src, *cut, plane_bytes / each, spacing);
                Ok(())
            })?;
        }
        let mut cuts = Vec::new();
        for (cut, lost) in candidates {
            if lost * BYTES_PER_LOST_BYTE <= cut - cuts.last().unwrap_or(&0) {
                cuts.push(cut);
            }
        }
        Ok(Self(cuts))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The pieces of `len` bytes.
    pub(super) fn pieces(&self, len: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
        let start = |index: usize| index.checked_sub(1).map_or(0, |before| self.0[before]);
        let count = self.0.len() + 1;
        (0..count).map(move |index| start(index)..self.0.get(index).copied().unwrap_or(len))
    }
}

/// Estimates how many of the `piece_bytes` after `cut` have a match only in the bytes that the cut hides.
///
/// It samples sites after the cut, each of `stride` overlapping words, and looks for them at every `stride`th byte.
/// That finds a repeat at any distance.
fn lost_bytes(src: &[u8], cut: usize, piece_bytes: usize, spacing: Spacing) -> usize {
    const WORD: usize = size_of::<u128>();
    const SLOTS: usize = 1 << 14;
    let word = |at: usize| src.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |&bytes| u128::from_le_bytes(bytes));
    let slot = |word: u128| {
        let folded = (word as u64).wrapping_add(((word >> 64) as u64).rotate_left(29));
        (folded.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (u64::BITS - SLOTS.ilog2())) as usize
    };
    let (reach, stride) = (spacing.window.min(piece_bytes), (spacing.window >> 11).clamp(1, 128));

    // The sites are closest at the start, where short repeats are lost. Each stands for the bytes up to the next.
    let mut sites = vec![0];
    while let Some(&last) = sites.last().filter(|&&last| last < reach) {
        sites.push(last + last.min(reach / 16).max(stride + WORD));
    }
    // A slot holds a site's number, from 1, and a word's place in it. The earliest site keeps a slot.
    let mut table = vec![[0_u8; 2]; SLOTS];
    for (index, site) in sites[..sites.len() - 1].iter().enumerate().rev() {
        for place in 0..stride {
            let word = word(cut + site + place);
            // A run of one value costs next to nothing without a match, too.
            if word != word.rotate_left(64) {
                table[slot(word)] = [index as u8 + 1, place as u8];
            }
        }
    }

    let (mut hidden, mut visible) = (0_u64, 0_u64);
    for at in (cut.saturating_sub(spacing.window)..cut + reach).step_by(stride) {
        if hidden == 0 && at + spacing.overlap >= cut {
            break;
        }
        let found = word(at);
        let [number @ 1..=u8::MAX, place] = table[slot(found)] else { continue };
        let own = cut + sites[usize::from(number) - 1] + usize::from(place);
        if at < own && own - at <= spacing.window && found == word(own) {
            *if at + spacing.overlap < cut { &mut hidden } else { &mut visible } |= 1 << (number - 1);
        }
    }
    let lost = sites.windows(2).enumerate().filter(|(index, _)| (hidden & !visible) >> index & 1 == 1);
    lost.map(|(_, pair)| pair[1] - pair[0]).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_cut_can_be_probed_whatever_the_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        let noise: Vec<_> = std::iter::repeat_with(|| rng.u8(..)).take(1 << 20).collect();
        for (window, lengths) in [(32 << 10, 8192..9300), (32 << 10, 16_300..16_500), (2 << 20, 400_000..400_100)] {
            for piece_bytes in lengths {
                let spacing = Spacing { piece_bytes, element_size: 1, window, overlap: 0 };
                assert_eq!(lost_bytes(&noise[..2 * piece_bytes], piece_bytes, piece_bytes, spacing), 0);
            }
        }
    }
}
