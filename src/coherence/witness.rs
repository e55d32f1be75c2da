//! Makes sure that the host's own filters can read what we store.
//!
//! A filter may have been built without a compressor that its parameters name, and nothing tells. So the first chunk of
//! such a pipeline is encoded by HDF5, and we store the others only if it comes out as ours would.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::{Stop, Store};
use crate::dataset::Description;
use crate::filter::{FilterSpec, Pipeline};
use crate::io::{Buffer, lock};
use crate::reason::Reason;
use crate::transfer::Piece;

const REMEMBERED: usize = 64;

/// The latest pipelines that one host has proved to have.
#[derive(Default)]
pub(crate) struct ProvenPipelines(Mutex<VecDeque<Arc<[FilterSpec]>>>);

impl ProvenPipelines {
    /// The filters of a dataset that are still in doubt, as a filter mask.
    pub(super) fn doubtful_filters(&self, description: &Description) -> u32 {
        let Some(filters) = description.filters().filter(|filters| filters.pipeline.depends_on_build()) else {
            return 0;
        };
        if lock(&self.0).contains(&filters.specs) {
            return 0;
        }
        let is_doubtful =
            |spec| Pipeline::new(std::slice::from_ref(spec), 1).ok().is_none_or(|one| one.depends_on_build());
        filters.specs.iter().zip(0..).fold(0, |mask, (spec, place)| mask | u32::from(is_doubtful(spec)) << place)
    }
}

impl Store<'_> {
    /// Has HDF5 encode and store a piece, and clears in `unproven` the filters that it turns out to have.
    pub(super) fn witness(&self, piece: &Piece, unproven: &mut u32) -> Result<(), Stop> {
        let (native, plan, mut stored) = (&self.target.native, &self.encoding.plan, Buffer::default());
        let origin = plan.grid.origin(plan.chunk(piece.tile));
        self.give_to_cache(piece)?;
        let size = native.flush_chunk(&origin)?;
        // SAFETY: the chunk has just been written out, and this is its size.
        let mask = unsafe { native.read_chunk(&origin, size, &mut stored) }?;
        let used = *unproven & !piece.mask;
        if mask & used != 0 || self.encoding.unfiltered(piece.tile, (&stored, mask)).is_err() {
            self.coherence.kept().lacks_compressor = true;
            return Err(Reason::Filter.into());
        }
        *unproven &= !used;
        if let (0, Some(filters)) = (*unproven, self.target.description.filters()) {
            let mut proven = lock(&self.proven.0);
            proven.truncate(REMEMBERED - 1);
            proven.push_front(Arc::clone(&filters.specs));
        }
        Ok(())
    }
}
