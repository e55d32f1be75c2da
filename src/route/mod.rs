//! Direct or native: one pure function from what is known about a request to what is done with it.
//!
//! Facts cost time to find, so [`decide`] asks for them one by one, the cheapest first. Its caller finds the fact and
//! asks again.

#![forbid(unsafe_code)]

mod cost;
mod destination;
mod facts;
#[cfg(test)]
mod tests;

pub(crate) use cost::{
    BRIEF_BYTES, index_gain, is_quick_to_load, is_source_weighed, is_tiny, is_tiny_for_virtual, is_worth_opening_twice,
    is_worth_placing_first,
};
pub(crate) use destination::{Chunk, Destination, WritePolicy, lossy_chunks_to_store};
pub(crate) use facts::{
    Access, Caches, Capacity, Chunks, Coverage, Fact, Facts, Heap, Import, Index, Layout, Locator, Shape, Storage,
};

use crate::direction::Direction;
use crate::reason::Reason;
use crate::settings::Route;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Native(Reason),
    Need(Fact),
    Direct(Strategy),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strategy {
    /// Copy a box out of one decoded chunk, without a plan.
    CopyCachedBox,
    ReadContiguous,
    ReadChunks,
    /// Decide again for each source that the selection touches.
    ReadSources,
    WriteContiguous,
    /// Send each chunk to its [`Destination`].
    WriteChunks,
    /// Have HDF5 allocate the dataset's storage, and then decide again.
    Allocate,
    /// Let HDF5's cache hold this many chunks, and then decide again.
    EnlargeCache(u64),
}

/// A step either lets the request go on, or ends the decision.
type Step<T = ()> = Result<T, Decision>;

fn need<T>(known: Option<T>, fact: Fact) -> Step<T> {
    known.ok_or(Decision::Need(fact))
}

fn native_if(applies: bool, reason: Reason) -> Step {
    if applies { Err(Decision::Native(reason)) } else { Ok(()) }
}

pub(crate) fn decide(facts: &Facts) -> Decision {
    choose(facts).map_or_else(|decision| decision, Decision::Direct)
}

fn choose(facts: &Facts) -> Step<Strategy> {
    if let Some(reason) = facts.obstacle.or(facts.precedent) {
        return Err(Decision::Native(reason));
    }
    native_if(facts.width == 0, Reason::Invalid)?;
    native_if(facts.setting == Route::Native, Reason::Setting)?;
    native_if(facts.elements == 0, Reason::Empty)?;
    native_if(!facts.has_buffer, Reason::Invalid)?;
    let is_read = facts.direction == Direction::Read;
    if is_read && facts.follows_cache_hit && facts.bytes() < BRIEF_BYTES && need(facts.is_cached_box, Fact::CachedBox)?
    {
        return Ok(Strategy::CopyCachedBox);
    }

    let (shape, access) = (need(facts.shape, Fact::Shape)?, need(facts.access, Fact::Access)?);
    native_if(!is_read && !access.is_writable, Reason::Invalid)?;
    // A native read makes room in HDF5's caches by writing, which the child of a fork must not do to its parent's file.
    let is_forced =
        facts.setting == Route::Direct || (is_read && access.is_inherited && need(facts.has_dirty, Fact::HasDirty)?);
    if !is_forced {
        cost::weigh(facts, shape, access)?;
    }
    let layout = need(facts.layout, Fact::Layout)?;
    native_if(layout.is_virtual && !is_read, Reason::Virtual)?;
    // What HDF5 has in its cache has lost nothing yet, so each read has to disturb that cache as it would natively.
    native_if(is_read && access.is_writable && layout.chunks.is_some_and(|chunks| chunks.are_lossy), Reason::Filter)?;
    let import = need(facts.import, Fact::Import)?;
    let request = Request { facts, shape, layout, import, is_forced };
    match (facts.direction, layout.chunks) {
        _ if layout.is_virtual => Ok(Strategy::ReadSources),
        (Direction::Read, None) => request.read_contiguous(),
        (Direction::Read, Some(chunks)) => request.read_chunks(chunks),
        (Direction::Write, None) => request.write_contiguous(),
        (Direction::Write, Some(chunks)) => request.write_chunks(chunks),
    }
}

/// A request that is worth going direct, and whose arguments allow it.
struct Request<'a> {
    facts: &'a Facts,
    shape: Shape,
    layout: Layout,
    import: Import,
    /// Whether it goes direct even where that is slower.
    is_forced: bool,
}

impl Request<'_> {
    fn storage(&self) -> Step<Storage> {
        need(self.facts.storage, Fact::Storage)
    }

    fn caches(&self) -> Step<Caches> {
        need(self.facts.caches, Fact::Caches)
    }

    fn tiles(&self) -> Step<u64> {
        need(self.facts.tiles, Fact::Plan)
    }

    /// HDF5 has rules of its own for a dataset without any storage: it may refuse, and it converts otherwise.
    fn require_readable(&self) -> Step {
        let is_plain = !self.layout.needs_storage && self.import.is_copy;
        native_if(!self.storage()?.is_allocated && !is_plain, Reason::Unallocated)
    }

    fn read_contiguous(&self) -> Step<Strategy> {
        self.tiles()?;
        self.require_readable()?;
        self.caches().map(|_| Strategy::ReadContiguous)
    }

    fn read_chunks(&self, chunks: Chunks) -> Step<Strategy> {
        self.tiles()?;
        native_if(self.caches()?.held_chunks >= chunks.touched && !self.is_forced, Reason::NativeCache)?;
        self.require_readable()?;
        self.locate().map(|()| Strategy::ReadChunks)
    }

    fn locate(&self) -> Step {
        if self.facts.is_located {
            return Ok(());
        }
        let index = need(self.facts.index, Fact::Index)?;
        let gain = index.forgone.saturating_add(index_gain(self.tiles()?, self.facts.bytes(), index.can_look_up));
        let is_wanted = cost::index_pays(index.steps, gain) || (self.is_forced && !index.can_look_up);
        let would_build = index.may_build && is_wanted && !cost::is_too_sparse(index, self.is_forced);
        // HDF5's iterator writes dirty chunks out.
        let locator = if index.is_built || (would_build && !need(self.facts.has_dirty, Fact::HasDirty)?) {
            Locator::Index
        } else {
            native_if(!index.can_look_up, Reason::IndexCost)?;
            Locator::Lookups
        };
        Err(Decision::Need(Fact::Locations(locator)))
    }

    /// Whether HDF5 would allocate without writing the fill value, as it does for a write of as many elements as there
    /// are. That saves time, and shows where repeated points or a partial compound leave gaps.
    fn skips_fill(&self) -> bool {
        let may_leave_gaps = self.import.has_points || self.import.keeps_destination;
        self.facts.elements == self.shape.extent && self.layout.has_own_fill && (may_leave_gaps || !self.is_forced)
    }

    fn write_contiguous(&self) -> Step<Strategy> {
        self.tiles()?;
        let (storage, Layout { sieve_bytes, bytes, .. }) = (self.storage()?, self.layout);
        if !storage.reaches_selection || self.caches()?.window_overlaps {
            // It takes a native write of more than the sieve buffer holds to get past that buffer.
            let is_costly = sieve_bytes > self.facts.bytes() / 8 && sieve_bytes > cost::USUAL_SIEVE_BYTES;
            native_if(bytes <= sieve_bytes || (is_costly && !self.is_forced), Reason::NativeCache)?;
        }
        if storage.is_allocated {
            return self.caches().map(|_| Strategy::WriteContiguous);
        }
        native_if(self.skips_fill(), Reason::Unallocated).map(|()| Strategy::Allocate)
    }

    fn write_chunks(&self, chunks: Chunks) -> Step<Strategy> {
        native_if(!self.layout.has_descriptor, Reason::Driver)?;
        native_if(!self.import.suits_chunked_writes, Reason::Conversion)?;
        native_if(chunks.are_filtered && (!chunks.can_encode || self.import.has_filter_callback), Reason::Filter)?;
        if chunks.are_lossy {
            return self.write_lossy_chunks(chunks);
        }

        let (coverage, capacity) = (need(self.facts.coverage, Fact::Coverage)?, self.facts.capacity()?);
        let unfinished = chunks.touched - coverage.finished;
        // Chunks that do not fit HDF5's cache would be encoded again for each row of an append.
        if chunks.are_filtered
            && (capacity.now + 1..=capacity.most).contains(&unfinished)
            && (coverage.is_repeated || (!self.is_forced && coverage.finished == 0 && !self.storage()?.is_allocated))
        {
            return Ok(Strategy::EnlargeCache(unfinished));
        }
        let leaves_unfinished = match (self.is_forced, chunks.are_filtered) {
            (false, is_filtered) => !is_filtered || unfinished <= capacity.now,
            (true, is_filtered) => is_filtered && unfinished <= capacity.now && coverage.is_repeated,
        };
        // Unfiltered chunks may exist already, and then be written in place.
        native_if(leaves_unfinished && coverage.finished == 0 && chunks.are_filtered, Reason::PartialChunk)?;

        self.tiles()?;
        if chunks.allocates_all && !self.storage()?.is_allocated {
            let is_whole = self.facts.elements == self.shape.extent;
            native_if(
                !chunks.are_filtered && (self.skips_fill() || (is_whole && !self.is_forced)),
                Reason::Unallocated,
            )?;
            return Ok(Strategy::Allocate);
        }
        self.locate()?;
        let policy = WritePolicy {
            is_filtered: chunks.are_filtered,
            leaves_unfinished,
            native_capacity: capacity.chosen,
            is_enlarged: capacity.now > capacity.chosen,
        };
        let has_own_work = need(self.facts.own_chunks, Fact::Destinations(policy))? > 0 || self.is_forced;
        let reason = if coverage.finished == 0 { Reason::PartialChunk } else { Reason::NativeCache };
        native_if(!has_own_work, reason).map(|()| Strategy::WriteChunks)
    }

    /// We store only chunks that a native write would push out of HDF5's cache, which must end up as it does natively.
    fn write_lossy_chunks(&self, chunks: Chunks) -> Step<Strategy> {
        let capacity = self.facts.capacity()?;
        let pushes_out = chunks.touched > destination::SETTLING_ROUNDS * capacity.chosen && self.tiles()? > 1;
        native_if(!pushes_out || self.import.has_points || self.import.keeps_destination, Reason::Filter)?;
        native_if(chunks.allocates_all && !self.storage()?.is_allocated, Reason::Filter)?;
        self.locate()?;
        native_if(need(self.facts.own_chunks, Fact::LossyDestinations)? == 0, Reason::Filter)
            .map(|()| Strategy::WriteChunks)
    }
}
