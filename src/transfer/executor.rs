//! Shares the tiles of a transfer among the caller and the workers.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::shares::Shares;
use super::workspace::{self, Workspace};
use super::{Direction, TransferError};
use crate::filter::{Helpers, Scratch};
use crate::io::{Channel, File, Span, lock, pool};
use crate::settings::{IoMode, Settings};
use crate::statistics::Statistics;

/// Work is measured in bytes that could be copied in the same time. A task this small still pays for its hand-over.
const SMALLEST_TASK: u64 = 128 << 10;
/// Larger tasks gain nothing.
const LARGEST_TASK: u64 = 8 << 20;
/// The most that a batch of chunks holds for each thread, unless one chunk is larger.
const LARGEST_BATCH_SHARE: u64 = 16 << 20;
/// What the threads of one transfer may use for whole chunks, unless one thread needs more.
const WORKING_BYTES: u64 = 2 << 30;
/// What a thread takes at a time of one long read.
const READ_SHARE: usize = 256 << 10;

/// How one transfer is carried out.
#[derive(Clone, Copy)]
pub(crate) struct Executor {
    pub(crate) settings: Settings,
    pub(crate) statistics: &'static Statistics,
    /// The threads that may work on parts of chunks. [`Self::for_chunks_of`] can leave fewer to hold whole ones.
    all_threads: usize,
}

/// The workers that may help with each chunk of a transfer.
#[derive(Clone, Copy)]
pub(super) struct ChunkHelpers<'a> {
    executor: &'a Executor,
    available: usize,
}

impl Helpers for ChunkHelpers<'_> {
    fn available(&self) -> usize {
        self.available
    }

    fn share(&self, count: usize, help: &(dyn Fn(&mut Scratch) -> u64 + Sync), own: &mut dyn FnMut()) {
        let executor = self.executor;
        let help =
            || executor.statistics.worker_tasks.add(executor.with_workspace(|workspace| help(&mut workspace.filters)));
        pool::share(count, &help, own);
    }
}

type Task<'a> = dyn Fn(&mut Workspace, Range<u64>) -> Result<(), TransferError> + Sync + 'a;

impl Executor {
    pub(crate) fn new(settings: Settings, statistics: &'static Statistics) -> Self {
        Self { settings, statistics, all_threads: settings.threads() }
    }

    /// Helpers for each of `chunks` that are worked on at once: none, if those keep every thread busy.
    ///
    /// Each chunk may ask for all the workers, and gets those that are free.
    pub(super) fn helpers_for(&self, chunks: u64) -> ChunkHelpers<'_> {
        let busy = chunks.min(self.settings.threads() as u64) as usize;
        ChunkHelpers { executor: self, available: if busy < self.all_threads { self.all_threads - 1 } else { 0 } }
    }

    /// Runs `task` on ranges that together make up `0..items`, until one fails. Each item costs about `cost`.
    ///
    /// The caller runs `meanwhile` first, and then joins in.
    pub(super) fn for_each(
        &self,
        items: u64,
        cost: u64,
        meanwhile: impl FnOnce(),
        task: &Task<'_>,
    ) -> Result<(), TransferError> {
        let sizes = SMALLEST_TASK.div_ceil(cost.max(1))..=LARGEST_TASK.div_ceil(cost.max(1));
        let threads = (self.settings.threads() as u64).min(items / sizes.start()).max(1);
        let (shares, failure) = (Shares::new(items, threads, sizes), Mutex::new(None));
        let work = |own: usize| {
            let mut ranges = shares.claims(own).peekable();
            ranges.peek()?;
            Some(self.with_workspace(|workspace| {
                ranges.fold(0, |done, range| {
                    if let Err(error) = task(workspace, range.clone()) {
                        // Earlier items go on, so that the failure reported is the same whichever thread was quicker.
                        shares.stop_at(range.start);
                        let mut failure = lock(&failure);
                        if failure.as_ref().is_none_or(|(start, _)| range.start < *start) {
                            *failure = Some((range.start, error));
                        }
                    }
                    done + 1
                })
            }))
        };
        let arrivals = AtomicUsize::new(1);
        let help = || self.statistics.worker_tasks.add(work(arrivals.fetch_add(1, Relaxed)).unwrap_or(0));
        pool::share(threads as usize - 1, &help, || {
            meanwhile();
            work(0)
        });
        lock(&failure).take().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// The same for work that cannot fail and needs no workspace.
    pub(crate) fn share(&self, items: u64, cost: u64, task: &(dyn Fn(Range<u64>) + Sync)) {
        let _ = self.for_each(items, cost, || {}, &|_, items| {
            task(items);
            Ok(())
        });
    }

    /// With no more threads than can each hold a few whole chunks.
    pub(crate) fn for_chunks_of(mut self, chunk_bytes: u64) -> Self {
        self.settings.nthreads = self.settings.nthreads.min((WORKING_BYTES / (3 * chunk_bytes)).max(1) as usize);
        self
    }

    /// How many chunks to hand to the threads at a time: `each` for every thread, or more if they are small.
    pub(crate) fn batch_len(&self, chunk_bytes: usize, each: u64) -> u64 {
        let (least, most) = ((1 << 20) / chunk_bytes as u64, (LARGEST_BATCH_SHARE / chunk_bytes as u64).max(1));
        self.settings.threads() as u64 * each.clamp(least.min(1024), most)
    }

    pub(super) fn with_workspace<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        workspace::lend(self.all_threads, work)
    }

    /// Performs `reads` and empties the list.
    ///
    /// # Safety
    /// As for [`Channel::perform`].
    pub(super) unsafe fn read(&self, channel: &mut Channel, file: File, reads: &mut Vec<Span>) -> std::io::Result<()> {
        let result = reads.chunks_mut(self.settings.nsteps).try_for_each(|batch| {
            // SAFETY: the caller's promise.
            let had_ring = unsafe { channel.perform(Direction::Read, file, batch, self.settings.io != IoMode::Pread) }?;
            self.statistics.note_backend(had_ring);
            Ok(())
        });
        reads.clear();
        result
    }

    /// Whether in-place writes go through the ring. The kernel hands a buffered write from there to a thread of its own,
    /// which is slower than `pwrite` even for scattered ones, so it takes the setting.
    pub(super) fn writes_through_ring(&self) -> bool {
        self.settings.io == IoMode::Uring
    }

    /// Performs `writes`, which must not overlap, and empties the list.
    ///
    /// # Safety
    /// As for [`Channel::perform`].
    pub(super) unsafe fn write(
        &self,
        channel: &mut Channel,
        file: File,
        writes: &mut Vec<Span>,
    ) -> std::io::Result<()> {
        let result = writes.chunks_mut(self.settings.nsteps).try_for_each(|batch| {
            // SAFETY: the caller's promise.
            if unsafe { channel.perform(Direction::Write, file, batch, self.writes_through_ring()) }? {
                self.statistics.ring_writes.add(batch.len() as u64);
            }
            Ok(())
        });
        writes.clear();
        result
    }

    /// As [`Self::read`], but if there is one long read, threads share it.
    ///
    /// # Safety
    /// As for [`Channel::perform`].
    pub(super) unsafe fn read_shared(
        &self,
        channel: &mut Channel,
        file: File,
        reads: &mut Vec<Span>,
    ) -> Result<(), TransferError> {
        let (offset, into, len) = match reads[..] {
            [Span { offset, memory: into, len }] if len >= 4 * READ_SHARE => (offset, into, len),
            // SAFETY: the caller's promise.
            _ => return Ok(unsafe { self.read(channel, file, reads) }?),
        };
        reads.clear();
        let (into, mut everyone) = (AtomicPtr::new(into), *self);
        everyone.settings.nthreads = self.all_threads;
        everyone.for_each(len.div_ceil(READ_SHARE) as u64, READ_SHARE as u64, || {}, &|workspace, shares| {
            let (start, end) = (shares.start as usize * READ_SHARE, len.min(shares.end as usize * READ_SHARE));
            let Workspace { channel, lists, .. } = workspace;
            let into = into.load(Relaxed).wrapping_add(start);
            lists.reads.push(Span { offset: offset + start as u64, memory: into, len: end - start });
            // SAFETY: this is a part of the caller's read that no other thread has.
            Ok(unsafe { self.read(channel, file, &mut lists.reads) }?)
        })
    }
}
