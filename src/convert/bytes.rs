//! Strided copies.

use std::ptr::copy_nonoverlapping;

use super::Run;

/// Copies elements of `size` bytes.
///
/// # Safety
///
/// As for [`Conversion::run`](super::Conversion::run).
pub(super) unsafe fn copy(run: Run, size: usize) {
    // SAFETY: every arm stays within the `size` bytes of each element.
    unsafe {
        match size {
            _ if run.count == 0 => {}
            _ if run.is_packed(size, size) => copy_nonoverlapping(run.src, run.dst, run.count * size),
            1 => run.each(|src, dst| copy_nonoverlapping(src, dst, 1)),
            2 => run.each(|src, dst| copy_nonoverlapping(src, dst, 2)),
            4 => run.each(|src, dst| copy_nonoverlapping(src, dst, 4)),
            8 => run.each(|src, dst| copy_nonoverlapping(src, dst, 8)),
            16 => run.each(|src, dst| copy_nonoverlapping(src, dst, 16)),
            3 => copy_ends::<2>(run, size),
            5..8 => copy_ends::<4>(run, size),
            9..16 => copy_ends::<8>(run, size),
            17..=32 => copy_ends::<16>(run, size),
            33..=64 => copy_ends::<32>(run, size),
            _ => run.each(|src, dst| copy_nonoverlapping(src, dst, size)),
        }
    }
}

/// Copies each element as two overlapping moves of a fixed size, which saves a call to `memcpy`.
///
/// # Safety
///
/// As for [`copy`], and `size` must be from `N` to `2 * N`.
unsafe fn copy_ends<const N: usize>(run: Run, size: usize) {
    let tail = size - N;
    // SAFETY: both moves lie within the element.
    run.each(|src, dst| unsafe {
        copy_nonoverlapping(src, dst, N);
        copy_nonoverlapping(src.add(tail), dst.add(tail), N);
    });
}
