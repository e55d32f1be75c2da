//! Short cuts for loops of tiny requests, where a full look at each would cost more than the request itself.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, AtomicU32, AtomicU64};

use super::selection::{self, HostSpace, Outline};
use super::state::Dataset;
use super::{Arguments, Reason, Request, route};
use crate::host::abi;
use crate::transfer::Direction;

/// How many tiny requests go by after one that was looked at.
const CREDIT: u32 = 63;
/// A read of less than this from a cached chunk is not worth sharing out, or releasing the host mutex for.
pub(super) const BRIEF_BYTES: u64 = 64 << 10;

/// What one handle's last requests were like. The host mutex orders its users.
#[derive(Default)]
pub(super) struct Habit {
    /// The last tiny request that went native: its elements, its memory type and that type's size, and why.
    elements: AtomicU64,
    memory_type: AtomicI64,
    width: AtomicU64,
    reason: AtomicU8,
    /// How many more such requests may go by.
    credit: AtomicU32,
    has_looked: AtomicBool,
    /// Whether the last read was a brief one from our cache.
    pub(super) hits_cache: AtomicBool,
}

impl Habit {
    pub(super) fn is_first_look(&self) -> bool {
        !self.has_looked.swap(true, Relaxed)
    }
}

impl Request<'_> {
    /// Records that this request goes native for a reason that holds for its like as well.
    pub(super) fn expect_more(&self, elements: u64, reason: Reason) {
        let habit = &self.open.habit;
        habit.elements.store(elements, Relaxed);
        habit.memory_type.store(self.arguments.memory_type, Relaxed);
        habit.width.store(self.bytes.get() / elements, Relaxed);
        habit.reason.store(reason as u8, Relaxed);
        habit.credit.store(if route::is_tiny(elements, self.bytes.get(), reason) { CREDIT } else { 0 }, Relaxed);
    }

    /// Gives the reason that the last request went native for, if this one is no larger.
    pub(super) fn follow_habit(&self, elements: u64) -> Result<(), Reason> {
        let habit = &self.open.habit;
        let credit = habit.credit.load(Relaxed);
        if credit == 0
            || elements > habit.elements.load(Relaxed)
            || self.arguments.memory_type != habit.memory_type.load(Relaxed)
        {
            return Ok(());
        }
        habit.credit.store(credit - 1, Relaxed);
        self.bytes.set(elements * habit.width.load(Relaxed));
        Err(Reason::ALL[usize::from(habit.reason.load(Relaxed))])
    }

    /// Does the whole read without a plan, if the last came from our cache and this one is a box in a cached chunk, in
    /// the stored type, for one run of memory.
    ///
    /// # Safety
    /// The request's buffer must be as `H5Dread` requires.
    #[inline]
    pub(crate) unsafe fn read_from_cache(&self) -> bool {
        let hits_cache = &self.open.habit.hits_cache;
        if self.direction == Direction::Write || !hits_cache.load(Relaxed) {
            return false;
        }
        // SAFETY: the caller's promise.
        let is_done =
            self.open.known().and_then(Result::ok).and_then(|dataset| unsafe { self.copy_box(&dataset) }).is_some();
        hits_cache.store(is_done, Relaxed);
        is_done
    }

    /// # Safety
    /// As for [`Self::read_from_cache`].
    unsafe fn copy_box(&self, dataset: &Dataset) -> Option<()> {
        let (host, description) = (self.host(), &dataset.description);
        let Arguments { memory_type, file_space, buffer, .. } = self.arguments;
        let is_plain = !description.file.is_writable
            && !buffer.is_null()
            && self.native.dxpl == host.globals.default_dxpl.get()
            && selection::is_of_kind(memory_type, abi::H5I_DATATYPE)
            && (host.api.H5Tequal)(description.number?.get(), memory_type) > 0;
        let file = HostSpace::new(host, file_space).ok().filter(|_| is_plain)?;
        let (width, bytes) = (description.element_size, file.selected.saturating_mul(description.element_size as u64));
        let outline = ((1..BRIEF_BYTES).contains(&bytes) && file.kind() == abi::H5S_SEL_HYPERSLABS)
            .then(|| file.outline().ok())??;
        let start = self.run_in_memory(file.selected, &outline).filter(|_| is_box(&outline, file.selected))?;

        self.catalog.settle();
        let chunk = &description.chunking.as_ref()?.dims;
        let slot = dataset.cached_chunk(&outline, chunk)?;
        // SAFETY: this run is the memory selection.
        let target =
            unsafe { std::slice::from_raw_parts_mut(buffer.cast::<u8>().add(start as usize * width), bytes as usize) };
        copy_rows(slot.get()?, chunk, outline.axes(), target);
        self.bytes.set(bytes);
        Some(())
    }

    /// Where the memory selection starts, if it is one run of `elements`.
    fn run_in_memory(&self, elements: u64, file: &Outline) -> Option<u64> {
        if self.arguments.memory_space == abi::H5S_BLOCK {
            return Some(0);
        }
        let memory = HostSpace::new(self.host(), self.arguments.memory_space)
            .ok()
            .filter(|memory| memory.selected == elements)?;
        match memory.kind() {
            abi::H5S_SEL_ALL => Some(0),
            abi::H5S_SEL_HYPERSLABS => {
                // With more axes than the file has, HDF5 may drop an offset.
                let outline = memory.outline().ok().filter(|outline| outline.dims().len() <= file.dims().len())?;
                let span = super::region::linear_span(&outline.bounds(), outline.dims());
                (span.end - span.start == elements).then_some(span.start)
            }
            _ => None,
        }
    }
}

fn is_box(outline: &Outline, elements: u64) -> bool {
    outline.axes().try_fold(1_u64, |volume, axis| volume.checked_mul(axis.end - axis.start)) == Some(elements)
}

/// Fills `target` with a box, given in the dataset's coordinates, from the chunk that holds it.
fn copy_rows(
    chunk: &[u8],
    dims: &[u64],
    mut axes: impl Iterator<Item = std::ops::Range<u64>> + Clone,
    target: &mut [u8],
) {
    let (Some(axis), Some((&dim, inner))) = (axes.next(), dims.split_first()) else { return };
    let (pitch, len) = (chunk.len() / dim as usize, (axis.end - axis.start) as usize);
    let part = &chunk[(axis.start % dim) as usize * pitch..][..len * pitch];
    if inner.is_empty() {
        return target.copy_from_slice(part);
    }
    for (layer, target) in part.chunks_exact(pitch).zip(target.chunks_exact_mut(target.len() / len)) {
        copy_rows(layer, inner, axes.clone(), target);
    }
}
