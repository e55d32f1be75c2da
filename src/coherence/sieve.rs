//! Direct transfers of contiguous storage beside HDF5's sieve buffer.
//!
//! The buffer is one window on a dataset, and no call empties it. But a native write of a run that is longer than the
//! buffer goes straight to the file, and drops a window that it overlaps. Such a write also tells the file driver how
//! long the file is, which it needs to know to cut the file back.

use std::ops::Range;

use super::{State, Target};
use crate::dataset::linear_span;
use crate::direction::Direction;
use crate::host::Result;
use crate::io::{Buffer, File};
use crate::transfer::{ChunkId, ChunkSet};

/// How far the file is extended past a write that makes it grow.
const LEAD_BYTES: u64 = 2 << 20;

impl Target<'_> {
    fn width(&self) -> u64 {
        self.description.element_size as u64
    }

    /// The fewest elements that do not fit the sieve buffer.
    fn long_run(&self) -> u64 {
        self.description.file.sieve_bytes / self.width() + 1
    }

    /// The elements from the first selected one to the last.
    pub(crate) fn span(&self) -> Range<u64> {
        linear_span(self.bounds, self.file.dims())
    }

    /// The same as bytes of the file, for storage at `address`.
    pub(crate) fn span_at(&self, address: u64) -> Range<u64> {
        address + self.span().start * self.width()..address + self.span().end * self.width()
    }

    /// To HDF5, contiguous storage has whatever shape a transfer gives it.
    fn move_run(&self, direction: Direction, run: Range<u64>, bytes: &mut [u8]) -> Result<()> {
        let (len, all) = (run.end - run.start, 0..run.end - run.start);
        self.native.move_box(direction, (&[self.file.elements()], &[run]), (&[len], &[all]), bytes)
    }

    /// A long run that starts as near to an element as it can.
    fn long_run_from(&self, start: u64) -> Range<u64> {
        let start = start.min(self.file.elements() - self.long_run());
        start..start + self.long_run()
    }

    /// A run that makes the file long enough for this write, and for the next few if they follow it.
    fn long_run_beyond_span(&self) -> Range<u64> {
        self.long_run_from((self.span().end + LEAD_BYTES / self.width()).saturating_sub(self.long_run()))
    }

    /// How many elements beyond either end of the span [`Self::clear_way`] may read and write back.
    pub(crate) fn margin(&self) -> u64 {
        self.long_run().max(LEAD_BYTES / self.width())
    }

    /// Does the tiles of a read that a dirty window overlaps, and says which they were.
    pub(crate) fn read_around_window(&self, state: &State, file: File, address: u64) -> Result<ChunkSet> {
        let Some(bytes) =
            state.window_over(&self.span_at(address)).filter(|_| matches!(state, State::Window { is_dirty: true, .. }))
        else {
            return Ok(ChunkSet::default());
        };
        let (plan, width, mut buffer) = (self.plan, self.width(), Buffer::default());
        // An element that the window cuts was never written to it, and reading that one would move the window.
        let window = (bytes.start - address) / width..(bytes.end - address) / width;
        let ids = plan.grid.tile_holding(window.start).0..=plan.grid.tile_holding(window.end - 1).0;
        let tiles = ids.filter_map(|id| Some((ChunkId(id), plan.tile_of(ChunkId(id))?)));
        let read = |(id, tile)| {
            let (first, len) = (plan.grid.first_element(id), plan.grid.elements_inside(id));
            let slice = self.scratch(&mut buffer, plan.tile_bytes())?;
            // SAFETY: the slice has room for a whole tile.
            unsafe { file.read(address + first * width, slice.as_mut_ptr(), (len * width) as usize) }
                .map_err(|error| self.failure(error))?;
            let run = window.start.max(first)..window.end.min(first + len);
            let place = ((run.start - first) * width) as usize..((run.end - first) * width) as usize;
            self.move_run(Direction::Read, run, &mut slice[place])?;
            plan.scatter(tile, slice);
            Ok(id)
        };
        tiles.map(read).collect()
    }

    /// Leaves HDF5 as its own write of the span would: with no window on it, and knowing that the file reaches its end.
    pub(crate) fn clear_way(&self, state: &State, address: u64, reaches_end: bool) -> Result<()> {
        let over_window = state.window_over(&self.span_at(address));
        let over_window = over_window.map(|bytes| self.long_run_from((bytes.start - address) / self.width()));
        let mut buffer = Buffer::default();
        for run in over_window.into_iter().chain((!reaches_end).then(|| self.long_run_beyond_span())) {
            let bytes = self.scratch(&mut buffer, (self.long_run() * self.width()) as usize)?;
            self.move_run(Direction::Read, run.clone(), bytes)?;
            self.move_run(Direction::Write, run, bytes)?;
        }
        Ok(())
    }

    /// Has HDF5 allocate contiguous storage in its own way, by giving it a run of fill values.
    pub(crate) fn allocate_contiguous(&self) -> Result<()> {
        let mut buffer = Buffer::default();
        let bytes = self.scratch(&mut buffer, (self.long_run() * self.width()) as usize)?;
        self.description.fill.repeat_over(bytes);
        self.move_run(Direction::Write, self.long_run_beyond_span(), bytes)
    }
}
