//! The LZF encoder: greedy, with one candidate for each hash of three bytes.

use super::{LONG, MAX_DISTANCE, MAX_LITERALS, MAX_MATCH};
use crate::filter::Cause;
use crate::filter::codec::allocate_once;

const HASH_BITS: u32 = 17;

#[derive(Default)]
pub(in crate::filter) struct Compressor {
    /// Where each hash was last seen, counted across inputs.
    seen: Vec<u32>,
    /// Where the last input ended in that count.
    end: u32,
}

impl Compressor {
    /// Declines where h5py's LZF does: if the stream does not fit `dst`, and mostly if it fills `dst` too.
    pub(in crate::filter) fn compress(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        let seen = &mut allocate_once(&mut self.seen, 1 << HASH_BITS)?[..1 << HASH_BITS];
        // Leaving a gap puts earlier inputs out of reach, which saves clearing the table for each.
        let span = u32::try_from(MAX_DISTANCE + 1 + src.len()).map_err(|_| Cause::TOO_LARGE)?;
        self.end = self.end.checked_add(span).unwrap_or_else(|| {
            seen.fill(0);
            span
        });
        let base = self.end - src.len() as u32;
        let three_bytes = |at: usize| src[at..].first_chunk().map(|&word| u32::from_be_bytes(word) >> 8);
        let mut distance_to_last = |bytes: u32, at: usize| {
            let (slot, here) = (&mut seen[hash(bytes)], base + at as u32);
            (here - std::mem::replace(slot, here)) as usize
        };

        let mut out = Tokens { dst, len: 0 };
        // h5py's matches leave out the first byte and the last two, which can decide whether a stream fits.
        let (mut at, mut literals_from) = (src.len().min(1), 0);
        while let Some(bytes) = three_bytes(at) {
            let distance = distance_to_last(bytes, at);
            // Clamping keeps the comparison in bounds, so that both conditions make one branch.
            if (distance > MAX_DISTANCE) | (three_bytes(at - distance.min(at)) != Some(bytes)) {
                at += 1;
                continue;
            }
            let most = (src.len() - 2 - at).clamp(3, MAX_MATCH);
            let len = common_prefix(&src[at - distance..], &src[at..at + most]);
            out.literals(&src[literals_from..], at - literals_from).ok_or(Cause::NO_GAIN)?;
            out.repeat(distance, len).ok_or(Cause::NO_GAIN)?;
            at += len;
            literals_from = at;
            if let Some(bytes) = three_bytes(at - 1) {
                distance_to_last(bytes, at - 1);
            }
        }
        let rest = src.len() - literals_from;
        out.literals(&src[literals_from..], rest).ok_or(Cause::NO_GAIN)?;
        // It reserves a control byte between the last two bytes, whether or not a run starts there.
        if out.len == out.dst.len() && rest % MAX_LITERALS != 1 {
            return Err(Cause::NO_GAIN);
        }
        Ok(out.len)
    }

    pub(in crate::filter::codec) fn trim(&mut self, max_bytes: usize) {
        if size_of_val(self.seen.as_slice()) > max_bytes {
            *self = Self::default();
        }
    }
}

/// Writes a stream of literals alone, if it fits `dst`.
pub(in crate::filter) fn store(src: &[u8], dst: &mut [u8]) -> Option<usize> {
    let mut out = Tokens { dst, len: 0 };
    out.literals(src, src.len()).map(|()| out.len)
}

/// Collides where h5py's LZF does. On periodic data one different match shifts all later ones, so that even a better
/// hash can give a stream that is 6% longer.
fn hash(three_bytes: u32) -> usize {
    (three_bytes >> (24 - HASH_BITS)).wrapping_sub(three_bytes) as usize % (1 << HASH_BITS)
}

/// How many bytes at the start of `later` equal those of `earlier`, which is at least as long.
fn common_prefix(earlier: &[u8], later: &[u8]) -> usize {
    let mut len = 0;
    for (&a, &b) in earlier.as_chunks().0.iter().zip(later.as_chunks().0) {
        let difference = u64::from_le_bytes(a) ^ u64::from_le_bytes(b);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + earlier[len..].iter().zip(&later[len..]).take_while(|(a, b)| a == b).count()
}

/// The stream so far. Each method gives `None` if it is full.
struct Tokens<'a> {
    dst: &'a mut [u8],
    len: usize,
}

impl Tokens<'_> {
    /// Appends the first `count` bytes of `src`.
    #[inline]
    fn literals(&mut self, src: &[u8], count: usize) -> Option<()> {
        if count <= MAX_LITERALS
            && let Some(run) = src.first_chunk::<MAX_LITERALS>()
            && let Some([control, room @ ..]) = self.dst[self.len..].first_chunk_mut::<{ 1 + MAX_LITERALS }>()
        {
            // A copy of fixed size needs no branch on the count, even for none.
            (*control, *room) = ((count as u8).wrapping_sub(1), *run);
            self.len += count + usize::from(count > 0);
            return Some(());
        }
        src[..count].chunks(MAX_LITERALS).try_for_each(|run| {
            self.push(&[run.len() as u8 - 1])?;
            self.push(run)
        })
    }

    #[inline]
    fn repeat(&mut self, distance: usize, len: usize) -> Option<()> {
        let ([high, low], len) = ((distance as u16 - 1).to_be_bytes(), len - 2);
        if len < LONG {
            self.push(&[(len as u8) << 5 | high, low])
        } else {
            self.push(&[(LONG as u8) << 5 | high, (len - LONG) as u8, low])
        }
    }

    #[inline]
    fn push(&mut self, bytes: &[u8]) -> Option<()> {
        self.dst.get_mut(self.len..self.len + bytes.len())?.copy_from_slice(bytes);
        self.len += bytes.len();
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn output_is_the_same_when_the_position_count_wraps() {
        let src: Vec<u8> = (0..3000_u32).map(|index| (index * index % 251) as u8).collect();
        let mut compressor = Compressor { end: u32::MAX - 25_000, ..Compressor::default() };
        let streams = [(); 4].map(|()| {
            let mut dst = vec![0; src.len()];
            let len = compressor.compress(&src, &mut dst).unwrap();
            dst[..len].to_vec()
        });
        assert!(compressor.end < 25_000);
        assert!(streams.iter().all(|stream| *stream == streams[0]));
    }
}
