//! Kernels for any CPU, shaped so that the compiler can vectorise them.

use std::array;

/// Elements in one pass of the kernels for odd sizes, few enough that a pass stays in the first-level cache.
pub(super) const TILE: usize = 256;

pub(super) fn interleave<const N: usize>(planes: &[u8], count: usize, first: usize, dst: &mut [u8]) {
    let elements = dst.as_chunks_mut::<N>().0;
    let planes: [&[u8]; N] = array::from_fn(|byte| &planes[byte * count..][..count][first..][..elements.len()]);
    for (index, element) in elements.iter_mut().enumerate() {
        for byte in 0..N {
            element[byte] = planes[byte][index];
        }
    }
}

pub(super) fn split<const N: usize>(src: &[u8], planes: &mut [u8]) {
    let elements = src.as_chunks::<N>().0;
    let mut rest = planes;
    let mut planes: [&mut [u8]; N] =
        array::from_fn(|_| rest.split_off_mut(..elements.len()).expect("the planes are as long as the elements"));
    for (index, element) in elements.iter().enumerate() {
        for (plane, &byte) in planes.iter_mut().zip(element) {
            plane[index] = byte;
        }
    }
}

pub(super) fn interleave_any(planes: &[u8], count: usize, size: usize, first: usize, dst: &mut [u8]) {
    for (start, tile) in (first..).step_by(TILE).zip(dst.chunks_mut(TILE * size)) {
        let len = tile.len() / size;
        for byte in 0..size {
            let plane = &planes[byte * count..][..count][start..][..len];
            for (element, &value) in tile.chunks_exact_mut(size).zip(plane) {
                element[byte] = value;
            }
        }
    }
}

/// Leaves out the elements before `first`.
pub(super) fn split_any(src: &[u8], planes: &mut [u8], size: usize, first: usize) {
    let count = src.len() / size;
    for (start, tile) in (first..).step_by(TILE).zip(src[first * size..].chunks(TILE * size)) {
        for byte in 0..size {
            for (value, element) in planes[byte * count + start..].iter_mut().zip(tile.chunks_exact(size)) {
                *value = element[byte];
            }
        }
    }
}

pub(super) fn plane_to_rows(plane: &[u8], rows: &mut [u8]) {
    let groups = plane.as_chunks::<8>().0;
    for (index, &group) in groups.iter().enumerate() {
        for (row, bits) in transpose_bits(group).into_iter().enumerate() {
            rows[row * groups.len() + index] = bits;
        }
    }
}

pub(super) fn rows_to_plane(rows: &[u8], plane: &mut [u8]) {
    interleave::<8>(rows, rows.len() / 8, 0, plane);
    for group in plane.as_chunks_mut::<8>().0 {
        *group = transpose_bits(*group);
    }
}

/// Transposes an 8 by 8 matrix of bits by exchanging the off-diagonal corners of ever larger squares.
fn transpose_bits(matrix: [u8; 8]) -> [u8; 8] {
    let mut bits = u64::from_le_bytes(matrix);
    for (distance, corner) in [(7, 0x00AA_00AA_00AA_00AA), (14, 0x0000_CCCC_0000_CCCC), (28, 0x0000_0000_F0F0_F0F0)] {
        let difference = (bits ^ (bits >> distance)) & corner;
        bits ^= difference | (difference << distance);
    }
    bits.to_le_bytes()
}
