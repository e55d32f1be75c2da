//! Short-lived mappings of a part of a file, for gathering from the page cache without copying all of it.

use std::ops::Range;

use memmap2::{Advice, MmapOptions, MmapRaw};

use super::File;

/// A range of a file whose pages are all mapped.
pub(crate) struct Window {
    map: MmapRaw,
    offset: u64,
}

impl Window {
    /// `None` if the range is not in the page cache, is not all in the file, or cannot be mapped.
    ///
    /// Touching a page that cannot be read raises `SIGBUS`. So every page is brought in here, by a call that fails
    /// instead. What is left is a file that is cut short in the moment before the window is dropped.
    pub(crate) fn open(file: File, range: Range<u64>) -> Option<Self> {
        if range.end > file.len().ok()? || !file.is_cached(&range) {
            return None;
        }
        let len = (range.end - range.start) as usize;
        let map = MmapOptions::new().offset(range.start).len(len).map_raw_read_only(file.0).ok()?;
        map.advise(Advice::PopulateRead).is_ok().then_some(Self { map, offset: range.start })
    }

    /// Where the byte at `offset` in the file is.
    pub(crate) fn at(&self, offset: u64) -> *const u8 {
        self.map.as_ptr().wrapping_add((offset - self.offset) as usize)
    }
}
