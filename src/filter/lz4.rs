//! LZ4 (filter 32004). The first parameter, if any, is the block size.
//!
//! A chunk is its decoded size (8 bytes), the block size (4), then each block behind its stored size (4), all
//! big-endian. A block that is stored at its decoded size is not compressed.

use super::codec::lz4;
use super::reader::{Reader, claim, whole_block};
use super::{Cause, Filter, Team, Wanted, blocks};

const HEADER_BYTES: usize = 12;
const DEFAULT_BLOCK_BYTES: usize = 1 << 30;

#[derive(Debug)]
struct Lz4 {
    block_bytes: usize,
    /// Whether there are parameters beyond the block size, which may ask for something that we would not do.
    has_unknown_params: bool,
}

#[expect(clippy::unnecessary_wraps, reason = "all filters are built through one signature")]
pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let block_bytes = match params.first() {
        None | Some(0) => DEFAULT_BLOCK_BYTES,
        Some(&bytes) => bytes as usize,
    };
    Some(Box::new(Lz4 { block_bytes, has_unknown_params: params.iter().skip(1).any(|&param| param != 0) }))
}

impl Filter for Lz4 {
    fn max_encoded(&self, len: usize) -> usize {
        // Detectors write chunks themselves, in blocks of their own choice.
        len + len / 16 + 4 * len.div_ceil(self.block_bytes) + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], wanted: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        let mut reader = Reader(src);
        let (len, block_bytes) = (reader.be64()?, reader.be32()?);
        if block_bytes == 0 {
            return Err(Cause::Damaged("its block size is zero"));
        }
        blocks::decode(&mut reader, claim(dst, len)?, block_bytes, wanted, team, |stored, block, _| {
            if stored.len() == block.len() {
                block.copy_from_slice(stored);
                return Ok(());
            }
            whole_block(lz4::decompress(stored, block), block.len())
        })?;
        Ok(len)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        if src.len() > i32::MAX as usize {
            return Err(Cause::TOO_LARGE);
        }
        let block_bytes = self.block_bytes.min(src.len());
        dst[..8].copy_from_slice(&(src.len() as u64).to_be_bytes());
        dst[8..HEADER_BYTES].copy_from_slice(&(block_bytes as u32).to_be_bytes());
        let len = blocks::encode(self, src, &mut dst[HEADER_BYTES..], block_bytes, team, |block, room, _| {
            let len = lz4::compress(block, room, 1)?.min(block.len());
            if len == block.len() {
                room[..len].copy_from_slice(block);
            }
            Ok(len)
        })?;
        Ok(HEADER_BYTES + len)
    }

    fn has_blocks(&self) -> bool {
        true
    }

    fn can_encode(&self) -> bool {
        !self.has_unknown_params
    }
}
