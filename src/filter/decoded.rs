//! A decoded chunk whose last unshuffle happens as it is copied out.

use super::{Team, transpose};

/// A thread takes this much at a time of work that is as quick as copying.
pub(super) const COPY_TASK_BYTES: usize = 256 << 10;

/// A decoded chunk, borrowed from the stored bytes or from a [`Scratch`](super::Scratch).
#[derive(Debug, Clone, Copy)]
pub(crate) struct Decoded<'a> {
    bytes: &'a [u8],
    /// 1 if the bytes are in their final order.
    element_size: usize,
    /// Whole elements in `bytes`, kept so that a copy needs no division.
    elements: usize,
}

impl<'a> Decoded<'a> {
    pub(super) fn new(bytes: &'a [u8], element_size: usize) -> Self {
        Self { bytes, element_size, elements: bytes.len() / element_size }
    }

    /// The chunk, unless it is still shuffled.
    pub(crate) fn as_plain(&self) -> Option<&'a [u8]> {
        (self.element_size == 1).then_some(self.bytes)
    }

    /// Fills `dst` with the chunk's bytes from `byte_offset` on.
    ///
    /// # Panics
    /// If the range reaches past the end of the chunk.
    #[inline]
    pub(crate) fn copy_to(&self, byte_offset: usize, dst: &mut [u8]) {
        let size = self.element_size;
        if size == 1 {
            dst.copy_from_slice(&self.bytes[byte_offset..][..dst.len()]);
        } else if size.is_power_of_two() && (byte_offset | dst.len()) & (size - 1) == 0 {
            transpose::interleave(self.bytes, self.elements, size, byte_offset >> size.trailing_zeros(), dst);
        } else {
            self.copy_unaligned(byte_offset, dst);
        }
    }

    /// Fills `dst` with the whole chunk.
    pub(super) fn copy_all(&self, dst: &mut [u8], team: &mut Team<'_>) {
        let task_bytes = COPY_TASK_BYTES.next_multiple_of(self.element_size);
        let outcome = team.for_each(dst.chunks_mut(task_bytes).enumerate(), |(index, part), _| {
            self.copy_to(index * task_bytes, part);
            Ok(())
        });
        outcome.expect("no task fails");
    }

    fn copy_unaligned(&self, offset: usize, dst: &mut [u8]) {
        assert!(dst.len() <= self.bytes[offset..].len(), "the range reaches past the chunk");
        let size = self.element_size;
        let first = offset.div_ceil(size);
        let whole = ((offset + dst.len()) / size).saturating_sub(first);
        if whole == 0 {
            return self.copy_bytewise(offset, dst);
        }
        let (head, rest) = dst.split_at_mut(first * size - offset);
        let (body, tail) = rest.split_at_mut(whole * size);
        self.copy_bytewise(offset, head);
        transpose::interleave(self.bytes, self.elements, size, first, body);
        self.copy_bytewise((first + whole) * size, tail);
    }

    fn copy_bytewise(&self, offset: usize, dst: &mut [u8]) {
        for (at, byte) in (offset..).zip(dst) {
            let (element, plane) = (at / self.element_size, at % self.element_size);
            // Bytes after the last whole element were never shuffled.
            *byte = self.bytes[if element < self.elements { plane * self.elements + element } else { at }];
        }
    }
}
