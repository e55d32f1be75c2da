//! Lets HDF5's chunk cache hold more than the program chose.
//!
//! Unfinished chunks wait there rather than with us, so that every handle sees them and flushing needs nothing from us.
//! A program that appends across more chunks than the cache holds would have each compressed again for every row.

#![forbid(unsafe_code)]

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::dataset::{CacheLimits, Caches};
use crate::host::Host;
use crate::host::abi::Hid;
use crate::route::Capacity;
use crate::transfer::cache;

/// What all enlarged caches may hold together. It is kept under the limit of our own cache.
static ENLARGED_BYTES: AtomicUsize = AtomicUsize::new(0);

#[derive(Default)]
pub(crate) struct Enlargement {
    /// What the program chose, once that no longer holds.
    chosen: Option<CacheLimits>,
    /// This dataset's part of [`ENLARGED_BYTES`].
    charge: usize,
}

impl Enlargement {
    pub(crate) fn capacity(&self, now: CacheLimits, chunk_bytes: u64) -> Capacity {
        let spare = cache::limit().saturating_sub(ENLARGED_BYTES.load(Relaxed) - self.charge);
        Capacity {
            chosen: self.chosen.unwrap_or(now).chunks(chunk_bytes),
            now: now.chunks(chunk_bytes),
            most: CacheLimits { bytes: spare, ..now }.chunks(chunk_bytes),
        }
    }

    pub(crate) fn raise(&mut self, caches: Caches<'_>, bytes: usize) {
        self.chosen.get_or_insert(caches.limits());
        ENLARGED_BYTES.fetch_add(bytes.saturating_sub(self.charge), Relaxed);
        self.charge = self.charge.max(bytes);
        caches.raise_byte_limit(bytes);
    }

    /// Makes an access property list that HDF5 gave for the dataset say what the program chose.
    pub(crate) fn conceal(&self, host: &Host, dapl: Hid) {
        if let Some(CacheLimits { bytes, slots, preemption }) = self.chosen {
            // The values came from such a list, so they are valid.
            (host.api.H5Pset_chunk_cache)(dapl, slots, bytes, preemption);
        }
    }
}

impl Drop for Enlargement {
    fn drop(&mut self) {
        ENLARGED_BYTES.fetch_sub(self.charge, Relaxed);
    }
}
