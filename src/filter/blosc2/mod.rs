//! Blosc2 (filter 32026). The parameters are a version, a block size or 0, the element size, the chunk's size, and
//! optionally the level, the kind of shuffle, the compressor, and a rank with the chunk's shape.
//!
//! An HDF5 chunk is a [`frame`] around one Blosc2 [`chunk`], whose blocks are runs of bytes or the boxes of a
//! [`tiling`]. We do this framing ourselves because c-blosc2 keeps global state, reads the environment, loads the
//! plugins that a file names, and would not share our threads, transpositions and codec contexts.

mod chunk;
mod frame;
mod tiling;

use std::mem;
use std::sync::{Mutex, PoisonError};

use chunk::{Chunk, Header, Shuffle};
use frame::Frame;
use tiling::Tiling;

use super::codec::blosc::Compressor;
use super::reader::claim;
use super::{Cause, Filter, Team, Wanted, Workspace, blocks};

/// What is valid but rare fails in this way too, and so is left to the real filter.
const UNKNOWN: Cause = Cause::Damaged("its format is unknown");
const MOST_DIMS: usize = 8;
/// Blosc2's limits on the size of a chunk and of a block, less a margin.
const LARGEST_CHUNK: usize = i32::MAX as usize - 4096;
const LARGEST_BLOCK: usize = 511 << 20;
/// We write no smaller blocks, whatever the parameters say, since each takes room while it is encoded.
const SMALLEST_BLOCK: usize = 4096;
/// A block is split into planes only if they have this many bytes, and smaller chunks are not compressed.
const MIN_STREAM_BYTES: usize = 32;
const MAX_STREAMS: usize = 16;

#[derive(Debug)]
struct Blosc2 {
    block_bytes: Option<usize>,
    element_size: usize,
    chunk_bytes: usize,
    level: u32,
    /// `None` if the floats are to be truncated instead.
    shuffle: Option<Shuffle>,
    compressor: Compressor,
    /// Empty for one dimension.
    shape: Vec<usize>,
    /// The real filter encodes only if it is given a level and a shuffle.
    has_options: bool,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let &[_, block_bytes, element_size @ 1..=0xFF_FFFF, chunk_bytes, ref options @ ..] = params else { return None };
    let option = |index: usize, default| options.get(index).copied().unwrap_or(default);
    let shape = match options.get(3).map(|&rank| rank as usize) {
        None => &[],
        Some(rank @ 2..=MOST_DIMS) => options[4..].get(..rank)?,
        Some(_) => return None,
    };
    let shape: Vec<_> = shape.iter().map(|&dim| dim as usize).collect();
    let padded = shape.iter().try_fold(element_size as usize, |len, dim| len.checked_mul(dim.next_power_of_two()))?;
    let filter = Blosc2 {
        block_bytes: (block_bytes > 0).then_some((block_bytes as usize).clamp(SMALLEST_BLOCK, LARGEST_BLOCK)),
        element_size: element_size as usize,
        chunk_bytes: chunk_bytes as usize,
        level: Some(option(0, 5)).filter(|&level| level <= 9)?,
        shuffle: match u8::try_from(option(1, 1)).ok()? {
            Shuffle::TRUNCATION => None,
            number => Some(Shuffle::from_number(number)?),
        },
        compressor: Compressor::from_number(option(2, 0)).filter(|&compressor| compressor != Compressor::Snappy)?,
        shape,
        has_options: options.len() >= 2,
    };
    (!filter.shape.contains(&0) && padded <= LARGEST_CHUNK && filter.array_bytes() <= filter.chunk_bytes)
        .then(|| Box::new(filter) as _)
}

impl Filter for Blosc2 {
    fn max_encoded(&self, len: usize) -> usize {
        // The real filter's boxes span a power of two or the whole chunk, and are stored with what sticks out.
        let padded: usize = self.shape.iter().map(|dim| dim.next_power_of_two()).product();
        let len = len.max(padded * self.element_size);
        len + len / 4 + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], wanted: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        let (frame, chunk) = Frame::read(src)?;
        let dst = claim(dst, frame.tiling.as_ref().map_or(frame.len, Tiling::array_bytes))?;
        if let Some(tiling) = &frame.tiling
            && (frame.element_size != self.element_size
                || dst.len() > self.chunk_bytes
                || !self.shape.is_empty() && tiling.shape != self.shape)
        {
            return Err(Cause::Damaged("its shape is not the chunk's"));
        }
        let Some(chunk) = chunk else {
            dst.fill(0);
            return Ok(dst.len());
        };
        // Each zlib stream has a checksum, and the real filter verifies them all.
        let wanted = if chunk.header.compressor == Some(Compressor::Zlib) { Wanted::ALL } else { wanted };
        match &frame.tiling {
            Some(tiling) => decode_boxes(&chunk, tiling, dst, wanted, team)?,
            None => decode_runs(&chunk, dst, wanted, team)?,
        }
        Ok(dst.len())
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        if src.len() > LARGEST_CHUNK {
            return Err(Cause::TOO_LARGE);
        }
        let (frame, header) = self.plan(src.len());
        let start = frame.header_bytes();
        // The real filter restores a chunk that is left out only if that is whole elements.
        let is_zeros = src.len().is_multiple_of(self.element_size)
            && src.chunks(256).all(|part| part.iter().fold(0, |all, byte| all | byte) == 0);
        let len =
            if is_zeros { 0 } else { self.encode_chunk(src, frame.tiling.as_ref(), header, &mut dst[start..], team)? };
        Ok(frame.write(self.level, self.compressor, header.shuffle, len, dst))
    }

    fn encode_room(&self, buffer_len: usize) -> usize {
        let room = |len: usize| {
            let (_, header) = self.plan(len.min(LARGEST_CHUNK));
            header.len + header.len / 4 + header.blocks() * (4 + block_room(0))
        };
        room(buffer_len).max(room(self.array_bytes().min(buffer_len))) + 8192
    }

    fn has_blocks(&self) -> bool {
        true
    }

    fn can_encode(&self) -> bool {
        self.has_options && self.shuffle.is_some()
    }

    fn is_lossy(&self) -> bool {
        self.shuffle.is_none()
    }

    fn depends_on_build(&self) -> bool {
        matches!(self.compressor, Compressor::Zlib | Compressor::Zstd)
    }
}

fn decode_runs(chunk: &Chunk<'_>, dst: &mut [u8], wanted: Wanted<'_>, team: &mut Team<'_>) -> Result<(), Cause> {
    let (block_bytes, run_bytes) = (chunk.header.block_bytes, blocks::run_bytes(chunk.header.block_bytes));
    let runs = dst.chunks_mut(run_bytes).enumerate().map(|(index, run)| (index * run_bytes, run));
    team.for_each(runs.filter(|(start, run)| wanted.touches(*start, run.len())), |(start, run), work| {
        let mut blocks = run.chunks_mut(block_bytes).zip(start / block_bytes..);
        blocks.try_for_each(|(block, index)| chunk.block(index, work).map(|decoded| decoded.copy_to(0, block)))
    })
}

fn decode_boxes(
    chunk: &Chunk<'_>,
    tiling: &Tiling,
    dst: &mut [u8],
    wanted: Wanted<'_>,
    team: &mut Team<'_>,
) -> Result<(), Cause> {
    // The rows of different boxes lie among each other, so threads take turns at copying them out.
    let dst = Mutex::new(dst);
    team.for_each(0..chunk.header.blocks(), |index, work| {
        if tiling.rows(index).any(|row| wanted.touches(row.in_array, row.len)) {
            let decoded = chunk.block(index, work)?;
            let mut dst = dst.lock().unwrap_or_else(PoisonError::into_inner);
            tiling.rows(index).for_each(|row| decoded.copy_to(row.in_box, &mut dst[row.in_array..][..row.len]));
        }
        Ok(())
    })
}

/// The space in which a block of `len` bytes is encoded.
fn block_room(len: usize) -> usize {
    len + len / 4 + 1024
}

impl Blosc2 {
    /// The size of an input that is stored with the chunk's shape.
    fn array_bytes(&self) -> usize {
        self.shape.iter().product::<usize>() * self.element_size
    }

    /// Chooses the blocks and splitting that the real filter would, since the compression ratio depends on them.
    fn plan(&self, len: usize) -> (Frame, Header) {
        let (size, shuffle) = (self.element_size, self.shuffle.unwrap_or(Shuffle::None));
        let tiling = (!self.shape.is_empty() && len == self.array_bytes()).then(|| {
            let most = self.block_bytes.unwrap_or_else(|| self.default_block_bytes(len, Shuffle::Bytes));
            Tiling::choose(&self.shape, size, most)
        });
        let (len, block_bytes) = if let Some(tiling) = &tiling {
            (tiling.padded_bytes(), tiling.box_bytes())
        } else {
            let bytes = self.block_bytes.unwrap_or_else(|| self.default_block_bytes(len, shuffle)).clamp(1, len.max(1));
            (len, if bytes > size { bytes - bytes % size } else { bytes })
        };
        let header = Header {
            element_size: u8::try_from(size).map_or(1, usize::from),
            len,
            block_bytes,
            shuffle,
            is_split: self.splits(block_bytes, shuffle),
            compressor: (self.level > 0 && len >= MIN_STREAM_BYTES).then_some(self.compressor),
        };
        (Frame { element_size: size, len, block_bytes, tiling }, header)
    }

    fn default_block_bytes(&self, len: usize, shuffle: Shuffle) -> usize {
        const PLANE_KIB_BY_LEVEL: [usize; 9] = [32, 32, 32, 64, 64, 64, 128, 256, 512];
        if self.level > 0 && self.splits(len, shuffle) {
            ((PLANE_KIB_BY_LEVEL[self.level as usize - 1] << 10) * self.element_size).min(4 << 20)
        } else {
            self.compressor.block_bytes(self.level, len)
        }
    }

    fn splits(&self, block_bytes: usize, shuffle: Shuffle) -> bool {
        let is_quick = match self.compressor {
            Compressor::BloscLz | Compressor::Lz4 => true,
            compressor => compressor == Compressor::Zstd && self.level <= 5,
        };
        is_quick
            && shuffle == Shuffle::Bytes
            && self.element_size <= MAX_STREAMS
            && block_bytes / self.element_size >= MIN_STREAM_BYTES
    }

    fn encode_chunk(
        &self,
        src: &[u8],
        tiling: Option<&Tiling>,
        header: Header,
        dst: &mut [u8],
        team: &mut Team<'_>,
    ) -> Result<usize, Cause> {
        if header.compressor.is_some() {
            let start = Header::BYTES + 4 * header.blocks();
            let (front, body) = dst.split_at_mut(start);
            let offsets = front[Header::BYTES..].as_chunks_mut::<4>().0;
            let pieces = (0..header.blocks()).map(|index| (index, block_room(header.block(index).len())));
            let encode = |index, room: &mut [u8], work: &mut Workspace| {
                // Taking the buffer out leaves the workspace free for the compressors.
                let mut buffer = mem::take(&mut work.gathered);
                let block = match tiling {
                    Some(tiling) => tiling.gather(src, index, buffer.room(header.block_bytes)?),
                    None => &src[header.block(index)],
                };
                let outcome = header.encode_block(block, self.level, room, work);
                work.gathered = buffer;
                Ok((outcome?, index))
            };
            let place = |at: usize, index: usize| offsets[index] = ((start + at) as u32).to_le_bytes();
            let len = start + team.concatenate(pieces, body, encode, place)?;
            if len <= Header::BYTES + header.len {
                header.write(len, dst);
                return Ok(len);
            }
        }
        let body = &mut dst[Header::BYTES..][..header.len];
        match tiling {
            Some(tiling) => {
                for (index, block) in body.chunks_mut(header.block_bytes).enumerate() {
                    tiling.gather(src, index, block);
                }
            }
            None => body.copy_from_slice(src),
        }
        Header { compressor: None, ..header }.write(Header::BYTES + header.len, dst);
        Ok(Header::BYTES + header.len)
    }
}
