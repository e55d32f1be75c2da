//! Follows the reads of a dataset in a read-only file, and orders the chunks that they are heading for.

use std::os::fd::AsRawFd;
use std::sync::Arc;

use super::Dispatch;
use crate::coherence::{OwnReadAhead, View};
use crate::io::{File, lock};
use crate::reason::Reason;
use crate::transfer::cache::{self, CacheAccess};
use crate::transfer::{ChunkId, Codec, Footprint, Grid, Loader, ReadAhead, Stored};

/// Handing a smaller chunk from thread to thread costs what decoding it does, and the kernel reads such ahead itself.
const SMALLEST_CHUNK: u64 = 32 << 10;
/// A read of more tiles is not followed.
const MOST_TILES: u64 = 1024;
/// How far unfiltered data is asked for ahead of a scan.
const MOST_UNFILTERED_BYTES: u64 = 32 << 20;

/// The first chunks that a loop will want of a source, ordered before the source is opened for it.
pub(super) struct HeadStart {
    ahead: OwnReadAhead,
    /// How they were decoded. By the time of the read, the name may lead to another dataset.
    decoding: Option<(Codec, Grid)>,
}

impl Dispatch<'_> {
    /// `decoding` is for filtered chunks. Gives what may hold chunks of this read.
    pub(super) fn anticipate(
        &self,
        decoding: Option<(&Codec, &CacheAccess)>,
    ) -> Result<Option<Arc<ReadAhead>>, Reason> {
        let (plan, executor) = (self.plan(), self.request.executor);
        let (tiles, tile_bytes, threads) = (plan.tiles(), plan.tile_bytes() as u64, executor.settings.threads() as u64);
        let view = &mut self.dataset()?.coherence.kept().view;
        let decoding_of = |codec: &Codec| (codec.clone(), plan.grid.clone());
        if let Some(start) = self.part.as_ref().and_then(|part| part.head_start.take())
            && start.decoding == decoding.map(|(codec, _)| decoding_of(codec))
        {
            view.start_reading_ahead(start.ahead);
        }
        let known = view.ahead();
        if decoding.is_some() {
            ReadAhead::reclaim(tiles.saturating_mul(tile_bytes) as usize, known.as_ref());
        }
        let Some(descriptor) = self.descriptor_for_reading_ahead(decoding.map(|(codec, _)| codec))? else {
            return Ok(None);
        };
        // SAFETY: `pthread_self` has no preconditions.
        let reader = (std::ptr::from_ref(self.request.attachment).addr(), unsafe { libc::pthread_self() } as usize);
        let current: Vec<_> = (0..tiles).map(|tile| plan.chunk(tile)).collect();
        if let (Some(ahead), None) = (&known, decoding) {
            ahead.pass(&current);
        }
        let course = view.scans.observe(reader, Footprint::of(plan), &mut lock(&self.request.catalog.last_scan));
        let Some(course) = course else { return Ok(known) };

        // A read of many chunks keeps the threads busy by itself, and one of little from each needs little of them.
        let (pays, most) = if let Some((_, cache)) = decoding {
            view.trail.extend(&current, tile_bytes, cache);
            (tiles <= 2 * threads, (2 * threads.max(tiles)).min(cache::most_reserved() as u64 / tile_bytes))
        } else {
            (self.is_dense(), MOST_UNFILTERED_BYTES / tile_bytes)
        };
        if !pays || threads == 1 || most < tiles {
            return Ok(known);
        }
        let ahead = known.unwrap_or_else(|| view.start_reading_ahead(OwnReadAhead::new(executor.statistics)));
        let upcoming = course.upcoming(&current, plan.grid.tiles()).take(ahead.depth(tiles.max(2), most) as usize);
        let mut wanted = ahead.advance(&current, upcoming);
        wanted.retain(|&id| decoding.is_none_or(|(_, cache)| !cache.contains(id)));
        let (epoch, decoding) =
            (decoding.and_then(|(_, cache)| cache.epoch), decoding.map(|(codec, _)| decoding_of(codec)));
        self.order(view, &ahead, &wanted, Loader { file: descriptor, _own_file: None, executor, decoding, epoch });
        Ok(Some(ahead))
    }

    /// Adds the tiles of a read that is only expected to `start`. They need nothing of the dataset from then on.
    pub(super) fn order_own_tiles(&self, start: &mut Option<HeadStart>) -> Result<(), Reason> {
        let (plan, executor, codec) = (self.plan(), self.request.executor, self.codec(self.description()?));
        let descriptor =
            self.descriptor_for_reading_ahead(codec.as_ref())?.filter(|_| codec.is_some() || self.is_dense());
        let Some(Ok(own_file)) = descriptor.map(File::reopen) else { return Ok(()) };
        let decoding = codec.map(|codec| (codec, plan.grid.clone()));
        let new = || HeadStart { ahead: OwnReadAhead::new(executor.statistics), decoding: decoding.clone() };
        let ahead = &start.get_or_insert_with(new).ahead.shared;
        let wanted = ahead.expect((0..plan.tiles()).map(|tile| plan.chunk(tile)));
        // Without an epoch, each chunk is compared with the file that the read itself finds.
        let file = File::borrow(own_file.as_raw_fd());
        let loader = Loader { file, _own_file: Some(Arc::new(own_file)), executor, decoding, epoch: None };
        self.order(&self.dataset()?.coherence.kept().view, ahead, &wanted, loader);
        Ok(())
    }

    /// `None` unless reads like this one are followed.
    fn descriptor_for_reading_ahead(&self, codec: Option<&Codec>) -> Result<Option<File>, Reason> {
        let (file, plan) = (self.description()?.file, self.plan());
        let is_followed = self.request.executor.settings.read_ahead
            && !file.is_writable
            && plan.tile_bytes() as u64 >= SMALLEST_CHUNK
            && plan.tiles() <= MOST_TILES
            && codec.is_none_or(|codec| codec.verify_checksums);
        Ok(file.descriptor.filter(|_| is_followed))
    }

    fn is_dense(&self) -> bool {
        2 * self.facts.elements >= self.plan().tiles() * self.plan().grid.tile_elements()
    }

    fn order(&self, view: &View, ahead: &Arc<ReadAhead>, wanted: &[ChunkId], loader: Loader) {
        let codec = loader.decoding.as_ref().map(|(codec, _)| codec);
        let locate = |&id: &ChunkId| Some((id, self.locate_ahead(view, id, codec)?));
        let last = wanted.iter().rev().find_map(locate);
        let is_cold = last.is_some_and(|(_, last)| loader.file.is_cold(&(last.address..last.end())));
        if is_cold || codec.is_some() {
            let chunks: Vec<_> = wanted.iter().filter_map(locate).collect();
            ahead.order(loader, &chunks, is_cold);
        }
    }

    /// `None` for a tile that is missing, or that anything is wrong with.
    fn locate_ahead(&self, view: &View, id: ChunkId, codec: Option<&Codec>) -> Option<Stored> {
        let (grid, description) = (&self.plan().grid, self.description().ok()?);
        if description.chunking.is_none() {
            let width = description.element_size as u64;
            return Some(Stored::new(
                self.address? + grid.first_element(id) * width,
                grid.elements_inside(id) * width,
                0,
            ));
        }
        let stored = if let Some(index) = view.index() {
            index.get(id)?
        } else {
            let caches = self.caches.filter(|_| self.facts.storage.is_some_and(|storage| storage.is_allocated))?;
            // SAFETY: the dataset has storage, and the chunk is inside its extent.
            let found = unsafe { caches.look_up(&grid.position(id)) }.inspect_err(|_| self.host().clear_errors());
            found.ok().filter(|found| !found.is_held)?.stored?
        };
        let most = codec.map_or(self.plan().tile_bytes(), |codec| codec.pipeline.max_stored_bytes());
        self.locations().check(stored, (1, most)).is_ok().then_some(stored)
    }
}
