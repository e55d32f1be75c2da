//! The choice of compressors that Blosc and Blosc2 share.

use super::{blosclz, lz4, snappy};
use crate::filter::reader::whole_block;
use crate::filter::{Cause, NoHelpers, Team, Workspace, deflate};

/// In the order of their numbers in a filter's parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::filter) enum Compressor {
    BloscLz,
    Lz4,
    Lz4Hc,
    Snappy,
    Zlib,
    Zstd,
}

impl Compressor {
    pub(in crate::filter) fn from_number(number: u32) -> Option<Self> {
        [Self::BloscLz, Self::Lz4, Self::Lz4Hc, Self::Snappy, Self::Zlib, Self::Zstd].get(number as usize).copied()
    }

    /// From the number of a stream format, as in a chunk's header.
    pub(in crate::filter) fn from_format(format: u8) -> Option<Self> {
        [Self::BloscLz, Self::Lz4, Self::Snappy, Self::Zlib, Self::Zstd].get(usize::from(format)).copied()
    }

    pub(in crate::filter) fn format(self) -> u8 {
        match self {
            Self::BloscLz => 0,
            Self::Lz4 | Self::Lz4Hc => 1,
            Self::Snappy => 2,
            Self::Zlib => 3,
            Self::Zstd => 4,
        }
    }

    /// The size of a block that is not split, in a chunk of `len` bytes.
    pub(in crate::filter) fn block_bytes(self, level: u32, len: usize) -> usize {
        let kib_by_level = match self {
            Self::BloscLz | Self::Lz4 | Self::Snappy => [8, 16, 32, 64, 128, 128, 256, 256, 256, 256],
            Self::Lz4Hc | Self::Zlib | Self::Zstd => [16, 32, 64, 128, 256, 256, 512, 512, 512, 1024],
        };
        if len < 32 << 10 { len } else { kib_by_level[level as usize] << 10 }
    }

    /// Gives `None` unless `stream` shrinks, to at most `allowed` bytes. `room` is larger than the stream.
    pub(in crate::filter) fn compress(
        self,
        stream: &[u8],
        (room, allowed): (&mut [u8], usize),
        level: u32,
        is_split: bool,
        work: &mut Workspace,
    ) -> Result<Option<usize>, Cause> {
        let (signed_level, limit) = (level.cast_signed(), allowed.min(stream.len()));
        let outcome = match self {
            Self::BloscLz => blosclz::compress(stream, &mut room[..limit], signed_level, is_split),
            Self::Lz4 => lz4::compress(stream, &mut room[..limit], 10 - signed_level),
            Self::Lz4Hc => work.codecs.lz4_hard.compress(stream, &mut room[..limit], signed_level),
            Self::Snappy => unreachable!("no filter can encode with it"),
            // libdeflate wants slack beyond what it will write.
            Self::Zlib => deflate::compress(stream, None, room, level, &mut Team::new(work, &NoHelpers)),
            Self::Zstd => {
                let level = if level == 9 { 22 } else { 2 * signed_level - 1 };
                work.codecs.zstd.compress(stream, &mut room[..limit], level)
            }
        };
        match outcome {
            Ok(len) if len < stream.len() && len <= allowed => Ok(Some(len)),
            Ok(_) | Err(Cause::Declined(_)) => Ok(None),
            Err(cause) => Err(cause),
        }
    }

    /// Fills `stream`. One that is stored at its own size is not compressed.
    pub(in crate::filter) fn decompress(
        self,
        stored: &[u8],
        stream: &mut [u8],
        codecs: &mut super::Codecs,
    ) -> Result<(), Cause> {
        if stored.len() == stream.len() {
            stream.copy_from_slice(stored);
            return Ok(());
        }
        let outcome = match self {
            Self::BloscLz => blosclz::decompress(stored, stream),
            Self::Lz4 | Self::Lz4Hc => lz4::decompress(stored, stream),
            Self::Snappy => snappy::decompress(stored, stream),
            Self::Zlib => codecs.zlib.decompress(stored, stream),
            Self::Zstd => codecs.zstd.decompress(stored, stream),
        };
        whole_block(outcome, stream.len())
    }
}
