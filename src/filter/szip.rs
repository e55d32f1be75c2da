//! szip (filter 4). The parameters are options, and the samples in a block, the bits in an element and the samples in
//! a line. A chunk is its decoded size in four little-endian bytes, and a stream of lines that are padded to whole
//! blocks. Elements of 32 or 64 bits are shuffled, and their bytes are the samples.

use super::bits::{load, store};
use super::codec::aec::{Decoder, Encoder, Format};
use super::reader::{Reader, claim};
use super::{Cause, Filter, Team, Wanted, transpose};

const HEADER_BYTES: usize = 4;
const LONGEST_LINE: usize = 4096;

#[derive(Debug)]
struct Szip {
    format: Format,
    line_samples: usize,
    sample_bytes: usize,
    element_bytes: usize,
    is_big_endian: bool,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    const BIG_ENDIAN: u32 = 16;
    const PREDICTS: u32 = 32;
    let &[options, block_samples @ 2..=32, bits @ (1..=24 | 32 | 64), line_samples @ 1..=u32::MAX] = params else {
        return None;
    };
    let (block_samples, line_samples) = (block_samples as usize, line_samples as usize);
    let sample_bits = if bits < 32 { bits } else { 8 };
    let filter = Szip {
        format: Format { sample_bits, block_samples, predicts: options & PREDICTS != 0 },
        line_samples,
        sample_bytes: sample_bits.div_ceil(8).next_power_of_two() as usize,
        element_bytes: bits.div_ceil(8).next_power_of_two() as usize,
        is_big_endian: options & BIG_ENDIAN != 0,
    };
    (block_samples.is_multiple_of(2) && filter.padded_line() <= LONGEST_LINE).then(|| Box::new(filter) as _)
}

impl Filter for Szip {
    fn max_encoded(&self, len: usize) -> usize {
        len + 64
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        let mut reader = Reader(src);
        let dst = claim(dst, reader.le32()?)?;
        if !dst.len().is_multiple_of(self.element_bytes) {
            return Err(Cause::Damaged("it ends within an element"));
        }
        match (self.sample_bytes, self.element_bytes) {
            (1, 1) => self.decode_lines::<1>(reader.0, dst)?,
            (1, size) => {
                let planes = team.work.block.room(dst.len())?;
                self.decode_lines::<1>(reader.0, planes)?;
                transpose::unshuffle(planes, dst, size);
            }
            (2, _) => self.decode_lines::<2>(reader.0, dst)?,
            _ => self.decode_lines::<4>(reader.0, dst)?,
        }
        Ok(dst.len())
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        if !src.len().is_multiple_of(self.element_bytes) {
            return Err(Cause::Declined("it ends within an element"));
        }
        let (header, stream) = dst.split_at_mut(HEADER_BYTES);
        header.copy_from_slice(&u32::try_from(src.len()).or(Err(Cause::TOO_LARGE))?.to_le_bytes());
        let len = match self.element_bytes {
            1 => self.encode_lines::<1>(src, stream),
            2 => self.encode_lines::<2>(src, stream),
            size => {
                let planes = team.work.block.room(src.len())?;
                transpose::shuffle(src, planes, size);
                self.encode_lines::<1>(planes, stream)
            }
        };
        Ok(HEADER_BYTES + len?)
    }

    fn lengthen(&self, src: &[u8], dst: &mut [u8], len: usize) -> Option<usize> {
        // Decoders ignore what follows the last line.
        let end = HEADER_BYTES + src.len() + 1;
        dst.get_mut(len..end)?.fill(0);
        Some(end)
    }

    fn must_shrink(&self) -> bool {
        true
    }

    fn keeps_buffer_size(&self) -> bool {
        true
    }

    fn can_encode(&self) -> bool {
        !self.is_lossy()
    }

    /// What becomes of the bits above a sample's is up to the library.
    fn is_lossy(&self) -> bool {
        self.format.sample_bits as usize != 8 * self.sample_bytes
    }
}

impl Szip {
    fn padded_line(&self) -> usize {
        self.line_samples.next_multiple_of(self.format.block_samples)
    }

    fn decode_lines<const N: usize>(&self, src: &[u8], dst: &mut [u8]) -> Result<(), Cause> {
        let (mut decoder, line) = (Decoder::new(self.format, src), &mut vec![0; self.padded_line()][..]);
        for samples in dst.as_chunks_mut::<N>().0.chunks_mut(self.line_samples) {
            decoder.line(line)?;
            for (sample, &value) in samples.iter_mut().zip(&*line) {
                *sample = store(value.into(), self.is_big_endian);
            }
        }
        decoder.finish()
    }

    fn encode_lines<const N: usize>(&self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        let (mut encoder, mut lines) = (Encoder::new(self.format, dst), vec![0; 2 * self.padded_line()]);
        let (line, spare) = lines.split_at_mut(self.padded_line());
        for samples in src.as_chunks::<N>().0.chunks(self.line_samples) {
            for (value, &sample) in line.iter_mut().zip(samples) {
                *value = load(sample, self.is_big_endian) as u32;
            }
            let cheapest = if self.format.predicts { line[samples.len() - 1] } else { 0 };
            line[samples.len()..].fill(cheapest);
            encoder.line(line, spare);
            if encoder.len() > src.len() {
                return Err(Cause::NO_GAIN);
            }
        }
        Ok(encoder.len())
    }
}
