//! Space that the program has freed since the last flush. The file on disk still points to it.
//!
//! A new chunk may be put there. Natively that waits until HDF5's cache is full, so a kill before then finds the flushed
//! version of the file whole.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::host::abi::FileNumber;
use crate::io::lock;

/// How many files are followed. No call says that a file is closed for good.
const REMEMBERED: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    /// Nothing on disk is worth keeping yet.
    Created,
    Flushed,
    /// With a number that no other such period has.
    Freed(u64),
}

/// The writable files of one host, and a count of the periods in which one had freed space.
#[derive(Default)]
pub(crate) struct FreedSpace(Mutex<(BTreeMap<FileNumber, Condition>, u64)>);

impl FreedSpace {
    pub(crate) fn note_open(&self, file: FileNumber, is_new: bool) {
        let files = &mut lock(&self.0).0;
        files.entry(file).or_insert(if is_new { Condition::Created } else { Condition::Flushed });
        if files.len() > REMEMBERED {
            files.pop_first();
        }
    }

    pub(crate) fn note_flush(&self, file: FileNumber) {
        lock(&self.0).0.entry(file).and_modify(|condition| *condition = Condition::Flushed);
    }

    /// `None` stands for any file.
    pub(crate) fn note_freeing(&self, file: Option<FileNumber>) {
        let (files, periods) = &mut *lock(&self.0);
        let chosen = files.range_mut(file.map_or(0..=FileNumber::MAX, |file| file..=file));
        for (_, condition) in chosen.filter(|(_, condition)| **condition == Condition::Flushed) {
            *periods += 1;
            *condition = Condition::Freed(*periods);
        }
    }

    pub(crate) fn period(&self, file: FileNumber) -> Option<u64> {
        if let Some(&Condition::Freed(period)) = lock(&self.0).0.get(&file) { Some(period) } else { None }
    }

    pub(crate) fn reset(&self) {
        lock(&self.0).0.clear();
    }
}

/// How many chunks one dataset has been given in a period of freed space.
#[derive(Default)]
pub(crate) struct Intake {
    period: u64,
    chunks: u64,
}

impl Intake {
    /// Adds chunks, and says whether HDF5's cache would still hold them all.
    pub(crate) fn add(&mut self, period: u64, chunks: u64, native_capacity: u64) -> bool {
        let before = if period == self.period { self.chunks } else { 0 };
        *self = Self { period, chunks: before.saturating_add(chunks) };
        self.chunks <= native_capacity
    }
}
