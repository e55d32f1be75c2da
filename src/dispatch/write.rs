//! Starts a write: stores the chunks that we make, gives HDF5 those that belong in its cache, and leaves a job for what
//! is written in place.

#![forbid(unsafe_code)]

use std::sync::Arc;

use super::request::Exclusively;
use super::{Dispatch, Started};
use crate::coherence::{Stop, Store, has_more_dirty_chunks};
use crate::dataset::Region;
use crate::host;
use crate::io::lock;
use crate::reason::Reason;
use crate::route::{self, Chunk, Destination, WritePolicy};
use crate::settings::Flush;
use crate::transfer::{ChunkId, ChunkSet, Encoding, Placement};

/// After a write whose chunks did not shrink, so many more leave to HDF5 what it would keep, without trying to encode it.
const INCOMPRESSIBLE_WRITES: u8 = 15;

/// The tiles of a write by their [`Destination`]. Those that neither list has are written in place.
#[derive(Default)]
pub(super) struct Distribution {
    stored: Vec<u64>,
    /// Some of those.
    unless_declined: ChunkSet,
    handed_over: ChunkSet,
}

impl Dispatch<'_> {
    pub(super) fn allocate(&mut self, exclusively: Exclusively<'_>) -> Result<(), Stop> {
        // A second time would be a loop.
        if std::mem::replace(&mut self.has_begun, true) {
            return Err(Reason::Unallocated.into());
        }
        let (target, exclusive) = (self.target()?, exclusively()?);
        if target.description.chunking.is_some() { target.allocate_chunks() } else { target.allocate_contiguous() }?;
        drop(exclusive);
        self.facts.forget_volatile();
        Ok(self.request.catalog.changed_files.check_transition()?)
    }

    pub(super) fn enlarge_cache(&mut self, chunks: u64) -> Result<(), Reason> {
        let caches = self.request.catalog.internals.caches(&self.request.native, true)?;
        self.dataset()?.coherence.kept().enlargement.raise(caches, (chunks * self.chunking()?.bytes) as usize);
        self.facts.capacity = None;
        Ok(())
    }

    /// Before a native write whose result depends on what HDF5's cache holds, makes that what it would be without us.
    pub(super) fn preload(&self, exclusively: Exclusively<'_>) -> host::Result<()> {
        let Ok(dataset) = self.dataset() else { return Ok(()) };
        if let Some(Ok(description)) = dataset.description.get()
            && let Some(chunking) = description.chunking.as_ref().filter(|_| description.is_compound)
            && self.facts.width == description.element_size as u64
            && self.bytes() >= chunking.bytes
            && !dataset.coherence.kept().bypassed.is_empty()
            && self.converts()
        {
            let (_exclusive, extent) = (exclusively()?, self.request.native.extent().or(Err(host::Error::Reported))?);
            let bypassed = std::mem::take(&mut dataset.coherence.kept().bypassed);
            bypassed.load(&self.request.native, extent.dims(), chunking)?;
        }
        Ok(())
    }

    pub(super) fn write_contiguous(&self) -> Result<Started, Stop> {
        let (target, address) = (self.target()?, self.address.ok_or(Reason::Unallocated)?);
        let reaches_end = self.facts.storage.is_some_and(|storage| storage.reaches_selection);
        let is_clear = reaches_end && self.state.window_over(&target.span_at(address)).is_none();
        let lock = self.lock_range(&target, if is_clear { 0 } else { target.margin() })?;
        target.clear_way(&self.state, address, reaches_end)?;
        Ok(Started::Pending(self.in_place(Placement::Contiguous(Some(address)), ChunkSet::default())?, lock))
    }

    /// Whether HDF5's cache has room for the whole write, and storing it now could overwrite flushed data.
    fn spares_freed_space(&self, native_capacity: u64) -> Result<bool, Reason> {
        let (request, new) = (self.request, self.plan().tiles().saturating_sub(self.state.held().ids().len() as u64));
        // With transitions, whatever was freed has just been flushed.
        let Some(room) =
            native_capacity.checked_sub(new).filter(|_| request.executor.settings.flush != Flush::Transition)
        else {
            return Ok(false);
        };
        let is_exposed =
            request.catalog.freed_space.is_exposed(self.dataset()?.key.file, || request.native.allocation());
        Ok(is_exposed && !self.caches.is_some_and(|caches| has_more_dirty_chunks(caches, room)))
    }

    /// Gives the number of chunks that HDF5's cache does not get.
    pub(super) fn distribute(&mut self, policy: WritePolicy) -> Result<u64, Reason> {
        let (plan, index, held, chunking) = (self.plan(), self.locations(), self.state.held(), self.chunking()?);
        let finished = Some(self.finished(chunking)).filter(|finished| *finished != self.touched(chunking));
        let ends = (0..plan.tiles()).filter_map(|tile| Some(index.get(plan.chunk(tile))?.end()));
        let are_in_file = !policy.is_filtered && ends.max().is_some_and(|end| self.file_reaches(end));
        let spares_freed_space = self.spares_freed_space(policy.native_capacity)?;
        let is_all_new = index.is_empty() && held.ids().is_empty();
        let (mut stored, mut handed_over, mut later_partial) = (Vec::new(), Vec::new(), 0);
        let (mut unless_declined, is_likely_declined) =
            (Vec::new(), self.dataset()?.coherence.kept().incompressible_writes > 0);
        stored.try_reserve_exact(plan.tiles() as usize).or(Err(Reason::Memory))?;
        for (tile, later) in (0..plan.tiles()).rev().zip(0..) {
            let id = plan.chunk(tile);
            let old = index.get(id);
            let chunk = Chunk {
                is_stored: old.is_some(),
                is_in_file: are_in_file && old.is_some(),
                is_held: held.contains(id),
                is_finished: finished.as_ref().is_none_or(|finished| finished.holds(&plan.grid.position(id))),
                is_replaced: !is_all_new && plan.replaces(tile),
                may_take_flushed_space: spares_freed_space,
                is_likely_declined,
                later,
                later_partial,
            };
            if !policy.is_filtered && old.is_some_and(|old| u64::from(old.size) != chunking.bytes) {
                return Err(Reason::Metadata);
            }
            later_partial += u64::from(!chunk.is_replaced);
            match policy.destination(chunk) {
                Destination::InPlace => {}
                Destination::Store => stored.push(tile),
                Destination::StoreUnlessDeclined => {
                    stored.push(tile);
                    unless_declined.push(id);
                }
                Destination::NativeCache => handed_over.push(id),
            }
        }
        stored.reverse();
        let own = plan.tiles() - handed_over.len() as u64;
        let (unless_declined, handed_over) = (unless_declined.into_iter().collect(), handed_over.into_iter().collect());
        self.distribution = Distribution { stored, unless_declined, handed_over };
        Ok(own)
    }

    /// The same where a chunk's values depend on when it leaves HDF5's cache.
    pub(super) fn distribute_lossy(&mut self) -> Result<u64, Reason> {
        let (plan, caches, capacity) = (self.plan(), self.caches.ok_or(Reason::UnknownHost)?, self.capacity()?.chosen);
        let is_foreseeable = caches.held_chunks() == 0
            && 4 * capacity <= caches.limits().slots as u64
            // Near one, unfinished chunks never have to leave, and the cache outgrows its limit.
            && caches.limits().preemption <= 0.75
            && (0..plan.tiles()).all(|tile| plan.covers(tile));
        let are_edges: Vec<_> = (0..plan.tiles()).map(|tile| plan.grid.is_edge(plan.chunk(tile))).collect();
        let own = if is_foreseeable { route::lossy_chunks_to_store(&are_edges, capacity) as u64 } else { 0 };
        let handed_over = (own..plan.tiles()).map(|tile| plan.chunk(tile)).collect();
        self.distribution = Distribution { stored: (0..own).collect(), handed_over, ..Distribution::default() };
        Ok(own)
    }

    /// Counts this write among those that [`INCOMPRESSIBLE_WRITES`] is about, if its chunks were distributed.
    pub(super) fn count_distributed(&self) {
        if let Some(dataset) = self.dataset().ok().filter(|_| self.facts.own_chunks.is_some()) {
            let left = &mut dataset.coherence.kept().incompressible_writes;
            *left = left.saturating_sub(1);
        }
    }

    pub(super) fn write_chunks(&mut self, exclusively: Exclusively<'_>) -> Result<Started, Stop> {
        self.count_distributed();
        let Distribution { stored, unless_declined, handed_over } = std::mem::take(&mut self.distribution);
        let through_hdf5 = (stored.len() + handed_over.ids().len()) as u64;
        self.has_begun |= through_hdf5 > 0;
        let (target, index, held) = (self.target()?, self.locations(), self.state.held());
        self.request.attachment.invalidate();
        self.note_bypassed(&target)?;
        if through_hdf5 > 0 {
            let exclusive = exclusively()?;
            let declined = self.store(&stored, &unless_declined)?;
            if 2 * declined.len() > unless_declined.ids().len() {
                self.dataset()?.coherence.kept().incompressible_writes = INCOMPRESSIBLE_WRITES;
            }
            let handed_over = declined.into_iter().chain(handed_over.ids().iter().copied()).collect();
            // Projecting may change the order of the chunks.
            let may_project = self.may_project() && !target.description.filters().is_some_and(|own| own.alters_chunks);
            target.hand_over(&handed_over, may_project, |id| held.contains(id) || index.get(id).is_some())?;
            drop(exclusive);
            self.request.catalog.changed_files.check_transition()?;
        }
        if through_hdf5 == target.plan.tiles() {
            return Ok(Started::Done);
        }
        let done = stored.iter().map(|&tile| target.plan.chunk(tile)).chain(handed_over.ids().iter().copied());
        let job = self.in_place(Placement::Chunks(Arc::clone(index)), done.collect())?;
        Ok(Started::Pending(job, self.lock_range(&target, 0)?))
    }

    fn store(&self, tiles: &[u64], unless_declined: &ChunkSet) -> Result<Vec<ChunkId>, Stop> {
        let (target, dataset, plan) = (self.target()?, self.dataset()?, Arc::clone(self.plan()));
        let (Some(&first), Some(&last)) = (tiles.first(), tiles.last()) else { return Ok(Vec::new()) };
        let corner = |tile| plan.grid.position(plan.chunk(tile));
        let between =
            corner(first).into_iter().zip(corner(last)).map(|(one, other)| one.min(other)..one.max(other) + 1);
        lock(&dataset.history).last_stored = Some(Region(between.collect()));

        let executor = self.request.executor.for_chunks_of(plan.tile_bytes() as u64);
        let (codec, fill) = (self.codec(target.description), target.description.fill.clone());
        let (index, held) = (self.locations(), self.state.held());
        let is_new = |&tile: &u64| index.get(plan.chunk(tile)).is_none() && !held.contains(plan.chunk(tile));
        let places_first = codec.is_none()
            && route::is_worth_placing_first(tiles.len() as u64, plan.tile_bytes() as u64, self.facts.setting)
            && tiles.iter().all(is_new);
        let store = Store {
            target,
            caches: self.caches.ok_or(Reason::UnknownHost)?,
            encoding: &Encoding { plan, executor, codec, fill },
            index,
            held,
            unless_declined,
            places_first,
            coherence: &dataset.coherence,
            proven: &self.request.catalog.proven,
        };
        store.run(tiles)
    }
}
