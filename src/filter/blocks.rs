//! The framing that LZ4 and bitshuffle share: blocks of one decoded size, each behind its stored size in four
//! big-endian bytes.

use super::reader::Reader;
use super::{Cause, Filter, Team, Wanted, Workspace};

const PREFIX_BYTES: usize = 4;
/// A thread takes blocks until they decode to this much, which pays for handing them over.
const RUN_BYTES: usize = 64 << 10;

/// The decoded size of the blocks that a thread takes at a time.
pub(super) fn run_bytes(block_bytes: usize) -> usize {
    RUN_BYTES.next_multiple_of(block_bytes)
}

/// Has `decode` fill each wanted block of `dst` from its stored bytes, and leaves `reader` after the last block.
pub(super) fn decode(
    reader: &mut Reader<'_>,
    dst: &mut [u8],
    block_bytes: usize,
    wanted: Wanted<'_>,
    team: &mut Team<'_>,
    decode: impl Fn(&[u8], &mut [u8], &mut Workspace) -> Result<(), Cause> + Sync,
) -> Result<(), Cause> {
    let run_bytes = run_bytes(block_bytes);
    let runs = dst.chunks_mut(run_bytes).enumerate().filter_map(|(index, run)| {
        let (start, stored) = (index * run_bytes, Reader(reader.0));
        // A run that is cut short goes to a task even if it is not wanted, and fails there.
        let is_whole = run.chunks(block_bytes).all(|_| next_block(reader).is_ok());
        (!is_whole || wanted.touches(start, run.len())).then_some((start, stored, run))
    });
    team.for_each(runs, |(start, mut stored, run), work| {
        run.chunks_mut(block_bytes).enumerate().try_for_each(|(index, block)| {
            let bytes = next_block(&mut stored)?;
            if wanted.touches(start + index * block_bytes, block.len()) { decode(bytes, block, work) } else { Ok(()) }
        })
    })
}

fn next_block<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], Cause> {
    let len = reader.be32()?;
    reader.bytes(len)
}

/// Has `encode` write each block of `src` for `filter`, and returns the length of them all.
pub(super) fn encode(
    filter: &impl Filter,
    src: &[u8],
    dst: &mut [u8],
    block_bytes: usize,
    team: &mut Team<'_>,
    encode: impl Fn(&[u8], &mut [u8], &mut Workspace) -> Result<usize, Cause> + Sync,
) -> Result<usize, Cause> {
    let runs = src.chunks(run_bytes(block_bytes)).map(|run| (run, filter.max_encoded(run.len())));
    let encode_run = |run: &[u8], dst: &mut [u8], work: &mut Workspace| {
        let mut end = 0;
        for block in run.chunks(block_bytes) {
            let (prefix, room) = dst[end..].split_at_mut(PREFIX_BYTES);
            let len = encode(block, room, work)?;
            prefix.copy_from_slice(&(len as u32).to_be_bytes());
            end += PREFIX_BYTES + len;
        }
        Ok((end, ()))
    };
    team.concatenate(runs, dst, encode_run, |_, ()| {})
}
