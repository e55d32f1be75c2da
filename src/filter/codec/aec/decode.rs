//! From a stream to lines of samples.

use std::hint::select_unpredictable;

use super::{Format, LARGEST_PAIR, REST_OF_SEGMENT, SEGMENT_BLOCKS};
use crate::filter::Cause;
use crate::filter::bits::{BitReader, MOST_BITS};

const DAMAGED: Cause = Cause::Damaged("not a valid szip stream");

/// Accepts only what an encoder can have meant, since libaec's answer to the rest is not ours to guess.
pub(in crate::filter) struct Decoder<'a> {
    format: Format,
    reader: BitReader<'a>,
}

impl<'a> Decoder<'a> {
    pub(in crate::filter) fn new(format: Format, src: &'a [u8]) -> Self {
        Self { format, reader: BitReader::new(src) }
    }

    pub(in crate::filter) fn line(&mut self, line: &mut [u32]) -> Result<(), Cause> {
        // A copy can stay in registers.
        let (format, mut reader) = (self.format, self.reader);
        let mut at = 0;
        while at < line.len() {
            at = decode_blocks(format, &mut reader, line, at)?;
        }
        self.reader = reader;
        reader.remaining()?;
        if line.iter().fold(0, |all, value| all | value) > format.largest_sample() {
            return Err(DAMAGED);
        }
        if format.predicts {
            restore_samples(line, format.largest_sample());
        }
        Ok(())
    }

    pub(in crate::filter) fn finish(self) -> Result<(), Cause> {
        if self.reader.has_only_zeros_left() { Ok(()) } else { Err(DAMAGED) }
    }
}

/// Decodes the block or the run of blocks that starts `at` a place in `line`, and returns where it ends.
#[inline]
fn decode_blocks(format: Format, reader: &mut BitReader<'_>, line: &mut [u32], at: usize) -> Result<usize, Cause> {
    let (size, start) = (format.block_samples, reader.position);
    let option = reader.take(format.option_bits()) as u32;
    if option == format.uncompressed_option() {
        line[at..at + size].fill(0);
        append_bits(reader, &mut line[at..at + size], format.sample_bits);
        return Ok(at + size);
    }
    let is_run = option == 0 && reader.take(1) == 0;
    let first = if format.predicts && at == 0 {
        line[0] = reader.take(format.sample_bits) as u32;
        1
    } else {
        at
    };
    if is_run {
        let mut code = [0];
        read_unary(reader, &mut code, SEGMENT_BLOCKS as u32)?;
        let end = match code[0] as usize {
            REST_OF_SEGMENT => (at + 1).next_multiple_of(SEGMENT_BLOCKS * size).min(line.len()),
            code => at + size * (code + usize::from(code < REST_OF_SEGMENT)),
        };
        line.get_mut(first..end).ok_or(DAMAGED)?.fill(0);
        return Ok(end);
    }
    if option == 0 {
        let reference = line[0];
        read_pairs(reader, &mut line[at..at + size])?;
        if first > at {
            line[0] = reference;
        }
    } else {
        let values = &mut line[first..at + size];
        read_unary(reader, values, format.largest_sample() >> (option - 1))?;
        append_bits(reader, values, option - 1);
    }
    // Near the end of its input, libaec counts on no block being longer than it would be without compression.
    if reader.position - start > size * format.sample_bits as usize + 8 && reader.remaining()? < 256 {
        return Err(DAMAGED);
    }
    Ok(at + size)
}

/// Fills `values`, which is not empty, with the number of zeros before each of the next ones. Fails if a number takes
/// more bits than `largest`, or is too large for a word.
#[inline]
fn read_unary(reader: &mut BitReader<'_>, values: &mut [u32], largest: u32) -> Result<(), Cause> {
    let (mut code_start, mut done, mut all) = (reader.position, 0, 0);
    loop {
        // Clearing the lowest bit is quicker than shifting the highest out.
        let mut ones = reader.peek().reverse_bits() & ((1 << MOST_BITS) - 1);
        while ones != 0 {
            let one = reader.position + ones.trailing_zeros() as usize;
            ones &= ones - 1;
            all |= one - code_start;
            values[done] = (one - code_start) as u32;
            (code_start, done) = (one + 1, done + 1);
            if done == values.len() {
                reader.position = code_start;
                return if all < (largest as usize + 1).next_power_of_two() { Ok(()) } else { Err(DAMAGED) };
            }
        }
        reader.position += MOST_BITS as usize;
        reader.remaining()?;
    }
}

/// Shifts `bits` more into each value.
#[inline]
fn append_bits(reader: &mut BitReader<'_>, values: &mut [u32], bits: u32) {
    if bits == 0 {
        return;
    }
    let mask = (1 << bits) - 1;
    let mut append = |group: &mut [u32]| {
        let mut word = reader.peek();
        reader.position += group.len() * bits as usize;
        for value in group {
            word = word.rotate_left(bits);
            *value = *value << bits | word as u32 & mask;
        }
    };
    let rest = if 4 * bits <= MOST_BITS {
        let (groups, rest) = values.as_chunks_mut::<4>();
        for group in groups {
            append(group);
        }
        rest
    } else {
        values
    };
    rest.chunks_mut(1).for_each(append);
}

fn read_pairs(reader: &mut BitReader<'_>, block: &mut [u32]) -> Result<(), Cause> {
    let pairs = block.len() / 2;
    read_unary(reader, &mut block[..pairs], u8::MAX.into())?;
    for index in (0..pairs).rev() {
        let (mut second, mut sum) = (block[index], 0);
        while second > sum {
            sum += 1;
            second -= sum;
        }
        if sum > LARGEST_PAIR {
            return Err(DAMAGED);
        }
        block[2 * index..][..2].copy_from_slice(&[sum - second, second]);
    }
    Ok(())
}

/// Errors alternate in sign as they grow, for as long as there is room on both sides of the prediction.
fn restore_samples(line: &mut [u32], largest: u32) {
    let mut sample = line[0];
    for value in &mut line[1..] {
        let (code, distance) = (*value, value.div_ceil(2));
        let step = (code >> 1) ^ (code & 1).wrapping_neg();
        let unless_high = select_unpredictable(sample < distance, code, sample.wrapping_add(step));
        sample = select_unpredictable(sample > largest - distance, largest - code, unless_high);
        *value = sample;
    }
}
