//! Shares the pieces of one chunk among the calling thread and those that the caller lends.

use std::sync::{Mutex, PoisonError};

use super::{Cause, Scratch, Workspace};
use crate::log::Step;

/// Threads that a caller lends for one chunk.
pub(crate) trait Helpers {
    /// The most threads that can join the calling one.
    fn available(&self) -> usize;

    /// Runs `own` on this thread while up to `count` others each run `help`, and returns once all have finished.
    ///
    /// `own` can do all the work alone, so no thread has to come. `help` returns how many tasks it did.
    fn share(&self, count: usize, help: &(dyn Fn(&mut Scratch) -> u64 + Sync), own: &mut dyn FnMut());
}

/// Leaves all the work to the calling thread.
pub(crate) struct NoHelpers;

impl Helpers for NoHelpers {
    fn available(&self) -> usize {
        0
    }

    fn share(&self, _: usize, _: &(dyn Fn(&mut Scratch) -> u64 + Sync), own: &mut dyn FnMut()) {
        own();
    }
}

/// The threads that a filter may use during one call.
pub(super) struct Team<'a> {
    /// The calling thread's.
    pub(super) work: &'a mut Workspace,
    helpers: &'a dyn Helpers,
}

impl<'a> Team<'a> {
    pub(super) fn new(work: &'a mut Workspace, helpers: &'a dyn Helpers) -> Self {
        Self { work, helpers }
    }

    pub(super) fn is_alone(&self) -> bool {
        self.helpers.available() == 0
    }

    /// Runs `task` on each item. A failure is that of the earliest item, whichever thread was quicker.
    pub(super) fn for_each<T>(
        &mut self,
        mut items: impl Iterator<Item = T> + Send,
        task: impl Fn(T, &mut Workspace) -> Result<(), Cause> + Sync,
    ) -> Result<(), Cause> {
        let count = self.helpers.available().min(items.size_hint().1.map_or(usize::MAX, |most| most.saturating_sub(1)));
        if count == 0 {
            return items.try_for_each(|item| task(item, self.work));
        }
        let _step = Step::new("share").in_parts(items.size_hint().1.unwrap_or(count + 1));
        let shared = Mutex::new((items.enumerate(), None::<(usize, Cause)>));
        let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let claim = || match &mut *lock() {
            (items, None) => items.next(),
            (_, Some(_)) => None,
        };
        let drain = |work: &mut Workspace| {
            let mut done = 0;
            while let Some((index, item)) = claim() {
                if let Err(cause) = task(item, work) {
                    let failure = &mut lock().1;
                    *failure = failure.filter(|&(earlier, _)| earlier < index).or(Some((index, cause)));
                }
                done += 1;
            }
            done
        };
        self.helpers.share(count, &|scratch| drain(&mut scratch.work), &mut || _ = drain(self.work));
        lock().1.map_or(Ok(()), |(_, cause)| Err(cause))
    }

    /// Encodes pieces, puts the results one after another at the start of `dst`, and returns their length.
    ///
    /// Each piece comes with the room that `encode` gets for it, so the bytes cannot depend on the number of threads.
    /// `encode` returns a length and a note. `placed` then gets each result's offset and note, in order.
    ///
    /// # Panics
    /// If the rooms add up to more than `dst`.
    pub(super) fn concatenate<T, N: Send>(
        &mut self,
        pieces: impl ExactSizeIterator<Item = (T, usize)> + Send,
        dst: &mut [u8],
        encode: impl Fn(T, &mut [u8], &mut Workspace) -> Result<(usize, N), Cause> + Sync,
        mut placed: impl FnMut(usize, N),
    ) -> Result<usize, Cause> {
        let mut end = 0;
        if self.is_alone() || pieces.len() < 2 {
            for (piece, room) in pieces {
                let (len, note) = encode(piece, &mut dst[end..][..room], self.work)?;
                placed(end, note);
                end += len;
            }
            return Ok(end);
        }
        let mut results: Vec<_> = (0..pieces.len()).map(|_| None).collect();
        let mut free = &mut *dst;
        let rooms = pieces.map(|(piece, room)| (piece, free.split_off_mut(..room).expect("the rooms fit")));
        self.for_each(rooms.zip(&mut results), |((piece, room), result), work| {
            *result = Some((room.len(), encode(piece, room, work)?));
            Ok(())
        })?;
        let mut start = 0;
        for (room, (len, note)) in results.into_iter().flatten() {
            dst.copy_within(start..start + len, end);
            placed(end, note);
            (start, end) = (start + room, end + len);
        }
        Ok(end)
    }
}
