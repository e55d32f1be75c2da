//! Loops that apply a rule to packed numbers, and the choice among them.
//!
//! Byte order and strides are dealt with outside, which keeps the number of loops small.

use super::rules::{Corners, Half, Hard, NarrowSoft, RoundHard, RoundSoft, Rule, Saturate, Swap, Truncate, WidenSoft};
use super::types::{Kind, Number};

/// Converts `count` packed numbers in native byte order.
///
/// # Safety
///
/// Both buffers must hold that many, and must not overlap. They need not be aligned.
pub(super) type Kernel = unsafe fn(src: *const u8, dst: *mut u8, count: usize, corners: &Corners);

/// # Safety
///
/// See [`Kernel`]. Any bits must be a valid `S`.
#[expect(clippy::inline_always, reason = "to be compiled anew with the caller's CPU features")]
#[inline(always)]
unsafe fn portable<R: Rule<S, D>, S, D>(src: *const u8, dst: *mut u8, count: usize, corners: &Corners) {
    // A copy cannot alias the destination, so it stays in registers.
    let corners = *corners;
    for i in 0..count {
        // SAFETY: both buffers hold `count` elements.
        unsafe {
            let value = src.cast::<S>().add(i).read_unaligned();
            dst.cast::<D>().add(i).write_unaligned(R::apply(value, &corners));
        }
    }
}

/// # Safety
///
/// As for [`portable`], and the CPU must have AVX2.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn avx2<R: Rule<S, D>, S, D>(src: *const u8, dst: *mut u8, count: usize, corners: &Corners) {
    // SAFETY: the caller's promise.
    unsafe { portable::<R, S, D>(src, dst, count, corners) }
}

fn kernel<R: Rule<S, D>, S, D>() -> Kernel {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        return avx2::<R, S, D>;
    }
    portable::<R, S, D>
}

/// Reverses the bytes of each number. Single bytes need no kernel.
pub(super) fn swap(size: usize) -> Option<Kernel> {
    match size {
        2 => Some(kernel::<Swap, u16, u16>()),
        4 => Some(kernel::<Swap, u32, u32>()),
        8 => Some(kernel::<Swap, u64, u64>()),
        _ => None,
    }
}

/// Evaluates `$body` with `$name` as the Rust type of an integer.
macro_rules! with_integer {
    ($number:expr, $name:ident => $body:expr) => {
        match ($number.kind == Kind::Signed, $number.size) {
            (true, 1) => {
                type $name = i8;
                $body
            }
            (true, 2) => {
                type $name = i16;
                $body
            }
            (true, 4) => {
                type $name = i32;
                $body
            }
            (true, _) => {
                type $name = i64;
                $body
            }
            (false, 1) => {
                type $name = u8;
                $body
            }
            (false, 2) => {
                type $name = u16;
                $body
            }
            (false, 4) => {
                type $name = u32;
                $body
            }
            (false, _) => {
                type $name = u64;
                $body
            }
        }
    };
}

/// The kernels that a host might match for this pair. `None` stands for keeping the bits.
pub(super) fn candidates(src: Number, dst: Number) -> Vec<Option<Kernel>> {
    let (from_float, to_float) = (src.kind == Kind::Float, dst.kind == Kind::Float);
    let kernels = match (from_float, to_float) {
        _ if (src.kind, src.size) == (dst.kind, dst.size) => Vec::new(),
        (false, false) => vec![with_integer!(src, S => with_integer!(dst, D => kernel::<Saturate, S, D>()))],
        (false, true) => integer_to_float(src, dst.size),
        (true, false) => vec![float_to_integer(src.size, dst)],
        (true, true) => float_to_float(src.size, dst.size),
    };
    // HDF5's shortcut for opposite byte orders ignores a difference in signedness.
    let keep = (from_float == to_float && src.size == dst.size).then_some(None);
    kernels.into_iter().map(Some).chain(keep).collect()
}

fn integer_to_float(src: Number, dst_size: usize) -> Vec<Kernel> {
    with_integer!(src, S => match dst_size {
        2 => vec![kernel::<RoundHard, S, Half>(), kernel::<RoundSoft, S, Half>()],
        4 => vec![kernel::<RoundHard, S, f32>()],
        _ => vec![kernel::<RoundHard, S, f64>()],
    })
}

fn float_to_integer(src_size: usize, dst: Number) -> Kernel {
    with_integer!(dst, D => match src_size {
        2 => kernel::<Truncate, Half, D>(),
        4 => kernel::<Truncate, f32, D>(),
        _ => kernel::<Truncate, f64, D>(),
    })
}

fn float_to_float(src_size: usize, dst_size: usize) -> Vec<Kernel> {
    fn either<Soft: Rule<S, D>, S, D>() -> Vec<Kernel>
    where
        Hard: Rule<S, D>,
    {
        vec![kernel::<Hard, S, D>(), kernel::<Soft, S, D>()]
    }

    match (src_size, dst_size) {
        (2, 4) => either::<WidenSoft, Half, f32>(),
        (2, 8) => either::<WidenSoft, Half, f64>(),
        (4, 8) => either::<WidenSoft, f32, f64>(),
        (4, 2) => either::<NarrowSoft, f32, Half>(),
        (8, 2) => either::<NarrowSoft, f64, Half>(),
        (8, 4) => either::<NarrowSoft, f64, f32>(),
        _ => Vec::new(),
    }
}
