//! Starts a read: makes the file current, and finds out where its bytes are.

#![forbid(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::description::Chunking;
use super::habit::BRIEF_BYTES;
use super::index::Walk;
use super::native::Lookup;
use super::{Reason, Started, Stop, Transfer, route};
use crate::io::Buffer;
use crate::settings::{IoMode, Route};
use crate::transfer::{ChunkId, ChunkIndex, Codec, Decoding, Fetched, Job, Placement, Plain, Plan, Source};

impl Transfer<'_> {
    pub(super) fn read(&self) -> Result<Started, Stop> {
        let plan = self.plan()?;
        let pass = self.admit(&plan);
        let job = match (&self.dataset.description.chunking, self.codec()) {
            (Some(chunking), Some(codec)) => self.read_filtered(plan, chunking, codec)?,
            (Some(chunking), None) => Some(self.read_chunks(plan, chunking)?),
            (None, _) => Some(self.read_contiguous(plan)?),
        };
        Ok(job.map_or(Started::Done, |job| Started::Pending(Box::new(job), pass)))
    }

    pub(super) fn in_place(&self, plan: Plan, placement: Placement) -> Result<Job, Reason> {
        let (description, executor) = (&self.dataset.description, self.request.executor);
        let file = description.file.descriptor.ok_or(Reason::Driver)?;
        let mappable = !description.file.is_writable && executor.settings.io == IoMode::Auto;
        Ok(Job::Plain(Plain { plan, executor, file, placement, fill: description.fill.clone(), mappable }))
    }

    fn read_contiguous(&self, plan: Plan) -> Result<Job, Reason> {
        let address = self.address()?;
        if address.is_none() {
            self.require_plain_fill()?;
        } else if self.has_sieve()? {
            self.park_sieve()?;
        }
        self.in_place(plan, Placement::Contiguous(address))
    }

    fn read_chunks(&self, plan: Plan, chunking: &Chunking) -> Result<Job, Reason> {
        let walk = self.walk(chunking)?.ok_or(Reason::IndexCost)?;
        self.dataset.catch_up(&self.native)?;
        let index = self.index(&plan, walk, self.route() == Route::Direct)?.ok_or(Reason::IndexCost)?;
        if index.len() == 0 {
            self.require_plain_fill()?;
        }
        self.in_place(plan, Placement::Chunks(index))
    }

    /// `None` if the chunks must be neither indexed nor flushed, as that could take too long.
    pub(super) fn walk(&self, chunking: &Chunking) -> Result<Option<Walk>, Reason> {
        Ok(Some(Walk::of(&self.native, chunking, &self.file)?)
            .filter(|&walk| !route::is_too_sparse(walk, self.route())))
    }

    /// The chunk index, if it is `needed` or pays.
    pub(super) fn index(&self, plan: &Plan, walk: Walk, needed: bool) -> Result<Option<Arc<ChunkIndex>>, Reason> {
        let gain = if needed { u64::MAX } else { route::index_gain(plan.tiles(), self.request.bytes.get()) };
        self.dataset.index(&self.native, &plan.grid, self.file.maxima(), walk, gain)
    }

    /// HDF5 has rules of its own for a dataset without any storage: it may refuse, and it converts otherwise.
    fn require_plain_fill(&self) -> Result<(), Reason> {
        let is_plain = !self.dataset.description.needs_storage && self.conversion.is_copy();
        if is_plain { Ok(()) } else { Err(Reason::Unallocated) }
    }

    fn read_filtered(&self, plan: Plan, chunking: &Chunking, codec: Codec) -> Result<Option<Job>, Stop> {
        let (description, executor) = (&self.dataset.description, self.request.executor.for_chunks_of(chunking.bytes));
        // Catching up would compress the chunks that an append is still filling.
        let is_current = !description.file.is_writable
            || ((self.route() == Route::Direct || self.dataset.state().left_to_native.is_none())
                && self.walk(chunking)?.is_some());
        let shelf =
            is_current.then(|| self.dataset.catch_up(&self.native).map(|()| self.dataset.shelf())).transpose()?;
        let decoding = Decoding { plan, executor, codec, fill: description.fill.clone(), shelf };
        if self.request.bytes.get() < BRIEF_BYTES && decoding.finish_from_cache() {
            self.request.open.habit.hits_cache.store(true, Relaxed);
            return Ok(None);
        }
        if let Some(file) = description.file.descriptor.filter(|_| is_current)
            && let Some(walk) = self.walk(chunking)?
            && let Some(index) = self.index(&decoding.plan, walk, false)?
        {
            if index.len() == 0 {
                self.require_plain_fill()?;
            }
            return Ok(Some(Job::Decode(decoding, Source::File(file, index))));
        }
        let last = self.fetch_and_decode(&decoding)?;
        Ok(Some(Job::Decode(decoding, last)))
    }

    /// Without an index or a descriptor, this thread gets the chunks from HDF5, one batch ahead of their decoding.
    /// Gives the last batch, still to be decoded.
    fn fetch_and_decode(&self, decoding: &Decoding) -> Result<Source, Stop> {
        let (tiles, len) = (decoding.plan.tiles(), decoding.executor.batch_len(decoding.plan.tile_bytes(), 4));
        let fetch = |first: u64| -> Result<Source, Stop> {
            let chunks =
                (first..tiles.min(first + len)).map(|tile| decoding.fetch(tile, |id| self.fetch(decoding, id)));
            Ok(Source::Fetched(first, chunks.collect::<Result<Vec<Fetched>, _>>()?))
        };
        let mut batch = fetch(0)?;
        for first in (len..tiles).step_by(len as usize) {
            let mut next = None;
            decoding.run(&batch, || next = Some(fetch(first))).map_err(|error| self.failure(&error))?;
            batch = next.ok_or(Reason::Invalid)??;
        }
        Ok(batch)
    }

    fn fetch(&self, decoding: &Decoding, id: ChunkId) -> Result<Option<(Buffer, u32)>, Stop> {
        let (grid, mut bytes) = (&decoding.plan.grid, Buffer::default());
        let origin = grid.origin(id);
        match self.native.look_up(&origin)? {
            Lookup::NoStorage => Ok(self.require_plain_fill().map(|()| None)?),
            Lookup::Missing => Ok(None),
            Lookup::Size(size) => {
                self.check_size(grid, id, size, decoding.codec.pipeline.max_stored_bytes())?;
                Ok(self.native.read_chunk(&origin, size, &mut bytes, true)?.map(|mask| (bytes, mask)))
            }
        }
    }
}
