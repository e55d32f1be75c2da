//! The open datasets of one host.

#![forbid(unsafe_code)]

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::datatype::Conversions;
use super::description::Description;
use super::file::{self, FileFacts};
use super::habit::Habit;
use super::native::Key;
use super::state::Dataset;
use super::traffic::Traffic;
use super::{Native, Reason};
use crate::host::Host;
use crate::host::abi::{FileNumber, H5F_ACC_RDWR, Hid};
use crate::io::fork::PerProcess;
use crate::io::lock;

/// How many files' facts are kept. HDF5 never gives two files the same number, so old ones do no harm.
const KNOWN_FILES: usize = 16;

pub(crate) struct Catalog {
    pub(super) conversions: Conversions,
    traffic: PerProcess<Traffic>,
    /// Whether [`Native::layout_is_known`], asked once.
    knows_layout: OnceLock<bool>,
    /// Set while `lists.datasets` may hold something, and while `lists.changed` does.
    has_datasets: AtomicBool,
    has_changes: AtomicBool,
    lists: Mutex<Lists>,
}

#[derive(Default)]
struct Lists {
    datasets: HashMap<Key, Weak<Dataset>>,
    files: VecDeque<(FileNumber, Result<FileFacts, Reason>)>,
    /// Datasets that were changed under the exclusive lock, and whose views are still to be dropped.
    changed: Vec<Weak<Dataset>>,
}

/// What one handle knows about its dataset. Nothing is found out until a request looks worth it.
#[derive(Default)]
pub(crate) struct Open {
    dataset: Mutex<Option<Result<Arc<Dataset>, Reason>>>,
    pub(super) habit: Habit,
}

impl Open {
    pub(super) fn known(&self) -> Option<Result<Arc<Dataset>, Reason>> {
        lock(&self.dataset).clone()
    }
}

impl Catalog {
    pub(crate) fn new(host: &'static Host) -> Self {
        Self {
            conversions: Conversions::new(host),
            traffic: PerProcess::new(),
            knows_layout: OnceLock::new(),
            has_datasets: false.into(),
            has_changes: false.into(),
            lists: Mutex::default(),
        }
    }

    pub(super) fn traffic(&self) -> &'static Traffic {
        self.traffic.get(Traffic::default)
    }

    /// To be called before any native read.
    pub(crate) fn wait_for_writes(&self) {
        self.traffic().wait_for_writes();
    }

    /// The state that a handle shares with the dataset's other handles, or why its transfers all go native.
    pub(super) fn describe(&self, open: &Open, native: &Native) -> Result<Arc<Dataset>, Reason> {
        open.known().unwrap_or_else(|| {
            let dataset = self.find_or_add(native);
            if !matches!(dataset, Err(Reason::Invalid)) {
                *lock(&open.dataset) = Some(dataset.clone());
            }
            dataset
        })
    }

    /// Fails on a host where a dataset's file cannot be found.
    fn require_known_layout(&self, native: &Native) -> Result<(), Reason> {
        if *self.knows_layout.get_or_init(|| native.layout_is_known()) { Ok(()) } else { Err(Reason::UnderConnector) }
    }

    pub(super) fn is_writable(&self, native: &Native) -> Result<bool, Reason> {
        self.require_known_layout(native)?;
        Ok(file::intent(native)? & H5F_ACC_RDWR != 0)
    }

    fn find_or_add(&self, native: &Native) -> Result<Arc<Dataset>, Reason> {
        self.require_known_layout(native)?;
        if let Some(dataset) = self.find(native) {
            return Ok(dataset);
        }
        let key = native.key()?;
        let known = lock(&self.lists).files.iter().find(|(number, _)| *number == key.file).map(|&(_, facts)| facts);
        let facts = known.unwrap_or_else(|| {
            let (facts, mut lists) = (FileFacts::of(native), lock(&self.lists));
            lists.files.truncate(KNOWN_FILES - 1);
            lists.files.push_front((key.file, facts));
            facts
        });
        let dataset = Arc::new(Dataset::new(key, Description::of(native, facts?, &self.conversions)?));
        lock(&self.lists).datasets.insert(key, Arc::downgrade(&dataset));
        self.has_datasets.store(true, Relaxed);
        Ok(dataset)
    }

    fn find(&self, native: &Native) -> Option<Arc<Dataset>> {
        let key = self.has_datasets.load(Relaxed).then(|| native.key().ok())??;
        lock(&self.lists).datasets.get(&key)?.upgrade()
    }

    /// Records that the native connector is changing a dataset. The exclusive lock must be held.
    pub(crate) fn note_change(&self, native: &Native) {
        if let Some(dataset) = self.find(native).as_ref().map(Arc::downgrade) {
            let changed = &mut lock(&self.lists).changed;
            if changed.last().is_none_or(|last| !last.ptr_eq(&dataset)) {
                changed.push(dataset);
            }
            self.has_changes.store(true, Relaxed);
        }
    }

    /// Drops whatever the changes so far have outdated. It runs on the way from the exclusive lock to the shared one.
    pub(crate) fn settle(&self) {
        if self.has_changes.load(Relaxed) {
            self.has_changes.store(false, Relaxed);
            lock(&self.lists)
                .changed
                .drain(..)
                .filter_map(|dataset| dataset.upgrade())
                .for_each(|dataset| dataset.outdate());
        }
    }

    /// Ends a handle's share in its dataset's state. The last one takes the index and the cached chunks with it.
    pub(crate) fn close(&self, open: &Open) {
        if let Some(Ok(dataset)) = lock(&open.dataset).take()
            && let Some(last) = Arc::into_inner(dataset)
        {
            let datasets = &mut lock(&self.lists).datasets;
            datasets.remove(&last.key);
            self.has_datasets.store(!datasets.is_empty(), Relaxed);
        }
    }

    /// Makes an access property list that HDF5 gave for a dataset say what the program chose.
    pub(crate) fn restore_cache_settings(&self, native: &Native, dapl: Hid) {
        if let Some(dataset) = self.find(native)
            && let Some(cache) = &dataset.state().native_cache
        {
            cache.restore(native.host(), dapl);
        }
    }

    /// Forgets everything, as HDF5 numbers its files afresh when it starts again.
    pub(crate) fn reset(&self) {
        *lock(&self.lists) = Lists::default();
    }
}
