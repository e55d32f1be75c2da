//! Deflate (filter 1): the chunk is one zlib stream. The only parameter is the level.

mod choice;

use super::codec::zlib::{self, Engine};
use super::cuts::{Cuts, Spacing};
use super::{Cause, Filter, Team, Wanted, Workspace};

const HEADER_BYTES: usize = 2;
const SUM_BYTES: usize = 4;

#[derive(Debug)]
struct Deflate {
    level: u32,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let &[level @ 0..=9] = params else { return None };
    Some(Box::new(Deflate { level }))
}

impl Filter for Deflate {
    fn max_encoded(&self, len: usize) -> usize {
        // Fast compressors may spend nine bits on each byte.
        len + len / 4 + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        team.work.codecs.zlib.decompress(src, dst)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        self.encode_shuffled(src, 1, dst, team)
    }

    fn encode_shuffled(&self, src: &[u8], size: usize, dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        compress(src, Some(size), dst, self.level, team)
    }

    fn keeps_buffer_size(&self) -> bool {
        true
    }
}

/// Makes a zlib stream about as small as zlib does at `level`, in `dst` of the filter's bound or more.
///
/// `element_size` is that of the shuffle that made `src`, or 1. Without it, the stream is made in one piece.
pub(super) fn compress(
    src: &[u8],
    element_size: Option<usize>,
    dst: &mut [u8],
    level: u32,
    team: &mut Team<'_>,
) -> Result<usize, Cause> {
    let mut run = |engine, dst: &mut [u8]| {
        let cuts = match element_size.and_then(|size| spacing(engine, size)) {
            Some(spacing) => Cuts::choose(src, spacing, team)?,
            None => Cuts::default(),
        };
        write_stream(src, &cuts, dst, level, engine, team)
    };
    let first = choice::first(src, level);
    let len = run(first, dst)?;
    if let Some(rival) = choice::rival(first, level, src.len(), len) {
        let rival_len = run(rival, &mut dst[len..])?;
        if rival_len < len {
            dst.copy_within(len..len + rival_len, 0);
            return Ok(rival_len);
        }
    }
    Ok(len)
}

fn spacing(engine: Engine, element_size: usize) -> Option<Spacing> {
    let (piece_bytes, element_size, overlap) = match engine {
        Engine::Libdeflate(0) => return None,
        // Such a piece is mostly one block, which is joined to the next without being read again.
        Engine::Libdeflate(1) => (64 << 10, element_size, 0),
        Engine::Libdeflate(_) => (128 << 10, element_size, 0),
        // zlib gets what shrinks the most, where each block's header shows.
        Engine::Zlib(_) => (1 << 20, 1, zlib::WINDOW),
    };
    Some(Spacing { piece_bytes, element_size, window: zlib::WINDOW, overlap })
}

fn write_stream(
    src: &[u8],
    cuts: &Cuts,
    dst: &mut [u8],
    level: u32,
    engine: Engine,
    team: &mut Team<'_>,
) -> Result<usize, Cause> {
    // Both compressors store what does not shrink, in blocks that add a few bytes to several thousand.
    let pieces = cuts.pieces(src.len()).map(|piece| (piece.clone(), piece.len() + piece.len() / 64 + 64));
    let encode = |piece: std::ops::Range<usize>, dst: &mut [u8], work: &mut Workspace| {
        let len = work.codecs.zlib.compress(src, piece.clone(), dst, engine)?;
        Ok((len, (zlib::adler32(&src[piece.clone()]), piece.len())))
    };
    let mut sum = zlib::adler32(&[]);
    let add_sum = |_, (next, len)| sum = zlib::adler32_of_both(sum, next, len);
    let end = HEADER_BYTES + team.concatenate(pieces, &mut dst[HEADER_BYTES..], encode, add_sum)?;
    // A 32 KiB window, then a hint of the level, and bits that make the two bytes a multiple of 31.
    let hint = [0x01, 0x01, 0x5E, 0x5E, 0x5E, 0x5E, 0x9C, 0xDA, 0xDA, 0xDA][level as usize];
    dst[..HEADER_BYTES].copy_from_slice(&[0x78, hint]);
    dst[end..][..SUM_BYTES].copy_from_slice(&sum.to_be_bytes());
    Ok(end + SUM_BYTES)
}
