//! Values, as bit patterns, on which the ways of converting numbers disagree.

#![forbid(unsafe_code)]

use super::ieee::Format;
use super::types::{Kind, Number};

/// The floats whose results make up [`Corners`](super::rules::Corners), in the order of its fields.
pub(super) fn corners(src: Number, dst: Number) -> [u64; 6] {
    let format = Format::of(src.size);
    let value_bits = 8 * dst.size as u32 - u32::from(dst.kind == Kind::Signed);
    [
        format.infinity() | format.quiet_bit(),
        format.power_of_two(value_bits.into()),
        format.sign() | format.power_of_two(-2),
        format.infinity(),
        format.sign() | format.infinity(),
        format.sign() | format.power_of_two(0),
    ]
}

/// Values around every limit and rounding step of the pair.
pub(super) fn edges(src: Number, dst: Number) -> Vec<u64> {
    if src.kind == Kind::Float { float_edges(Format::of(src.size), dst) } else { integer_edges(dst) }
}

fn integer_edges(dst: Number) -> Vec<u64> {
    let mut values = vec![0x0102_0304_0506_0708];
    for bit in [0, 7, 8, 15, 16, 17, 31, 32, 63] {
        values.extend([(1 << bit) - 1, 1 << bit, (1 << bit) + 1]);
    }
    if dst.kind == Kind::Float {
        // Ties either way, a near tie that rounding twice gets wrong, and the top of binary16.
        let inexact = 2 << Format::of(dst.size).mantissa_bits;
        values.extend([inexact + 1, inexact + 3, (1 << 62) + (1 << 62) / inexact + 1]);
        values.extend([65504, 65505, 65519, 65520, 98304]);
    }
    values.into_iter().flat_map(|value: u64| [value, value.wrapping_neg()]).collect()
}

fn float_edges(src: Format, dst: Number) -> Vec<u64> {
    let mut mantissas = vec![0, 1, src.quiet_bit(), src.mantissa_mask()];
    let exponents = if dst.kind == Kind::Float {
        let dst = Format::of(dst.size);
        if dst.mantissa_bits < src.mantissa_bits {
            let tie = src.quiet_bit() >> dst.mantissa_bits;
            mantissas.extend([tie, tie + 1, 3 * tie, src.mantissa_mask() + 1 - 2 * tie]);
        }
        let max = dst.bias().cast_signed();
        let tiny = 1 - max - i64::from(dst.mantissa_bits);
        // Denormals must come first. After one, the portable routine of HDF5 1.14 rounds the rest
        // of its buffer differently, which no rule can follow: that pair has to be refused.
        vec![tiny - 2, tiny - 1, tiny, tiny + 1, -max, 1 - max, 0, max, max + 1]
    } else {
        let bits = i64::from(8 * dst.size as u32);
        vec![-2, -1, 0, 14, bits - 2, bits - 1, bits, bits + 1]
    };
    exponents
        .into_iter()
        .map(|exponent| src.power_of_two(exponent))
        .chain([0, src.infinity()])
        .flat_map(|power| mantissas.iter().map(move |mantissa| power | mantissa))
        .flat_map(|bits| [bits, bits | src.sign()])
        .collect()
}
