//! Zstandard (filter 32015): the chunk is a Zstandard frame. The first parameter, if any, is the level.

use std::ops::Range;

use super::codec::zstd::Frame;
use super::cuts::{Cuts, Spacing};
use super::{Cause, Filter, Team, Wanted, Workspace};

/// Shorter pieces would spend too much of their time on the bytes that they share with the piece before.
const SHORTEST_PIECE: usize = 512 << 10;
/// Pieces take a few percent more work in all, which a chunk with only two or three would not repay.
const SHORTEST_CUT: usize = 4 * SHORTEST_PIECE;
/// From this ratio on, pieces can be several times as large as the whole, so such a chunk is not cut.
const HIGH_RATIO: usize = 8;

#[derive(Debug)]
struct Zstd {
    level: i32,
}

#[expect(clippy::unnecessary_wraps, reason = "all filters are built through one signature")]
pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    // The library clamps high levels to its range.
    Some(Box::new(Zstd { level: params.first().map_or(zstd_safe::CLEVEL_DEFAULT, |level| level.cast_signed()) }))
}

impl Filter for Zstd {
    fn max_encoded(&self, len: usize) -> usize {
        len + len / 16 + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        team.work.codecs.zstd.decompress(src, dst)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        if src.len() >= SHORTEST_CUT
            && let Some(frame) = Frame::new(src.len(), self.level)
            && !looks_regular(src, dst, team.work)?
            && let Some(len) = self.encode_pieces(src, dst, &frame, team)?
            && len > src.len() / HIGH_RATIO
        {
            return Ok(len);
        }
        team.work.codecs.zstd.compress(src, dst, self.level)
    }

    fn can_encode(&self) -> bool {
        // Some versions of the real filter raise lower levels to 1, others pass them on, and the parameters do not tell.
        self.level >= 1
    }
}

impl Zstd {
    /// Gives `None` if there is no good place to cut.
    fn encode_pieces(
        &self,
        src: &[u8],
        dst: &mut [u8],
        frame: &Frame,
        team: &mut Team<'_>,
    ) -> Result<Option<usize>, Cause> {
        let (window, overlap) = (frame.window(), frame.overlap());
        let spacing = Spacing { piece_bytes: SHORTEST_PIECE.max(8 * overlap), element_size: 1, window, overlap };
        let cuts = Cuts::choose(src, spacing, team)?;
        if cuts.is_empty() {
            return Ok(None);
        }
        let start = frame.write_header(dst);
        let pieces = cuts.pieces(src.len()).map(|piece| (piece.clone(), self.max_encoded(piece.len())));
        let encode = |piece: Range<usize>, dst: &mut [u8], work: &mut Workspace| {
            Ok((work.codecs.zstd.compress_piece(frame, src, piece, dst)?, ()))
        };
        Ok(Some(start + team.concatenate(pieces, &mut dst[start..], encode, |_, ()| {})?))
    }
}

/// Whether a sample of `src` comes near the high ratio, so that pieces would likely be made in vain.
fn looks_regular(src: &[u8], spare: &mut [u8], work: &mut Workspace) -> Result<bool, Cause> {
    const PARTS: usize = 16;
    const PART_BYTES: usize = 1024;
    let (sample, room) = spare.split_at_mut(PARTS * PART_BYTES);
    for (part, stretch) in sample.chunks_mut(PART_BYTES).zip(src.chunks(src.len() / PARTS)) {
        part.copy_from_slice(&stretch[stretch.len() / 2..][..PART_BYTES]);
    }
    Ok(work.codecs.zstd.compress(sample, room, 1)? <= sample.len() / (HIGH_RATIO - 2))
}
