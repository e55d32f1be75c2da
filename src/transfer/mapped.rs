//! Reads through a mapped window where that is cheaper than copying from the kernel.

use std::ops::Range;

use super::batch::{Batch, LONG_RUN, LONGEST_GAP};
use super::moves::Move;
use super::{Executor, Plan};
use crate::io::{File, Window};

const LARGEST_WINDOW: u64 = 16 << 20;
const MOST_MOVES: usize = 16 << 10;
/// Opening and closing a window costs as much as copying this many bytes, plus a share of its length.
const WINDOW_COST: u64 = 256 << 10;
const LENGTH_SHARE: u64 = 4;

/// Collects moves that lie near each other, and passes on to a [`Batch`] those that are not worth a window.
pub(super) struct Mapper<'a> {
    plan: &'a Plan,
    executor: &'a Executor,
    file: File,
    moves: Vec<Move>,
    range: Range<u64>,
    /// The copying that a window would save.
    saving: u64,
    /// Cleared when a window fails, which mostly means that the data is not cached.
    enabled: bool,
}

impl<'a> Mapper<'a> {
    pub(super) fn new(plan: &'a Plan, executor: &'a Executor, file: File, enabled: bool) -> Self {
        Self { plan, executor, file, moves: Vec::new(), range: 0..0, saving: 0, enabled }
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
        if !self.moves.last_mut().is_some_and(|last| last.absorb(&next, self.plan.sizes)) {
            self.moves.push(next);
        }
    }

    pub(super) fn flush(&mut self, batch: &mut Batch<'_>) {
        let sizes = self.plan.sizes;
        let mut previous_end = 0;
        for each in &self.moves {
            let run = each.block * sizes.stored;
            let staged = if self.plan.conversion.is_copy() && run >= LONG_RUN { 0 } else { run };
            let gaps = each.stored.wrapping_sub(previous_end).min(LONGEST_GAP)
                + (each.count - 1) * each.gap(sizes).min(LONGEST_GAP);
            self.saving += each.count * staged + gaps;
            previous_end = each.stored_end(sizes);
        }
        let pays = std::mem::take(&mut self.saving) > WINDOW_COST + (self.range.end - self.range.start) / LENGTH_SHARE;
        let window = (self.enabled && pays).then(|| Window::open(self.file, self.range.clone()));
        if let Some(Some(window)) = &window {
            self.executor.statistics.mapped_windows.add(1);
            for each in self.moves.drain(..) {
                // SAFETY: the window holds every collected move, and a read leaves it alone.
                unsafe { self.plan.apply(&each, window.at(each.stored).cast_mut()) };
            }
        } else {
            self.enabled &= window.is_none();
            self.moves.drain(..).for_each(|each| batch.push(each));
        }
    }
}
