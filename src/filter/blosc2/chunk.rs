//! A Blosc2 chunk: a [`Header`], and then either the bytes as they are, or the offset of each block and the blocks.
//!
//! A block is shuffled, then compressed as one stream or as one for each plane. Each stream is behind its stored size.
//! A size of zero or less stands for a run of that byte, negated. Numbers take four little-endian bytes.

use std::mem;
use std::ops::Range;

use super::{LARGEST_BLOCK, UNKNOWN};
use crate::filter::codec::blosc::Compressor;
use crate::filter::reader::Reader;
use crate::filter::{Cause, Decoded, Workspace, transpose};

/// Follows the size of a stream that is a run of another byte than zero.
const RUN_TOKEN: u8 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shuffle {
    None,
    Bytes,
    Bits,
}

impl Shuffle {
    /// The number of the step that clears the low bits of floats, which leaves nothing to undo.
    pub(super) const TRUNCATION: u8 = 4;

    pub(super) fn from_number(number: u8) -> Option<Self> {
        [Self::None, Self::Bytes, Self::Bits].get(usize::from(number)).copied()
    }

    /// The six steps before the compressor, as a header lists them.
    pub(super) fn steps(self) -> [u8; 6] {
        [0, 0, 0, 0, 0, self as u8]
    }

    /// Gives `None` if there is more to undo than one shuffle.
    pub(super) fn from_steps(steps: [u8; 6], arguments: [u8; 6]) -> Option<Self> {
        let mut steps = steps.into_iter().zip(arguments).filter(|(step, _)| ![0, Self::TRUNCATION].contains(step));
        match (steps.next(), steps.next()) {
            (None, _) => Some(Self::None),
            (Some((step, 0)), None) => Self::from_number(step),
            _ => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) element_size: usize,
    pub(super) len: usize,
    pub(super) block_bytes: usize,
    pub(super) shuffle: Shuffle,
    pub(super) is_split: bool,
    /// `None` if the bytes are stored as they are, and not shuffled either.
    pub(super) compressor: Option<Compressor>,
}

impl Header {
    pub(super) const BYTES: usize = 32;
    const VERSION: u8 = 5;
    const STREAM_VERSION: u8 = 1;
    /// The flags that tell a header of this length from one of Blosc.
    const LONG: u8 = 0x05;
    const VERBATIM: u8 = 0x02;
    const DELTA: u8 = 0x08;
    const UNSPLIT: u8 = 0x10;

    pub(super) fn blocks(&self) -> usize {
        self.len.div_ceil(self.block_bytes)
    }

    pub(super) fn block(&self, index: usize) -> Range<usize> {
        index * self.block_bytes..self.len.min((index + 1) * self.block_bytes)
    }

    pub(super) fn write(&self, stored_len: usize, dst: &mut [u8]) {
        let flags = self.compressor.map_or(Self::VERBATIM, |compressor| {
            compressor.format() << 5 | if self.is_split { 0 } else { Self::UNSPLIT }
        });
        let sizes = [self.len, self.block_bytes, stored_len].map(|size| (size as u32).to_le_bytes());
        dst[..4].copy_from_slice(&[Self::VERSION, Self::STREAM_VERSION, Self::LONG | flags, self.element_size as u8]);
        dst[4..16].copy_from_slice(sizes.as_flattened());
        dst[16..22].copy_from_slice(&self.shuffle.steps());
        dst[22..Self::BYTES].fill(0);
        dst[22] = self.compressor.map_or(0, |compressor| compressor as u8);
    }

    /// The decoded size of each stream in a block of `len` bytes. A short last block is never split.
    fn stream_bytes(&self, len: usize) -> usize {
        if self.is_split && len == self.block_bytes { len / self.element_size } else { len }
    }

    /// How much of a block of `len` bytes has its bits shuffled. The rest stays as it is.
    fn bit_shuffled_bytes(&self, len: usize) -> usize {
        len - len % (8 * self.element_size)
    }

    /// Writes the streams of `block`, and returns their length.
    pub(super) fn encode_block(
        &self,
        block: &[u8],
        level: u32,
        dst: &mut [u8],
        work: &mut Workspace,
    ) -> Result<usize, Cause> {
        let (len, size, mut buffer) = (block.len(), self.element_size, mem::take(&mut work.block));
        let shuffled = match self.shuffle {
            Shuffle::Bytes if size > 1 => {
                transpose::shuffle(block, buffer.room(len)?, size);
                &buffer.bytes()[..len]
            }
            Shuffle::Bits => {
                let (room, end) = (buffer.room(len)?, self.bit_shuffled_bytes(len));
                transpose::shuffle_bits(&block[..end], &mut room[..end], size, work.planes.room(end)?);
                room[end..].copy_from_slice(&block[end..]);
                room
            }
            _ => block,
        };
        let outcome = shuffled.chunks(self.stream_bytes(len)).try_fold(0, |end, stream| {
            let (prefix, room) = dst[end..].split_at_mut(4);
            let (size, len) = self.encode_stream(stream, level, room, work)?;
            prefix.copy_from_slice(&size.to_le_bytes());
            Ok(end + 4 + len)
        });
        work.block = buffer;
        outcome
    }

    /// Gives the size to put before the stream, and the bytes written.
    fn encode_stream(
        &self,
        stream: &[u8],
        level: u32,
        room: &mut [u8],
        work: &mut Workspace,
    ) -> Result<(u32, usize), Cause> {
        if stream[1..] == stream[..stream.len() - 1] {
            room[0] = RUN_TOKEN;
            return Ok((u32::from(stream[0]).wrapping_neg(), usize::from(stream[0] != 0)));
        }
        let compressor = self.compressor.expect("only compressed chunks have streams");
        // Versions of c-blosc2 differ in whether low levels hurry LZ4. Not doing so is never the larger.
        let level = if compressor == Compressor::Lz4 { 9 } else { level };
        let len = compressor.compress(stream, (room, usize::MAX), level, true, work)?.unwrap_or_else(|| {
            room[..stream.len()].copy_from_slice(stream);
            stream.len()
        });
        Ok((len as u32, len))
    }
}

pub(super) struct Chunk<'a> {
    pub(super) header: Header,
    bytes: &'a [u8],
}

impl<'a> Chunk<'a> {
    /// Reads the chunk that is all of `bytes`.
    pub(super) fn read(bytes: &'a [u8]) -> Result<Self, Cause> {
        let mut reader = Reader(bytes);
        let [version, stream_version, flags, element_size] = reader.array()?;
        let (len, block_bytes, stored_len) = (reader.le32()?, reader.le32()?, reader.le32()?);
        let (steps, _, arguments) = (reader.array()?, reader.bytes(2)?, reader.array()?);
        // These ask for dictionaries, blocks of several sizes, one repeated value and the like.
        let more_flags = reader.array()?;
        if (version, stream_version, more_flags) != (Header::VERSION, Header::STREAM_VERSION, [0, 0])
            || flags & (Header::LONG | Header::DELTA) != Header::LONG
        {
            return Err(UNKNOWN);
        }
        let compressor = Compressor::from_format(flags >> 5).filter(|&compressor| compressor != Compressor::Snappy);
        let header = Header {
            element_size: element_size.into(),
            len,
            block_bytes: block_bytes.min(len),
            shuffle: Shuffle::from_steps(steps, arguments).ok_or(UNKNOWN)?,
            is_split: flags & Header::UNSPLIT == 0,
            compressor: if flags & Header::VERBATIM == 0 { Some(compressor.ok_or(UNKNOWN)?) } else { None },
        };
        let is_possible = element_size > 0
            && header.block_bytes > 0
            && block_bytes <= LARGEST_BLOCK
            && stored_len == bytes.len()
            && match header.compressor {
                Some(_) => 4 * header.blocks() <= reader.0.len(),
                None => len == reader.0.len(),
            };
        if is_possible {
            Ok(Self { header, bytes })
        } else {
            Err(Cause::Damaged("its header holds an impossible size"))
        }
    }

    /// The decoded bytes, if they are stored as they are.
    pub(super) fn verbatim(&self) -> Option<&'a [u8]> {
        self.header.compressor.is_none().then_some(&self.bytes[Header::BYTES..])
    }

    pub(super) fn block<'w>(&'w self, index: usize, work: &'w mut Workspace) -> Result<Decoded<'w>, Cause> {
        let (header, body) = (&self.header, &self.bytes[Header::BYTES..]);
        let Some(compressor) = header.compressor else { return Ok(Decoded::new(&body[header.block(index)], 1)) };
        let offset = Some(Reader(&body[4 * index..]).le32()?).filter(|&offset| offset >= Header::BYTES);
        let mut streams = Reader(offset.and_then(|offset| self.bytes.get(offset..)).ok_or(Cause::TRUNCATED)?);
        let len = header.block(index).len();
        let (block, stream_bytes) = (work.block.room(len)?, header.stream_bytes(len));
        if stream_bytes != len && stream_bytes * header.element_size != len {
            return Err(Cause::Damaged("a block does not divide into its streams"));
        }
        for stream in block.chunks_exact_mut(stream_bytes) {
            match i32::from_le_bytes(streams.array()?) {
                0 => stream.fill(0),
                run @ -255..0 if streams.array()? == [RUN_TOKEN] => stream.fill(run.unsigned_abs() as u8),
                ..0 => return Err(UNKNOWN),
                size => {
                    compressor.decompress(streams.bytes(size.unsigned_abs() as usize)?, stream, &mut work.codecs)?;
                }
            }
        }
        Ok(match header.shuffle {
            Shuffle::None => Decoded::new(block, 1),
            Shuffle::Bytes => Decoded::new(block, header.element_size),
            Shuffle::Bits => {
                let (room, end) = (work.gathered.room(len)?, header.bit_shuffled_bytes(len));
                transpose::unshuffle_bits(&block[..end], &mut room[..end], header.element_size, work.planes.room(end)?);
                room[end..].copy_from_slice(&block[end..]);
                Decoded::new(room, 1)
            }
        })
    }
}
