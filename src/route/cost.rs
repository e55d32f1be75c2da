//! Whether the direct route is the quicker one.
//!
//! The figures are rough costs on one core with the file in the page cache. They only have to tell a clear gain from
//! a clear loss; in between, the routes are about as fast as each other.

use super::{Access, Chunks, Fact, Facts, Heap, Index, Shape, Step, native_if, need};
use crate::direction::Direction;
use crate::reason::Reason;
use crate::settings::Route;

/// A read of less than this from a cached chunk is not worth sharing out, or releasing the host mutex for.
pub(crate) const BRIEF_BYTES: u64 = 64 << 10;
/// Up to here, the native connector moves one range as fast as we can plan it.
const SMALL_BYTES: u64 = 256 << 10;
/// Up to here it is as fast if we must take its caches into account, or if it has the data in them.
const MEDIUM_BYTES: u64 = 1 << 20;
/// Chunks of less than this in all are encoded no sooner by us.
const FEW_CHUNK_BYTES: u64 = 16 << 10;
/// Up to here, even HDF5's slowest conversions take no longer than planning.
const FEW_ELEMENTS: u64 = 2048;
/// So many strings or sequences take HDF5 as long as it takes us to load a collection of the heap.
const FEW_VARIABLE_ELEMENTS: u64 = 256;
/// HDF5's default. Getting past a sieve buffer of this size costs little beside any write that goes direct.
pub(super) const USUAL_SIEVE_BYTES: u64 = 64 << 10;

/// Ends the decision if the native connector would be quicker.
pub(super) fn weigh(facts: &Facts, shape: Shape, Access { is_writable, .. }: Access) -> Step {
    let scale = Scale { facts, shape, is_writable };
    // What is in the heap takes far longer than the elements that refer to it.
    let may_be_variable = !is_writable && facts.elements >= FEW_VARIABLE_ELEMENTS && facts.width >= 8;
    if may_be_variable && need(facts.heap, Fact::Heap)? != Heap::Nothing {
        // HDF5 keeps the collections from read to read, and we do not.
        return native_if(
            facts.heap == Some(Heap::Scattered) && facts.elements < shape.extent / 8,
            Reason::NativeCache,
        );
    }
    let is_trivial = shape.extent < FEW_ELEMENTS && shape.extent.saturating_mul(facts.width) < SMALL_BYTES;
    native_if(is_trivial, Reason::Small)?;
    if need(facts.has_address, Fact::HasAddress)? {
        return scale.weigh_contiguous();
    }
    native_if(scale.is_compact() && need(facts.is_cheap_once, Fact::CheapOnce)?, Reason::Small)?;
    let layout = need(facts.layout, Fact::Layout)?;
    native_if(layout.has_heap && facts.elements < FEW_VARIABLE_ELEMENTS, Reason::Small)?;
    match layout.chunks {
        Some(chunks) => scale.weigh_chunks(chunks),
        None if layout.is_virtual => Ok(()),
        None => scale.weigh_contiguous(),
    }
}

/// Whether a read of `bytes` from `touched` sources is better left to HDF5 if its first part by itself would be. If HDF5
/// has to visit many mappings, that takes it longer than planning takes us. And many middling parts are worth sharing out.
pub(crate) fn is_source_weighed(bytes: u64, touched: usize, visited: usize) -> bool {
    visited <= 16 + 4 * touched && (touched == 1 || bytes / (touched as u64).max(1) < BRIEF_BYTES)
}

/// Whether a loop gains from opening a source of `bytes` ahead of time, although it is then opened twice.
pub(crate) fn is_worth_opening_twice(bytes: u64, is_filtered: bool) -> bool {
    bytes >= if is_filtered { 2 * MEDIUM_BYTES } else { 16 * MEDIUM_BYTES }
}

/// Whether new unfiltered chunks gain from getting their addresses first, which takes a few system calls.
pub(crate) fn is_worth_placing_first(chunks: u64, chunk_bytes: u64, setting: Route) -> bool {
    chunks > 1 && (setting == Route::Direct || chunks.saturating_mul(chunk_bytes) >= MEDIUM_BYTES)
}

/// The same as [`is_tiny`] for a virtual dataset, where a look takes longer.
pub(crate) fn is_tiny_for_virtual(bytes: u64, reason: Reason) -> bool {
    bytes < MEDIUM_BYTES && matches!(reason, Reason::Small | Reason::NativeCache | Reason::Virtual)
}

struct Scale<'a> {
    facts: &'a Facts,
    shape: Shape,
    is_writable: bool,
}

impl Scale<'_> {
    fn is_small(&self) -> bool {
        self.facts.bytes() < if self.is_writable { MEDIUM_BYTES } else { SMALL_BYTES }
    }

    /// Whether the selection is unlikely to touch many chunks.
    fn is_compact(&self) -> bool {
        self.shape.span.saturating_mul(self.facts.width) < SMALL_BYTES / 2
    }

    /// HDF5's slower conversions outweigh everything else.
    fn converts_much(&self) -> Step<bool> {
        Ok(self.facts.elements >= FEW_ELEMENTS && need(self.facts.converts, Fact::Converts)?)
    }

    fn weigh_contiguous(&self) -> Step {
        let (Shape { span, rows, .. }, elements) = (self.shape, self.facts.elements);
        // HDF5 loads its sieve buffer for each far-off run, and takes a few nanoseconds for each near one.
        let most_rows = if self.is_writable { 16 } else { 4 };
        let has_few_runs = span == elements
            || (elements < FEW_ELEMENTS && self.is_compact())
            || (span / elements > 8 && rows.is_some_and(|rows| (2..most_rows).contains(&rows)));
        native_if(self.is_small() && has_few_runs && !self.converts_much()?, Reason::Small)
    }

    fn weigh_chunks(&self, chunks: Chunks) -> Step {
        let (is_read, is_medium) = (self.facts.direction == Direction::Read, self.facts.bytes() < MEDIUM_BYTES);
        let is_few = !is_read || chunks.touched <= if self.is_writable { 16 } else { 2 };
        native_if(!chunks.are_filtered && self.is_small() && is_few && !self.converts_much()?, Reason::Small)?;
        let in_chunks = chunks.touched.saturating_mul(chunks.elements_each);
        let encodes_little = !is_read && in_chunks.saturating_mul(self.facts.width) < FEW_CHUNK_BYTES;
        native_if(encodes_little && !self.converts_much()?, Reason::Small)?;
        // HDF5's cache keeps a chunk through writes. Ours does not, and holds no unfiltered chunks.
        let takes_little = self.facts.elements < in_chunks / 2;
        let suits_cache = match (chunks.are_filtered, self.is_writable) {
            (true, true) => is_read && (chunks.are_revisited || takes_little),
            (true, false) => false,
            (false, is_writable) => chunks.are_revisited && (is_writable || is_medium),
        };
        let fits = suits_cache && chunks.touched <= self.facts.capacity()?.now;
        native_if(fits && (is_medium || !self.converts_much()?), Reason::NativeCache)
    }
}

/// Whether so little is moved that further requests of this size need not be looked at, once one has gone native for
/// `reason`.
pub(crate) fn is_tiny(elements: u64, bytes: u64, reason: Reason) -> bool {
    let most_bytes = match reason {
        Reason::Small | Reason::NativeCache => 16 << 10,
        // The write that finishes a chunk would be missed, which matters once encoding it takes longer than a look.
        Reason::PartialChunk => 512,
        _ => return false,
    };
    elements < FEW_ELEMENTS && bytes <= most_bytes
}

/// Whether HDF5 loads and decodes a chunk of this stored size in about the time that describing a dataset takes.
pub(crate) fn is_quick_to_load(stored_bytes: u64) -> bool {
    stored_bytes <= 64 << 10
}

/// What the chunk index would save a request, in nanoseconds: a lookup for each chunk, or else the native route.
pub(crate) fn index_gain(chunks: u64, bytes: u64, can_look_up: bool) -> u64 {
    if can_look_up { chunks.saturating_mul(600) } else { chunks.saturating_mul(3000).saturating_add(bytes / 16) }
}

/// Whether to build the index now. `gain` is that of this request and of those that went without it before: waiting
/// until that has paid for the index is never more than twice as costly as the best choice.
pub(super) fn index_pays(steps: u64, gain: u64) -> bool {
    steps.saturating_mul(130) <= gain
}

/// Whether iterating over the chunks could take far longer than the file's size suggests.
pub(super) fn is_too_sparse(index: Index, is_forced: bool) -> bool {
    index.steps > index.room.saturating_mul(8).saturating_add(if is_forced { 1 << 22 } else { 1 << 12 })
}
