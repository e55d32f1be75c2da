//! Short-lived views of a part of a file, for gathering from the page cache without copying all of it.

use std::ops::Range;

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

use super::bus_error::{self, Outcome};
use super::{File, address_space, interposer};

/// Mapping and unmapping make all of a process's threads wait, so one mapping serves many windows.
const MAPPING_BYTES: u64 = 256 << 20;
const HUGE_PAGE: u64 = 2 << 20;

/// Address space for one thread's windows on one file. It holds no pages by itself.
#[derive(Default)]
pub(crate) struct Mapping(Option<(MmapRaw, u64)>);

impl Mapping {
    /// Calls `read` with the address of the first byte of `range`, and says whether it saw the file's bytes.
    ///
    /// If not, it was not called or saw zeros in their place: the range is not in the page cache, is not all in the
    /// file, or cannot be mapped safely.
    pub(crate) fn read_window(&mut self, file: File, range: &Range<u64>, read: impl FnOnce(*const u8)) -> bool {
        if interposer::is_present() || !bus_error::can_guard() || !file.is_cached(range) {
            return false;
        }
        let Some((map, base)) = self.covering(file, range) else { return false };
        let (start, len) = ((range.start - base) as usize, (range.end - range.start) as usize);
        let addresses = map.as_ptr().addr()..map.as_ptr().addr() + map.len();
        // One call brings the pages in far quicker than a fault for each.
        let outcome = map.advise_range(Advice::PopulateRead, start, len).is_ok().then(|| {
            // SAFETY: the mapping is this thread's, and no reference points into it.
            unsafe { bus_error::guarded(addresses, || read(map.as_ptr().wrapping_add(start))) }
        });
        if outcome != Some(Outcome::Read) {
            self.0 = None;
            return false;
        }
        // SAFETY: the mapping is of a file and read-only, so nothing is lost with its pages.
        let _ = unsafe { map.unchecked_advise_range(UncheckedAdvice::DontNeed, start, len) };
        true
    }

    /// The mapping, and its offset in the file.
    fn covering(&mut self, file: File, range: &Range<u64>) -> Option<&(MmapRaw, u64)> {
        self.0.take_if(|(map, base)| range.start < *base || range.end > *base + map.len() as u64);
        if self.0.is_none() {
            let base = range.start / HUGE_PAGE * HUGE_PAGE;
            let least = if address_space::allowance().is_some() { 0 } else { MAPPING_BYTES };
            let len = least.max(range.end - base) as usize;
            self.0 = Some((MmapOptions::new().offset(base).len(len).map_raw_read_only(file.0).ok()?, base));
        }
        self.0.as_ref()
    }
}
