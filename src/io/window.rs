//! Short-lived views of a part of a file, for gathering from the page cache without copying all of it.

use std::ops::Range;

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

use super::File;

/// Mapping and unmapping make all of a process's threads wait, so one mapping serves many windows.
const MAPPING_BYTES: u64 = 256 << 20;
const HUGE_PAGE: u64 = 2 << 20;

/// Address space for one thread's windows on one file. It holds no pages by itself.
#[derive(Default)]
pub(crate) struct Mapping(Option<(MmapRaw, u64)>);

/// A range of a file whose pages are all mapped.
pub(crate) struct Window<'a> {
    map: &'a MmapRaw,
    /// The file offset of the mapping, and the window's place in it.
    base: u64,
    range: Range<usize>,
}

impl Mapping {
    /// `None` if the range is not in the page cache, is not all in the file, or cannot be mapped.
    ///
    /// Touching a page that cannot be read raises `SIGBUS`. So every page is brought in here, by a call that fails
    /// instead. What is left is a file that is cut short in the moment before the window is dropped.
    pub(crate) fn window(&mut self, file: File, range: &Range<u64>) -> Option<Window<'_>> {
        if !file.is_cached(range) {
            return None;
        }
        self.0.take_if(|(map, base)| range.start < *base || range.end > *base + map.len() as u64);
        if self.0.is_none() {
            let base = range.start / HUGE_PAGE * HUGE_PAGE;
            let len = MAPPING_BYTES.max(range.end - base) as usize;
            self.0 = Some((MmapOptions::new().offset(base).len(len).map_raw_read_only(file.0).ok()?, base));
        }
        let (map, base) = self.0.as_ref()?;
        let window = Window { map, base: *base, range: (range.start - base) as usize..(range.end - base) as usize };
        map.advise_range(Advice::PopulateRead, window.range.start, window.range.len()).is_ok().then_some(window)
    }
}

impl Window<'_> {
    /// Where the byte at `offset` in the file is.
    pub(crate) fn at(&self, offset: u64) -> *const u8 {
        self.map.as_ptr().wrapping_add((offset - self.base) as usize)
    }
}

impl Drop for Window<'_> {
    fn drop(&mut self) {
        // SAFETY: the mapping is of a file and read-only, so nothing is lost with its pages.
        let _ =
            unsafe { self.map.unchecked_advise_range(UncheckedAdvice::DontNeed, self.range.start, self.range.len()) };
    }
}
