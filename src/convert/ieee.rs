//! IEEE 754 roundings that no instruction does, on bit patterns.
//!
//! Every case is computed and one is then selected, so that loops over these vectorise.

#![forbid(unsafe_code)]
// The formats must become constants in each loop.
#![expect(clippy::inline_always)]

/// The layout of a binary float.
#[derive(Clone, Copy)]
pub(super) struct Format {
    pub(super) mantissa_bits: u32,
    exponent_bits: u32,
}

pub(super) const HALF: Format = Format { mantissa_bits: 10, exponent_bits: 5 };
pub(super) const SINGLE: Format = Format { mantissa_bits: 23, exponent_bits: 8 };
pub(super) const DOUBLE: Format = Format { mantissa_bits: 52, exponent_bits: 11 };

impl Format {
    pub(super) const fn of(size: usize) -> Self {
        match size {
            2 => HALF,
            4 => SINGLE,
            _ => DOUBLE,
        }
    }

    pub(super) const fn sign(self) -> u64 {
        1 << (self.mantissa_bits + self.exponent_bits)
    }

    pub(super) const fn bias(self) -> u64 {
        (1 << (self.exponent_bits - 1)) - 1
    }

    pub(super) const fn mantissa_mask(self) -> u64 {
        (1 << self.mantissa_bits) - 1
    }

    pub(super) const fn quiet_bit(self) -> u64 {
        1 << (self.mantissa_bits - 1)
    }

    pub(super) const fn infinity(self) -> u64 {
        self.sign() - 1 - self.mantissa_mask()
    }

    /// Zero or infinity where the power is not a normal number.
    pub(super) fn power_of_two(self, exponent: i64) -> u64 {
        (self.bias().saturating_add_signed(exponent) << self.mantissa_bits).min(self.infinity())
    }
}

/// A float about to be narrowed.
struct Narrowing {
    /// The sign bit, where the destination has it.
    sign: u64,
    magnitude: u64,
    /// Mantissa bits that a normal result loses.
    dropped: u64,
    /// What to subtract from the magnitude to give it the destination's exponent bias.
    rebias: u64,
    /// Further bits that a denormal result loses; zero for a normal one.
    denormal_shift: u64,
}

impl Narrowing {
    #[inline(always)]
    fn new(bits: u64, src: Format, dst: Format) -> Self {
        let magnitude = bits & (src.sign() - 1);
        let excess = src.bias() - dst.bias();
        Self {
            sign: (bits & src.sign()) / (src.sign() / dst.sign()),
            magnitude,
            dropped: (src.mantissa_bits - dst.mantissa_bits).into(),
            rebias: excess << src.mantissa_bits,
            denormal_shift: (excess + 1)
                .saturating_sub(magnitude >> src.mantissa_bits)
                .min(u64::from(dst.mantissa_bits) + 2),
        }
    }
}

/// Shifts right by at least one bit, rounding to nearest and ties to even.
#[inline(always)]
fn shift_to_even(value: u64, shift: u64) -> u64 {
    (value + (1 << (shift - 1)) - 1 + (value >> shift & 1)) >> shift
}

/// Narrows as HDF5 does with a cast: IEEE rounding, but infinity for all above the largest float.
#[inline(always)]
pub(super) fn narrow_hard(bits: u64, src: Format, dst: Format) -> u64 {
    let Narrowing { sign, magnitude, dropped, rebias, denormal_shift } = Narrowing::new(bits, src, dst);
    let mantissa = magnitude & src.mantissa_mask();
    let unrounded = if denormal_shift > 0 { mantissa | 1 << src.mantissa_bits } else { magnitude - rebias };
    let rounded = shift_to_even(unrounded, dropped + denormal_shift);
    let nan = dst.infinity() | dst.quiet_bit() | mantissa >> dropped;
    let largest = ((dst.infinity() - 1) << dropped) + rebias;
    let number = if magnitude > largest { dst.infinity() } else { rounded };
    sign | if magnitude > src.infinity() { nan } else { number }
}

/// Narrows as HDF5's portable routine does. Ties round away from zero, rounding never reaches
/// infinity, a NaN gets every mantissa bit, and a denormal loses a carry into its leading bit.
#[inline(always)]
pub(super) fn narrow_soft(bits: u64, src: Format, dst: Format) -> u64 {
    let Narrowing { sign, magnitude, dropped, rebias, denormal_shift } = Narrowing::new(bits, src, dst);
    let shift = dropped + denormal_shift;
    let rounded = (magnitude.wrapping_sub(rebias).wrapping_add(1 << (shift - 1))) >> shift;
    let leading = (1 << dst.mantissa_bits) >> denormal_shift;
    let denormal = if leading == 0 {
        u64::from(denormal_shift == u64::from(dst.mantissa_bits) + 1)
    } else {
        leading | rounded & (leading - 1)
    };
    let finite = if denormal_shift > 0 { denormal } else { rounded.min(dst.infinity() - 1) };
    let overflow = (dst.infinity() << dropped) + rebias;
    let number = if magnitude >= overflow { dst.infinity() } else { finite };
    sign | if magnitude > src.infinity() { dst.sign() - 1 } else { number }
}

/// A whole number to binary16 as HDF5's portable routine does it. That notices overflow one power
/// of two late, so that most numbers from 2^16 to 2^17 become NaNs.
#[inline(always)]
pub(super) fn whole_to_half_soft(value: f32) -> u64 {
    let Narrowing { sign, magnitude, dropped, rebias, .. } = Narrowing::new(value.to_bits().into(), SINGLE, HALF);
    let rounded = shift_to_even(magnitude.saturating_sub(rebias), dropped);
    sign | if rounded >= HALF.sign() { HALF.infinity() } else { rounded }
}

/// Widens exactly. A signalling NaN becomes quiet, as in a cast.
#[inline(always)]
pub(super) fn half_to_single(bits: u16) -> f32 {
    const SMALLEST: f32 = 1.0 / 16_777_216.0;
    const REBIAS: u32 = ((SINGLE.bias() - HALF.bias()) << SINGLE.mantissa_bits) as u32;

    let magnitude = bits & 0x7fff;
    let widened = u32::from(magnitude) << (SINGLE.mantissa_bits - HALF.mantissa_bits);
    let quiet = if magnitude > 0x7c00 { SINGLE.quiet_bit() as u32 } else { 0 };
    let normal = if magnitude >= 0x7c00 { widened | SINGLE.infinity() as u32 | quiet } else { widened + REBIAS };
    let denormal = (f32::from(magnitude) * SMALLEST).to_bits();
    f32::from_bits(u32::from(bits & 0x8000) << 16 | if magnitude < 0x400 { denormal } else { normal })
}
