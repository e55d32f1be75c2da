//! HDF5's chunk filters, decoded and encoded without HDF5.
//!
//! Each filter's file holds its parameters and framing. The compressors that they share are in [`codec`], and the
//! byte and bit transpositions in [`transpose`]. A caller can lend [`Helpers`] to share one chunk, which changes no
//! byte of the result.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod codec;
#[allow(unsafe_code)]
mod transpose;

mod bits;
mod blocks;
mod cuts;
mod decoded;
mod error;
mod pipeline;
mod reader;
mod scratch;
mod team;
mod wanted;

mod bitshuffle;
mod blosc;
mod blosc2;
mod bzip2;
mod deflate;
mod fletcher32;
mod identity;
mod lz4;
mod lzf;
mod nbit;
mod scale_offset;
mod shuffle;
mod szip;
mod zfp;
mod zstd;

#[cfg(test)]
mod tests;

pub(crate) use decoded::Decoded;
pub(crate) use error::{FilterError, Unsupported};
pub(crate) use pipeline::{DecodeOptions, FilterSpec, Pipeline};
pub(crate) use scratch::Scratch;
pub(crate) use team::{Helpers, NoHelpers};

use error::Cause;
use scratch::Workspace;
use team::Team;
use wanted::Wanted;

/// Every filter that we implement.
const KINDS: &[Kind] = &[
    Kind { id: 1, name: "deflate", build: deflate::build },
    Kind { id: 2, name: "shuffle", build: shuffle::build },
    Kind { id: 3, name: "Fletcher32", build: fletcher32::build },
    Kind { id: 4, name: "szip", build: szip::build },
    Kind { id: 5, name: "n-bit", build: nbit::build },
    Kind { id: 6, name: "scale-offset", build: scale_offset::build },
    Kind { id: 307, name: "bzip2", build: bzip2::build },
    Kind { id: 32000, name: "LZF", build: lzf::build },
    Kind { id: 32001, name: "Blosc", build: blosc::build },
    Kind { id: 32004, name: "LZ4", build: lz4::build },
    Kind { id: 32008, name: "bitshuffle", build: bitshuffle::build },
    Kind { id: 32013, name: "ZFP", build: zfp::build },
    Kind { id: 32015, name: "Zstandard", build: zstd::build },
    Kind { id: 32026, name: "Blosc2", build: blosc2::build },
];

struct Kind {
    id: u32,
    name: &'static str,
    /// Makes the filter from its client data, or gives `None` if we cannot treat that as the real filter does.
    build: fn(&[u32]) -> Option<Box<dyn Filter>>,
}

/// The numbers under which HDF5 knows the filters that we implement.
pub(crate) fn ids() -> impl Iterator<Item = u32> {
    KINDS.iter().map(|kind| kind.id)
}

/// One filter with its parameters.
trait Filter: std::fmt::Debug + Send + Sync {
    /// A generous bound on what any writer makes of `len` bytes.
    fn max_encoded(&self, len: usize) -> usize;

    /// Decodes to the start of `dst` and returns the length. The rest of `dst` may be overwritten, and bytes that are
    /// not `wanted` may be left out.
    fn decode(&self, src: &[u8], dst: &mut [u8], wanted: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause>;

    /// Encodes to the start of `dst`, which has the size that [`Self::encode_room`] asked for, and returns the length.
    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause>;

    /// As [`Self::encode`], for input that the filter before has shuffled with elements of `size` bytes.
    fn encode_shuffled(&self, src: &[u8], _size: usize, dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        self.encode(src, dst, team)
    }

    /// Turns the `len` bytes that `src` was encoded to into a form that is longer than `src`, and at most
    /// [`Self::max_encoded`]. Every filter that declines input which does not shrink has such a form.
    fn lengthen(&self, _src: &[u8], _dst: &mut [u8], _len: usize) -> Option<usize> {
        None
    }

    /// Whether the real filter declines input that does not shrink.
    fn must_shrink(&self) -> bool {
        false
    }

    /// The space to encode into, when the real filter would find its input in a buffer of `buffer_len` bytes.
    fn encode_room(&self, buffer_len: usize) -> usize {
        // Each piece of a chunk gets the room that a chunk of its size would.
        self.max_encoded(buffer_len) + buffer_len / 8 + 4096
    }

    /// Whether the real filter leaves its output in a buffer as large as its input's. LZF's limit depends on that.
    fn keeps_buffer_size(&self) -> bool {
        false
    }

    /// Whether [`Self::encode`] can stand in for the real filter.
    fn can_encode(&self) -> bool {
        true
    }

    /// The length that the real filter takes its input to have, whatever it is given.
    fn fixed_len(&self) -> Option<usize> {
        None
    }

    /// Whether decoding can give other values than were encoded.
    fn is_lossy(&self) -> bool {
        false
    }

    /// Whether the parameters ask for a compressor that the real filter can be built without.
    fn depends_on_build(&self) -> bool {
        false
    }

    /// Whether [`Self::decode`] saves work on bytes that are not wanted.
    fn has_blocks(&self) -> bool {
        false
    }

    /// The decoded length, if the decoded bytes are simply the start of `src`. [`Self::decode`] is then not called.
    fn decode_in_place(&self, _src: &[u8], _verify_checksums: bool) -> Result<Option<usize>, Cause> {
        Ok(None)
    }

    /// The element size, if decoding is an unshuffle that can wait until the bytes are copied out.
    fn shuffled_element_size(&self) -> Option<usize> {
        None
    }
}
