//! Scale-offset (filter 6). A chunk is a header with its least value, and then each element's distance from that in
//! as few bits as the largest needs, the highest bit first. Floats are first scaled by a power of ten.

mod encode;

use std::hint::black_box;

use super::identity::Identity;
use super::reader::{Reader, claim};
use super::{Cause, Filter, Team, Wanted};
use crate::convert::DefaultMode;

const HEADER_BYTES: usize = 21;

#[derive(Debug)]
struct ScaleOffset {
    elements: usize,
    size: usize,
    is_signed: bool,
    is_big_endian: bool,
    /// The bits that integers keep, unless each chunk takes as many as it needs.
    fixed_bits: Option<u32>,
    /// The decimal digits that floats keep. `None` for integers.
    digits: Option<i32>,
    /// The bits of the value that a distance of all ones stands for.
    fill: Option<u64>,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    const DECIMAL: u32 = 0;
    const INTEGRAL: u32 = 2;
    let &[method, factor, elements, class, size, sign @ (0 | 1), order @ (0 | 1), has_fill, low, high, ..] = params
    else {
        return None;
    };
    let factor = factor.cast_signed();
    let (digits, fixed_bits) = match (class, method, size) {
        (0, INTEGRAL, 1 | 2 | 4 | 8) if factor <= 8 * size.cast_signed() => {
            (None, (factor > 0).then_some(factor.cast_unsigned()))
        }
        (1, DECIMAL, 4 | 8) => (Some(factor), None),
        _ => return None,
    };
    let filter: Box<dyn Filter> = if fixed_bits == Some(8 * size) {
        Box::new(Identity)
    } else {
        Box::new(ScaleOffset {
            elements: elements as usize,
            size: size as usize,
            is_signed: sign == 1,
            is_big_endian: order == 1,
            fixed_bits,
            digits,
            fill: (has_fill == 1).then_some(u64::from(high) << 32 | u64::from(low)),
        })
    };
    (params.len() == 20 && cfg!(target_endian = "little")).then_some(filter)
}

impl Filter for ScaleOffset {
    fn max_encoded(&self, len: usize) -> usize {
        len + HEADER_BYTES + 1
    }

    #[expect(clippy::cast_precision_loss, reason = "HDF5 rounds a distance in the same way")]
    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, _: &mut Team<'_>) -> Result<usize, Cause> {
        let (mut reader, dst) = (Reader(src), claim(dst, self.elements * self.size)?);
        let (bits, [least_bytes], least) = (reader.le32()?, reader.array()?, u64::from_le_bytes(reader.array()?));
        reader.bytes(HEADER_BYTES - 13)?;
        if bits > 8 * self.size || least_bytes != 8 {
            return Err(Cause::Damaged("its header cannot be true"));
        }
        let packed = reader.bytes((self.elements * bits).div_ceil(8))?;
        let _mode = DefaultMode::enter();
        // With a base that it knows, the compiler would call another function than HDF5 does.
        match (self.digits, self.size) {
            _ if bits == 8 * self.size => dst.copy_from_slice(packed),
            (Some(digits), 4) => {
                let (scale, least) = (black_box(10_f32).powf(digits as f32), f32::from_bits(least as u32));
                let restore = |distance| (distance as u32).cast_signed() as f32 / scale + least;
                self.unpack::<4>(packed, bits, dst, |distance| restore(distance).to_bits().into());
            }
            (Some(digits), _) => {
                let (scale, least) = (black_box(10_f64).powf(digits.into()), f64::from_bits(least));
                self.unpack::<8>(packed, bits, dst, |distance| {
                    (distance.cast_signed() as f64 / scale + least).to_bits()
                });
            }
            (None, 1) => self.unpack::<1>(packed, bits, dst, |distance| distance.wrapping_add(least)),
            (None, 2) => self.unpack::<2>(packed, bits, dst, |distance| distance.wrapping_add(least)),
            (None, 4) => self.unpack::<4>(packed, bits, dst, |distance| distance.wrapping_add(least)),
            (None, _) => self.unpack::<8>(packed, bits, dst, |distance| distance.wrapping_add(least)),
        }
        if self.is_big_endian {
            dst.chunks_exact_mut(self.size).for_each(<[u8]>::reverse);
        }
        Ok(dst.len())
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], _: &mut Team<'_>) -> Result<usize, Cause> {
        if self.fixed_len() != Some(src.len()) {
            return Err(Cause::WRONG_LENGTH);
        }
        Ok(match (self.digits, self.size) {
            (Some(digits), 4) => self.encode_floats::<4>(src, dst, digits),
            (Some(digits), _) => self.encode_floats::<8>(src, dst, digits),
            (None, 1) => self.encode_integers::<1>(src, dst),
            (None, 2) => self.encode_integers::<2>(src, dst),
            (None, 4) => self.encode_integers::<4>(src, dst),
            (None, _) => self.encode_integers::<8>(src, dst),
        })
    }

    fn can_encode(&self) -> bool {
        // Elsewhere, HDF5's values depend on whether its compiler has fused a multiplication with a subtraction.
        self.digits.is_none() || cfg!(target_arch = "x86_64")
    }

    fn fixed_len(&self) -> Option<usize> {
        Some(self.elements * self.size)
    }

    fn is_lossy(&self) -> bool {
        self.digits.is_some() || self.fixed_bits.is_some()
    }
}

impl ScaleOffset {
    /// Fills `dst` with elements of `N` bytes, from distances of fewer than 64 `bits`.
    fn unpack<const N: usize>(&self, packed: &[u8], bits: usize, dst: &mut [u8], restore: impl Fn(u64) -> u64) {
        let all_ones = (1 << bits) - 1;
        for (index, element) in dst.chunks_exact_mut(N).enumerate() {
            let (rest, skipped) = (&packed[index * bits / 8..], index * bits % 8);
            let window = rest.first_chunk().copied().unwrap_or_else(|| {
                let mut padded = [0; 16];
                padded[..rest.len()].copy_from_slice(rest);
                padded
            });
            let distance = (u128::from_be_bytes(window) << skipped >> 65) as u64 >> (63 - bits);
            let value = self.fill.filter(|_| distance == all_ones).unwrap_or_else(|| restore(distance));
            element.copy_from_slice(&value.to_le_bytes()[..N]);
        }
    }
}
