//! Copies into memory that is too large to stay in the cache, without first loading what is about to be overwritten.

/// A transfer smaller than this may well stay in the cache, where the program will want it.
pub(super) const SMALLEST_TRANSFER: u64 = 64 << 20;
/// Shorter runs are mostly partial cache lines.
pub(super) const SHORTEST_RUN: usize = 512;
/// Each call ends by waiting for its stores, which must be small beside its copying.
pub(super) const FEWEST_BYTES: usize = 8 << 10;

/// Copies `count` runs of `len` bytes, at least [`SHORTEST_RUN`]. Each side is a start and a stride.
///
/// # Safety
/// Every run must be readable on one side and writable on the other, and none may overlap another.
pub(super) unsafe fn copy_runs(src: (*const u8, usize), dst: (*mut u8, usize), len: usize, count: usize) {
    for run in 0..count {
        // SAFETY: the caller's promise.
        unsafe { copy(src.0.add(run * src.1), dst.0.add(run * dst.1), len) };
    }
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of the architecture. Other threads see streamed stores in order only after this.
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}

#[cfg(target_arch = "x86_64")]
unsafe fn copy(src: *const u8, dst: *mut u8, len: usize) {
    use std::arch::x86_64::{_mm_loadu_si128, _mm_stream_si128};
    const LINE: usize = 64;

    let head = dst.addr().wrapping_neg() % LINE;
    let tail = head + (len - head) / LINE * LINE;
    // SAFETY: all three parts lie inside the run, and the middle one is aligned.
    unsafe {
        dst.copy_from_nonoverlapping(src, head);
        for at in (head..tail).step_by(16) {
            _mm_stream_si128(dst.add(at).cast(), _mm_loadu_si128(src.add(at).cast()));
        }
        dst.add(tail).copy_from_nonoverlapping(src.add(tail), len - tail);
    }
}

/// AArch64 cores notice such copies by themselves.
#[cfg(not(target_arch = "x86_64"))]
unsafe fn copy(src: *const u8, dst: *mut u8, len: usize) {
    // SAFETY: the run is valid on both sides.
    unsafe { dst.copy_from_nonoverlapping(src, len) };
}

#[cfg(test)]
mod tests {
    #[test]
    fn runs_are_copied_exactly_at_every_alignment() {
        let source: Vec<u8> = (0..2000_u32).map(|at| (at % 251 + 1) as u8).collect();
        for (start, len) in (0..64).flat_map(|start| [512, 513, 575, 640].map(|len| (start, len))) {
            let (mut copied, mut expected) = (vec![0; 2000], vec![0; 2000]);
            // SAFETY: two runs fit both vectors.
            unsafe { super::copy_runs((source.as_ptr(), 650), (copied.as_mut_ptr().add(start), 701), len, 2) };
            for run in 0..2 {
                expected[start + run * 701..][..len].copy_from_slice(&source[run * 650..][..len]);
            }
            assert_eq!(copied, expected);
        }
    }
}
