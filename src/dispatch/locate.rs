//! Finds where the chunks of a request are stored.

use std::sync::Arc;

use super::{Dispatch, Request};
use crate::coherence::Stop;
use crate::dataset::{self, FileFacts, Walk};
use crate::direction::Direction;
use crate::io::File;
use crate::log::Step;
use crate::reason::Reason;
use crate::route::{self, Index, Locator};
use crate::transfer::ChunkIndex;

impl Dispatch<'_> {
    /// This is also where what we keep is checked against the file.
    pub(super) fn index(&mut self) -> Result<Index, Reason> {
        if self.facts.storage.is_none() {
            self.facts.storage = Some(self.storage()?);
        }
        let (description, imported) = (self.description()?, self.imported());
        let walk = Walk::of(&self.request.native, self.chunking()?, &imported.file)?;
        let view = &mut self.dataset()?.coherence.kept().view;
        view.revalidate(imported.extent_version, description.file.descriptor.and_then(File::stamp));
        // Without a descriptor HDF5 reads each chunk, and only its own lookup can say how large a buffer that takes.
        let can_use_index = description.file.descriptor.is_some() || self.host().version.0 >= 2;
        let forgone = view.forgone;
        // Only an index that is kept can be paid for by several requests.
        if !description.file.is_writable {
            let gain = route::index_gain(self.plan().tiles(), self.bytes(), self.caches.is_some());
            view.forgone = forgone.saturating_add(gain);
        }
        Ok(Index {
            is_built: view.index().is_some(),
            may_build: can_use_index
                && !description.file.uses_mpi
                && !description.file.is_growing
                && !view.is_index_refused,
            can_look_up: self.caches.is_some(),
            steps: walk.steps,
            room: walk.room,
            forgone,
        })
    }

    pub(super) fn locate(&mut self, locator: Locator) -> Result<(), Stop> {
        self.locations = match locator {
            _ if self.facts.storage.is_some_and(|storage| !storage.is_allocated) => Some(Arc::default()),
            Locator::Index => self.whole_index()?,
            Locator::Lookups => Some(Arc::new(self.look_up_each()?)),
        };
        self.facts.is_located = self.locations.is_some();
        if let Some(index) = self.facts.index.as_mut().filter(|_| !self.facts.is_located) {
            index.may_build = false;
        }
        if self.facts.is_located && self.needs_native_fill() {
            self.facts.obstacle = Some(Reason::Unallocated);
        }
        Ok(())
    }

    /// Whether a read meets a missing chunk that only HDF5 can fill.
    ///
    /// From 2.2 on, it fills whole elements without converting them: even the bytes that a conversion would leave
    /// alone, and with zeros where it would give something else. And a fill value of variable length is not in the heap.
    fn needs_native_fill(&self) -> bool {
        let plan = self.plan();
        let is_missing = |id| self.locations().get(id).is_none() && !self.state.held().contains(id);
        let skips_conversion = (plan.conversion.keeps_destination() || plan.conversion.changes_zeros())
            && self.host().version >= (2, 2, 0);
        self.request.direction == Direction::Read
            && (skips_conversion || self.description().is_ok_and(|own| own.heap.is_some() && own.has_own_fill))
            && (0..plan.tiles()).map(|tile| plan.chunk(tile)).any(is_missing)
    }

    /// `None` if it cannot be built. The trouble may lie in a part of HDF5's index that this request does not need.
    fn whole_index(&self) -> Result<Option<Arc<ChunkIndex>>, Reason> {
        let (coherence, description) = (&self.dataset()?.coherence, self.description()?);
        if let Some(index) = coherence.kept().view.index() {
            return Ok(Some(Arc::clone(index)));
        }
        let shape = (&self.plan().grid, self.imported().file.maxima());
        let Request { native, catalog, executor, .. } = self.request;
        let built = dataset::read_index(native, &catalog.internals, description, (shape.0, executor));
        let built =
            built.unwrap_or_else(|| dataset::build_index(native, self.caches, description, shape)).ok().map(Arc::new);
        let view = &mut coherence.kept().view;
        match &built {
            Some(index) if !description.file.is_writable => view.keep_index(index),
            Some(_) => {}
            None => {
                view.is_index_refused = true;
                self.host().clear_errors();
            }
        }
        Ok(built)
    }

    fn look_up_each(&self) -> Result<ChunkIndex, Stop> {
        let _step = Step::new("index");
        let (plan, caches) = (self.plan(), self.caches.ok_or(Reason::UnknownHost)?);
        let FileFacts { is_writable, is_growing, .. } = self.description()?.file;
        let mut chunks = Vec::new();
        chunks.try_reserve_exact(plan.tiles() as usize).or(Err(Reason::Memory))?;
        for id in (0..plan.tiles()).map(|tile| plan.chunk(tile)) {
            // SAFETY: the dataset has storage, and the chunk is inside its extent.
            let found = unsafe { caches.look_up(&plan.grid.position(id)) };
            // In a writable file, loading a part of the index can write other metadata out.
            let found =
                found.map_err(|error| if is_writable { Stop::Failed(error) } else { Reason::Metadata.into() })?;
            chunks.extend(found.stored.map(|stored| (id, stored)));
        }
        // HDF5 knows only where a growing file ended when it was opened, and reads beyond that.
        Ok(ChunkIndex::new(chunks, if is_growing { i64::MAX as u64 } else { self.request.native.file_end()? }))
    }
}
