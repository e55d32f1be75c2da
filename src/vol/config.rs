//! The connector's info on a file access property list. It never changes, so copies share it.

use std::collections::HashSet;
use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::{Arc, Mutex};

use crate::host::abi::{self, Hid, Ptr};
use crate::host::{Error, Failure, Owned, Result, Under, check};
use crate::io::lock;
use crate::settings::Choices;

/// `H5VL_bypass_info_t`
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PublicInfo {
    pub(super) under_vol_id: Hid,
    pub(super) under_vol_info: Ptr,
}

/// An info that we allocated.
#[repr(C)]
struct Info {
    public: PublicInfo,
    config: Arc<Config>,
}

/// The under connector and the settings that an info stands for.
pub(super) struct Config {
    pub(super) under: Under<'static>,
    pub(super) under_value: c_int,
    pub(super) under_info: Ptr,
    pub(super) choices: Choices,
    /// Keeps a connector other than the native one registered.
    _reference: Option<Owned<'static>>,
}

// SAFETY: the under connector's info is constant too, and is freed by whichever thread drops the last reference.
unsafe impl Send for Config {}
// SAFETY: as for `Send`.
unsafe impl Sync for Config {}

impl Config {
    fn public(&self) -> PublicInfo {
        PublicInfo { under_vol_id: self.under.id(), under_vol_info: self.under_info }
    }
}

impl Drop for Config {
    fn drop(&mut self) {
        let host = self.under.host;
        if !self.under_info.is_null() {
            // SAFETY: this is our own copy of the under connector's info.
            host.keeping_errors(|| unsafe { (host.api.H5VLfree_connector_info)(self.under.id(), self.under_info) });
        }
    }
}

/// Makes and reads the infos of one host.
pub(super) struct Infos {
    native: Under<'static>,
    /// The addresses of those that we allocated, which are longer than those that programs make.
    own: Mutex<HashSet<usize>>,
}

impl Infos {
    pub(super) fn new(native: Under<'static>) -> Self {
        Self { native, own: Mutex::default() }
    }

    pub(super) fn on_native(&self, choices: Choices) -> Config {
        let (under, under_value) = (self.native, abi::H5VL_NATIVE_VALUE);
        Config { under, under_value, under_info: null_mut(), choices, _reference: None }
    }

    /// # Safety
    /// `public.under_vol_info` must be null or an info of that connector.
    pub(super) unsafe fn on(&self, public: PublicInfo, choices: Choices) -> Result<Config> {
        let (host, id, mut under_value, mut under_info) = (self.native.host, public.under_vol_id, 0, null_mut());
        check((host.api.H5VLget_value)(id, &mut under_value))
            .map_err(|_| Error::new(Failure::BadValue, "under_vol_id is not a connector's ID"))?;
        if under_value == abi::H5VL_NATIVE_VALUE {
            return Ok(self.on_native(choices));
        }
        let reference = host.share(id)?;
        if !public.under_vol_info.is_null() {
            // SAFETY: the caller's promise.
            check(unsafe { (host.api.H5VLcopy_connector_info)(id, &mut under_info, public.under_vol_info) })?;
        }
        Ok(Config { under: Under::other(host, id), under_value, under_info, choices, _reference: Some(reference) })
    }

    /// What `info` stands for.
    ///
    /// # Safety
    /// `info` must be null, an info of ours, or a program's `H5VL_bypass_info_t`.
    pub(super) unsafe fn read(&self, info: Ptr) -> Result<Arc<Config>> {
        // SAFETY: either kind of info begins with the public part.
        let Some(&public) = (unsafe { info.cast::<PublicInfo>().as_ref() }) else {
            return Ok(Arc::new(self.on_native(Choices::default())));
        };
        // SAFETY: we allocated an `Info` at this address.
        let own = lock(&self.own).contains(&info.addr()).then(|| unsafe { &(*info.cast::<Info>()).config });
        if let Some(config) = own.filter(|config| config.public() == public) {
            return Ok(Arc::clone(config));
        }
        // A program may get an info from a list, change it, and set it again.
        let choices = own.map(|config| config.choices.clone()).unwrap_or_default();
        // SAFETY: the caller's promise.
        unsafe { self.on(public, choices) }.map(Arc::new)
    }

    pub(super) fn read_fapl(&self, fapl: Hid) -> Result<Arc<Config>> {
        let (host, mut info) = (self.native.host, null_mut());
        check(host.keeping_errors(|| (host.api.H5Pget_vol_info)(fapl, &mut info)))?;
        // SAFETY: HDF5 calls us with lists that name this connector, so the info is a copy that we have just made.
        unsafe {
            let config = self.read(info);
            self.release(info);
            config
        }
    }

    pub(super) fn allocate(&self, config: Arc<Config>) -> Ptr {
        let info: Ptr = Box::into_raw(Box::new(Info { public: config.public(), config })).cast();
        lock(&self.own).insert(info.addr());
        info
    }

    /// Frees `info` if we allocated it, and says whether we did.
    ///
    /// # Safety
    /// Nothing may use `info` afterwards.
    pub(super) unsafe fn release(&self, info: Ptr) -> bool {
        let is_ours = lock(&self.own).remove(&info.addr());
        if is_ours {
            // SAFETY: `allocate` made this box.
            drop(unsafe { Box::from_raw(info.cast::<Info>()) });
        }
        is_ours
    }
}
