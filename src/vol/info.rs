//! The connector's info on a file access property list. It never changes, so copies share it.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr::null_mut;
use std::sync::Arc;

use super::connector::Connector;
use super::guard::boundary;
use crate::host::abi::{self, Herr, Hid, InfoClass, Ptr, Str};
use crate::host::{Error, Failure, Owned, Result, Under, check};
use crate::info_string::InfoString;
use crate::io::lock;
use crate::settings::Choices;

/// `H5VL_bypass_info_t`
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PublicInfo {
    under_vol_id: Hid,
    under_vol_info: Ptr,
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
    pub(super) fn native(connector: &Connector, choices: Choices) -> Self {
        let under = Under::native(connector.host, connector.native);
        Self { under, under_value: abi::H5VL_NATIVE_VALUE, under_info: null_mut(), choices, _reference: None }
    }

    /// # Safety
    /// `public.under_vol_info` must be null or an info of that connector.
    unsafe fn new(connector: &Connector, public: PublicInfo, choices: Choices) -> Result<Self> {
        let (host, id, mut under_value, mut under_info) = (connector.host, public.under_vol_id, 0, null_mut());
        check((host.api.H5VLget_value)(id, &mut under_value))
            .map_err(|_| invalid("under_vol_id is not a connector's ID"))?;
        if under_value == abi::H5VL_NATIVE_VALUE {
            return Ok(Self::native(connector, choices));
        }
        let reference = host.share(id)?;
        if !public.under_vol_info.is_null() {
            check((host.api.H5VLcopy_connector_info)(id, &mut under_info, public.under_vol_info))?;
        }
        Ok(Self { under: Under::other(host, id), under_value, under_info, choices, _reference: Some(reference) })
    }

    /// What `info` stands for.
    ///
    /// # Safety
    /// `info` must be null, an info of ours, or a program's `H5VL_bypass_info_t`.
    pub(super) unsafe fn of(connector: &Connector, info: Ptr) -> Result<Arc<Self>> {
        let Some(&public) = info.cast::<PublicInfo>().as_ref() else {
            return Ok(Arc::new(Self::native(connector, Choices::default())));
        };
        let own = lock(&connector.infos).contains(&info.addr()).then(|| &(*info.cast::<Info>()).config);
        match own {
            Some(config) if config.public() == public => Ok(Arc::clone(config)),
            // A program may get an info from a list, change it, and set it again.
            _ => Ok(Arc::new(Self::new(
                connector,
                public,
                own.map(|config| config.choices.clone()).unwrap_or_default(),
            )?)),
        }
    }

    pub(super) fn of_fapl(connector: &Connector, fapl: Hid) -> Result<Arc<Self>> {
        let mut info = null_mut();
        check(connector.host.keeping_errors(|| (connector.host.api.H5Pget_vol_info)(fapl, &mut info)))?;
        // SAFETY: HDF5 calls us with lists that name this connector, so the info is a copy that we have just made.
        unsafe {
            let config = Self::of(connector, info);
            release(connector, info);
            config
        }
    }

    fn public(&self) -> PublicInfo {
        PublicInfo { under_vol_id: self.under.id(), under_vol_info: self.under_info }
    }

    fn into_info(self: Arc<Self>, connector: &Connector) -> Ptr {
        let info: Ptr = Box::into_raw(Box::new(Info { public: self.public(), config: self })).cast();
        lock(&connector.infos).insert(info.addr());
        info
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

fn invalid(message: impl std::fmt::Display) -> Error {
    Error::new(Failure::BadValue, message)
}

/// Frees `info` if we allocated it, and says whether we did.
unsafe fn release(connector: &Connector, info: Ptr) -> bool {
    let is_ours = lock(&connector.infos).remove(&info.addr());
    if is_ours {
        drop(Box::from_raw(info.cast::<Info>()));
    }
    is_ours
}

pub(super) const fn class<const H: usize>() -> InfoClass {
    InfoClass {
        copy: Some(copy::<H>),
        cmp: Some(compare::<H>),
        free: Some(free::<H>),
        to_str: Some(to_string::<H>),
        from_str: Some(from_string::<H>),
    }
}

unsafe extern "C" fn copy<const H: usize>(info: Ptr) -> Ptr {
    boundary(H, &mut |connector| Ok(Config::of(connector, info)?.into_info(connector)))
}

unsafe extern "C" fn free<const H: usize>(info: Ptr) -> Herr {
    boundary(H, &mut |connector| {
        release(connector, info).then_some(0).ok_or_else(|| invalid("this info did not come from HDF5"))
    })
}

unsafe extern "C" fn compare<const H: usize>(order: *mut c_int, first: Ptr, second: Ptr) -> Herr {
    boundary(H, &mut |connector| {
        *order = order_of(&*Config::of(connector, first)?, &*Config::of(connector, second)?)?;
        Ok(0)
    })
}

fn order_of(first: &Config, second: &Config) -> Result<c_int> {
    let mut order = (first.under_value, &first.choices).cmp(&(second.under_value, &second.choices)) as c_int;
    if order == 0 && !first.under.is_native() {
        let host = first.under.host;
        // SAFETY: both infos are null or belong to this connector.
        let compare = || unsafe {
            (host.api.H5VLcmp_connector_info)(&mut order, first.under.id(), first.under_info, second.under_info)
        };
        check(host.keeping_errors(compare))?;
    }
    Ok(order)
}

unsafe extern "C" fn to_string<const H: usize>(info: Ptr, text: *mut *mut c_char) -> Herr {
    boundary(H, &mut |connector| {
        *text = print(&*Config::of(connector, info)?)?;
        Ok(0)
    })
}

/// The info string, in memory that the program frees with `H5free_memory`.
fn print(config: &Config) -> Result<*mut c_char> {
    let (api, mut under_text) = (&config.under.host.api, null_mut());
    // SAFETY: the info is null or the under connector's, and HDF5 allocates the text for its caller.
    let under_info = unsafe {
        check((api.H5VLconnector_info_to_str)(config.under_info, config.under.id(), &mut under_text))?;
        String::from_utf8_lossy(&api.take_string(under_text).unwrap_or_default()).into_owned()
    };
    let text = InfoString { under_vol: config.under_value, under_info, choices: config.choices.clone() }.to_string();
    let copy = (api.H5allocate_memory)(text.len() + 1, true).cast::<u8>();
    if copy.is_null() {
        return Err(Error::Reported);
    }
    // SAFETY: the allocation is one cleared byte longer than the text.
    unsafe { copy.copy_from_nonoverlapping(text.as_ptr(), text.len()) };
    Ok(copy.cast())
}

unsafe extern "C" fn from_string<const H: usize>(text: Str, info: *mut Ptr) -> Herr {
    boundary(H, &mut |connector| {
        let text = CStr::from_ptr(text).to_str().map_err(|_| invalid("the info string is not UTF-8"))?;
        *info = Arc::new(parse(connector, text)?).into_info(connector);
        Ok(0)
    })
}

fn parse(connector: &Connector, text: &str) -> Result<Config> {
    let (host, InfoString { under_vol, under_info, choices }) = (connector.host, text.parse().map_err(invalid)?);
    if under_vol == abi::H5VL_NATIVE_VALUE {
        return Ok(Config::native(connector, choices));
    }
    // 1.14 registers its own pass-through connector only when a program names it.
    if let (abi::H5VL_PASSTHRU_VALUE, Some(register)) = (under_vol, host.extras.H5VL_pass_through_register) {
        register();
    }
    let id = host.own((host.api.H5VLregister_connector_by_value)(under_vol, abi::H5P_DEFAULT));
    let id =
        id.map_err(|_| invalid(format_args!("under_vol is {under_vol}, but HDF5 finds no connector with that value")))?;
    let (under_text, mut under_vol_info) = (CString::new(under_info).map_err(invalid)?, null_mut());
    // SAFETY: the text is a C string, and what the under connector makes of it is copied and then freed.
    unsafe {
        if !under_text.is_empty() {
            check((host.api.H5VLconnector_str_to_info)(under_text.as_ptr(), id.id(), &mut under_vol_info))?;
        }
        let config = Config::new(connector, PublicInfo { under_vol_id: id.id(), under_vol_info }, choices);
        host.keeping_errors(|| (host.api.H5VLfree_connector_info)(id.id(), under_vol_info));
        config
    }
}
