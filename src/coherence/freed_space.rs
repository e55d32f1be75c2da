//! Space that has been freed since the last flush. The file on disk still points to it.
//!
//! A new chunk may be put there. Natively that waits until HDF5's cache is full, so a kill before then finds the flushed
//! version of the file whole. Deleting, shrinking and rewriting all free space, so it is found by comparing HDF5's
//! allocator with what it was at the flush.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::dataset::Allocation;
use crate::host::abi::FileNumber;
use crate::io::lock;

/// How many files are followed. No call says that the target of an external link is closed.
const REMEMBERED: usize = 4096;

/// The writable files of one host, each as it was at its last flush.
///
/// Forgetting one is safe: all its holes are then taken for flushed data.
#[derive(Default)]
pub(crate) struct FreedSpace {
    flushed: Mutex<BTreeMap<FileNumber, Allocation>>,
    /// The file of each of HDF5's objects that we saw opened, by its address. One that is closing cannot be asked.
    opened: Mutex<BTreeMap<usize, FileNumber>>,
    has_mounts: AtomicBool,
}

impl FreedSpace {
    pub(crate) fn note_creation(&self, file: FileNumber) {
        self.note_flush(file, Some(Allocation::default()));
    }

    /// `now` is `None` if it is not known what the flush left.
    pub(crate) fn note_flush(&self, file: FileNumber, now: Option<Allocation>) {
        let mut flushed = lock(&self.flushed);
        flushed.remove(&file);
        if flushed.len() == REMEMBERED {
            flushed.pop_first();
        }
        flushed.extend(now.map(|now| (file, now)));
    }

    pub(crate) fn note_open(&self, object: usize, file: FileNumber) {
        lock(&self.opened).insert(object, file);
    }

    /// Closing flushes the file, which other handles may keep open.
    pub(crate) fn note_close(&self, object: usize) {
        let file = lock(&self.opened).remove(&object);
        file.map_or_else(|| self.forget_all(), |file| self.note_flush(file, None));
    }

    pub(crate) fn note_mount(&self) {
        self.has_mounts.store(true, Relaxed);
    }

    /// Whether a flush can reach other files than the one that it names.
    pub(crate) fn has_mounts(&self) -> bool {
        self.has_mounts.load(Relaxed)
    }

    pub(crate) fn forget_all(&self) {
        lock(&self.flushed).clear();
    }

    /// Whether a new chunk could land on flushed data.
    pub(crate) fn is_exposed(&self, file: FileNumber, now: impl FnOnce() -> Option<Allocation>) -> bool {
        let known_end = lock(&self.flushed).get(&file).map(|flushed| flushed.end);
        if known_end == Some(0) {
            return false;
        }
        let Some(now) = now() else { return true };
        if known_end.is_none() {
            // Only a flush shortens a file.
            self.note_flush(file, Some(Allocation { end: now.end, ..Allocation::default() }));
        }
        lock(&self.flushed).get(&file).is_none_or(|flushed| has_freed(flushed, &now))
    }
}

fn has_freed(flushed: &Allocation, now: &Allocation) -> bool {
    let was_free = |hole: &Range<u64>| {
        let before = flushed.holes.partition_point(|old| old.start <= hole.start);
        flushed.holes[..before].last().is_some_and(|old| hole.end.min(flushed.end) <= old.end)
    };
    now.used_end < flushed.end || now.holes.iter().any(|hole| hole.start < flushed.end && !was_free(hole))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(used_end: u64, holes: &[(u64, u64)]) -> Allocation {
        Allocation { used_end, end: used_end.max(1000), holes: holes.iter().map(|&(start, end)| start..end).collect() }
    }

    #[test]
    fn only_space_that_was_in_use_at_the_flush_counts() {
        let space = FreedSpace::default();
        space.note_flush(1, Some(file(1000, &[(100, 200), (500, 600)])));
        let rows = [
            (file(1000, &[]), false),
            (file(2000, &[(150, 200), (500, 600), (1000, 1500)]), false),
            (file(999, &[]), true),
            (file(1000, &[(50, 60)]), true),
            (file(1000, &[(100, 201)]), true),
            (file(2000, &[(999, 1500)]), true),
        ];
        for (now, expected) in rows {
            assert_eq!(space.is_exposed(1, || Some(now.clone())), expected, "{now:?}");
        }
        assert!(space.is_exposed(1, || None));
    }

    #[test]
    fn any_hole_counts_in_an_unknown_file_and_none_in_a_new_one() {
        let (space, holed) = (FreedSpace::default(), || Some(file(1000, &[(100, 200)])));
        space.note_creation(1);
        assert!(!space.is_exposed(1, holed));
        space.note_flush(1, None);
        assert!(space.is_exposed(1, holed));
        assert!(!space.is_exposed(2, || Some(file(1000, &[]))));
    }
}
