//! Decoded chunks, kept for all hosts, handles and threads under one limit.

#![forbid(unsafe_code)]

use std::collections::{BTreeMap, VecDeque};
use std::num::NonZeroU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use super::crc::crc32;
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

/// How much of the limit all [`Reservation`]s together may have.
pub(crate) fn most_reserved() -> usize {
    limit() / 2
}

pub(crate) fn set_limit(bytes: usize) {
    LIMIT.store(bytes, Relaxed);
    drop(cache().make_room(0));
}

/// When a chunk is taken into the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CacheAdmission {
    Never,
    /// If the same chunk was asked for a moment ago.
    IfRepeated,
    /// If nothing has to go for it.
    IfRoom,
    Always,
}

/// Tells one stored form of a chunk from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Digest {
    len: usize,
    mask: u32,
    checksum: u32,
}

impl Digest {
    pub(super) fn of(stored: &[u8], mask: u32) -> Self {
        Self { len: stored.len(), mask, checksum: crc32(stored) }
    }
}

/// One chunk, decoded by whichever thread gets there first.
#[derive(Default)]
pub(crate) struct Slot {
    decoded: OnceLock<(Buffer, Digest)>,
    /// Held while decoding. It may bring the memory of an evicted chunk.
    spare: Mutex<Buffer>,
    /// The [`CacheAccess::epoch`] in which it was last known to match the file, or zero.
    checked_in: AtomicU64,
    /// The value of [`CachedChunks::loads`] when HDF5 would last have loaded it, or zero.
    loaded_at: AtomicU64,
}

impl Slot {
    pub(crate) fn get(&self) -> Option<&[u8]> {
        self.decoded.get().map(|(bytes, _)| &**bytes)
    }

    /// `None` if the slot holds what was decoded from other bytes.
    pub(super) fn get_or_decode(
        &self,
        digest: Digest,
        decode: impl FnOnce(&mut Buffer) -> Result<(), TransferError>,
    ) -> Result<Option<&[u8]>, TransferError> {
        let mut spare = lock(&self.spare);
        if self.decoded.get().is_none() {
            decode(&mut spare)?;
        }
        let (bytes, known) = self.decoded.get_or_init(|| (std::mem::take(&mut spare), digest));
        Ok((*known == digest).then_some(bytes))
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
    /// What the entries and the reservations take, and the part of the latter.
    bytes: usize,
    reserved: usize,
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

/// A part of the limit, for a chunk that is kept elsewhere.
pub(super) struct Reservation(usize);

impl Reservation {
    /// Whether reservations are in the way of `bytes` more, in the cache or among themselves.
    pub(super) fn are_in_the_way_of(bytes: usize) -> bool {
        let cache = cache();
        cache.reserved > 0
            && (cache.bytes.saturating_add(bytes) > limit() || cache.reserved.saturating_add(bytes) > most_reserved())
    }

    pub(super) fn of(bytes: usize) -> Option<Self> {
        let mut cache = cache();
        if cache.reserved + bytes > most_reserved() {
            return None;
        }
        cache.make_room(bytes);
        cache.bytes += bytes;
        cache.reserved += bytes;
        Some(Self(bytes))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut cache = cache();
        cache.bytes -= self.0;
        cache.reserved -= self.0;
    }
}

/// The cached chunks of one extent of one dataset. Dropping it drops them.
pub(crate) struct CachedChunks {
    id: u64,
    /// Until this is set, a lookup needs no lock.
    used: AtomicBool,
    /// How many chunks HDF5 would have loaded into its own cache by now.
    loads: AtomicU64,
}

impl Default for CachedChunks {
    fn default() -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self { id: NEXT_ID.fetch_add(1, Relaxed), used: false.into(), loads: 0.into() }
    }
}

/// One read's use of the cache.
///
/// A chunk is given out as it is only if the file is known not to have changed, or if HDF5 would have served it from its
/// own cache. Any other is first compared with the bytes that the file holds now.
#[derive(Clone)]
pub(crate) struct CacheAccess {
    pub(crate) chunks: Arc<CachedChunks>,
    /// Stays the same for as long as the file does. `None` if a change might not show.
    pub(crate) epoch: Option<NonZeroU64>,
    /// How many chunks HDF5 would go on serving without a look at the file.
    pub(crate) native_capacity: u64,
}

impl CacheAccess {
    /// A decoded chunk that needs no comparing.
    pub(crate) fn current(&self, id: ChunkId) -> Option<Arc<Slot>> {
        self.slot(id, 0, CacheAdmission::Never).filter(|slot| self.is_current(slot))
    }

    pub(crate) fn contains(&self, id: ChunkId) -> bool {
        self.chunks.used.load(Relaxed) && cache().entries.contains_key(&(self.chunks.id, id))
    }

    pub(super) fn is_current(&self, slot: &Slot) -> bool {
        if slot.get().is_none() {
            return false;
        }
        let loaded_at = slot.loaded_at.load(Relaxed);
        if loaded_at > 0 && self.chunks.loads.load(Relaxed).saturating_sub(loaded_at) < self.native_capacity {
            return true;
        }
        let is_unchanged = self.epoch.is_some_and(|epoch| epoch.get() == slot.checked_in.load(Relaxed));
        if is_unchanged {
            self.confirm(slot);
        }
        is_unchanged
    }

    /// Records that a slot matches the file.
    pub(super) fn confirm(&self, slot: &Slot) {
        slot.checked_in.store(self.epoch.map_or(0, NonZeroU64::get), Relaxed);
        slot.loaded_at.store(self.chunks.loads.fetch_add(1, Relaxed) + 1, Relaxed);
    }

    /// Records that HDF5 would have loaded this many chunks which we do not keep.
    pub(super) fn note_loads(&self, chunks: u64) {
        self.chunks.loads.fetch_add(chunks, Relaxed);
    }

    pub(super) fn discard(&self, id: ChunkId) {
        let removed = cache().remove((self.chunks.id, id));
        drop(removed);
    }

    /// The slot of a chunk of `chunk_bytes`, if it has one or `admission` gets it one.
    pub(super) fn slot(&self, id: ChunkId, chunk_bytes: usize, admission: CacheAdmission) -> Option<Arc<Slot>> {
        if admission == CacheAdmission::Never && !self.chunks.used.load(Relaxed) {
            return None;
        }
        let (key, bytes, mut cache) = ((self.chunks.id, id), chunk_bytes + OVERHEAD, cache());
        if let Some(slot) = cache.touch(key) {
            return Some(slot);
        }
        let granted = match admission {
            CacheAdmission::Never => false,
            CacheAdmission::IfRepeated => cache.was_passed_over(key),
            CacheAdmission::IfRoom => cache.bytes + bytes <= limit(),
            CacheAdmission::Always => true,
        };
        if !granted || cache.reserved + bytes > limit() {
            return None;
        }
        // Fresh memory has to be faulted in, which takes a good part of the time that decoding does.
        let spare = cache.make_room(bytes).and_then(Arc::into_inner).and_then(|slot| slot.decoded.into_inner());
        let spare = spare.map(|(bytes, _)| bytes).filter(|spare| spare.capacity() == chunk_bytes).unwrap_or_default();
        let slot = Arc::new(Slot { spare: Mutex::new(spare), ..Slot::default() });
        cache.clock += 1;
        cache.bytes += bytes;
        let last_use = cache.clock;
        cache.by_last_use.insert(last_use, key);
        cache.entries.insert(key, Entry { slot: Arc::clone(&slot), bytes, last_use });
        self.chunks.used.store(true, Relaxed);
        Some(slot)
    }
}

impl Drop for CachedChunks {
    fn drop(&mut self) {
        if *self.used.get_mut() {
            let (own, mut cache) = ((self.id, ChunkId(0))..=(self.id, ChunkId(u64::MAX)), cache());
            while let Some((&key, _)) = cache.entries.range(own.clone()).next() {
                cache.remove(key);
            }
        }
    }
}
