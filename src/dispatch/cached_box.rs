//! A read of a small box from one decoded chunk, for which a plan would cost more than the copy.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{Arguments, Dispatch, Started};
use crate::dataset::{self, HostSpace, Outline};
use crate::host::abi;
use crate::transfer::ChunkId;
use crate::transfer::cache::Slot;

pub(super) struct CachedBox {
    slot: Arc<Slot>,
    /// Where its run of elements starts in memory.
    start: u64,
}

impl Dispatch<'_> {
    /// Whether the read is of a box in a cached chunk, in the stored type, for one run of memory.
    pub(super) fn find_cached_box(&mut self) -> bool {
        self.outline = self.selection().outline().ok();
        self.cached_box = self.outline.as_ref().and_then(|outline| self.cached_box_in(outline));
        self.request.attachment.precedent.hits_cache.store(self.cached_box.is_some(), Relaxed);
        self.cached_box.is_some()
    }

    fn cached_box_in(&self, outline: &Outline) -> Option<CachedBox> {
        let (host, dataset, description) = (self.host(), self.dataset().ok()?, self.description().ok()?);
        let (Arguments { memory_type, .. }, elements) = (self.request.arguments, self.facts.elements);
        let volume = outline.axes().try_fold(1_u64, |volume, axis| volume.checked_mul(axis.end - axis.start));
        let is_plain = !description.file.is_writable
            && self.request.native.dxpl == host.globals.default_dxpl.get()
            && volume == Some(elements)
            && self.selection().kind() == abi::H5S_SEL_HYPERSLABS
            && (host.api.H5Tequal)(description.number?.get(), memory_type) > 0;
        let start = is_plain.then(|| self.run_in_memory(elements, outline))??;

        let (version, extent) = dataset.extent.known().filter(|(_, extent)| extent.dims() == outline.dims())?;
        let step = |id: u64, ((axis, &size), &dim): ((Range<u64>, &u64), &u64)| {
            (axis.start / size == (axis.end - 1) / size).then_some(id * dim.div_ceil(size) + axis.start / size)
        };
        let id = outline.axes().zip(&description.chunking.as_ref()?.dims).zip(extent.dims()).try_fold(0, step)?;
        let cache = dataset.coherence.kept().view.unchecked_cache(version)?;
        Some(CachedBox { slot: cache.current(ChunkId(id))?, start })
    }

    /// Where the memory selection starts, if it is one run of `elements`.
    fn run_in_memory(&self, elements: u64, file: &Outline) -> Option<u64> {
        let memory_space = self.request.arguments.memory_space;
        if memory_space == abi::H5S_BLOCK {
            return Some(0);
        }
        let memory = HostSpace::new(self.host(), memory_space).ok().filter(|memory| memory.selected == elements)?;
        match memory.kind() {
            abi::H5S_SEL_ALL => Some(0),
            abi::H5S_SEL_HYPERSLABS => {
                // With more axes than the file has, HDF5 may drop an offset.
                let outline = memory.outline().ok().filter(|outline| outline.dims().len() <= file.dims().len())?;
                let span = dataset::linear_span(&outline.bounds(), outline.dims());
                (span.end - span.start == elements).then_some(span.start)
            }
            _ => None,
        }
    }

    pub(super) fn copy_cached_box(&self) -> Started {
        let CachedBox { slot, start } = self.cached_box.as_ref().expect("the box has been found");
        let (chunk, chunking) = slot.get().zip(self.chunking().ok()).expect("a current slot holds a decoded chunk");
        let first = self.request.arguments.buffer.cast::<u8>().wrapping_add((start * self.facts.width) as usize);
        // SAFETY: this run is the memory selection, and whoever made this dispatch vouches for the buffer.
        let target = unsafe { std::slice::from_raw_parts_mut(first, self.bytes() as usize) };
        copy_rows(chunk, &chunking.dims, self.outline().axes(), target);
        Started::Done
    }
}

/// Fills `target` with a box, given in the dataset's coordinates, from the chunk that holds it.
fn copy_rows(chunk: &[u8], dims: &[u64], mut axes: impl Iterator<Item = Range<u64>> + Clone, target: &mut [u8]) {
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
