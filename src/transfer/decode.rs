//! Reads of filtered chunks: load, decode and scatter. Spare threads help to load and decode.

use std::ops::Range;
use std::sync::Arc;

use super::cache::{self, CacheAccess, CacheAdmission, Digest, Slot};
use super::moves::Move;
use super::read_ahead::Ready;
use super::workspace::Workspace;
use super::{ChunkId, ChunkIndex, ChunkSet, Codec, Executor, Fill, Plan, ReadAhead, Stored, TransferError};
use crate::filter::{Decoded, Helpers, Scratch};
use crate::io::{Buffer, File, Span};

/// Decoding a byte takes at least as long as copying this many.
pub(super) const DECODING_COST: u64 = 4;
/// Chunks are loaded together until they decode to this much.
const GROUP_BYTES: usize = 1 << 20;
const GROUP_CHUNKS: usize = 128;
/// Shorter runs are quicker to copy from a chunk that was unshuffled as a whole.
const SHORTEST_FUSED_RUN: u64 = 128;
/// Filters rarely have blocks that fit a shorter gap between selected elements.
const SHORTEST_SKIP: usize = 8 << 10;
/// A read of whole chunks is taken for a part of a loop that returns to them only if it is no larger than this.
const LARGEST_REPEATED_READ: u64 = 32 << 20;

/// Where the stored chunks come from.
pub(crate) enum Source {
    File(File, Arc<ChunkIndex>),
    /// The tiles from this one on, which the calling thread got from HDF5.
    Fetched(u64, Vec<Fetched>),
}

pub(crate) enum Fetched {
    Skipped,
    Missing,
    Cached(Arc<Slot>),
    Stored { bytes: Buffer, mask: u32, slot: Option<Arc<Slot>> },
}

pub(crate) struct Decoding {
    pub(crate) plan: Arc<Plan>,
    pub(crate) executor: Executor,
    pub(crate) codec: Codec,
    pub(crate) fill: Fill,
    pub(crate) cache: CacheAccess,
    /// Tiles that go through HDF5 instead.
    pub(crate) skipped: ChunkSet,
    pub(crate) ahead: Option<Arc<ReadAhead>>,
}

/// A chunk on its way from the file.
struct Loading {
    tile: u64,
    stored: Stored,
    staged_at: usize,
    slot: Option<Arc<Slot>>,
    /// It was read ahead, but the file may have changed since.
    unchecked: Option<Ready>,
}

impl Decoding {
    /// Runs the tiles that `source` has. The caller runs `meanwhile` before it joins in.
    pub(crate) fn run(&self, source: &Source, meanwhile: impl FnOnce()) -> Result<(), TransferError> {
        let (items, cost) = self.items(source);
        self.executor.for_each(items, cost, meanwhile, &|workspace, items| self.run_items(source, workspace, items))
    }

    /// How many items threads can share, and what each costs.
    pub(super) fn items(&self, source: &Source) -> (u64, u64) {
        let items = match source {
            Source::File(..) => self.plan.tiles(),
            Source::Fetched(_, chunks) => chunks.len() as u64,
        };
        (items, self.plan.tile_bytes() as u64 * DECODING_COST)
    }

    pub(super) fn run_items(
        &self,
        source: &Source,
        workspace: &mut Workspace,
        mut items: Range<u64>,
    ) -> Result<(), TransferError> {
        match source {
            Source::File(file, index) => self.load(workspace, items, *file, index),
            Source::Fetched(first, chunks) => {
                items.try_for_each(|place| self.deliver_fetched(first + place, &chunks[place as usize], workspace))
            }
        }
    }

    fn deliver_fetched(&self, tile: u64, fetched: &Fetched, workspace: &mut Workspace) -> Result<(), TransferError> {
        match fetched {
            Fetched::Skipped => {}
            Fetched::Missing => self.plan.fill(tile, &self.fill),
            Fetched::Cached(slot) => self.plan.scatter(tile, slot.get().unwrap_or_default()),
            Fetched::Stored { bytes, mask, slot } => {
                self.deliver(tile, (bytes, *mask), slot.as_deref(), &mut workspace.filters, &mut workspace.chunk)?;
            }
        }
        Ok(())
    }

    /// Finds a tile in the index and in the cache, and has `fetch` get its stored bytes if they are needed.
    pub(crate) fn fetch<E>(
        &self,
        tile: u64,
        index: &ChunkIndex,
        fetch: impl FnOnce(ChunkId, Stored) -> Result<Buffer, E>,
    ) -> Result<Result<Fetched, E>, TransferError> {
        let id = self.plan.chunk(tile);
        if self.skipped.contains(id) {
            return Ok(Ok(Fetched::Skipped));
        }
        let Some(stored) = self.stored(id, index)? else { return Ok(Ok(Fetched::Missing)) };
        Ok(match self.slot(tile) {
            Some(slot) if self.cache.is_current(&slot) => Ok(Fetched::Cached(slot)),
            slot => fetch(id, stored).map(|bytes| Fetched::Stored { bytes, mask: stored.mask, slot }),
        })
    }

    /// Whether the whole read is from one chunk that is ready in the cache.
    pub(crate) fn is_one_cached_chunk(&self) -> bool {
        self.plan.tiles() == 1 && self.cache.current(self.plan.chunk(0)).is_some()
    }

    fn stored(&self, id: ChunkId, index: &ChunkIndex) -> Result<Option<Stored>, TransferError> {
        index.checked(id, (1, self.codec.pipeline.max_stored_bytes())).map_err(|fault| self.plan.grid.fault(id, fault))
    }

    fn slot(&self, tile: u64) -> Option<Arc<Slot>> {
        let plan = &self.plan;
        let touched = plan.tiles().saturating_mul(plan.tile_bytes() as u64);
        let wanted = plan.elements.saturating_mul(plan.sizes.stored);
        let admission = if !self.codec.verify_checksums {
            CacheAdmission::Never
        } else if !plan.covers(tile) {
            // The rest of the chunk is likely wanted next, unless it will be gone by then.
            if touched.saturating_sub(wanted) < cache::limit() as u64 {
                CacheAdmission::Always
            } else {
                CacheAdmission::IfRoom
            }
        } else if touched <= LARGEST_REPEATED_READ {
            CacheAdmission::IfRepeated
        } else {
            CacheAdmission::Never
        };
        self.cache.slot(plan.chunk(tile), plan.tile_bytes(), admission)
    }

    fn load(
        &self,
        workspace: &mut Workspace,
        mut tiles: Range<u64>,
        file: File,
        index: &ChunkIndex,
    ) -> Result<(), TransferError> {
        let plan = &self.plan;
        let group_len = (GROUP_BYTES / plan.tile_bytes()).clamp(1, GROUP_CHUNKS);
        let mut group = Vec::new();
        while !tiles.is_empty() {
            let mut staged = 0;
            for tile in tiles.by_ref().take(group_len) {
                let id = plan.chunk(tile);
                if self.skipped.contains(id) {
                    continue;
                }
                let Some(stored) = self.stored(id, index)? else {
                    plan.fill(tile, &self.fill);
                    continue;
                };
                let slot = self.slot(tile);
                if let Some(chunk) = slot.as_deref().filter(|slot| self.cache.is_current(slot)).and_then(Slot::get) {
                    plan.scatter(tile, chunk);
                    continue;
                }
                match self.ahead.as_ref().and_then(|ahead| ahead.take(id, workspace)) {
                    Some(ready)
                        if ready.stored == stored && ready.epoch.is_some() && ready.epoch == self.cache.epoch =>
                    {
                        self.deliver_ready(tile, ready, slot.as_deref());
                    }
                    unchecked => {
                        group.push(Loading { tile, stored, staged_at: staged, slot, unchecked });
                        staged += stored.size as usize;
                    }
                }
            }
            let Workspace { channel, staging, lists, filters, chunk, .. } = workspace;
            let start = staging.reset(staged.next_multiple_of(64 << 10))?.as_mut_ptr();
            for Loading { stored, staged_at, .. } in &group {
                match lists.reads.last_mut() {
                    Some(last) if last.offset + last.len as u64 == stored.address => last.len += stored.size as usize,
                    _ => lists.reads.push(Span {
                        offset: stored.address,
                        memory: start.wrapping_add(*staged_at),
                        len: stored.size as usize,
                    }),
                }
            }
            // SAFETY: the reads fill the staging buffer from its start, one after another.
            unsafe {
                if self.helpers().available() > 0 {
                    self.executor.read_shared(channel, file, &mut lists.reads)?;
                } else {
                    self.executor.read(channel, file, &mut lists.reads)?;
                }
            }
            for Loading { tile, stored, staged_at, slot, unchecked } in group.drain(..) {
                let bytes = &staging[staged_at..][..stored.size as usize];
                if let Some((ready, ahead)) = unchecked.zip(self.ahead.as_ref()) {
                    if ready.digest == Digest::of(bytes, stored.mask) {
                        self.deliver_ready(tile, ready, slot.as_deref());
                        continue;
                    }
                    ahead.finish(ready, false);
                }
                self.deliver(tile, (bytes, stored.mask), slot.as_deref(), filters, chunk)?;
            }
        }
        Ok(())
    }

    /// Gives the user the selected part of a chunk that was read ahead, and the cache the chunk if it has a slot.
    fn deliver_ready(&self, tile: u64, mut ready: Ready, slot: Option<&Slot>) {
        self.plan.scatter(tile, &ready.room.bytes);
        let adopt = |chunk: &mut Buffer| {
            std::mem::swap(chunk, &mut ready.room.bytes);
            Ok(())
        };
        match slot.map(|slot| (slot, slot.get_or_decode(ready.digest, adopt))) {
            Some((slot, Ok(Some(_)))) => self.cache.confirm(slot),
            Some(_) => self.cache.discard(self.plan.chunk(tile)),
            None => self.cache.note_loads(1),
        }
        if let Some(ahead) = &self.ahead {
            ahead.finish(ready, true);
        }
    }

    fn helpers(&self) -> impl Helpers {
        self.executor.helpers_for(self.plan.tiles())
    }

    /// Decodes one chunk, and gives the user the selected part.
    fn deliver(
        &self,
        tile: u64,
        (bytes, mask): (&[u8], u32),
        slot: Option<&Slot>,
        filters: &mut Scratch,
        spare: &mut Buffer,
    ) -> Result<(), TransferError> {
        let (plan, id, pipeline) = (&self.plan, self.plan.chunk(tile), &self.codec.pipeline);
        let options = self.codec.options(&plan.grid, id, mask);
        let damaged = |error| self.codec.failure(&plan.grid, id, (bytes, mask), error);
        let helpers = &self.helpers();
        let count = || self.executor.statistics.chunks_decoded.add(1);
        if let Some(slot) = slot {
            let chunk = slot.get_or_decode(Digest::of(bytes, mask), |chunk| {
                count();
                pipeline.decode_into(bytes, options, filters, helpers, chunk.reset(plan.tile_bytes())?).map_err(damaged)
            })?;
            if let Some(chunk) = chunk {
                self.cache.confirm(slot);
                plan.scatter(tile, chunk);
                return Ok(());
            }
            self.cache.discard(id);
        }
        count();
        self.cache.note_loads(1);
        if let Some(start) = plan.tile_in_memory(tile) {
            // SAFETY: these bytes are selected memory, which only this thread touches and nothing reads before writing.
            let target = unsafe { std::slice::from_raw_parts_mut(start, plan.tile_bytes()) };
            return pipeline.decode_into(bytes, options, filters, helpers, target).map_err(damaged);
        }
        let ranges = pipeline.skips_blocks().then(|| self.selected_ranges(tile)).flatten();
        let decoded = pipeline.decode_part(bytes, options, ranges.as_deref(), filters, helpers).map_err(damaged)?;
        self.scatter(tile, &decoded, spare)
    }

    /// Ascending ranges of a chunk's bytes that hold its selected elements, or `None` if that is not worth knowing.
    fn selected_ranges(&self, tile: u64) -> Option<Vec<Range<usize>>> {
        let plan = &self.plan;
        let selected_bytes = (plan.selected_in(tile) * plan.sizes.stored) as usize;
        if plan.tile_bytes().saturating_sub(selected_bytes) < 4 * SHORTEST_SKIP {
            return None;
        }
        let (mut ranges, mut ascends) = (Vec::<Range<usize>>::new(), true);
        let mut add = |each: &Move| {
            let (start, end) = (each.stored as usize, each.stored_end(plan.sizes) as usize);
            match ranges.last_mut() {
                Some(last) if start < last.end + SHORTEST_SKIP => {
                    ascends &= start >= last.start;
                    last.end = last.end.max(end);
                }
                _ => ranges.push(start..end),
            }
        };
        plan.moves(tile, &mut |each| {
            if each.gap(plan.sizes) < SHORTEST_SKIP as u64 {
                add(&each);
            } else {
                (0..each.count).for_each(|run| add(&each.runs(run..run + 1)));
            }
        });
        ascends.then_some(ranges)
    }

    fn scatter(&self, tile: u64, decoded: &Decoded<'_>, spare: &mut Buffer) -> Result<(), TransferError> {
        let plan = &self.plan;
        if let Some(chunk) = decoded.as_plain() {
            plan.scatter(tile, chunk);
            return Ok(());
        }
        let spare = spare.reset(plan.tile_bytes())?;
        // The part of `spare` that holds the unshuffled chunk.
        let mut ready = 0..0;
        plan.moves(tile, &mut |each| {
            let run_bytes = each.block * plan.sizes.stored;
            if plan.conversion.is_copy() && run_bytes >= SHORTEST_FUSED_RUN {
                for run in (0..each.count).map(|run| each.runs(run..run + 1)) {
                    // SAFETY: the run is selected memory, which only this thread touches and `copy_to` only writes.
                    let target = unsafe { std::slice::from_raw_parts_mut(plan.in_memory(&run), run_bytes as usize) };
                    decoded.copy_to(run.stored as usize, target);
                }
                return;
            }
            let needed = each.stored as usize..each.stored_end(plan.sizes) as usize;
            if needed.start < ready.start || needed.end > ready.end {
                // Moves ascend, so a little more serves the next few as well.
                ready = needed.start..needed.end.max(needed.start + 4096).min(spare.len());
                decoded.copy_to(ready.start, &mut spare[ready.clone()]);
            }
            // SAFETY: the slice holds the whole move.
            unsafe { plan.apply(&each, spare[needed].as_mut_ptr()) };
        });
        Ok(())
    }
}
