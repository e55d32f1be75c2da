//! Chooses a chunk's least value and number of bits as HDF5 does, and packs the distances.

use std::hint::black_box;

use super::{HEADER_BYTES, ScaleOffset};
use crate::convert::DefaultMode;
use crate::filter::bits::{BitWriter, MOST_BITS, load};

impl ScaleOffset {
    pub(super) fn encode_integers<const N: usize>(&self, src: &[u8], dst: &mut [u8]) -> usize {
        let all_ones = u64::MAX >> (64 - 8 * N);
        // With this bit flipped, signed numbers are in the order of unsigned ones.
        let sign = u64::from(self.is_signed) << (8 * N - 1);
        let fill = self.fill.map(|fill| fill & all_ones ^ sign);
        let (least, most) = (self.values::<N>(src).map(|value| value ^ sign).filter(|&value| Some(value) != fill))
            .fold((u64::MAX, 0), |(least, most), value| (value.min(least), value.max(most)));
        let (least, most) = if least > most { (sign, sign) } else { (least, most) };
        let (bits, stored_least) = match self.fixed_bits {
            Some(bits) => (bits, least.wrapping_sub(sign)),
            None if most - least > all_ones - 2 => (8 * N as u32, 0),
            None => (self.bits_for(most - least), least.wrapping_sub(sign)),
        };
        self.pack::<N>(src, dst, bits, stored_least, |value| {
            if Some(value ^ sign) == fill { u64::MAX } else { (value ^ sign) - least }
        })
    }

    #[expect(clippy::cast_precision_loss, reason = "HDF5 rounds the exponent in the same way")]
    pub(super) fn encode_floats<const N: usize>(&self, src: &[u8], dst: &mut [u8], digits: i32) -> usize {
        let _mode = DefaultMode::enter();
        // A sum or product of two singles is the same if it is first rounded to a double.
        let narrow = |value: f64| if N == 4 { f64::from(value as f32) } else { value };
        let number = |bits: u64| if N == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) };
        // With a base that it knows, the compiler would call another function than HDF5 does.
        let double_power = |exponent: f64| black_box(10_f64).powf(exponent);
        let power = |exponent: f64| match N {
            4 => black_box(10_f32).powf(exponent as f32).into(),
            _ => double_power(exponent),
        };
        let (scale, fill) = (power(digits.into()), self.fill.map(number));
        let is_fill = |value: f64, tolerance| fill.is_some_and(|fill| narrow(value - fill).abs() < tolerance);

        // HDF5 looks for the range with a tolerance of double precision, and packs with one of the type's own.
        let (range_tolerance, tolerance) = (double_power(-f64::from(digits)), power(-f64::from(digits)));
        let mut values = self.values::<N>(src).map(number).filter(|&value| !is_fill(value, range_tolerance));
        let first = values.next().unwrap_or(0.0);
        let (least, most) = values.fold((first, first), |(least, most), value| {
            (if value < least { value } else { least }, if value > most { value } else { most })
        });
        let scaled = |value: f64| narrow(narrow(value * scale) - narrow(least * scale));
        let stored_least = if N == 4 { (least as f32).to_bits().into() } else { least.to_bits() };
        let (bits, stored_least) = match scaled(most) {
            range if range > (1_u64 << (8 * N - 1)) as f64 => (8 * N as u32, 0),
            // For singles, HDF5 would store a chunk that nothing can read.
            range if range.is_nan() || range >= INTEGER_LIMIT => (8 * N as u32, stored_least),
            range => (self.bits_for(round(range)), stored_least),
        };
        self.pack::<N>(src, dst, bits, stored_least, |value| {
            if is_fill(number(value), tolerance) { u64::MAX } else { round(scaled(number(value))) }
        })
    }

    fn values<const N: usize>(&self, src: &[u8]) -> impl Iterator<Item = u64> {
        src.as_chunks::<N>().0.iter().map(|&bytes| load(bytes, self.is_big_endian))
    }

    /// The bits for distances up to `range`, and one more code for the fill value.
    fn bits_for(&self, range: u64) -> u32 {
        u64::BITS - (range + u64::from(self.fill.is_some())).leading_zeros()
    }

    /// Writes the header and the lowest `bits` of each distance, or the values themselves if that saves nothing.
    fn pack<const N: usize>(
        &self,
        src: &[u8],
        dst: &mut [u8],
        bits: u32,
        least: u64,
        distance: impl Fn(u64) -> u64,
    ) -> usize {
        let (header, body) = dst.split_at_mut(HEADER_BYTES);
        header.copy_from_slice(&[&bits.to_le_bytes()[..], &[8], &least.to_le_bytes(), &[0; 8]].concat());
        if bits as usize == 8 * N {
            for (place, value) in body.as_chunks_mut::<N>().0.iter_mut().zip(self.values::<N>(src)) {
                place.copy_from_slice(&value.to_le_bytes()[..N]);
            }
            return HEADER_BYTES + src.len();
        }
        let mut writer = BitWriter::new(body);
        for distance in self.values::<N>(src).map(|value| distance(value) & ((1 << bits) - 1)) {
            if N == 8 && bits > MOST_BITS {
                writer.put(distance >> 32, bits - 32);
                writer.put((distance as u32).into(), 32);
            } else {
                writer.put(distance, bits);
            }
        }
        HEADER_BYTES + writer.finish_with_zeros()
    }
}

/// Two to the power of 63.
const INTEGER_LIMIT: f64 = 9_223_372_036_854_775_808.0;

/// The lowest 63 bits of what C's `llround` gives on x86-64, without the cost of a call.
#[expect(clippy::cast_precision_loss, reason = "the integer came from a double")]
fn round(value: f64) -> u64 {
    if value.abs() < INTEGER_LIMIT {
        let whole = value as i64;
        let fraction = value - whole as f64;
        (whole + i64::from(fraction >= 0.5) - i64::from(fraction <= -0.5)).cast_unsigned()
    } else {
        0
    }
}
