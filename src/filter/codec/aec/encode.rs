//! From lines of samples to a stream, with the shortest option for each block.

use super::{Format, LARGEST_PAIR, REST_OF_SEGMENT, SEGMENT_BLOCKS};
use crate::filter::bits::{BitWriter, MOST_BITS};

pub(in crate::filter) struct Encoder<'a> {
    format: Format,
    writer: BitWriter<'a>,
}

impl<'a> Encoder<'a> {
    pub(in crate::filter) fn new(format: Format, dst: &'a mut [u8]) -> Self {
        Self { format, writer: BitWriter::new(dst) }
    }

    /// The length of the stream so far, whether or not it has room.
    pub(in crate::filter) fn len(&self) -> usize {
        self.writer.len()
    }

    /// `spare` is as long as `line`.
    pub(in crate::filter) fn line(&mut self, line: &[u32], spare: &mut [u32]) {
        let size = self.format.block_samples;
        let mut reference = self.format.predicts.then_some(line[0]);
        let values = if self.format.predicts {
            prediction_errors(line, spare, self.format.largest_sample());
            spare
        } else {
            line
        };
        for segment in values.chunks(SEGMENT_BLOCKS * size) {
            let mut zero_blocks = 0;
            for block in segment.chunks_exact(size) {
                let sum = block.iter().sum();
                if sum == 0 {
                    zero_blocks += 1;
                    continue;
                }
                if zero_blocks > 0 {
                    self.run(zero_blocks - usize::from(zero_blocks <= REST_OF_SEGMENT), reference.take());
                    zero_blocks = 0;
                }
                self.block(block, sum, reference.take());
            }
            if zero_blocks > 0 {
                self.run(REST_OF_SEGMENT.min(zero_blocks - 1), reference.take());
            }
        }
    }

    fn run(&mut self, code: usize, reference: Option<u32>) {
        self.begin(0, self.format.option_bits() + 1, reference);
        self.unary([code as u32]);
    }

    /// With a `reference`, the first value is a zero in its place.
    fn block(&mut self, block: &[u32], sum: u32, reference: Option<u32>) {
        let (format, values) = (self.format, &block[usize::from(reference.is_some())..]);
        let (low_bits, split_len) = best_split(values, sum, format.uncompressed_option() - 2);
        let plain_len = values.len() as u32 * format.sample_bits;
        let pairs = block.as_chunks().0;
        let pair_code = |&[first, second]: &[u32; 2]| (first + second) * (first + second + 1) / 2 + second;
        if low_bits == 0
            && pairs.iter().all(|[first, second]| first + second <= LARGEST_PAIR)
            && pairs.iter().map(|pair| pair_code(pair) + 1).sum::<u32>() < split_len.min(plain_len)
        {
            self.begin(1, format.option_bits() + 1, reference);
            self.unary(pairs.iter().map(pair_code));
        } else if split_len < plain_len {
            self.begin(low_bits + 1, format.option_bits(), reference);
            self.unary(values.iter().map(|value| value >> low_bits));
            self.lowest_bits(values, low_bits);
        } else {
            self.begin(format.uncompressed_option(), format.option_bits(), reference);
            self.lowest_bits(values, format.sample_bits);
        }
    }

    fn begin(&mut self, option: u32, bits: u32, reference: Option<u32>) {
        self.writer.put(option.into(), bits);
        if let Some(sample) = reference {
            self.writer.put(sample.into(), self.format.sample_bits);
        }
    }

    fn unary(&mut self, values: impl IntoIterator<Item = u32>) {
        let (mut word, mut bits) = (0, 0);
        for mut zeros in values {
            while bits + zeros >= MOST_BITS {
                self.writer.put(word << (MOST_BITS - bits), MOST_BITS);
                (word, zeros, bits) = (0, zeros - (MOST_BITS - bits), 0);
            }
            word = word << (zeros + 1) | 1;
            bits += zeros + 1;
        }
        self.writer.put(word, bits);
    }

    fn lowest_bits(&mut self, values: &[u32], bits: u32) {
        let Some(group_len) = MOST_BITS.checked_div(bits) else { return };
        for group in values.chunks(group_len as usize) {
            let word = group.iter().fold(0, |word, value| word << bits | u64::from(value & ((1 << bits) - 1)));
            self.writer.put(word, bits * group.len() as u32);
        }
    }
}

/// How many low bits to leave out of the unary codes, and the length that gives.
fn best_split(values: &[u32], sum: u32, most: u32) -> (u32, u32) {
    let count = values.len() as u32;
    let len = |bits| values.iter().map(|value| value >> bits).sum::<u32>() + count * (bits + 1);
    // The length has one minimum, which is near the size of the mean.
    let guess = (sum / count).max(1).ilog2().min(most);
    let mut best = (guess, len(guess));
    while best.0 < most
        && let higher = len(best.0 + 1)
        && higher < best.1
    {
        best = (best.0 + 1, higher);
    }
    while (1..=guess).contains(&best.0)
        && let lower = len(best.0 - 1)
        && lower <= best.1
    {
        best = (best.0 - 1, lower);
    }
    best
}

fn prediction_errors(line: &[u32], errors: &mut [u32], largest: u32) {
    errors[0] = 0;
    for ((error, &before), &sample) in errors[1..].iter_mut().zip(line).zip(&line[1..]) {
        let (distance, room) = (sample.abs_diff(before), before.min(largest - before));
        *error = if distance <= room { 2 * distance - u32::from(sample < before) } else { room + distance };
    }
}
