//! Who holds the newest bytes of a dataset, and what makes a direct transfer safe beside HDF5's caches.
//!
//! This is the only code that has HDF5 write or evict anything that the program did not ask for in so many words. What
//! fails here fails the program's call, as it may have written.

mod driver;
mod enlarge;
mod flush;
mod freed_space;
mod hand_over;
mod orders;
mod placing;
mod preload;
mod range_lock;
mod sieve;
mod state;
mod store;
mod target;
mod view;
mod witness;

use std::sync::{Arc, Mutex, MutexGuard};

pub(crate) use flush::ChangedFiles;
pub(crate) use freed_space::FreedSpace;
pub(crate) use range_lock::{RangeLock, RangeLocks};
pub(crate) use state::{State, has_chunks, has_dirty, has_more_dirty_chunks};
pub(crate) use store::Store;
pub(crate) use target::{Stop, Target};
pub(crate) use view::{OwnReadAhead, View};
pub(crate) use witness::ProvenPipelines;

use crate::io::lock;

/// What is kept for a dataset from one request to the next. None of it is data that the file lacks.
#[derive(Default)]
pub(crate) struct Kept {
    pub(crate) view: View,
    pub(crate) enlargement: enlarge::Enlargement,
    pub(crate) bypassed: preload::Bypassed,
    /// The descriptor of an MPI file. It is closed last, when nothing above can be using it.
    pub(crate) own_file: Option<Arc<std::fs::File>>,
    /// Set once the host's filter has proved to lack the dataset's compressor.
    pub(crate) lacks_compressor: bool,
    /// For how many more writes a filter is expected to decline the chunks.
    pub(crate) incompressible_writes: u8,
}

/// The host mutex already orders its users. It is never held across a call that can come back into the connector.
#[derive(Default)]
pub(crate) struct Coherence(Mutex<Kept>);

impl Coherence {
    pub(crate) fn kept(&self) -> MutexGuard<'_, Kept> {
        lock(&self.0)
    }
}
