//! Reads sparse selections through mapped windows, where that is cheaper than copying from the kernel.
//!
//! Dense ones never come this way. They would gain only where the page cache has huge pages.

use std::ops::Range;

use super::batch::{Batch, LONGEST_GAP};
use super::moves::Move;
use super::{Executor, Plan};
use crate::io::{File, Mapping};

const LARGEST_WINDOW: u64 = 16 << 20;
/// A selection is sparse if it takes no more than one byte in this many.
pub(super) const SPARSENESS: u64 = 8;
const MOST_MOVES: usize = 16 << 10;
/// Opening and closing a window costs as much as copying this many bytes, plus a share of its length.
const WINDOW_COST: u64 = 256 << 10;
const LENGTH_SHARE: u64 = 2;

/// Collects moves that lie near each other, and passes on to a [`Batch`] those that are not worth a window.
pub(super) struct Mapper<'a> {
    plan: &'a Plan,
    executor: &'a Executor,
    file: File,
    mapping: &'a mut Mapping,
    moves: Vec<Move>,
    range: Range<u64>,
    /// Cleared when a window fails, which mostly means that the data is not cached.
    enabled: bool,
}

impl<'a> Mapper<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        executor: &'a Executor,
        file: File,
        mapping: &'a mut Mapping,
        enabled: bool,
    ) -> Self {
        Self { plan, executor, file, mapping, moves: Vec::new(), range: 0..0, enabled }
    }

    #[inline]
    pub(super) fn push(&mut self, next: Move, batch: &mut Batch<'_>) {
        if !self.enabled {
            return batch.push(next);
        }
        let end = next.stored_end(self.plan.sizes);
        let joined = self.range.start.min(next.stored)..self.range.end.max(end);
        if joined.end - joined.start > LARGEST_WINDOW || self.moves.len() >= MOST_MOVES {
            self.flush(batch);
        }
        self.range = if self.moves.is_empty() { next.stored..end } else { joined };
        self.moves.push(next);
    }

    pub(super) fn flush(&mut self, batch: &mut Batch<'_>) {
        if !self.moves.is_empty() && self.pays() {
            self.enabled = self.mapping.read_window(self.file, &self.range, |window| {
                for each in &self.moves {
                    // SAFETY: the window holds every collected move, and a read leaves it alone.
                    unsafe { self.plan.apply(each, window.add((each.stored - self.range.start) as usize).cast_mut()) };
                }
            });
            if self.enabled {
                self.executor.statistics.mapped_windows.add(1);
                self.moves.clear();
            }
        }
        // After a window that failed half way, these give the zeros or the error that HDF5 would.
        self.moves.drain(..).for_each(|each| batch.push(each));
    }

    fn pays(&self) -> bool {
        let (sizes, len) = (self.plan.sizes, self.range.end - self.range.start);
        // What the kernel would copy, with each further read counted as the longest gap.
        let (mut wanted, mut gaps, mut previous_end) = (0, 0, 0);
        for each in &self.moves {
            wanted += each.count * each.block * sizes.stored;
            gaps += each.stored.saturating_sub(previous_end).min(LONGEST_GAP)
                + (each.count - 1) * each.gap(sizes).min(LONGEST_GAP);
            previous_end = each.stored_end(sizes);
        }
        wanted * SPARSENESS <= wanted + gaps && wanted + gaps > WINDOW_COST + len / LENGTH_SHARE
    }
}
