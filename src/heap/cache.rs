//! The collections that one read has loaded and is not done with.

#![forbid(unsafe_code)]

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::collection::Collection;

/// HDF5's own cache for them grows as far.
const MOST_BYTES: usize = 32 << 20;

struct Entry {
    collection: Arc<Collection>,
    /// How many of its objects have yet to be read. An object is rarely wanted twice.
    unread: usize,
    arrival: u64,
}

#[derive(Default)]
pub(super) struct Cache {
    by_address: HashMap<u64, Entry>,
    by_arrival: BTreeMap<u64, u64>,
    arrivals: u64,
    bytes: usize,
}

impl Cache {
    pub(super) fn get(&self, address: u64) -> Option<Arc<Collection>> {
        self.by_address.get(&address).map(|entry| Arc::clone(&entry.collection))
    }

    /// Records that `read` objects of a collection have been read, and keeps it if it has more.
    pub(super) fn put_back(&mut self, address: u64, collection: Arc<Collection>, read: usize) {
        if let Some(entry) = self.by_address.get_mut(&address) {
            entry.unread = entry.unread.saturating_sub(read);
            if entry.unread == 0 {
                self.remove(address);
            }
        } else if let unread @ 1.. = collection.object_count().saturating_sub(read) {
            while self.bytes + collection.bytes_held() > MOST_BYTES
                && let Some((_, &oldest)) = self.by_arrival.first_key_value()
            {
                self.remove(oldest);
            }
            self.arrivals += 1;
            self.bytes += collection.bytes_held();
            self.by_arrival.insert(self.arrivals, address);
            self.by_address.insert(address, Entry { collection, unread, arrival: self.arrivals });
        }
    }

    fn remove(&mut self, address: u64) {
        if let Some(entry) = self.by_address.remove(&address) {
            self.by_arrival.remove(&entry.arrival);
            self.bytes -= entry.collection.bytes_held();
        }
    }
}
