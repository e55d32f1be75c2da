//! Turns moves into as few system calls as pays, in either direction.
//!
//! A long run goes straight between the file and the user's buffer. Short runs that lie close together share one
//! covering range, which passes through a buffer that stays in the core's cache.

use std::io;
use std::ops::Range;

use super::moves::Move;
use super::{Direction, Executor, Plan};
use crate::io::{Buffer, Channel, File, Span};

/// Copying this many unwanted bytes costs about as much as one more read.
pub(super) const LONGEST_GAP: u64 = 4 << 10;
/// From this length on, a run is worth a read of its own rather than a second copy.
const LONG_RUN: u64 = 8 << 10;
/// A write costs more than a read, so its gaps and runs may be longer.
const LONGEST_WRITTEN_GAP: u64 = 32 << 10;
const LONG_WRITTEN_RUN: u64 = 32 << 10;
const STAGING_BYTES: u64 = 256 << 10;
const MOST_SEGMENTS: usize = 128;
const MOST_MOVES: usize = 4096;

/// One range of the file.
struct Segment {
    range: Range<u64>,
    /// Where it is in the staging buffer. `None` if its only move goes straight.
    staged_at: Option<u64>,
    /// Whether its moves leave some of its bytes alone.
    has_gaps: bool,
    /// One past its last move.
    moves_end: usize,
}

/// The memory of a [`Batch`], kept from task to task.
#[derive(Default)]
pub(super) struct Lists {
    segments: Vec<Segment>,
    moves: Vec<Move>,
    pub(super) reads: Vec<Span>,
}

pub(super) struct Batch<'a> {
    plan: &'a Plan,
    executor: &'a Executor,
    file: File,
    channel: &'a mut Channel,
    staging: &'a mut Buffer,
    lists: &'a mut Lists,
    /// The last move, which the next may yet extend.
    pending: Option<Move>,
    staged_bytes: u64,
    /// The longest staged segment, in whole elements.
    longest: u64,
    longest_gap: u64,
    long_run: u64,
    /// Bytes before this may belong to something else, so a write must not cover them.
    fence: u64,
    outcome: io::Result<()>,
}

impl<'a> Batch<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        executor: &'a Executor,
        file: File,
        (channel, staging, lists): (&'a mut Channel, &'a mut Buffer, &'a mut Lists),
    ) -> Self {
        let longest = (STAGING_BYTES / plan.sizes.stored).clamp(1, executor.settings.max_nelmts) * plan.sizes.stored;
        let (longest_gap, long_run) = match plan.direction {
            Direction::Read => (LONGEST_GAP, LONG_RUN),
            Direction::Write => (LONGEST_WRITTEN_GAP, LONG_WRITTEN_RUN),
        };
        Self {
            plan,
            executor,
            file,
            channel,
            staging,
            lists,
            pending: None,
            staged_bytes: 0,
            longest,
            longest_gap,
            long_run,
            fence: 0,
            outcome: Ok(()),
        }
    }

    /// Says that the moves to come are in a tile at `address`.
    pub(super) fn enter_tile(&mut self, address: u64) {
        if self.plan.direction == Direction::Write {
            if let Some(pending) = self.pending.take_if(|pending| pending.stored_end(self.plan.sizes) != address) {
                self.place(pending);
            }
            self.fence = address;
        }
    }

    /// Takes a move whose stored position is in the file.
    #[inline]
    pub(super) fn push(&mut self, next: Move) {
        if !self.pending.as_mut().is_some_and(|pending| pending.absorb(&next, self.plan.sizes))
            && let Some(previous) = self.pending.replace(next)
        {
            self.place(previous);
        }
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        if let Some(pending) = self.pending.take() {
            self.place(pending);
        }
        self.flush();
        self.outcome
    }

    fn place(&mut self, whole: Move) {
        let sizes = self.plan.sizes;
        let goes_straight = self.plan.conversion.is_copy() && whole.block * sizes.stored >= self.long_run;
        if whole.count > 1 && (goes_straight || whole.gap(sizes) > self.longest_gap) {
            return (0..whole.count).for_each(|run| self.place(whole.runs(run..run + 1)));
        }
        let longest =
            if goes_straight { self.executor.settings.max_nelmts.saturating_mul(sizes.stored) } else { self.longest };
        let (mut start, end) = (whole.stored, whole.stored_end(sizes));
        if end - start <= longest {
            return self.add(whole, goes_straight);
        }
        while start < end {
            whole.clip(&(start..start + longest), sizes, &mut |part| self.add(part, goes_straight));
            start += longest;
        }
    }

    fn add(&mut self, each: Move, goes_straight: bool) {
        let range = each.stored..each.stored_end(self.plan.sizes);
        let has_gaps = (each.count > 1 && each.gap(self.plan.sizes) > 0) || self.plan.conversion.keeps_destination();
        if goes_straight || !self.extend_last_segment(&range, has_gaps) {
            let staged = if goes_straight { 0 } else { range.end - range.start };
            if self.staged_bytes + staged > STAGING_BYTES || self.lists.segments.len() >= MOST_SEGMENTS {
                self.flush();
            }
            let staged_at = (!goes_straight).then_some(self.staged_bytes);
            self.lists.segments.push(Segment { range, staged_at, has_gaps, moves_end: self.lists.moves.len() + 1 });
            self.staged_bytes += staged;
        }
        self.lists.moves.push(each);
        if self.lists.moves.len() >= MOST_MOVES {
            self.flush();
        }
    }

    fn extend_last_segment(&mut self, range: &Range<u64>, has_gaps: bool) -> bool {
        let Some(last) = self.lists.segments.last_mut().filter(|last| last.staged_at.is_some()) else { return false };
        let growth = range.end.saturating_sub(last.range.end);
        let leaves_gap = range.start > last.range.end;
        let fits = (last.range.start..=last.range.end + self.longest_gap).contains(&range.start)
            && !(leaves_gap && last.range.end <= self.fence)
            && last.range.end + growth - last.range.start <= self.longest
            && self.staged_bytes + growth <= STAGING_BYTES;
        if fits {
            last.range.end += growth;
            last.has_gaps |= has_gaps || leaves_gap;
            last.moves_end += 1;
            self.staged_bytes += growth;
        }
        fits
    }

    fn flush(&mut self) {
        if self.outcome.is_ok() && !self.lists.segments.is_empty() {
            self.outcome = self.perform();
        }
        self.lists.segments.clear();
        self.lists.moves.clear();
        self.staged_bytes = 0;
    }

    fn perform(&mut self) -> io::Result<()> {
        let staging = self.staging.reset(self.staged_bytes.max(STAGING_BYTES) as usize)?.as_mut_ptr();
        let (plan, file, Lists { segments, moves, reads }) = (self.plan, self.file, &mut *self.lists);
        let extent = |segment: &Segment| Span {
            offset: segment.range.start,
            memory: match segment.staged_at {
                Some(at) => staging.wrapping_add(at as usize),
                None => plan.in_memory(&moves[segment.moves_end - 1]),
            },
            len: (segment.range.end - segment.range.start) as usize,
        };
        let is_write = plan.direction == Direction::Write;
        // Writes that overlap, as repeated points do, go one by one: each is read only when those before it are written.
        let goes_together = !is_write
            || (self.executor.writes_through_ring()
                && segments.is_sorted_by(|one, next| one.range.end <= next.range.start));
        let mut first_move = 0;
        for group in segments.chunks(if goes_together { segments.len() } else { 1 }) {
            // SAFETY: each piece is its own part of the staging buffer, or a run of selected memory, and holds the moves of
            // its segment. A segment that goes straight has no gaps, so a write only reads the user's buffer.
            unsafe {
                let needed = group.iter().filter(|segment| !is_write || segment.has_gaps).map(extent);
                if goes_together {
                    reads.extend(needed);
                    self.executor.read(self.channel, file, reads)?;
                } else {
                    { needed }.try_for_each(|Span { offset, memory: into, len }| file.read(offset, into, len))?;
                }
                for segment in group {
                    let Span { offset, memory: bytes, .. } = extent(segment);
                    let own_moves = &moves[std::mem::replace(&mut first_move, segment.moves_end)..segment.moves_end];
                    if segment.staged_at.is_some() {
                        for each in own_moves {
                            plan.apply(each, bytes.add((each.stored - offset) as usize));
                        }
                    }
                }
                if is_write {
                    reads.extend(group.iter().map(extent));
                    self.executor.write(self.channel, file, reads)?;
                }
            }
        }
        Ok(())
    }
}
