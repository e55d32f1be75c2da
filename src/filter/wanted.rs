//! The bytes of a chunk that a read needs.

use std::ops::Range;

/// Tells a filter which of its blocks it has to decode.
#[derive(Debug, Clone, Copy)]
pub(super) struct Wanted<'a> {
    /// Ascending and disjoint. `None` stands for everything.
    ranges: Option<&'a [Range<usize>]>,
    /// The element size and count, if the filter's output is still to be unshuffled.
    shuffled: Option<(usize, usize)>,
}

impl<'a> Wanted<'a> {
    pub(super) const ALL: Self = Self::new(None);

    pub(super) const fn new(ranges: Option<&'a [Range<usize>]>) -> Self {
        Self { ranges, shuffled: None }
    }

    /// The same bytes, where they are in a shuffled chunk of `len` bytes.
    pub(super) fn shuffled(self, element_size: usize, len: usize) -> Self {
        Self { shuffled: Some((element_size, len / element_size)), ..self }
    }

    /// Whether any of the `len` bytes from `start` on may be needed. `len` is not zero.
    pub(super) fn touches(&self, start: usize, len: usize) -> bool {
        let Some(ranges) = self.ranges else { return true };
        let overlaps = |start, end| {
            ranges.get(ranges.partition_point(|range| range.end <= start)).is_some_and(|range| range.start < end)
        };
        let Some((size, count)) = self.shuffled else { return overlaps(start, start + len) };
        if len >= count || start + len > size * count {
            return true;
        }
        let (from, to) = (start % count * size, ((start + len - 1) % count + 1) * size);
        // Otherwise the bytes run from the end of one plane into the next.
        if from < to { overlaps(from, to) } else { overlaps(from, usize::MAX) || overlaps(0, to) }
    }
}
