//! The connector's state for one host, and the slots that hosts occupy.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicI64};
use std::sync::{Mutex, OnceLock, Weak};

use super::background::Outcome;
use super::config::Infos;
use super::context::Context;
use super::handle::Handles;
use super::ids::Ids;
use crate::host::abi::{self, Class, FileNumber};
use crate::host::{Error, Failure, Host, Library, Under, Unsupported};
use crate::io::fork::PerProcess;
use crate::lock::{Guard, Lock, Policy};
use crate::settings::Choices;
use crate::statistics::Statistics;

const MOST_HOSTS: usize = 8;

/// For each slot, what makes its class table from the native connector's capability flags.
pub(super) type ClassMakers = [fn(u64) -> Class; MOST_HOSTS];

static SLOTS: [OnceLock<Connector>; MOST_HOSTS] = [const { OnceLock::new() }; MOST_HOSTS];

pub(super) struct Connector {
    pub(super) host: &'static Host,
    pub(super) class: Class,
    /// What is beneath every plain handle.
    pub(super) native: Under<'static>,
    lock: PerProcess<Lock>,
    pub(super) infos: Infos,
    pub(super) handles: Handles,
    /// Future IDs, each defined when its request ends.
    pub(super) outcomes: Ids<Outcome>,
    pub(super) statistics: Statistics,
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
    pub(super) fn of(library: Library, start: bool, classes: &ClassMakers) -> Result<&'static Self, Unsupported> {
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
        for (slot, class) in SLOTS.iter().zip(classes) {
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
        let native = Under::native(host, native);
        let infos = Infos::new(native);
        Self {
            host,
            class,
            native,
            lock: PerProcess::new(),
            handles: Handles::new(infos.on_native(Choices::default())),
            infos,
            outcomes: Ids::new(),
            statistics: Statistics::default(),
            unsieved: Mutex::default(),
            id: abi::H5I_INVALID_HID.into(),
            statistics_operation: c_int::MIN.into(),
            is_chosen: false.into(),
        }
    }

    #[inline]
    pub(super) fn lock(&'static self) -> &'static Lock {
        self.lock.get(|| Lock::new(Policy::Alternate, || self.handles.catalog.changed_files.on_transition()))
    }

    /// The exclusive lock, even for a callback of the program's that runs under the shared one.
    pub(super) fn exclusively(&'static self) -> Result<Guard<'static>, Error> {
        self.lock().upgrade().map_err(|error| Error::new(Failure::Other, error))
    }

    /// After a failed open, HDF5 offers the file to every connector on the plugin path. It is the only time that it
    /// starts a connector, or asks it about a file, with errors on the stack.
    pub(super) fn is_being_probed(&self) -> bool {
        self.host.has_errors()
    }
}
