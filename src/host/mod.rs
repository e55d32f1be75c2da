//! The libhdf5 that calls us: finding it, its symbols, its error stack and its mutex.
//!
//! The plugin links to no HDF5. A process may hold several copies, and each is a [`Host`] of its own.

pub(crate) mod abi;
mod api;
mod caller;
mod errors;
mod h5py;
mod library;
mod mutex;
mod mutex_internals;
mod object;
mod owned;
mod plugin_path;
mod shutdown;
mod source_calls;
mod stand_in;
mod under;

use std::ffi::c_uint;
use std::path::PathBuf;
use std::sync::OnceLock;

use abi::{Class, Hid};
pub(crate) use api::Global;
use api::{Api, Extras, Globals};
pub(crate) use caller::Callers;
pub(crate) use errors::{Error, Failure, Result, check};
pub(crate) use h5py::is_in_h5py_conversions;
pub(crate) use library::Library;
pub(crate) use mutex::Inside;
pub(crate) use owned::Owned;
pub(crate) use source_calls::SourceCalls;
pub(crate) use stand_in::stand_in;
pub(crate) use under::Under;

/// Major, minor and release number.
pub(crate) type Version = (u32, u32, u32);

/// One copy of libhdf5.
pub(crate) struct Host {
    pub(crate) version: Version,
    pub(crate) api: Api,
    pub(crate) extras: Extras,
    pub(crate) globals: Globals,
    pub(crate) source_calls: Option<SourceCalls>,
    relay: under::Relay,
    mutex_internals: OnceLock<Option<mutex_internals::Internals>>,
    shutdown: shutdown::Shutdown,
    /// Our own folder on the plugin path, and those that naming it has displaced.
    lost_folders: OnceLock<Option<(PathBuf, Vec<PathBuf>)>>,
    library: Library,
}

/// A libhdf5 that the connector cannot work with.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unsupported {
    #[error("the bypass connector needs HDF5 1.14 or 2.x, but this program uses {}.{}.{}", .0.0, .0.1, .0.2)]
    Version(Version),
    #[error("the bypass connector needs a shared libhdf5, and found none that exports {0}")]
    Symbol(&'static str),
    #[error("the bypass connector serves at most {0} copies of libhdf5 in one process")]
    TooMany(usize),
}

impl Host {
    /// Looks up everything that the connector calls. It leaves the error stack alone.
    pub(crate) fn bind(library: Library) -> Result<Self, Unsupported> {
        let version = library.version()?;
        if !matches!(version, (1, 14, _) | (2, _, _)) {
            return Err(Unsupported::Version(version));
        }
        let (api, extras, globals) = (Api::load(&library)?, Extras::load(&library), Globals::load(&library)?);
        let (relay, shutdown) = (under::Relay::load(&library)?, shutdown::Shutdown::new(&library));
        let (mutex_internals, lost_folders) = Default::default();
        let source_calls = SourceCalls::load(&library, version);
        Ok(Self {
            version,
            api,
            extras,
            globals,
            source_calls,
            relay,
            mutex_internals,
            shutdown,
            lost_folders,
            library,
        })
    }

    pub(crate) fn library(&self) -> &Library {
        &self.library
    }

    pub(crate) fn is_parallel(&self) -> bool {
        self.extras.H5Pget_dxpl_mpio.is_some()
    }

    /// The ID behind `H5VL_NATIVE`. It is borrowed, and lasts until `H5close`.
    pub(crate) fn native_id(&self) -> Hid {
        self.globals.native_connector.get()
    }

    /// The native connector's callbacks.
    pub(crate) fn native_class(&self) -> Result<&'static Class> {
        let mut class = std::ptr::null();
        // The native connector wants an object here but does not look at it.
        let object = std::ptr::dangling_mut();
        let under = Under::other(self, self.native_id());
        // SAFETY: `class` is writable. The answer is a constant of libhdf5, which we keep loaded.
        unsafe {
            check(under.introspect_get_conn_cls(object, abi::H5VL_GET_CONN_LVL_CURR, &raw mut class))?;
            class.as_ref().ok_or(Error::Reported)
        }
    }

    /// Whether the host can run a filter: `wanted` holds `H5Z_FILTER_CONFIG_*` flags. May load the filter's plugin.
    pub(crate) fn has_filter(&self, id: i32, wanted: c_uint) -> bool {
        let mut config = 0;
        self.quietly(|| {
            (self.api.H5Zfilter_avail)(id) > 0
                && (self.api.H5Zget_filter_info)(id, &mut config) >= 0
                && config & wanted == wanted
        })
    }
}
