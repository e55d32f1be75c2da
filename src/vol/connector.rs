//! The connector's state for one host, and the slots that hosts occupy.

use std::collections::HashSet;
use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicI64};
use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::background::Outcome;
use super::context::{Context, Contexts};
use super::guard::boundary;
use super::handle::Handle;
use super::{optional, process};
use crate::dataset::Catalog;
use crate::host::abi::{self, Class, FileNumber, Herr, Hid};
use crate::host::{Host, Library, Unsupported};
use crate::id::{Registry, TypeId};
use crate::io::fork::PerProcess;
use crate::io::lock;
use crate::lock::{Lock, Policy};
use crate::statistics::Statistics;

const CLASSES: [fn(u64) -> Class; 8] = {
    use super::class;
    [class::<0>, class::<1>, class::<2>, class::<3>, class::<4>, class::<5>, class::<6>, class::<7>]
};

static SLOTS: [OnceLock<Connector>; CLASSES.len()] = [const { OnceLock::new() }; CLASSES.len()];

/// A registry with one type of ID.
pub(super) struct Ids<T> {
    pub(super) registry: Registry<T>,
    pub(super) kind: TypeId,
}

impl<T: Send + Sync + 'static> Ids<T> {
    fn new() -> Self {
        let registry = Registry::new();
        Self { kind: registry.create_type(None).expect("a new registry has room for a type"), registry }
    }
}

pub(super) struct Connector {
    pub(super) host: &'static Host,
    pub(super) class: Class,
    pub(super) native: &'static Class,
    lock: PerProcess<Lock>,
    pub(super) handles: Ids<Handle>,
    pub(super) contexts: Contexts,
    /// For objects that reach us without a handle.
    pub(super) bare_context: OnceLock<Arc<Context>>,
    /// Future IDs, each defined when its request ends.
    pub(super) outcomes: Ids<Outcome>,
    pub(super) catalog: Catalog,
    pub(super) statistics: Statistics,
    /// The addresses of the infos that we allocated, which are longer than those that programs make.
    pub(super) infos: Mutex<HashSet<usize>>,
    /// Open files whose sieve buffer we have switched off.
    pub(super) unsieved: Mutex<Vec<(FileNumber, Weak<Context>)>>,
    /// The ID behind `H5VL_BYPASS`.
    pub(super) id: AtomicI64,
    pub(super) statistics_operation: AtomicI32,
    /// Whether the program chose the connector, as opposed to HDF5 having come across it.
    pub(super) is_chosen: AtomicBool,
}

impl Connector {
    #[inline]
    pub(super) fn in_slot(slot: usize) -> Option<&'static Self> {
        SLOTS[slot].get()
    }

    pub(super) fn all() -> impl Iterator<Item = &'static Self> {
        SLOTS.iter().map_while(OnceLock::get)
    }

    /// The connector for `library`, made if need be. With `start`, HDF5 is started first; otherwise its loader is calling.
    pub(super) fn of(library: Library, start: bool) -> Result<&'static Self, Unsupported> {
        let find = |library: &Library| Self::all().find(|connector| connector.host.library().is(library));
        if let Some(connector) = find(&library) {
            return Ok(connector);
        }
        // No lock of ours is held here: starting HDF5 may load the plugin, and other threads do so under HDF5's mutex.
        let host = Host::bind(library)?;
        let native = if start {
            (host.api.H5open)();
            host.native_class()
        } else {
            host.under_loader(|| host.native_class())
        };
        let native = native.map_err(|_| Unsupported::Symbol("the native connector"))?;
        let mut host = Some(host);
        for (slot, class) in SLOTS.iter().zip(CLASSES) {
            let occupant = slot.get_or_init(|| {
                let host = host.take().expect("the loop ends once the host has a slot");
                Self::new(Box::leak(Box::new(host)), class(native.cap_flags), native)
            });
            if host.as_ref().is_none_or(|host| occupant.host.library().is(host.library())) {
                return Ok(occupant);
            }
        }
        Err(Unsupported::TooMany(SLOTS.len()))
    }

    fn new(host: &'static Host, class: Class, native: &'static Class) -> Self {
        Self {
            host,
            class,
            native,
            lock: PerProcess::new(),
            handles: Ids::new(),
            contexts: Contexts::new(),
            bare_context: OnceLock::new(),
            outcomes: Ids::new(),
            catalog: Catalog::new(host),
            statistics: Statistics::default(),
            infos: Mutex::default(),
            unsieved: Mutex::default(),
            id: abi::H5I_INVALID_HID.into(),
            statistics_operation: c_int::MIN.into(),
            is_chosen: false.into(),
        }
    }

    #[inline]
    pub(super) fn lock(&'static self) -> &'static Lock {
        self.lock.get(|| Lock::new(Policy::Alternate, || self.catalog.settle()))
    }

    /// After a failed open, HDF5 offers the file to every connector on the plugin path. It is the only time that it
    /// starts a connector, or asks it about a file, with errors on the stack.
    pub(super) fn is_being_probed(&self) -> bool {
        self.host.has_errors()
    }
}

pub(super) unsafe extern "C" fn initialize<const H: usize>(_vipl: Hid) -> Herr {
    boundary(H, &mut |connector| {
        if !connector.is_being_probed() {
            // A bad setting is reported when a file is opened. Failing here would stop HDF5 from starting.
            process::adopt(
                connector,
                crate::settings::Choices::default().resolve().map(|(_, process)| process).unwrap_or_default(),
            );
        }
        optional::register(connector);
        Ok(0)
    })
}

pub(super) unsafe extern "C" fn terminate<const H: usize>() -> Herr {
    boundary(H, &mut |connector| {
        tracing::debug!(lock = ?connector.lock().statistics(), "the connector ends");
        connector.id.store(abi::H5I_INVALID_HID, Relaxed);
        connector.catalog.reset();
        lock(&connector.unsieved).clear();
        Ok(0)
    })
}
