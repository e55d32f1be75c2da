//! Starts a write: in place where storage exists and is unfiltered, and otherwise through [`super::store`].

#![forbid(unsafe_code)]

use std::sync::Arc;

use super::description::Chunking;
use super::region::{self, Region};
use super::route::{self, ChunkWrite, Share};
use super::{Reason, Started, Stop, Transfer};
use crate::io::Buffer;
use crate::settings::Route;
use crate::space::SelectionKind;
use crate::transfer::Placement;

impl Transfer<'_> {
    pub(super) fn write(&mut self) -> Result<Started, Stop> {
        let dataset = Arc::clone(&self.dataset);
        let description = &dataset.description;
        let Some(chunking) = &description.chunking else { return self.write_contiguous() };
        if description.file.descriptor.is_none() {
            return Err(Reason::Driver.into());
        }
        if !self.conversion.suits_chunked_writes() {
            return Err(Reason::Conversion.into());
        }
        match &chunking.filters {
            Some(filters) if !filters.can_encode || self.has_filter_callback() => return Err(Reason::Filter.into()),
            Some(_) => {}
            None => {
                if let Some(started) = self.write_allocated_chunks(chunking)? {
                    return Ok(started);
                }
            }
        }
        self.write_new_chunks(chunking).map(|()| Started::Done)
    }

    fn write_contiguous(&self) -> Result<Started, Stop> {
        let (has_sieve, plan) = (self.has_sieve()?, self.plan()?);
        if self.address()?.is_none() {
            // Allocating would write the fill value everywhere. A native write of as many elements as there are skips
            // that, which saves time, and shows where repeated points or a partial compound leave gaps.
            let skips_fill = self.file.selected() == self.file.elements() && self.dataset.description.has_own_fill;
            let may_leave_gaps =
                self.file.selection_kind() == SelectionKind::Points || self.conversion.keeps_destination();
            if skips_fill && (may_leave_gaps || self.route() == Route::Auto) {
                return Err(Reason::Unallocated.into());
            }
            let _exclusive = self.exclusively()?;
            let last = self.file.last_element().ok_or(Reason::Empty)?;
            self.write_element(&plan, self.file.selected() - 1, &last)?;
        }
        let (address, pass) = (self.address()?.ok_or(Reason::Unallocated)?, self.admit(&plan));
        if has_sieve {
            self.park_sieve()?;
            self.update_parked_element(&plan)?;
        }
        Ok(Started::Pending(Box::new(self.in_place(plan, Placement::Contiguous(Some(address)))?), pass))
    }

    /// `None` if a chunk is missing, or having HDF5 store the chunks is cheaper.
    fn write_allocated_chunks(&self, chunking: &Chunking) -> Result<Option<Started>, Stop> {
        let (is_forced, is_cached) =
            (self.route() == Route::Direct, self.dataset.cache_chunks(&self.native, chunking)? > 0);
        // Before 2.0, the only way to evict a chunk from HDF5's cache reads all of it.
        let evicts_slowly = is_cached && self.native.host().version.0 < 2;
        // Catching up would write out the chunks that an append is still filling.
        if !is_forced && (evicts_slowly || self.dataset.state().left_to_native.is_some()) {
            return Ok(None);
        }
        let Some(walk) = self.walk(chunking)? else { return Ok(None) };
        let plan = self.plan()?;
        let pass = self.admit(&plan);
        self.dataset.catch_up(&self.native)?;
        let chunks = || (0..plan.tiles()).map(|tile| plan.chunk(tile));
        let index = self.index(&plan, walk, is_forced)?;
        let Some(index) = index.filter(|index| {
            chunks().all(|id| index.get(id).is_some_and(|chunk| u64::from(chunk.size) == chunking.bytes))
        }) else {
            return Ok(None);
        };
        let mut scratch = Buffer::default();
        for id in chunks().filter(|_| is_cached) {
            if self.native.read_chunk(&plan.grid.origin(id), chunking.bytes, &mut scratch, false)?.is_none() {
                return Ok(None);
            }
        }
        Ok(Some(Started::Pending(Box::new(self.in_place(plan, Placement::Chunks(index))?), pass)))
    }

    fn write_new_chunks(&mut self, chunking: &Chunking) -> Result<(), Stop> {
        let (touched, is_filtered) = (Region::touched_by(&self.bounds, &chunking.dims), chunking.filters.is_some());
        // An unfiltered chunk is worth making only if none of it has to be read first.
        let mut finished =
            Region::finished_by(&self.bounds, &chunking.dims, (self.file.dims(), self.file.maxima()), !is_filtered);
        let is_worth_it =
            finished.chunks() > 0 && (is_filtered || self.file.selected() == region::volume(&self.bounds));
        let rest = (is_worth_it && finished != touched).then(|| self.outside(&finished)).transpose()?.flatten();
        if !is_worth_it || (finished != touched && rest.is_none()) {
            finished = Region(vec![0..0; chunking.dims.len()]);
        }
        let state = self.dataset.state();
        let is_repeated = state.last_stored.as_ref().is_some_and(|stored| stored.overlap(&touched) > 0);
        drop(state);
        if is_filtered && is_repeated {
            self.enlarge_cache(chunking, touched.chunks() - finished.chunks())?;
        }
        let cache_chunks = self.dataset.cache_chunks(&self.native, chunking)?;
        let write = ChunkWrite {
            route: self.route(),
            is_filtered,
            touched: &touched,
            finished: &finished,
            is_repeated,
            cache_chunks,
        };
        let share = route::share_of(&write);
        let outcome = match share {
            Share::Nothing(reason) => Err(reason.into()),
            Share::Finished => {
                self.store(Some(&finished)).and_then(|()| rest.iter().try_for_each(|rest| self.write_natively(rest)))
            }
            Share::Everything => self.store(None),
        };
        let mut state = self.dataset.state();
        match share {
            Share::Nothing(_) => state.left_to_native = Some(touched),
            Share::Finished => (state.last_stored, state.left_to_native) = (Some(finished), Some(touched)),
            Share::Everything => (state.last_stored, state.left_to_native) = (Some(touched), None),
        }
        outcome
    }
}
