//! What all handles of one dataset share, and when it can be trusted.

#![forbid(unsafe_code)]

use std::sync::{Arc, Mutex, MutexGuard};

use super::description::Description;
use super::enlarge::NativeCache;
use super::file::Fingerprint;
use super::index::Walk;
use super::native::Key;
use super::region::Region;
use super::selection::Outline;
use super::{Native, Reason, index, route};
use crate::io::lock;
use crate::space::Space;
use crate::transfer::cache::{Shelf, Slot};
use crate::transfer::{ChunkId, ChunkIndex, Grid};

pub(super) struct Dataset {
    pub(super) key: Key,
    pub(super) description: Description,
    /// The host mutex already orders its users. It is never held across a call that can come back into the connector.
    state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    view: View,
    pub(super) native_cache: Option<NativeCache>,
    /// The chunks of the last request that was weighed.
    pub(super) last_touched: Option<Region>,
    /// The chunks that the last direct write stored.
    pub(super) last_stored: Option<Region>,
    /// Chunks that we have left in HDF5's cache, unfinished.
    pub(super) left_to_native: Option<Region>,
}

/// What is known about the dataset as it is now. Any change to the dataset drops all of it.
#[derive(Default)]
struct View {
    extent: Option<Space>,
    /// In a writable file: the file's fingerprint when the view was begun.
    fingerprint: Option<Fingerprint>,
    index: Option<Arc<ChunkIndex>>,
    shelf: Option<Arc<Shelf>>,
    /// What the index would have saved so far.
    forgone: u64,
}

impl Dataset {
    pub(super) fn new(key: Key, description: Description) -> Self {
        Self { key, description, state: Mutex::default() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(super) fn outdate(&self) {
        self.state().view = View::default();
    }

    /// The extent, with everything selected.
    pub(super) fn extent(&self, native: &Native) -> Result<Space, Reason> {
        if !self.description.file.is_writable
            && let Some(extent) = &self.state().view.extent
        {
            return Ok(extent.clone());
        }
        let extent = native.extent()?;
        let mut state = self.state();
        if state.view.extent.as_ref().is_none_or(|known| known.dims() != extent.dims()) {
            state.view = View { extent: Some(extent.clone()), ..View::default() };
        }
        Ok(extent)
    }

    /// Puts HDF5's dirty chunks into the file, and drops the view unless the file is as it was.
    ///
    /// Our own callbacks see most changes, but not those through a virtual dataset or through a handle of another
    /// connector. So in a writable file the file itself is the witness.
    pub(super) fn catch_up(&self, native: &Native) -> Result<(), Reason> {
        if self.description.file.is_writable {
            native.flush_chunks()?;
            let fingerprint = self.description.file.descriptor.and_then(|file| Fingerprint::of(native, file));
            let mut state = self.state();
            state.left_to_native = None;
            if fingerprint.is_none() || fingerprint != state.view.fingerprint {
                state.view = View { extent: state.view.extent.take(), fingerprint, ..View::default() };
            }
        }
        Ok(())
    }

    /// Only after [`Self::catch_up`].
    pub(super) fn shelf(&self) -> Arc<Shelf> {
        Arc::clone(self.state().view.shelf.get_or_insert_default())
    }

    /// The decoded chunk that holds all of a selection. Only for a read-only file.
    pub(super) fn cached_chunk(&self, outline: &Outline, chunk: &[u64]) -> Option<Arc<Slot>> {
        let view = &self.state().view;
        let dims = view.extent.as_ref().map(Space::dims).filter(|&dims| dims == outline.dims())?;
        let step = |id: u64, ((axis, &size), &dim): ((std::ops::Range<u64>, &u64), &u64)| {
            (axis.start / size == (axis.end - 1) / size).then_some(id * dim.div_ceil(size) + axis.start / size)
        };
        view.shelf.as_ref()?.decoded(ChunkId(outline.axes().zip(chunk).zip(dims).try_fold(0, step)?))
    }

    /// The index, if there is one or it now pays to build it. `gain` is what it would save this request.
    /// Only after [`Self::catch_up`].
    pub(super) fn index(
        &self,
        native: &Native,
        grid: &Grid,
        maxima: &[u64],
        walk: Walk,
        gain: u64,
    ) -> Result<Option<Arc<ChunkIndex>>, Reason> {
        let mut state = self.state();
        state.view.forgone = state.view.forgone.saturating_add(gain);
        if state.view.index.is_none() && route::index_pays(walk.steps, state.view.forgone) {
            drop(state);
            let index = index::build(native, &self.description, grid, maxima)?;
            state = self.state();
            state.view.index = Some(Arc::new(index));
        }
        Ok(state.view.index.clone())
    }
}
