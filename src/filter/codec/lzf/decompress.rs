//! The LZF decoder.

use std::hint::select_unpredictable;
use std::ptr;

use super::{LONG, MAX_LITERALS, MAX_MATCH};
use crate::filter::Cause;

/// The unit in which the fast loop copies, whatever a token's length.
const WIDE: usize = 16;

pub(in crate::filter) fn decompress(src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
    let (read, written) = decode_fast(src, dst);
    decode_exactly(&src[read..], dst, written)
}

/// Decodes while both slices have slack for overlong copies, and stops before an invalid token. Returns the bytes read
/// and written.
fn decode_fast(src: &[u8], dst: &mut [u8]) -> (usize, usize) {
    let read_end = src.len().saturating_sub(1 + MAX_LITERALS);
    let write_end = dst.len().saturating_sub(MAX_MATCH + WIDE);
    let (src, dst) = (src.as_ptr(), dst.as_mut_ptr());
    let (mut read, mut written) = (0, 0);
    while read < read_end && written < write_end {
        // SAFETY: by the loop's condition, `src` has a longest token from `read` on, and `dst` has a longest match
        // and one more wide copy from `written` on. A match is copied only if its distance is at most `written`.
        unsafe {
            let (token, to) = (src.add(read), dst.add(written));
            let control = usize::from(*token);
            let is_literal = control < MAX_LITERALS;
            let len = (control >> 5) + 2;
            let distance = ((control & 31) << 8 | usize::from(*token.add(1))) + 1;

            // Noisy data alternates at random between short literals and short matches, so they share one path.
            let reach = select_unpredictable(is_literal, len, distance);
            if control < LONG << 5 && control.wrapping_sub(WIDE) >= WIDE && reach >= len && reach <= written {
                let from = select_unpredictable(is_literal, token.add(1), to.wrapping_sub(distance).cast_const());
                ptr::copy(from, to, WIDE);
                read += select_unpredictable(is_literal, control + 2, 2);
                written += select_unpredictable(is_literal, control + 1, len);
            } else if is_literal {
                ptr::copy_nonoverlapping(token.add(1), to, MAX_LITERALS);
                read += control + 2;
                written += control + 1;
            } else {
                let is_long = control >> 5 == LONG;
                let len = len + if is_long { usize::from(*token.add(1)) } else { 0 };
                let distance = ((control & 31) << 8 | usize::from(*token.add(1 + usize::from(is_long)))) + 1;
                if distance > written {
                    break;
                }
                copy_match(to, distance, len);
                read += 2 + usize::from(is_long);
                written += len;
            }
        }
    }
    (read, written)
}

/// Repeats the `distance` bytes before `to` over `len` bytes.
///
/// # Safety
/// The bytes from `to - distance` to `to + len + WIDE` must be initialised and writable, and `distance` not zero.
#[inline]
unsafe fn copy_match(to: *mut u8, distance: usize, len: usize) {
    // SAFETY: every copy starts at or after `to - distance` and before `to + len`, and moves `WIDE` bytes.
    unsafe {
        let from = to.sub(distance);
        if distance == 1 {
            let run = [*from; WIDE];
            for at in (0..len).step_by(WIDE) {
                to.add(at).cast::<[u8; WIDE]>().write(run);
            }
            return;
        }
        // Each copy doubles the stretch that is right, until a whole wide copy can come from it.
        let (mut done, mut period) = (0, distance);
        while period < WIDE && done < len {
            ptr::copy(from, to.add(done), WIDE);
            done += period;
            period *= 2;
        }
        while done < len {
            ptr::copy_nonoverlapping(to.add(done).sub(period), to.add(done), WIDE);
            done += WIDE;
        }
    }
}

/// Decodes the remaining tokens, after `written` bytes, checking each.
fn decode_exactly(mut src: &[u8], dst: &mut [u8], mut written: usize) -> Result<usize, Cause> {
    while let Some(&control) = src.split_off_first() {
        let control = usize::from(control);
        if control < MAX_LITERALS {
            let literals = src.split_off(..=control).ok_or(Cause::TRUNCATED)?;
            dst[written..].get_mut(..literals.len()).ok_or(Cause::Oversized)?.copy_from_slice(literals);
            written += literals.len();
            continue;
        }
        let mut next = || src.split_off_first().map(|&byte| usize::from(byte)).ok_or(Cause::TRUNCATED);
        let len = (control >> 5) + 2 + if control >> 5 == LONG { next()? } else { 0 };
        let distance = ((control & 31) << 8 | next()?) + 1;
        if distance > written {
            return Err(Cause::Damaged("a match starts before the data"));
        }
        if len > dst.len() - written {
            return Err(Cause::Oversized);
        }
        for at in written..written + len {
            dst[at] = dst[at - distance];
        }
        written += len;
    }
    Ok(written)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fast_loop_agrees_with_the_checked_one_on_arbitrary_tokens() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut valid = 0;
        for _ in 0..2000 {
            let mut src = vec![31];
            src.extend((0..32).map(|_| rng.u8(..)));
            for _ in 0..rng.usize(..60) {
                let (literals, distance) = (rng.u8(..32), if rng.u8(..) == 0 { 255 } else { rng.u8(..32) });
                match rng.u8(..8) {
                    0 => src.extend([literals].into_iter().chain((0..=literals).map(|_| rng.u8(..)))),
                    7 => src.extend([7 << 5, rng.u8(..), distance]),
                    len => src.extend([len << 5, distance]),
                }
            }
            let room = rng.usize(..4000);
            let (mut fast, mut checked) = (vec![0; room], vec![0; room]);
            let outcome = decode_exactly(&src, &mut checked, 0);
            assert_eq!(decompress(&src, &mut fast), outcome);
            if let Ok(len) = outcome {
                assert_eq!(fast[..len], checked[..len]);
                valid += 1;
            }
        }
        assert!(valid > 1000);
    }
}
