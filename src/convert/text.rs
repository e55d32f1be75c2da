//! Strings of a fixed size.

use super::Run;

/// What follows the text of a string that is shorter than its element.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Padding {
    /// Zeros, and at least one, even if that cuts the text.
    Terminator,
    Zeros,
    Spaces,
}

/// # Safety
///
/// As for [`Conversion::run`](super::Conversion::run), with elements of these sizes. Neither may be zero.
pub(super) unsafe fn convert(run: Run, (src_size, from): (usize, Padding), (dst_size, to): (usize, Padding)) {
    let (room, filler) =
        (dst_size - usize::from(to == Padding::Terminator), if to == Padding::Spaces { b' ' } else { 0 });
    // SAFETY: the caller's promise; `len` exceeds neither size.
    run.each(|src, dst| unsafe {
        let len = if from == Padding::Spaces {
            let text = std::slice::from_raw_parts(src, src_size);
            text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| room.min(last + 1))
        } else {
            libc::strnlen(src.cast(), src_size.min(room))
        };
        std::ptr::copy_nonoverlapping(src, dst, len);
        dst.add(len).write_bytes(filler, dst_size - len);
    });
}
