//! Starts a read: HDF5 gives what it holds, and a job the rest.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{Dispatch, Started};
use crate::coherence::{RangeLock, Stop, Target};
use crate::io::Buffer;
use crate::reason::Reason;
use crate::route::BRIEF_BYTES;
use crate::settings::{IoMode, Route};
use crate::transfer::{ChunkSet, Codec, Decoding, Job, Placement, Plain, Source, Stored, TransferError};

impl Dispatch<'_> {
    /// Waits for the transfers that this one must not overlap. `margin` widens contiguous storage by so many elements.
    pub(super) fn lock_range(&self, target: &Target<'_>, margin: u64) -> Result<Vec<RangeLock>, Reason> {
        let (key, plan) = (self.dataset()?.key, self.plan());
        Ok(Vec::from_iter(target.description.file.is_writable.then(|| {
            let range = match target.description.chunking {
                Some(_) => plan.chunk(0).0..plan.chunk(plan.tiles() - 1).0 + 1,
                None => target.span().start.saturating_sub(margin)..target.span().end.saturating_add(margin),
            };
            self.request.catalog.range_locks().acquire(key, range, self.request.direction)
        })))
    }

    pub(super) fn in_place(&self, placement: Placement, skipped: ChunkSet) -> Result<Box<Job>, Reason> {
        let (description, executor) = (self.description()?, self.request.executor);
        let (plan, file) = (Arc::clone(self.plan()), description.file.descriptor.ok_or(Reason::Driver)?);
        // After a window that fails, its elements are converted again, which would allocate twice.
        let mappable = !description.file.is_writable
            && !description.file.is_growing
            && description.heap.is_none()
            && executor.settings.io == IoMode::Auto;
        let fill = description.fill.clone();
        Ok(Box::new(Job::Plain(Plain { plan, executor, file, placement, fill, skipped, mappable })))
    }

    /// The forced route is for testing, so there our own code moves every element.
    pub(super) fn may_project(&self) -> bool {
        self.request.executor.settings.route != Route::Direct
    }

    /// Remembers the chunks that HDF5 would now hold, where a later write can tell the difference.
    pub(super) fn note_bypassed(&self, target: &Target<'_>) -> Result<(), Reason> {
        if target.description.is_compound && target.description.file.is_writable {
            let capacity = self.capacity()?.chosen;
            self.dataset()?.coherence.kept().bypassed.note(target.plan, capacity);
        }
        Ok(())
    }

    pub(super) fn read_contiguous(&mut self) -> Result<Started, Stop> {
        let target = self.target()?;
        let (lock, place) = (self.lock_range(&target, 0)?, target.description.file.descriptor.zip(self.address));
        let done = place.map(|(file, address)| target.read_around_window(&self.state, file, address));
        let done = done.transpose()?.unwrap_or_default();
        self.dataset()?.coherence.kept().view.revalidate(self.imported().extent_version, None);
        self.anticipate(None)?;
        self.has_begun = !done.ids().is_empty();
        Ok(self.pending(self.in_place(Placement::Contiguous(self.address), done)?, lock))
    }

    fn pending(&self, job: Box<Job>, locks: Vec<RangeLock>) -> Started {
        match &self.imported().heap {
            Some(heap) => Started::Pending(Box::new(Job::Variable(job, Arc::clone(heap))), locks),
            None => Started::Pending(job, locks),
        }
    }

    pub(super) fn read_chunks(&mut self) -> Result<Started, Stop> {
        let target = self.target()?;
        let lock = self.lock_range(&target, 0)?;
        let held: ChunkSet =
            self.state.held().ids().iter().copied().filter(|&id| target.plan.tile_of(id).is_some()).collect();
        target.hand_over(&held, self.may_project(), |_| true)?;
        self.note_bypassed(&target)?;
        let has_begun = !held.ids().is_empty();
        let job = if let Some(codec) = self.codec(target.description) {
            self.decode(&target, codec, held)?
        } else {
            self.anticipate(None)?;
            Some(self.in_place(Placement::Chunks(Arc::clone(self.locations())), held)?)
        };
        self.has_begun = has_begun || job.as_ref().is_some_and(|job| job.is_remainder());
        Ok(job.map_or(Started::Done, |job| self.pending(job, lock)))
    }

    /// `None` if the read is done.
    fn decode(&self, target: &Target<'_>, codec: Codec, skipped: ChunkSet) -> Result<Option<Box<Job>>, Stop> {
        let (description, plan) = (target.description, Arc::clone(self.plan()));
        // In a writable file, HDF5's cache never falls behind.
        let capacity = if description.file.is_writable { 0 } else { self.capacity()?.chosen };
        let cache = self.dataset()?.coherence.kept().view.cache(plan.tiles(), capacity);
        let executor = self.request.executor.for_chunks_of(codec.chunk_bytes as u64);
        let ahead = self.anticipate(Some((&codec, &cache)))?;
        let decoding = Decoding { plan, executor, codec, fill: description.fill.clone(), cache, skipped, ahead };
        let is_brief = self.bytes() < BRIEF_BYTES && description.heap.is_none() && decoding.is_one_cached_chunk();
        let source = match description.file.descriptor {
            Some(file) => Source::File(file, Arc::clone(self.locations())),
            None => self.fetch_and_decode(target, &decoding)?,
        };
        if !is_brief {
            return Ok(Some(Box::new(Job::Decode(decoding, source))));
        }
        self.request.attachment.precedent.hits_cache.store(capacity > 0, Relaxed);
        decoding.run(&source, || {}).map(|()| None).map_err(|error| self.stop(&error))
    }

    pub(super) fn stop(&self, error: &TransferError) -> Stop {
        if self.has_filter_callback() {
            Reason::Filter.into()
        } else {
            Stop::after(error, self.request.direction, &self.request.native)
        }
    }

    /// Without a descriptor, this thread gets the chunks from HDF5, one batch ahead of their decoding. Gives the last
    /// batch, still to be decoded.
    fn fetch_and_decode(&self, target: &Target<'_>, decoding: &Decoding) -> Result<Source, Stop> {
        let (tiles, len) = (decoding.plan.tiles(), decoding.executor.batch_len(decoding.plan.tile_bytes(), 4));
        let read = |id, stored: Stored| {
            let mut bytes = Buffer::default();
            // SAFETY: held chunks are skipped. On 1.14 the size is from a lookup in this call.
            unsafe { target.native.read_chunk(&decoding.plan.grid.origin(id), stored.size.into(), &mut bytes) }
                .map(|_| bytes)
        };
        let fetch = |first: u64| -> Result<Source, Stop> {
            let one = |tile| Ok(decoding.fetch(tile, self.locations(), read).map_err(|error| self.stop(&error))??);
            Ok(Source::Fetched(first, (first..tiles.min(first + len)).map(one).collect::<Result<_, Stop>>()?))
        };
        let mut batch = fetch(0)?;
        for first in (len..tiles).step_by(len as usize) {
            let mut next = None;
            decoding.run(&batch, || next = Some(fetch(first))).map_err(|error| self.stop(&error))?;
            batch = next.expect("the caller's part of a run is always run")?;
        }
        Ok(batch)
    }
}
