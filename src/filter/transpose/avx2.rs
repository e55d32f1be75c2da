//! AVX2 kernels. Each step moves 32 elements, held in one register for each byte of an element.
//!
//! A byte's place in the same half of `N` registers is a number of `log2(N) + 4` bits, and [`riffle`] rotates that
//! number left by one bit. So `log2(N)` riffles turn planes into elements, and four turn elements into planes.

use std::arch::x86_64::{
    __m256i, _mm_cvtsi32_si128, _mm_storeu_si128, _mm256_and_si256, _mm256_castsi256_si128, _mm256_extracti128_si256,
    _mm256_loadu_si256, _mm256_loadu2_m128i, _mm256_permute2x128_si256, _mm256_set1_epi8, _mm256_setzero_si256,
    _mm256_sll_epi16, _mm256_srl_epi16, _mm256_storeu_si256, _mm256_unpackhi_epi8, _mm256_unpacklo_epi8,
    _mm256_xor_si256,
};

use super::portable;

pub(super) const STEP: usize = 32;
/// Elements of any other size are moved in slices of half a register.
const SLICE: usize = 16;

#[target_feature(enable = "avx2")]
pub(super) fn interleave<const N: usize>(planes: &[u8], count: usize, first: usize, dst: &mut [u8]) {
    if dst.len() >= STEP * N {
        to_elements::<N>((planes, count, first), dst, |same| same, |same| same);
    } else if count >= STEP && dst.len() > 2 * N {
        // One whole step around a short run costs less than moving its bytes singly.
        let mut step = [[0; STEP]; N];
        let start = first.min(count - STEP);
        to_elements::<N>((planes, count, start), step.as_flattened_mut(), |same| same, |same| same);
        dst.copy_from_slice(&step.as_flattened()[(first - start) * N..][..dst.len()]);
    } else {
        portable::interleave::<N>(planes, count, first, dst);
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn split<const N: usize>(src: &[u8], planes: &mut [u8]) {
    if src.len() >= STEP * N {
        to_planes::<N>(src, planes, |same| same, |same| same);
    } else {
        portable::split::<N>(src, planes);
    }
}

/// Calls `step` with the first element of each step and the first byte of each slice, for all elements whose slices lie
/// within `len` bytes. Gives the number of those elements.
///
/// The last slice of an element overlaps the one before it. That of a short element reaches into the next ones.
#[inline]
fn for_each_slice(len: usize, size: usize, mut step: impl FnMut(usize, usize)) -> usize {
    let elements = len.saturating_sub(SLICE.saturating_sub(size)) / size / STEP * STEP;
    for tile in (0..elements).step_by(portable::TILE) {
        for byte in (0..size).step_by(SLICE).map(|byte| byte.min(size.saturating_sub(SLICE))) {
            (tile..elements.min(tile + portable::TILE)).step_by(STEP).for_each(|at| step(at, byte));
        }
    }
    elements
}

#[target_feature(enable = "avx2")]
pub(super) fn interleave_any(planes: &[u8], count: usize, size: usize, first: usize, dst: &mut [u8]) {
    assert!(count <= planes.len() / size && first <= count && dst.len() / size <= count - first);
    let (from, to) = (planes.as_ptr(), dst.as_mut_ptr());
    // SAFETY: the step is among the elements of `dst`, which each plane has as asserted, and its slices lie within `dst`.
    let done = for_each_slice(dst.len(), size, |at, byte| unsafe {
        let plane =
            |place: usize| _mm256_loadu_si256(from.add((byte + place).min(size - 1) * count + first + at).cast());
        let slices = riffle(riffle(riffle(riffle::<SLICE>(std::array::from_fn(plane)))));
        // In ascending order, so that each element replaces what has reached into it.
        for (element, &both) in (at..).zip(&slices) {
            _mm_storeu_si128(to.add(element * size + byte).cast(), _mm256_castsi256_si128(both));
        }
        for (element, &both) in (at + SLICE..).zip(&slices) {
            _mm_storeu_si128(to.add(element * size + byte).cast(), _mm256_extracti128_si256::<1>(both));
        }
    });
    portable::interleave_any(planes, count, size, first + done, &mut dst[done * size..]);
}

#[target_feature(enable = "avx2")]
pub(super) fn split_any(src: &[u8], planes: &mut [u8], size: usize, first: usize) {
    let (count, rest) = (src.len() / size, &src[first * size..]);
    assert!(planes.len() == src.len());
    let (from, to) = (rest.as_ptr(), planes.as_mut_ptr());
    // SAFETY: the step's slices lie within `rest`, and each plane has room for its elements, as asserted.
    let done = for_each_slice(rest.len(), size, |at, byte| unsafe {
        let slice = |element: usize| from.add((at + element) * size + byte).cast();
        let slices = std::array::from_fn(|element| _mm256_loadu2_m128i(slice(element + SLICE), slice(element)));
        for (plane, register) in (byte..size).zip(riffle(riffle(riffle(riffle::<SLICE>(slices))))) {
            _mm256_storeu_si256(to.add(plane * count + first + at).cast(), register);
        }
    });
    portable::split_any(src, planes, size, first + done);
}

#[target_feature(enable = "avx2")]
pub(super) fn plane_to_rows(plane: &[u8], rows: &mut [u8]) {
    if plane.len() >= STEP * 8 {
        to_planes::<8>(plane, rows, |same| same, |rows| transpose_bits(rows));
    } else {
        portable::plane_to_rows(plane, rows);
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn rows_to_plane(rows: &[u8], plane: &mut [u8]) {
    if plane.len() >= STEP * 8 {
        to_elements::<8>((rows, rows.len() / 8, 0), plane, |rows| transpose_bits(rows), |same| same);
    } else {
        portable::rows_to_plane(rows, plane);
    }
}

/// Interleaves at least one step of elements. The closures may change a step as planes, and then as elements.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn to_elements<const N: usize>(
    (planes, count, first): (&[u8], usize, usize),
    dst: &mut [u8],
    as_planes: impl Fn([__m256i; N]) -> [__m256i; N],
    as_elements: impl Fn(__m256i) -> __m256i,
) {
    let len = dst.len() / N;
    assert!(len >= STEP && count <= planes.len() / N && first <= count && len <= count - first);
    for step in 0..len.div_ceil(STEP) {
        // The last step overlaps the one before it.
        let at = (step * STEP).min(len - STEP);
        let mut registers = [_mm256_setzero_si256(); N];
        for (byte, register) in registers.iter_mut().enumerate() {
            // SAFETY: `first + at + STEP <= count`, and `planes` holds `N * count` bytes, as asserted.
            *register = unsafe { _mm256_loadu_si256(planes.as_ptr().add(byte * count + first + at).cast()) };
        }
        registers = as_planes(registers);
        for _ in 0..N.ilog2() {
            registers = riffle(registers);
        }
        for pair in 0..N / 2 {
            let (low, high) = exchange_halves(registers[2 * pair], registers[2 * pair + 1]);
            // SAFETY: `at + STEP <= len`, so `dst` has room for `N` registers from element `at` on.
            unsafe {
                let to = dst.as_mut_ptr().add(at * N).cast::<[u8; STEP]>();
                _mm256_storeu_si256(to.add(pair).cast(), as_elements(low));
                _mm256_storeu_si256(to.add(N / 2 + pair).cast(), as_elements(high));
            }
        }
    }
}

/// The inverse of [`to_elements`], for whole planes.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn to_planes<const N: usize>(
    src: &[u8],
    planes: &mut [u8],
    as_elements: impl Fn(__m256i) -> __m256i,
    as_planes: impl Fn([__m256i; N]) -> [__m256i; N],
) {
    let count = src.len() / N;
    assert!(count >= STEP && planes.len() == src.len());
    for step in 0..count.div_ceil(STEP) {
        let at = (step * STEP).min(count - STEP);
        let mut registers = [_mm256_setzero_si256(); N];
        for pair in 0..N / 2 {
            // SAFETY: `at + STEP <= count`, so `src` holds `N` registers from element `at` on.
            let (low, high) = unsafe {
                let from = src.as_ptr().add(at * N).cast::<[u8; STEP]>();
                (_mm256_loadu_si256(from.add(pair).cast()), _mm256_loadu_si256(from.add(N / 2 + pair).cast()))
            };
            (registers[2 * pair], registers[2 * pair + 1]) = exchange_halves(as_elements(low), as_elements(high));
        }
        registers = as_planes(riffle(riffle(riffle(riffle(registers)))));
        for (byte, &register) in registers.iter().enumerate() {
            // SAFETY: `at + STEP <= count`, and `planes` holds `N * count` bytes, as asserted.
            unsafe { _mm256_storeu_si256(planes.as_mut_ptr().add(byte * count + at).cast(), register) };
        }
    }
}

/// Alternates the bytes of the first `N / 2` registers with those of the others, within each 128-bit half.
#[inline]
#[target_feature(enable = "avx2")]
fn riffle<const N: usize>(registers: [__m256i; N]) -> [__m256i; N] {
    let mut mixed = registers;
    for pair in 0..N / 2 {
        mixed[2 * pair] = _mm256_unpacklo_epi8(registers[pair], registers[N / 2 + pair]);
        mixed[2 * pair + 1] = _mm256_unpackhi_epi8(registers[pair], registers[N / 2 + pair]);
    }
    mixed
}

/// Gives both low halves, then both high halves.
#[inline]
#[target_feature(enable = "avx2")]
fn exchange_halves(a: __m256i, b: __m256i) -> (__m256i, __m256i) {
    (_mm256_permute2x128_si256::<0x20>(a, b), _mm256_permute2x128_si256::<0x31>(a, b))
}

/// In each byte position of eight registers, moves bit `b` of register `r` to bit `r` of register `b`.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose_bits(mut registers: [__m256i; 8]) -> [__m256i; 8] {
    for (distance, mask) in [(1_u8, 0x55), (2, 0x33), (4, 0x0F)] {
        let (shift, mask, distance) = (_mm_cvtsi32_si128(distance.into()), _mm256_set1_epi8(mask), distance as usize);
        for low in 0..8 {
            if low & distance == 0 {
                let (a, b) = (registers[low], registers[low + distance]);
                let difference = _mm256_and_si256(_mm256_xor_si256(_mm256_srl_epi16(a, shift), b), mask);
                registers[low] = _mm256_xor_si256(a, _mm256_sll_epi16(difference, shift));
                registers[low + distance] = _mm256_xor_si256(b, difference);
            }
        }
    }
    registers
}
