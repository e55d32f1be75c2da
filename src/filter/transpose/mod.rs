//! Byte and bit transpositions, with the kernel chosen at run time.
//!
//! A *plane* holds the same byte of every element. A *row* holds the same bit of every byte of a plane, with the
//! earliest in the lowest bit.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod gfni;
mod portable;

/// Calls the AVX2 kernel where the CPU has it, and its portable twin elsewhere.
macro_rules! best {
    ($kernel:ident $(::<$size:literal>)? ($($argument:expr),*)) => {
        match () {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the guard has just seen that the CPU has AVX2.
            () if is_x86_feature_detected!("avx2") => unsafe { avx2::$kernel$(::<$size>)?($($argument),*) },
            () => portable::$kernel$(::<$size>)?($($argument),*),
        }
    };
}

/// The same for bits, which have a third kernel.
macro_rules! best_for_bits {
    ($kernel:ident($($argument:expr),*)) => {
        match () {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the guard has just seen that the CPU has both.
            () if is_x86_feature_detected!("gfni") && is_x86_feature_detected!("avx2") => unsafe { gfni::$kernel($($argument),*) },
            () => best!($kernel($($argument),*)),
        }
    };
}

/// Fills `dst` with whole elements of `size` bytes, from element `first` on, out of planes of `count` bytes.
#[inline]
pub(super) fn interleave(planes: &[u8], count: usize, size: usize, first: usize, dst: &mut [u8]) {
    match size {
        1 => dst.copy_from_slice(&planes[first..][..dst.len()]),
        2 => best!(interleave::<2>(planes, count, first, dst)),
        4 => best!(interleave::<4>(planes, count, first, dst)),
        8 => best!(interleave::<8>(planes, count, first, dst)),
        16 => best!(interleave::<16>(planes, count, first, dst)),
        _ => best!(interleave_any(planes, count, size, first, dst)),
    }
}

/// Splits elements of `size` bytes into planes. Bytes after the last whole element stay where they are.
pub(super) fn shuffle(src: &[u8], dst: &mut [u8], size: usize) {
    let (src, planes) = copy_leftover(src, dst, size);
    match size {
        1 => planes.copy_from_slice(src),
        2 => best!(split::<2>(src, planes)),
        4 => best!(split::<4>(src, planes)),
        8 => best!(split::<8>(src, planes)),
        16 => best!(split::<16>(src, planes)),
        _ => best!(split_any(src, planes, size, 0)),
    }
}

/// Undoes [`shuffle`].
pub(super) fn unshuffle(src: &[u8], dst: &mut [u8], size: usize) {
    let (planes, dst) = copy_leftover(src, dst, size);
    interleave(planes, planes.len() / size, size, 0, dst);
}

/// Splits a multiple of eight elements into eight rows for each plane. All three slices have one length.
pub(super) fn shuffle_bits(src: &[u8], dst: &mut [u8], size: usize, spare: &mut [u8]) {
    let (src, dst) = copy_leftover(src, dst, size);
    let count = src.len() / size;
    let planes = if size == 1 {
        src
    } else {
        shuffle(src, &mut spare[..src.len()], size);
        spare
    };
    for (plane, rows) in planes.chunks_exact(count.max(1)).zip(dst.chunks_exact_mut(count.max(1))) {
        best_for_bits!(plane_to_rows(plane, rows));
    }
}

/// Undoes [`shuffle_bits`].
pub(super) fn unshuffle_bits(src: &[u8], dst: &mut [u8], size: usize, spare: &mut [u8]) {
    let (src, dst) = copy_leftover(src, dst, size);
    let count = src.len() / size;
    let planes = if size == 1 { &mut *dst } else { &mut *spare };
    for (rows, plane) in src.chunks_exact(count.max(1)).zip(planes.chunks_exact_mut(count.max(1))) {
        best_for_bits!(rows_to_plane(rows, plane));
    }
    if size > 1 {
        interleave(spare, count, size, 0, dst);
    }
}

/// Copies the bytes after the last whole element, and returns both slices without them.
fn copy_leftover<'s, 'd>(src: &'s [u8], dst: &'d mut [u8], size: usize) -> (&'s [u8], &'d mut [u8]) {
    let (src, leftover) = src.split_at(src.len() - src.len() % size);
    let (dst, after) = dst.split_at_mut(src.len());
    after.copy_from_slice(leftover);
    (src, dst)
}

#[cfg(test)]
mod tests;
