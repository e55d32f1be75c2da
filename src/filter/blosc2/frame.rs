//! A contiguous Blosc2 frame with one chunk: a header, the chunk, an index with its offset, and a trailer.
//!
//! The header and the trailer are in `MessagePack`, with one fixed form for each value. Each number is big-endian, behind
//! a byte that gives its type. A [`Tiling`] is in the header's metalayer `b2nd`.

use super::chunk::{Chunk, Header, Shuffle};
use super::tiling::Tiling;
use super::{LARGEST_BLOCK, LARGEST_CHUNK, MOST_DIMS, UNKNOWN};
use crate::filter::Cause;
use crate::filter::codec::blosc::Compressor;
use crate::filter::reader::Reader;

const SHORT_ARRAY: u8 = 0x90;
const BYTES32: u8 = 0xC6;
const UINT64: u8 = 0xCF;
const INT16: u8 = 0xD1;
const INT32: u8 = 0xD2;
const INT64: u8 = 0xD3;
const STRING32: u8 = 0xDB;

const MAGIC: &[u8] = b"\x9E\xA8b2frame\0";
/// Version 2 with 64-bit offsets, and contiguous.
const FORMAT: &[u8] = b"\xA4\x12\x00";
/// No metalayers in the trailer, and six steps before the compressor.
const BEFORE_STEPS: &[u8] = b"\xC2\xD8\x06";
const NO_METALAYERS: &[u8] = b"\x93\xCD\x00\x07\xDE\x00\x00\xDC\x00\x00";
const ONLY_B2ND: &[u8] = b"\x93\xCD\x00\x11\xDE\x00\x01\xA4b2nd\xD2\x00\x00\x00\x6B\xDC\x00\x01";
/// Seven entries, of which the first is version 0.
const B2ND_START: &[u8] = b"\x97\x00";
/// No metalayers and no fingerprint.
const TRAILER: &[u8] =
    b"\x94\x01\x93\xCD\x00\x06\xDE\x00\x00\xDC\x00\x00\xCE\x00\x00\x00\x23\xD8\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
const BYTES_BEFORE_METALAYERS: usize = 87;
/// The offset that stands for a chunk of zeros, which is not stored.
const ZEROS: [u8; 8] = (0x81_u64 << 56).to_le_bytes();

pub(super) struct Frame {
    pub(super) element_size: usize,
    /// The decoded size of the Blosc2 chunk.
    pub(super) len: usize,
    pub(super) block_bytes: usize,
    pub(super) tiling: Option<Tiling>,
}

impl Frame {
    /// Also gives the chunk, unless that is all zeros.
    pub(super) fn read(src: &[u8]) -> Result<(Self, Option<Chunk<'_>>), Cause> {
        let reader = &mut Reader(src);
        expect(reader, MAGIC)?;
        let (header_bytes, frame_bytes) = (number(reader, INT32)?, number(reader, UINT64)?);
        expect(reader, FORMAT)?;
        let [compression, _splitting] = reader.array()?;
        let (len, stored_len) = (number(reader, INT64)?, number(reader, INT64)?);
        let (element_size, block_bytes) = (number(reader, INT32)?, number(reader, INT32)?);
        let (chunk_len, _threads) = (number(reader, INT32)?, [number(reader, INT16)?, number(reader, INT16)?]);
        expect(reader, BEFORE_STEPS)?;
        let (steps, _, arguments) = (reader.array()?, reader.bytes(2)?, reader.array()?);
        expect(reader, &[0, 0])?;
        let is_known = Compressor::from_number((compression & 0xF).into()).is_some_and(|it| it != Compressor::Snappy)
            && compression >> 4 <= 9
            && Shuffle::from_steps(steps, arguments).is_some()
            && (frame_bytes, chunk_len) == (src.len(), len)
            && (1..=LARGEST_CHUNK).contains(&len)
            && (1..=0xFF_FFFF).contains(&element_size)
            && block_bytes <= LARGEST_BLOCK;
        require(is_known)?;
        let tiling = if reader.0.starts_with(NO_METALAYERS) {
            reader.bytes(NO_METALAYERS.len()).map(|_| None)?
        } else {
            Some(read_tiling(reader, element_size)?)
        };
        require(header_bytes == src.len() - reader.0.len())?;
        require(
            tiling.as_ref().is_none_or(|tiling| (tiling.padded_bytes(), tiling.box_bytes()) == (len, block_bytes)),
        )?;

        let stored = reader.bytes(stored_len)?;
        let index = Chunk::read(reader.0.strip_suffix(TRAILER).ok_or(UNKNOWN)?)?;
        let chunk = match index.verbatim().filter(|_| index.header.element_size == 8 && index.header.blocks() == 1) {
            Some([0, 0, 0, 0, 0, 0, 0, 0]) => Some(Chunk::read(stored)?),
            Some(offset) if offset == ZEROS && len.is_multiple_of(element_size) => None,
            _ => return Err(UNKNOWN),
        };
        if let Some(Chunk { header, .. }) = &chunk {
            require(header.len == len && (tiling.is_none() || header.block_bytes == block_bytes))?;
        }
        Ok((Self { element_size, len, block_bytes, tiling }, chunk))
    }

    pub(super) fn header_bytes(&self) -> usize {
        BYTES_BEFORE_METALAYERS + self.metalayers().len()
    }

    /// Writes all but the chunk, which is in its place with `stored_len` bytes, or with none if it is all zeros. Returns
    /// the length of the frame.
    pub(super) fn write(
        &self,
        level: u32,
        compressor: Compressor,
        shuffle: Shuffle,
        stored_len: usize,
        dst: &mut [u8],
    ) -> usize {
        const DEFAULT_SPLITTING: u8 = 3;
        const INDEX_BYTES: usize = Header::BYTES + 8;
        let metalayers = self.metalayers();
        let header_bytes = BYTES_BEFORE_METALAYERS + metalayers.len();
        let frame_bytes = header_bytes + stored_len + INDEX_BYTES + TRAILER.len();

        let mut header = MAGIC.to_vec();
        push(&mut header, INT32, &[header_bytes]);
        push(&mut header, UINT64, &[frame_bytes]);
        header.extend([FORMAT, &[(level as u8) << 4 | compressor as u8, DEFAULT_SPLITTING]].concat());
        push(&mut header, INT64, &[self.len, stored_len]);
        push(&mut header, INT32, &[self.element_size, self.block_bytes, self.len]);
        // The threads that a reader is to use for compressing and decompressing.
        push(&mut header, INT16, &[1, 1]);
        header.extend([BEFORE_STEPS, &shuffle.steps(), &[compressor as u8], &[0; 9], &metalayers].concat());
        dst[..header_bytes].copy_from_slice(&header);

        let (index, trailer) = dst[header_bytes + stored_len..frame_bytes].split_at_mut(INDEX_BYTES);
        Header { element_size: 8, len: 8, block_bytes: 8, shuffle: Shuffle::Bytes, is_split: false, compressor: None }
            .write(INDEX_BYTES, index);
        index[Header::BYTES..].copy_from_slice(&if stored_len == 0 { ZEROS } else { [0; 8] });
        trailer.copy_from_slice(TRAILER);
        frame_bytes
    }

    fn metalayers(&self) -> Vec<u8> {
        let Some(Tiling { shape, box_shape, .. }) = &self.tiling else { return NO_METALAYERS.to_vec() };
        let mut layer = [B2ND_START, &[shape.len() as u8]].concat();
        for (kind, dims) in [(INT64, shape), (INT32, shape), (INT32, box_shape)] {
            layer.push(SHORT_ARRAY | dims.len() as u8);
            push(&mut layer, kind, dims);
        }
        // The type is opaque, in the notation of NumPy, which is number 0.
        let name = format!("|V{}", self.element_size);
        layer.push(0);
        push(&mut layer, STRING32, &[name.len()]);
        layer.extend(name.bytes());

        let mut all = ONLY_B2ND.to_vec();
        push(&mut all, BYTES32, &[layer.len()]);
        all.extend(layer);
        all
    }
}

fn read_tiling(reader: &mut Reader<'_>, element_size: usize) -> Result<Tiling, Cause> {
    expect(reader, ONLY_B2ND)?;
    let len = number(reader, BYTES32)?;
    let layer = &mut Reader(reader.bytes(len)?);
    expect(layer, B2ND_START)?;
    let [rank] = layer.array()?;
    require((1..=MOST_DIMS).contains(&rank.into()))?;
    let mut dims = |kind| {
        expect(layer, &[SHORT_ARRAY | rank])?;
        (0..rank).map(|_| number(layer, kind)).collect::<Result<Vec<_>, _>>()
    };
    let (shape, chunk_shape, box_shape) = (dims(INT64)?, dims(INT32)?, dims(INT32)?);
    expect(layer, &[0])?;
    require(number(layer, STRING32)? == layer.0.len() && shape == chunk_shape)?;
    Tiling::new(shape, box_shape, element_size).ok_or(UNKNOWN)
}

fn require(condition: bool) -> Result<(), Cause> {
    if condition { Ok(()) } else { Err(UNKNOWN) }
}

fn expect(reader: &mut Reader<'_>, bytes: &[u8]) -> Result<(), Cause> {
    require(reader.bytes(bytes.len())? == bytes)
}

fn width(kind: u8) -> usize {
    match kind {
        INT16 => 2,
        INT64 | UINT64 => 8,
        _ => 4,
    }
}

fn number(reader: &mut Reader<'_>, kind: u8) -> Result<usize, Cause> {
    expect(reader, &[kind])?;
    Ok(reader.bytes(width(kind))?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
}

fn push(bytes: &mut Vec<u8>, kind: u8, numbers: &[usize]) {
    for &number in numbers {
        bytes.push(kind);
        bytes.extend(&(number as u64).to_be_bytes()[8 - width(kind)..]);
    }
}
