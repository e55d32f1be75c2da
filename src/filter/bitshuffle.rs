//! Bitshuffle (filter 32008). The parameters are two versions, the element size, and optionally the elements in a
//! block, the compressor and its level.
//!
//! Each block of a multiple of eight elements has its bits transposed; up to seven last elements follow as they are.
//! With a compressor, the chunk starts with its decoded size (8 bytes) and the block size in bytes (4), and each block
//! is behind its stored size (4), all big-endian.

use super::codec::lz4;
use super::reader::{Reader, claim, whole_block};
use super::{Cause, Filter, Team, Wanted, Workspace, blocks, transpose};

const HEADER_BYTES: usize = 12;
/// Blocks hold a multiple of this many elements.
const GROUP: usize = 8;

#[derive(Debug)]
struct Bitshuffle {
    element_size: usize,
    block_elements: usize,
    compressor: Option<Compressor>,
    /// False for Zstandard with no level, where the real filter reads past its parameters.
    can_encode: bool,
}

#[derive(Debug, Clone, Copy)]
enum Compressor {
    Lz4,
    Zstd { level: i32 },
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let param = |index: usize| params.get(index).copied().unwrap_or(0);
    let element_size = param(2) as usize;
    if element_size == 0 {
        return None;
    }
    let block_elements = match param(3) as usize {
        0 => default_block_elements(element_size),
        elements => elements,
    };
    if !block_elements.is_multiple_of(GROUP) || block_elements * element_size > i32::MAX as usize / 2 {
        return None;
    }
    let compressor = match param(4) {
        0 => None,
        2 => Some(Compressor::Lz4),
        3 => Some(Compressor::Zstd { level: param(5).cast_signed() }),
        _ => return None,
    };
    let can_encode = param(4) != 3 || params.len() > 5;
    Some(Box::new(Bitshuffle { element_size, block_elements, compressor, can_encode }))
}

/// Part of the format, since chunks without a compressor do not record their block size.
fn default_block_elements(element_size: usize) -> usize {
    (8192 / element_size / GROUP * GROUP).max(128)
}

impl Bitshuffle {
    /// How many of `len` bytes belong to blocks, or `None` if they are not whole elements.
    fn blocked_bytes(&self, len: usize) -> Option<usize> {
        len.is_multiple_of(self.element_size).then(|| len - len % (GROUP * self.element_size))
    }

    /// Runs `transpose` from each wanted block of `src` to the same place in `dst`, for chunks without a compressor.
    fn transpose_blocks(
        &self,
        (src, dst): (&[u8], &mut [u8]),
        transpose: fn(&[u8], &mut [u8], usize, &mut [u8]),
        wanted: Wanted<'_>,
        team: &mut Team<'_>,
    ) -> Result<(), Cause> {
        let block_bytes = self.block_elements * self.element_size;
        let run_bytes = blocks::run_bytes(block_bytes);
        let runs = src.chunks(run_bytes).zip(dst.chunks_mut(run_bytes)).enumerate();
        let runs = runs.filter(|(index, (run, _))| wanted.touches(index * run_bytes, run.len()));
        team.for_each(runs, |(_, (src, dst)), work| {
            for (from, to) in src.chunks(block_bytes).zip(dst.chunks_mut(block_bytes)) {
                transpose(from, to, self.element_size, work.planes.room(from.len())?);
            }
            Ok(())
        })
    }
}

impl Filter for Bitshuffle {
    fn max_encoded(&self, len: usize) -> usize {
        match self.compressor {
            None => len,
            Some(_) => len + len / 16 + 32 * len.div_ceil(self.block_elements * self.element_size) + 1024,
        }
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], wanted: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        let size = self.element_size;
        let mut reader = Reader(src);
        let (len, block_elements) = match self.compressor {
            None => (src.len(), self.block_elements),
            Some(_) => match (reader.be64()?, reader.be32()? / size) {
                (len, 0) => (len, default_block_elements(size)),
                header => header,
            },
        };
        if !block_elements.is_multiple_of(GROUP) {
            return Err(Cause::Damaged("its blocks are not a multiple of eight elements"));
        }
        let blocked = self.blocked_bytes(len).ok_or(Cause::Damaged("it ends inside an element"))?;
        let (body, leftover) = claim(dst, len)?.split_at_mut(blocked);
        if let Some(compressor) = self.compressor {
            blocks::decode(&mut reader, body, block_elements * size, wanted, team, |stored, block, work| {
                let rows = work.block.room(block.len())?;
                let outcome = match compressor {
                    Compressor::Lz4 => lz4::decompress(stored, rows),
                    Compressor::Zstd { .. } => work.codecs.zstd.decompress(stored, rows),
                };
                whole_block(outcome, block.len())?;
                transpose::unshuffle_bits(rows, block, size, work.planes.room(rows.len())?);
                Ok(())
            })?;
        } else {
            self.transpose_blocks((reader.bytes(blocked)?, body), transpose::unshuffle_bits, wanted, team)?;
        }
        leftover.copy_from_slice(reader.bytes(leftover.len())?);
        Ok(len)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        let (size, block_bytes) = (self.element_size, self.block_elements * self.element_size);
        let blocked = self.blocked_bytes(src.len()).ok_or(Cause::Declined("it ends inside an element"))?;
        let (body, leftover) = src.split_at(blocked);
        let end = if let Some(compressor) = self.compressor {
            dst[..8].copy_from_slice(&(src.len() as u64).to_be_bytes());
            dst[8..HEADER_BYTES].copy_from_slice(&(block_bytes as u32).to_be_bytes());
            let encode = |block: &[u8], room: &mut [u8], work: &mut Workspace| {
                let rows = work.block.room(block.len())?;
                transpose::shuffle_bits(block, rows, size, work.planes.room(block.len())?);
                match compressor {
                    Compressor::Lz4 => lz4::compress(rows, room, 1),
                    Compressor::Zstd { level } => work.codecs.zstd.compress(rows, room, level),
                }
            };
            HEADER_BYTES + blocks::encode(self, body, &mut dst[HEADER_BYTES..], block_bytes, team, encode)?
        } else {
            self.transpose_blocks((body, &mut dst[..blocked]), transpose::shuffle_bits, Wanted::ALL, team)?;
            blocked
        };
        dst[end..][..leftover.len()].copy_from_slice(leftover);
        Ok(end + leftover.len())
    }

    fn keeps_buffer_size(&self) -> bool {
        self.compressor.is_some()
    }

    fn has_blocks(&self) -> bool {
        true
    }

    fn can_encode(&self) -> bool {
        self.can_encode
    }

    fn depends_on_build(&self) -> bool {
        matches!(self.compressor, Some(Compressor::Zstd { .. }))
    }
}
