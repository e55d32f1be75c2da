//! Bit transpositions for processors that can multiply matrices of eight by eight bits, which takes a third of the work.

use std::arch::x86_64::{
    __m256i, _mm256_gf2p8affine_epi64_epi8, _mm256_set_epi64x, _mm256_set1_epi64x, _mm256_shuffle_epi8,
};

use super::avx2::{STEP, to_elements, to_planes};
use super::portable;

/// In each group of eight bytes, moves bit `b` of byte `7 - r` to bit `r` of byte `b`.
#[inline]
#[target_feature(enable = "avx2,gfni")]
fn turn(groups: __m256i) -> __m256i {
    _mm256_gf2p8affine_epi64_epi8::<0>(_mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed()), groups)
}

#[target_feature(enable = "avx2,gfni")]
pub(super) fn plane_to_rows(plane: &[u8], rows: &mut [u8]) {
    if plane.len() < STEP * 8 {
        return portable::plane_to_rows(plane, rows);
    }
    let (first, second) = (0x0001_0203_0405_0607, 0x0809_0a0b_0c0d_0e0f);
    let backwards = _mm256_set_epi64x(second, first, second, first);
    to_planes::<8>(plane, rows, |groups| turn(_mm256_shuffle_epi8(groups, backwards)), |same| same);
}

#[target_feature(enable = "avx2,gfni")]
pub(super) fn rows_to_plane(rows: &[u8], plane: &mut [u8]) {
    if plane.len() < STEP * 8 {
        return portable::rows_to_plane(rows, plane);
    }
    let backwards = |rows: [__m256i; 8]| std::array::from_fn(|row| rows[7 - row]);
    to_elements::<8>((rows, rows.len() / 8, 0), plane, backwards, |groups| turn(groups));
}
