//! Loads and decodes the chunks that a scan will want next, on the workers, while the program computes.
//!
//! Nothing here reports a failure. A chunk that cannot be made ready is forgotten, and fails the read that asks for it.

use std::collections::{HashMap, VecDeque};
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use super::cache::{Digest, Reservation};
use super::workspace::Workspace;
use super::{ChunkId, Codec, Executor, Grid, Stored};
use crate::filter::NoHelpers;
use crate::io::fork::PerProcess;
use crate::io::{Buffer, File, Span, lock, pool};
use crate::statistics::Statistics;

/// A chunk that this many moves in a row have not predicted is given up.
const PATIENCE: u64 = 16;
/// A scan counts as abandoned once it has rested for this long, and for several of its own steps.
const LEAST_REST: Duration = Duration::from_millis(100);

/// How the chunks of one order are made ready.
pub(crate) struct Loader {
    pub(crate) file: File,
    /// What keeps that open, if HDF5 does not.
    pub(crate) _own_file: Option<Arc<std::fs::File>>,
    pub(crate) executor: Executor,
    /// `None` if they are unfiltered. Then they are only brought into the page cache.
    pub(crate) decoding: Option<(Codec, Grid)>,
    /// The [epoch](super::cache::CacheAccess::epoch) of the file.
    pub(crate) epoch: Option<NonZeroU64>,
}

/// Room for one chunk, within the cache's limit.
pub(super) struct Room {
    pub(super) bytes: Buffer,
    _reservation: Reservation,
}

/// A decoded chunk, and what it was made from.
pub(super) struct Ready {
    pub(super) room: Room,
    pub(super) stored: Stored,
    pub(super) digest: Digest,
    pub(super) epoch: Option<NonZeroU64>,
}

enum Stage {
    Waiting(Order),
    InHand,
    Ready(Ready),
    InPageCache,
}

struct Order {
    loader: Arc<Loader>,
    stored: Stored,
    room: Room,
}

struct Entry {
    stage: Stage,
    /// The last move that predicted it.
    wanted_at: u64,
}

#[derive(Default)]
struct State {
    entries: HashMap<ChunkId, Entry>,
    /// The order in which waiting chunks are started.
    queue: VecDeque<ChunkId>,
    spare_rooms: Vec<Room>,
    /// How many threads are using the descriptor.
    loading: usize,
    is_stopped: bool,
    moves: u64,
    /// When the last move was, and the longest time between two of the latest.
    moved_at: Option<Instant>,
    step: Duration,
    /// Grows with each chunk that is used, and shrinks with each that is not.
    credit: u64,
}

/// The chunks of one dataset that are on their way.
pub(crate) struct ReadAhead {
    state: Mutex<State>,
    changed: Condvar,
    statistics: &'static Statistics,
}

fn all_scans() -> MutexGuard<'static, Vec<Weak<ReadAhead>>> {
    static SCANS: PerProcess<Mutex<Vec<Weak<ReadAhead>>>> = PerProcess::new();
    let mut scans = lock(SCANS.get(Mutex::default));
    scans.retain(|scan| scan.strong_count() > 0);
    scans
}

/// A thread's use of the descriptor.
struct Loading<'a>(&'a ReadAhead);

impl Drop for Loading<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        state.loading -= 1;
        if state.is_stopped {
            self.0.changed.notify_all();
        }
    }
}

/// Ends the wait for a chunk in hand, even if its decoding panics.
struct InHand<'a> {
    owner: &'a ReadAhead,
    id: ChunkId,
    outcome: Option<Ready>,
}

impl Drop for InHand<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.owner.state);
        match (state.entries.get_mut(&self.id), self.outcome.take()) {
            (Some(entry), Some(ready)) => entry.stage = Stage::Ready(ready),
            (Some(_), None) => self.owner.waste(&mut state, self.id),
            (None, _) => {}
        }
        self.owner.changed.notify_all();
    }
}

impl ReadAhead {
    pub(crate) fn new(statistics: &'static Statistics) -> Arc<Self> {
        let this = Arc::new(Self { state: Mutex::default(), changed: Condvar::new(), statistics });
        all_scans().push(Arc::downgrade(&this));
        this
    }

    /// If memory is short for a read of `bytes`, takes back that of abandoned scans other than `own`.
    pub(crate) fn reclaim(bytes: usize, own: Option<&Arc<Self>>) {
        if !Reservation::are_in_the_way_of(bytes) {
            return;
        }
        let (now, scans) = (Instant::now(), all_scans());
        for scan in scans.iter().filter_map(Weak::upgrade).filter(|scan| own.is_none_or(|own| !Arc::ptr_eq(own, scan)))
        {
            let mut state = lock(&scan.state);
            if state.moved_at.is_some_and(|moved_at| now.duration_since(moved_at) > LEAST_REST.max(4 * state.step)) {
                scan.waste_where(&mut state, |entry| !matches!(entry.stage, Stage::InHand));
                state.spare_rooms.clear();
            }
        }
    }

    /// How many chunks to stay ahead, from `least` to `most`.
    pub(crate) fn depth(&self, least: u64, most: u64) -> u64 {
        let mut state = lock(&self.state);
        state.credit = state.credit.min(most);
        (least + state.credit).min(most)
    }

    /// Records a move of a scan, from `current` towards `upcoming`. Gives those of them that are not on their way yet.
    pub(crate) fn advance(&self, current: &[ChunkId], upcoming: impl Iterator<Item = ChunkId>) -> Vec<ChunkId> {
        let mut state = lock(&self.state);
        state.moves += 1;
        let (now, time) = (state.moves, Instant::now());
        let step = state.moved_at.replace(time).map_or(Duration::ZERO, |before| time.duration_since(before));
        state.step = step.max(state.step / 2);
        let mut renew = |id: &ChunkId| state.entries.get_mut(id).map(|entry| entry.wanted_at = now).is_some();
        for id in current {
            renew(id);
        }
        let missing = upcoming.filter(|id| !renew(id)).collect();
        self.waste_where(&mut state, |entry| entry.wanted_at + PATIENCE < now && !matches!(entry.stage, Stage::InHand));
        missing
    }

    /// For a scan that is going to enter the dataset at `chunks`. Gives those of them that are not on their way yet.
    pub(crate) fn expect(&self, chunks: impl Iterator<Item = ChunkId>) -> Vec<ChunkId> {
        let mut state = lock(&self.state);
        let missing: Vec<_> = chunks.filter(|id| !state.entries.contains_key(id)).collect();
        state.credit += missing.len() as u64;
        state.moved_at = Some(Instant::now());
        missing
    }

    /// Has workers make `chunks` ready, as far as the cache has room. With `is_cold`, the disk is asked for all at once.
    pub(crate) fn order(self: &Arc<Self>, loader: Loader, chunks: &[(ChunkId, Stored)], is_cold: bool) {
        let (loader, mut state) = (Arc::new(loader), lock(&self.state));
        let (wanted_at, mut ranges, mut orders) = (state.moves, Vec::<Range<u64>>::new(), 0);
        for &(id, stored) in chunks {
            let stage = if let Some((codec, _)) = &loader.decoding {
                let fresh =
                    || Some(Room { bytes: Buffer::default(), _reservation: Reservation::of(codec.chunk_bytes)? });
                let Some(room) = state.spare_rooms.pop().or_else(fresh) else { break };
                state.queue.push_back(id);
                orders += 1;
                Stage::Waiting(Order { loader: Arc::clone(&loader), stored, room })
            } else {
                self.statistics.chunks_read_ahead.add(1);
                Stage::InPageCache
            };
            state.entries.insert(id, Entry { stage, wanted_at });
            match ranges.last_mut() {
                Some(last) if last.end == stored.address => last.end = stored.end(),
                Some(last) if last.start == stored.end() => last.start = stored.address,
                _ => ranges.push(stored.address..stored.end()),
            }
        }
        drop(state);
        // Without workers the orders stay waiting, and each read cancels its own.
        let (executor, workers) = (loader.executor, loader.executor.settings.threads() - 1);
        if is_cold {
            let (this, loader) = (Arc::clone(self), Arc::clone(&loader));
            drop(pool::spawn(workers, Box::new(move || this.request_from_disk(loader.file, &ranges))));
        }
        for this in std::iter::repeat_n(self, orders).map(Arc::clone) {
            let errand = move || {
                let has_worked = executor.with_workspace(|workspace| this.do_next(lock(&this.state), workspace));
                executor.statistics.worker_tasks.add(has_worked.into());
            };
            drop(pool::spawn(workers, Box::new(errand)));
        }
    }

    fn begin_loading(&self, state: &mut State) -> Option<Loading<'_>> {
        (!state.is_stopped).then(|| {
            state.loading += 1;
            Loading(self)
        })
    }

    fn request_from_disk(&self, file: File, ranges: &[Range<u64>]) {
        const STEP: u64 = 1 << 20;
        for range in ranges {
            for start in range.clone().step_by(STEP as usize) {
                let Some(_loading) = ({ self.begin_loading(&mut lock(&self.state)) }) else { return };
                file.will_need(start..range.end.min(start + STEP));
            }
        }
    }

    /// Makes the first waiting chunk ready, and says whether there was one.
    fn do_next(&self, mut state: MutexGuard<'_, State>, workspace: &mut Workspace) -> bool {
        let (id, order) = loop {
            let Some(id) = state.queue.pop_front() else { return false };
            if let Some(entry) = state.entries.get_mut(&id).filter(|entry| matches!(entry.stage, Stage::Waiting(_)))
                && let Stage::Waiting(order) = std::mem::replace(&mut entry.stage, Stage::InHand)
            {
                break (id, order);
            }
        };
        let loading = self.begin_loading(&mut state);
        self.statistics.chunks_read_ahead.add(1);
        drop(state);
        let mut in_hand = InHand { owner: self, id, outcome: None };
        in_hand.outcome = loading.and_then(|loading| order.run(id, loading, workspace));
        true
    }

    /// The chunk, if it is ready or in hand. Rather than wait for it, this thread makes later ones ready.
    pub(super) fn take(&self, id: ChunkId, workspace: &mut Workspace) -> Option<Ready> {
        let mut state = lock(&self.state);
        while matches!(state.entries.get(&id)?.stage, Stage::InHand) {
            state = if state.queue.is_empty() {
                self.changed.wait(state).unwrap_or_else(PoisonError::into_inner)
            } else {
                self.do_next(state, workspace);
                lock(&self.state)
            };
        }
        // One that is still waiting shows that the workers are behind, not that the prediction was wrong.
        state.credit += 1;
        match state.entries.remove(&id)?.stage {
            Stage::Ready(ready) => return Some(ready),
            Stage::Waiting(order) => state.spare_rooms.push(order.room),
            Stage::InHand | Stage::InPageCache => {}
        }
        None
    }

    /// Ends a chunk from [`Self::take`]. Its memory serves a later one.
    pub(super) fn finish(&self, ready: Ready, was_used: bool) {
        (if was_used { &self.statistics.chunks_ahead_used } else { &self.statistics.chunks_ahead_wasted }).add(1);
        let mut state = lock(&self.state);
        state.spare_rooms.push(ready.room);
        if state.entries.is_empty() {
            state.spare_rooms.clear();
        }
    }

    /// Records that unfiltered tiles are being read.
    pub(crate) fn pass(&self, tiles: &[ChunkId]) {
        let mut state = lock(&self.state);
        let used = tiles.iter().filter(|id| state.entries.remove(id).is_some()).count() as u64;
        state.credit += used;
        self.statistics.chunks_ahead_used.add(used);
    }

    fn waste(&self, state: &mut State, id: ChunkId) {
        let was_begun = state.entries.remove(&id).is_some_and(|entry| !matches!(entry.stage, Stage::Waiting(_)));
        self.statistics.chunks_ahead_wasted.add(was_begun.into());
        state.credit /= 2;
    }

    fn waste_where(&self, state: &mut State, test: impl Fn(&Entry) -> bool) {
        for id in state.entries.iter().filter(|(_, entry)| test(entry)).map(|(&id, _)| id).collect::<Vec<_>>() {
            self.waste(state, id);
        }
    }

    /// Drops every chunk, and waits until the descriptor is not in use. Decoding that is under way ends by itself.
    pub(crate) fn stop(&self) {
        let mut state = lock(&self.state);
        self.waste_where(&mut state, |_| true);
        *state = State { loading: state.loading, is_stopped: true, ..State::default() };
        drop(self.changed.wait_while(state, |state| state.loading > 0));
    }
}

impl Order {
    fn run(self, id: ChunkId, loading: Loading<'_>, workspace: &mut Workspace) -> Option<Ready> {
        let (Self { loader, stored, mut room }, Workspace { channel, staging, lists, filters, .. }) = (self, workspace);
        let (codec, grid) = loader.decoding.as_ref()?;
        let bytes = staging.reset((stored.size as usize).next_multiple_of(64 << 10)).ok()?;
        let bytes = &mut bytes[..stored.size as usize];
        lists.reads.push(Span { offset: stored.address, memory: bytes.as_mut_ptr(), len: bytes.len() });
        // SAFETY: the read fills `bytes`.
        unsafe { loader.executor.read(channel, loader.file, &mut lists.reads) }.ok()?;
        drop(loading);
        loader.executor.statistics.chunks_decoded.add(1);
        let (options, chunk) = (codec.options(grid, id, stored.mask), room.bytes.reset(codec.chunk_bytes).ok()?);
        codec.pipeline.decode_into(bytes, options, filters, &NoHelpers, chunk).ok()?;
        Some(Ready { room, stored, digest: Digest::of(bytes, stored.mask), epoch: loader.epoch })
    }
}
