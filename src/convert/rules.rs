//! The ways in which HDF5 turns one number into another.
//!
//! "Hard" rules are those of its casts between native types, "soft" ones those of its portable
//! routines. Where the two agree there is a single rule.

// Each rule must melt into its loop to be vectorised, and lossy casts are the point.
#![expect(clippy::inline_always, clippy::cast_precision_loss, clippy::cast_sign_loss, clippy::cast_lossless)]

use super::ieee::{self, Format, HALF, SINGLE};

/// Converts one number in native byte order.
pub(super) trait Rule<S, D> {
    fn apply(value: S, corners: &Corners) -> D;
}

/// The host's results, as bits, for the floats that have no agreed integer.
#[derive(Clone, Copy, Default, Debug)]
pub(super) struct Corners {
    nan: u64,
    /// For the largest integer plus one, which slips through HDF5's range check where the float
    /// type cannot tell the two apart.
    limit: u64,
    /// For values between -0.5 and zero, which the portable routine takes for an overflow.
    small_negative: u64,
    /// This and the next two matter only for binary16, which is mostly cast with no range check.
    infinity: u64,
    negative_infinity: u64,
    negatives_wrap: bool,
}

impl Corners {
    /// From the results for [`samples::corners`](super::samples::corners).
    pub(super) fn from_results(results: [u64; 6]) -> Self {
        let [nan, limit, small_negative, infinity, negative_infinity, minus_one] = results;
        Self { nan, limit, small_negative, infinity, negative_infinity, negatives_wrap: minus_one != 0 }
    }
}

pub(super) trait Integer: Copy + Ord {
    const MIN: i128;
    const MAX: i128;
    fn widen(self) -> i128;
    fn wrap(value: i128) -> Self;
    fn to_f32(self) -> f32;
    fn to_f64(self) -> f64;
    /// Rounds towards zero. Zero if out of range.
    fn from_f32(value: f32) -> Self;
    /// Rounds towards zero. Zero if out of range.
    fn from_f64(value: f64) -> Self;
}

macro_rules! integers {
    ($($int:ty),*) => {$(
        impl Integer for $int {
            const MIN: i128 = <$int>::MIN as i128;
            const MAX: i128 = <$int>::MAX as i128;

            #[inline(always)]
            fn widen(self) -> i128 {
                self as i128
            }

            #[inline(always)]
            fn wrap(value: i128) -> Self {
                value as Self
            }

            #[inline(always)]
            fn to_f32(self) -> f32 {
                self as f32
            }

            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }

            integers!(@truncate from_f32 f32);
            integers!(@truncate from_f64 f64);
        }
    )*};
    (@truncate $name:ident $float:ty) => {
        #[inline(always)]
        fn $name(value: $float) -> Self {
            let range = const { Self::MIN as $float..(<Self as Integer>::MAX + 1) as $float };
            let value = if (value >= range.start) & (value < range.end) { value } else { 0.0 };
            // SAFETY: the value is in range, and both bounds are exact. A plain `as` would do,
            // but is not vectorised on x86-64.
            unsafe { value.to_int_unchecked() }
        }
    };
}

integers!(i8, i16, i32, i64, u8, u16, u32, u64);

/// A binary16 float.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Half(u16);

pub(super) trait Float: Copy {
    const FORMAT: Format = Format::of(size_of::<Self>());
    fn bits(self) -> u64;
    fn with_bits(bits: u64) -> Self;
}

impl Float for Half {
    #[inline(always)]
    fn bits(self) -> u64 {
        self.0.into()
    }

    #[inline(always)]
    fn with_bits(bits: u64) -> Self {
        Self(bits as u16)
    }
}

impl Float for f32 {
    #[inline(always)]
    fn bits(self) -> u64 {
        self.to_bits().into()
    }

    #[inline(always)]
    fn with_bits(bits: u64) -> Self {
        Self::from_bits(bits as u32)
    }
}

impl Float for f64 {
    #[inline(always)]
    fn bits(self) -> u64 {
        self.to_bits()
    }

    #[inline(always)]
    fn with_bits(bits: u64) -> Self {
        Self::from_bits(bits)
    }
}

/// Defines `Rule<$src, $dst>` for `$rule`, with optional generic parameters in brackets.
macro_rules! rule {
    ($rule:ty, [$($generics:tt)*] |$value:ident: $src:ty $(, $corners:ident)?| -> $dst:ty $body:block) => {
        impl<$($generics)*> Rule<$src, $dst> for $rule {
            #[inline(always)]
            fn apply($value: $src, _corners: &Corners) -> $dst {
                $(let $corners = _corners;)?
                $body
            }
        }
    };
}

/// Reverses the bytes.
pub(super) struct Swap;

rule!(Swap, [] |value: u16| -> u16 { value.swap_bytes() });
rule!(Swap, [] |value: u32| -> u32 { value.swap_bytes() });
rule!(Swap, [] |value: u64| -> u64 { value.swap_bytes() });

/// Integer to integer.
pub(super) struct Saturate;

rule!(Saturate, [S: Integer, D: Integer] |value: S| -> D {
    let (low, high) = (S::wrap(S::MIN.max(D::MIN)), S::wrap(S::MAX.min(D::MAX)));
    D::wrap(value.max(low).min(high).widen())
});

/// Float to integer: towards zero and saturating, but for the [`Corners`].
pub(super) struct Truncate;

macro_rules! truncate {
    ($float:ty, $from:ident) => {
        rule!(Truncate, [D: Integer] |value: $float, corners| -> D {
            let (low, limit) = const { (D::MIN as $float, (D::MAX + 1) as $float) };
            let mut result = D::$from(value);
            let mut replace = |when: bool, with: i128| result = if when { D::wrap(with) } else { result };
            replace(value < low, D::MIN);
            replace(value >= limit, corners.limit.into());
            replace(value > limit, D::MAX);
            replace((D::MIN < 0) & (value < 0.0) & (value > -0.5), corners.small_negative.into());
            replace(value.is_nan(), corners.nan.into());
            result
        });
    };
}

truncate!(f32, from_f32);
truncate!(f64, from_f64);

rule!(Truncate, [D: Integer] |value: Half, corners| -> D {
    let value = ieee::half_to_single(value.0);
    if value.is_infinite() {
        D::wrap(if value > 0.0 { corners.infinity } else { corners.negative_infinity }.into())
    } else if D::MIN == 0 && corners.negatives_wrap && value < 0.0 {
        D::wrap(i32::from_f32(value).into())
    } else {
        Self::apply(value, corners)
    }
});

/// Integer to float by a cast. The portable routine agrees, except for binary16.
pub(super) struct RoundHard;

rule!(RoundHard, [S: Integer] |value: S| -> f32 { value.to_f32() });
rule!(RoundHard, [S: Integer] |value: S| -> f64 { value.to_f64() });
rule!(RoundHard, [S: Integer] |value: S| -> Half {
    Half::with_bits(ieee::narrow_hard(value.to_f32().bits(), SINGLE, HALF))
});

/// Integer to binary16 by the portable routine.
pub(super) struct RoundSoft;

rule!(RoundSoft, [S: Integer] |value: S| -> Half { Half::with_bits(ieee::whole_to_half_soft(value.to_f32())) });

/// Float to float by a cast.
pub(super) struct Hard;

rule!(Hard, [] |value: Half| -> f32 { ieee::half_to_single(value.0) });
rule!(Hard, [] |value: Half| -> f64 { ieee::half_to_single(value.0).into() });
rule!(Hard, [] |value: f32| -> f64 { value.into() });
rule!(Hard, [] |value: f32| -> Half { Half::with_bits(ieee::narrow_hard(value.bits(), SINGLE, HALF)) });
rule!(Hard, [] |value: f64| -> Half { Half::with_bits(ieee::narrow_hard(value.bits(), f64::FORMAT, HALF)) });
rule!(Hard, [] |value: f64| -> f32 {
    // HDF5 checks the range first, so nothing rounds down to the largest float.
    (if value.abs() > f32::MAX.into() { f64::INFINITY.copysign(value) } else { value }) as f32
});

/// Float to wider float by the portable routine: exact, but a NaN gets every mantissa bit.
pub(super) struct WidenSoft;

macro_rules! widen_soft {
    ($($src:ty => $dst:ty),*) => {$(
        rule!(WidenSoft, [] |value: $src, corners| -> $dst {
            let wide: $dst = Hard::apply(value, corners);
            let fill = if wide.is_nan() { <$dst>::FORMAT.mantissa_mask() } else { 0 };
            <$dst>::with_bits(wide.bits() | fill)
        });
    )*};
}

widen_soft!(Half => f32, Half => f64, f32 => f64);

/// Float to narrower float by the portable routine.
pub(super) struct NarrowSoft;

rule!(NarrowSoft, [S: Float, D: Float] |value: S| -> D {
    D::with_bits(ieee::narrow_soft(value.bits(), S::FORMAT, D::FORMAT))
});
