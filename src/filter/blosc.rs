//! Blosc (filter 32001). The parameters are two versions, the element size, a size hint, and optionally the level,
//! the kind of shuffle and the compressor.
//!
//! A chunk is a [`Header`], the offset of each block, and the blocks. A block is shuffled, then compressed as one
//! stream or as one for each plane. Each stream is behind its stored size, and is not compressed if that equals its
//! decoded size. Numbers take four little-endian bytes.
//!
//! We do this framing ourselves because c-blosc's own allocates on every call without checking the result, reads the
//! environment, and would not share our transpositions and codec contexts.

use std::mem;

use super::codec::blosc::Compressor;
use super::reader::{Reader, claim};
use super::scratch::Buffer;
use super::{Cause, Filter, Team, Wanted, Workspace, blocks, transpose};

const FORMAT_VERSION: u8 = 2;
const STREAM_VERSION: u8 = 1;
/// Smaller chunks are not compressed, and blocks are not split into smaller streams.
const MIN_STREAM_BYTES: usize = 128;
const MAX_STREAMS: usize = 16;
/// The compressors may give up on a stream that comes this close to filling its room.
const SLACK_BYTES: usize = 128;

#[derive(Debug)]
struct Blosc {
    element_size: u8,
    level: u32,
    shuffle_flag: u8,
    compressor: Compressor,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let &[_, _, size @ 1..=0x7FFF_FFFF, _, ref options @ ..] = params else { return None };
    let option = |index: usize, default| options.get(index).copied().unwrap_or(default);
    Some(Box::new(Blosc {
        element_size: u8::try_from(size).unwrap_or(1),
        level: Some(option(0, 5)).filter(|&level| level <= 9)?,
        shuffle_flag: *[0, Header::BYTE_SHUFFLE, Header::BIT_SHUFFLE].get(option(1, 1) as usize)?,
        compressor: Compressor::from_number(option(2, 0))?,
    }))
}

impl Filter for Blosc {
    fn max_encoded(&self, len: usize) -> usize {
        len + len / 4 + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], wanted: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        let (header, frame) = Header::read(src)?;
        let dst = claim(dst, header.len)?;
        let mut offsets = Reader(&frame[Header::BYTES..]);
        if header.flags & Header::VERBATIM != 0 {
            if offsets.0.len() != dst.len() {
                return Err(Cause::Damaged("its two sizes disagree"));
            }
            dst.copy_from_slice(offsets.0);
            return Ok(header.len);
        }
        let compressor = header.compressor()?;
        // Each zlib stream has a checksum, and the real filter verifies them all.
        let wanted = if compressor == Compressor::Zlib { Wanted::ALL } else { wanted };
        let (block_bytes, run_bytes) = (header.block_bytes, blocks::run_bytes(header.block_bytes));
        let offsets = offsets.bytes(4 * header.len.div_ceil(block_bytes))?;
        let runs = dst.chunks_mut(run_bytes).enumerate().map(|(index, run)| (index * run_bytes, run));
        team.for_each(runs.filter(|(start, run)| wanted.touches(*start, run.len())), |(start, run), work| {
            let mut offsets = Reader(&offsets[4 * (start / block_bytes)..]);
            for block in run.chunks_mut(block_bytes) {
                let streams = Reader(frame.get(offsets.le32()?..).ok_or(Cause::TRUNCATED)?);
                header.decode_block(compressor, streams, block, work)?;
            }
            Ok(())
        })?;
        Ok(header.len)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        if src.len() > i32::MAX as usize - Header::BYTES {
            return Err(Cause::TOO_LARGE);
        }
        // These would be stored verbatim behind a header, and the real filter allows no growth.
        if self.level == 0 || src.len() < MIN_STREAM_BYTES.max(self.element_size.into()) {
            return Err(Cause::NO_GAIN);
        }
        let header = self.header(src.len());
        let blocks = src.chunks(header.block_bytes);
        let start = Header::BYTES + 4 * blocks.len();
        let (front, body) = dst.split_at_mut(start);
        let offsets = front[Header::BYTES..].as_chunks_mut::<4>().0;
        let allowed = src.len().checked_sub(start).ok_or(Cause::NO_GAIN)?;

        let pieces = blocks.clone().enumerate().map(|piece| (piece, self.max_encoded(piece.1.len()) + 4 * MAX_STREAMS));
        let encode = |(index, block), room: &mut [u8], work: &mut Workspace| {
            Ok((self.encode_block(block, room, usize::MAX, &header, work)?, index))
        };
        let mut place = |at: usize, index: usize| offsets[index] = ((start + at) as u32).to_le_bytes();
        let mut len = team.concatenate(pieces, body, encode, &mut place)?;
        if len > allowed {
            return Err(Cause::NO_GAIN);
        }
        if len + SLACK_BYTES > allowed {
            // The real filter gives each block only the room that those before it have left, and so may decline.
            len = 0;
            for (index, block) in blocks.enumerate() {
                place(len, index);
                len += self.encode_block(block, &mut body[len..], allowed - len, &header, team.work)?;
            }
        }
        let end = start + len;
        header.write(end, dst);
        Ok(end)
    }

    fn lengthen(&self, src: &[u8], dst: &mut [u8], _: usize) -> Option<usize> {
        let (mut header, end) = (self.header(src.len()), Header::BYTES + src.len());
        header.flags |= Header::VERBATIM;
        dst.get_mut(Header::BYTES..end)?.copy_from_slice(src);
        header.write(end, dst);
        Some(end)
    }

    fn must_shrink(&self) -> bool {
        true
    }

    fn keeps_buffer_size(&self) -> bool {
        true
    }

    fn has_blocks(&self) -> bool {
        true
    }

    fn can_encode(&self) -> bool {
        // Google's Snappy is C++, and the `snap` crate's streams are up to 8% larger than its.
        self.compressor != Compressor::Snappy
    }

    fn depends_on_build(&self) -> bool {
        self.compressor != Compressor::BloscLz
    }
}

impl Blosc {
    /// Chooses the block size and splitting that c-blosc would, since the compression ratio depends on them.
    fn header(&self, len: usize) -> Header {
        let size = usize::from(self.element_size);
        let splits = |bytes| self.compressor != Compressor::Zstd && can_split(bytes, size);
        let mut block_bytes = self.compressor.block_bytes(self.level, len);
        if splits(block_bytes) {
            block_bytes = (block_bytes.min(256 << 10) * size).clamp(64 << 10, 1 << 20);
        }
        block_bytes = block_bytes.min(len) / size * size;
        let format = self.compressor.format();
        let flags = self.shuffle_flag | if splits(block_bytes) { 0 } else { Header::UNSPLIT } | format << 5;
        Header { stream_version: STREAM_VERSION, flags, element_size: size, len, block_bytes }
    }

    /// Writes the streams of `block` to at most `allowed` bytes.
    fn encode_block(
        &self,
        block: &[u8],
        dst: &mut [u8],
        allowed: usize,
        header: &Header,
        work: &mut Workspace,
    ) -> Result<usize, Cause> {
        // Taking the buffer out leaves the workspace free for the compressors.
        let mut buffer = mem::take(&mut work.block);
        let shuffled = header.shuffle(block, &mut buffer, &mut work.planes)?;
        let outcome = shuffled.chunks(header.stream_bytes(block.len())).try_fold(0, |end, stream| {
            let allowed = allowed.checked_sub(end + 4).ok_or(Cause::NO_GAIN)?;
            let (prefix, room) = dst[end..].split_at_mut(4);
            let len = self.encode_stream(stream, room, allowed, header, work)?;
            prefix.copy_from_slice(&(len as u32).to_le_bytes());
            Ok(end + 4 + len)
        });
        work.block = buffer;
        outcome
    }

    /// Compresses or copies `stream` to at most `allowed` bytes.
    fn encode_stream(
        &self,
        stream: &[u8],
        room: &mut [u8],
        allowed: usize,
        header: &Header,
        work: &mut Workspace,
    ) -> Result<usize, Cause> {
        let is_split = header.flags & Header::UNSPLIT == 0;
        if let Some(len) = self.compressor.compress(stream, (room, allowed), self.level, is_split, work)? {
            return Ok(len);
        }
        if stream.len() > allowed {
            return Err(Cause::NO_GAIN);
        }
        room[..stream.len()].copy_from_slice(stream);
        Ok(stream.len())
    }
}

fn can_split(block_bytes: usize, element_size: usize) -> bool {
    element_size <= MAX_STREAMS && block_bytes / element_size >= MIN_STREAM_BYTES
}

/// What a chunk says about itself. Decoding follows this, not the filter's parameters.
struct Header {
    stream_version: u8,
    /// The bits below, and the format of the streams in the top three.
    flags: u8,
    element_size: usize,
    len: usize,
    block_bytes: usize,
}

enum Shuffle {
    None,
    Bytes,
    Bits,
}

impl Header {
    const BYTES: usize = 16;
    const BYTE_SHUFFLE: u8 = 0x01;
    const VERBATIM: u8 = 0x02;
    const BIT_SHUFFLE: u8 = 0x04;
    const RESERVED: u8 = 0x08;
    const UNSPLIT: u8 = 0x10;

    /// Also gives the part of `src` that the header says is the chunk.
    fn read(src: &[u8]) -> Result<(Self, &[u8]), Cause> {
        let mut reader = Reader(src);
        let [version, stream_version, flags, element_size] = reader.array()?;
        let (len, block_bytes, stored_len) = (reader.le32()?, reader.le32()?, reader.le32()?);
        if version != FORMAT_VERSION || flags & Self::RESERVED != 0 {
            return Err(Cause::Damaged("its format is unknown"));
        }
        if element_size == 0 || !(1..=len).contains(&block_bytes) || len > i32::MAX as usize || stored_len < Self::BYTES
        {
            return Err(Cause::Damaged("its header holds an impossible size"));
        }
        let frame = src.get(..stored_len).ok_or(Cause::TRUNCATED)?;
        Ok((Self { stream_version, flags, element_size: element_size.into(), len, block_bytes }, frame))
    }

    fn write(&self, stored_len: usize, dst: &mut [u8]) {
        let sizes = [self.len, self.block_bytes, stored_len].map(|size| (size as u32).to_le_bytes());
        dst[..4].copy_from_slice(&[FORMAT_VERSION, self.stream_version, self.flags, self.element_size as u8]);
        dst[4..Self::BYTES].copy_from_slice(sizes.as_flattened());
    }

    fn compressor(&self) -> Result<Compressor, Cause> {
        let known = Compressor::from_format(self.flags >> 5);
        known.filter(|_| self.stream_version == STREAM_VERSION).ok_or(Cause::Damaged("its compressor is unknown"))
    }

    /// The decoded size of each stream in a block of `len` bytes. A short last block is never split.
    fn stream_bytes(&self, len: usize) -> usize {
        let split = self.flags & Self::UNSPLIT == 0 && len == self.block_bytes && can_split(len, self.element_size);
        if split { len / self.element_size } else { len }
    }

    fn shuffle_of(&self, len: usize) -> Shuffle {
        if self.flags & Self::BYTE_SHUFFLE != 0 && self.element_size > 1 {
            Shuffle::Bytes
        } else if self.flags & Self::BIT_SHUFFLE != 0 && (len / self.element_size).is_multiple_of(8) {
            Shuffle::Bits
        } else {
            Shuffle::None
        }
    }

    fn shuffle<'a>(&self, block: &'a [u8], buffer: &'a mut Buffer, spare: &mut Buffer) -> Result<&'a [u8], Cause> {
        let (len, size) = (block.len(), self.element_size);
        match self.shuffle_of(len) {
            Shuffle::None => return Ok(block),
            Shuffle::Bytes => transpose::shuffle(block, buffer.room(len)?, size),
            Shuffle::Bits => transpose::shuffle_bits(block, buffer.room(len)?, size, spare.room(len)?),
        }
        Ok(&buffer.bytes()[..len])
    }

    fn decode_block(
        &self,
        compressor: Compressor,
        mut streams: Reader<'_>,
        block: &mut [u8],
        work: &mut Workspace,
    ) -> Result<(), Cause> {
        let (len, size) = (block.len(), self.element_size);
        let (shuffle, stream_bytes) = (self.shuffle_of(len), self.stream_bytes(len));
        if !len.is_multiple_of(stream_bytes) {
            return Err(Cause::Damaged("a block does not divide into its streams"));
        }
        let target = if matches!(shuffle, Shuffle::None) { &mut *block } else { work.block.room(len)? };
        for stream in target.chunks_exact_mut(stream_bytes) {
            let stored_len = streams.le32()?;
            compressor.decompress(streams.bytes(stored_len)?, stream, &mut work.codecs)?;
        }
        match shuffle {
            Shuffle::None => {}
            Shuffle::Bytes => transpose::unshuffle(work.block.room(len)?, block, size),
            Shuffle::Bits => transpose::unshuffle_bits(work.block.room(len)?, block, size, work.planes.room(len)?),
        }
        Ok(())
    }
}
