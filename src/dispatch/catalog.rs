//! The open datasets of one host.

#![forbid(unsafe_code)]

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock};

use super::precedent::Precedent;
use super::sources::Sources;
use crate::coherence::{ChangedFiles, Coherence, FreedSpace, Kept, ProvenPipelines, RangeLocks};
use crate::dataset::{Conversions, Description, Extent, Files, Internals, Key, Native, Region};
use crate::direction::Direction;
use crate::host::abi::Hid;
use crate::host::{Host, Under};
use crate::io::fork::PerProcess;
use crate::io::lock;
use crate::reason::Reason;
use crate::transfer::LastScan;

/// What all handles of one dataset share. Nothing is found out until a request looks worth it.
pub(super) struct OpenDataset {
    pub(super) key: Key,
    /// How many attachments count for it. The host mutex orders their coming and going.
    handles: AtomicUsize,
    pub(super) description: OnceLock<Result<Description, Reason>>,
    pub(super) extent: Extent,
    pub(super) coherence: Coherence,
    pub(super) history: Mutex<History>,
    /// Clear while a native write would find nothing of ours to outdate or to put into HDF5's cache first.
    pub(super) keeps_anything: AtomicBool,
    /// Those of a virtual dataset. A read takes them out while it uses them.
    pub(super) sources: Mutex<Option<Box<Sources>>>,
}

impl OpenDataset {
    #[inline(never)]
    fn new(key: Key) -> Arc<Self> {
        Arc::new(Self {
            key,
            handles: 0.into(),
            description: OnceLock::new(),
            extent: Extent::default(),
            coherence: Coherence::default(),
            history: Mutex::default(),
            keeps_anything: false.into(),
            sources: Mutex::default(),
        })
    }
}

/// What the dataset's last requests were like. It guides the choice of route, and nothing depends on its being right.
#[derive(Default)]
pub(super) struct History {
    pub(super) has_requests: bool,
    /// The chunks of the last request that was weighed.
    pub(super) last_touched: Option<Region>,
    /// The same of the last read.
    pub(super) last_read: Option<Region>,
    /// The chunks that the last direct write stored.
    pub(super) last_stored: Option<Region>,
    /// Set once a write has come back to one of those and left it unfinished again, as an append does.
    pub(super) fills_in_steps: bool,
    /// Whether the last direct read of variable-length data found it scattered all over the heap.
    pub(super) wastes_heap: Option<Arc<AtomicBool>>,
}

/// What one handle has of its dataset.
#[derive(Default)]
pub(crate) struct Attachment {
    /// `None` if the handle is no native dataset's, or the host keeps us from telling datasets apart.
    dataset: Option<Arc<OpenDataset>>,
    is_counted: AtomicBool,
    pub(super) precedent: Precedent,
}

impl Attachment {
    /// `None` too once the handle has begun to close, which may fail.
    #[inline]
    pub(super) fn dataset(&self) -> Option<&OpenDataset> {
        self.dataset.as_deref().filter(|_| self.is_counted.load(Relaxed))
    }

    /// Whether the handle is that of a native dataset whose layout in memory we know.
    pub(crate) fn is_attached(&self) -> bool {
        self.dataset.is_some()
    }

    /// To be called before HDF5 changes the dataset.
    pub(crate) fn invalidate(&self) {
        if let Some(dataset) = &self.dataset {
            let mut kept = dataset.coherence.kept();
            kept.view.invalidate();
            dataset.keeps_anything.store(!kept.bypassed.is_empty(), Relaxed);
            drop(kept);
            let sources = lock(&dataset.sources).take();
            sources.inspect(|sources| sources.invalidate());
        }
    }

    /// Why a request goes native, and its bytes, if it is no larger than the last and relaying is all that it needs.
    #[inline]
    pub(crate) fn follow_precedent(
        &self,
        direction: Direction,
        memory_type: Hid,
        elements: impl FnOnce() -> Option<u64>,
    ) -> Option<(Reason, u64)> {
        let is_clear = direction == Direction::Read || !self.dataset()?.keeps_anything.load(Relaxed);
        let elements = (is_clear && self.precedent.has_credit()).then(elements)??;
        self.precedent.follow(elements, memory_type).map(|(reason, width)| (reason, elements * width))
    }

    /// Makes an access property list that HDF5 gave for the dataset say what the program chose.
    pub(crate) fn conceal_enlargement(&self, host: &Host, dapl: Hid) {
        if let Some(dataset) = &self.dataset {
            dataset.coherence.kept().enlargement.conceal(host, dapl);
        }
    }
}

/// The standard library's hash would take a tenth of the time that HDF5 needs to open and close a dataset.
#[derive(Default)]
struct KeyHasher(u64);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.write_u64(byte.into());
        }
    }

    fn write_u64(&mut self, word: u64) {
        self.0 = (self.0 ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type ByKey<T> = HashMap<Key, T, BuildHasherDefault<KeyHasher>>;

pub(crate) struct Catalog {
    pub(super) conversions: Conversions,
    pub(super) internals: Internals,
    pub(super) proven: ProvenPipelines,
    pub(crate) files: Files,
    pub(crate) changed_files: ChangedFiles,
    pub(crate) freed_space: FreedSpace,
    pub(super) last_scan: Mutex<LastScan>,
    range_locks: PerProcess<RangeLocks>,
    /// Set once [`Native::layout_is_known`] has held.
    knows_layout: AtomicBool,
    datasets: Mutex<ByKey<Arc<OpenDataset>>>,
}

impl Catalog {
    pub(crate) fn new(native: Under<'static>) -> Self {
        Self {
            conversions: Conversions::new(native.host),
            internals: Internals::default(),
            proven: ProvenPipelines::default(),
            files: Files::new(),
            changed_files: ChangedFiles::new(native),
            freed_space: FreedSpace::default(),
            last_scan: Mutex::default(),
            range_locks: PerProcess::new(),
            knows_layout: false.into(),
            datasets: Mutex::default(),
        }
    }

    pub(crate) fn range_locks(&self) -> &'static RangeLocks {
        self.range_locks.get(RangeLocks::default)
    }

    /// For a new handle.
    #[inline]
    pub(crate) fn attach(&self, native: &Native) -> Attachment {
        let dataset = self.count_handle(native);
        Attachment { is_counted: dataset.is_some().into(), dataset, precedent: Precedent::default() }
    }

    fn count_handle(&self, native: &Native) -> Option<Arc<OpenDataset>> {
        if !self.knows_layout.load(Relaxed) {
            self.knows_layout.store(native.host().quietly(|| native.layout_is_known()), Relaxed);
        }
        let key = self.knows_layout.load(Relaxed).then(|| native.key())?.ok()?;
        self.files.note(key.file);
        let dataset = Arc::clone(lock(&self.datasets).entry(key).or_insert_with(|| OpenDataset::new(key)));
        dataset.handles.store(dataset.handles.load(Relaxed) + 1, Relaxed);
        Some(dataset)
    }

    /// For a handle that is closing. The last one takes the index and the cached chunks with it.
    #[inline]
    pub(crate) fn detach(&self, attachment: &Attachment) {
        let Some(dataset) = attachment.dataset() else { return };
        attachment.is_counted.store(false, Relaxed);
        let others = dataset.handles.load(Relaxed) - 1;
        dataset.handles.store(others, Relaxed);
        if others == 0 {
            self.forget(dataset);
        }
    }

    fn forget(&self, dataset: &OpenDataset) {
        let mut datasets = lock(&self.datasets);
        // After a reset, the key may be another dataset's.
        if let Entry::Occupied(known) = datasets.entry(dataset.key)
            && std::ptr::eq(&raw const **known.get(), dataset)
        {
            known.remove();
            drop(datasets);
            // Another thread's transfer may still have the handle.
            if dataset.description.get().is_some() {
                *dataset.coherence.kept() = Kept::default();
                *lock(&dataset.sources) = None;
            }
        }
    }

    /// Forgets everything, as HDF5 numbers its files afresh when it starts again.
    pub(crate) fn reset(&self) {
        // Dropping a virtual dataset detaches its sources, which takes the lock.
        let datasets = std::mem::take(&mut *lock(&self.datasets));
        drop(datasets);
        self.files.reset();
        self.freed_space.forget_all();
    }
}
