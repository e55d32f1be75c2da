//! Decoded chunks, kept for all hosts, handles and threads under one limit.

#![forbid(unsafe_code)]

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::{ChunkId, TransferError};
use crate::io::fork::PerProcess;
use crate::io::{Buffer, lock};

static LIMIT: AtomicUsize = AtomicUsize::new(256 << 20);

/// What an entry takes beside its bytes.
const OVERHEAD: usize = 256;
/// How many chunks that were passed over are remembered, in case they are wanted again.
const REMEMBERED: usize = 64;

pub(crate) fn limit() -> usize {
    LIMIT.load(Relaxed)
}

pub(crate) fn set_limit(bytes: usize) {
    LIMIT.store(bytes, Relaxed);
    drop(cache().make_room(0));
}

/// How much a read wants a chunk kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wish {
    None,
    /// If the same chunk was asked for a moment ago.
    IfRepeated,
    /// If nothing has to go for it.
    IfRoom,
    Always,
}

/// One chunk, decoded by whichever thread gets there first.
#[derive(Default)]
pub(crate) struct Slot {
    bytes: OnceLock<Buffer>,
    /// Held while decoding. It may bring the memory of an evicted chunk.
    spare: Mutex<Buffer>,
}

impl Slot {
    pub(crate) fn get(&self) -> Option<&[u8]> {
        self.bytes.get().map(|bytes| &**bytes)
    }

    pub(super) fn get_or_decode(
        &self,
        decode: impl FnOnce(&mut Buffer) -> Result<(), TransferError>,
    ) -> Result<&[u8], TransferError> {
        let mut spare = lock(&self.spare);
        if self.bytes.get().is_none() {
            decode(&mut spare)?;
        }
        Ok(self.bytes.get_or_init(|| std::mem::take(&mut spare)))
    }
}

type Key = (u64, ChunkId);

struct Entry {
    slot: Arc<Slot>,
    bytes: usize,
    last_use: u64,
}

#[derive(Default)]
struct Cache {
    entries: BTreeMap<Key, Entry>,
    by_last_use: BTreeMap<u64, Key>,
    passed_over: VecDeque<Key>,
    bytes: usize,
    clock: u64,
}

fn cache() -> MutexGuard<'static, Cache> {
    static CACHE: PerProcess<Mutex<Cache>> = PerProcess::new();
    lock(CACHE.get(Mutex::default))
}

impl Cache {
    fn touch(&mut self, key: Key) -> Option<Arc<Slot>> {
        let entry = self.entries.get_mut(&key)?;
        if entry.last_use != self.clock {
            self.clock += 1;
            self.by_last_use.remove(&std::mem::replace(&mut entry.last_use, self.clock));
            self.by_last_use.insert(self.clock, key);
        }
        Some(Arc::clone(&entry.slot))
    }

    fn remove(&mut self, key: Key) -> Option<Arc<Slot>> {
        let entry = self.entries.remove(&key)?;
        self.by_last_use.remove(&entry.last_use);
        self.bytes -= entry.bytes;
        Some(entry.slot)
    }

    /// Evicts the least recently used chunks until `bytes` more fit, and returns the last of them.
    fn make_room(&mut self, bytes: usize) -> Option<Arc<Slot>> {
        let mut evicted = None;
        while self.bytes + bytes > limit()
            && let Some((_, &oldest)) = self.by_last_use.first_key_value()
        {
            evicted = self.remove(oldest);
        }
        evicted
    }

    fn was_passed_over(&mut self, key: Key) -> bool {
        let was = self.passed_over.contains(&key);
        if !was {
            self.passed_over.truncate(REMEMBERED - 1);
            self.passed_over.push_front(key);
        }
        was
    }
}

/// The cached chunks of one state of one dataset. Dropping it drops them.
pub(crate) struct Shelf {
    id: u64,
    /// Until this is set, a lookup needs no lock.
    used: AtomicBool,
}

impl Default for Shelf {
    fn default() -> Self {
        static SHELVES: AtomicU64 = AtomicU64::new(0);
        Self { id: SHELVES.fetch_add(1, Relaxed), used: AtomicBool::new(false) }
    }
}

impl Shelf {
    pub(crate) fn decoded(&self, id: ChunkId) -> Option<Arc<Slot>> {
        self.slot(id, 0, Wish::None).filter(|slot| slot.get().is_some())
    }

    /// The slot of a chunk of `chunk_bytes`, if it has one or `wish` gets it one.
    pub(super) fn slot(&self, id: ChunkId, chunk_bytes: usize, wish: Wish) -> Option<Arc<Slot>> {
        if wish == Wish::None && !self.used.load(Relaxed) {
            return None;
        }
        let (key, bytes, mut cache) = ((self.id, id), chunk_bytes + OVERHEAD, cache());
        if let Some(slot) = cache.touch(key) {
            return Some(slot);
        }
        let granted = match wish {
            Wish::None => false,
            Wish::IfRepeated => cache.was_passed_over(key),
            Wish::IfRoom => cache.bytes + bytes <= limit(),
            Wish::Always => true,
        };
        if !granted || bytes > limit() {
            return None;
        }
        // Fresh memory has to be faulted in, which takes a good part of the time that decoding does.
        let spare = cache.make_room(bytes).and_then(Arc::into_inner).and_then(|slot| slot.bytes.into_inner());
        let spare = spare.filter(|spare| spare.capacity() == chunk_bytes).unwrap_or_default();
        let slot = Arc::new(Slot { bytes: OnceLock::new(), spare: Mutex::new(spare) });
        cache.clock += 1;
        cache.bytes += bytes;
        let last_use = cache.clock;
        cache.by_last_use.insert(last_use, key);
        cache.entries.insert(key, Entry { slot: Arc::clone(&slot), bytes, last_use });
        self.used.store(true, Relaxed);
        Some(slot)
    }
}

impl Drop for Shelf {
    fn drop(&mut self) {
        if *self.used.get_mut() {
            let (own, mut cache) = ((self.id, ChunkId(0))..=(self.id, ChunkId(u64::MAX)), cache());
            while let Some((&key, _)) = cache.entries.range(own.clone()).next() {
                cache.remove(key);
            }
        }
    }
}
