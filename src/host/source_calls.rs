//! The functions with which HDF5 opens the sources of a virtual dataset. They are exported, but not public.

#![allow(non_snake_case)]

use std::ffi::{c_int, c_uint};
use std::ptr::null_mut;

use super::abi::{Herr, Hid, Ptr, Str};
use super::{Library, Version};

/// Chooses `HDF5_VDS_PREFIX` and the rules for virtual datasets, rather than those for external links.
const FOR_VIRTUAL_DATASET: c_int = 0;

enum Search {
    /// Before 1.14.5.
    Failing(unsafe extern "C" fn(Ptr, c_int, Str, Str, c_uint, Hid) -> Ptr),
    Trying(unsafe extern "C" fn(bool, &mut Ptr, Ptr, c_int, Str, Str, c_uint, Hid) -> Herr),
}

/// An object's location and its path.
pub(crate) type Location = [Ptr; 2];

pub(crate) struct SourceCalls {
    search: Search,
    pub(crate) H5F_efc_close: unsafe extern "C" fn(Ptr, Ptr) -> Herr,
    H5G_rootof: unsafe extern "C" fn(Ptr) -> Ptr,
    H5G_oloc: unsafe extern "C" fn(Ptr) -> Ptr,
    H5G_nameof: unsafe extern "C" fn(Ptr) -> Ptr,
    pub(crate) H5G_loc_exists: unsafe extern "C" fn(&Location, Str, &mut bool) -> Herr,
    pub(crate) H5D__open_name: unsafe extern "C" fn(&Location, Str, Hid) -> Ptr,
    pub(crate) H5D_close: unsafe extern "C" fn(Ptr) -> Herr,
    pub(crate) H5S_extent_copy: unsafe extern "C" fn(Ptr, Ptr) -> Herr,
    pub(crate) H5S_get_select_npoints: unsafe extern "C" fn(Ptr) -> u64,
    pub(crate) H5S_get_select_bounds: unsafe extern "C" fn(Ptr, *mut u64, *mut u64) -> Herr,
}

impl SourceCalls {
    pub(super) fn load(library: &Library, version: Version) -> Option<Self> {
        const SEARCH: &str = "H5F_prefix_open_file";
        Some(Self {
            search: if version < (1, 14, 5) {
                Search::Failing(library.function(SEARCH)?)
            } else {
                Search::Trying(library.function(SEARCH)?)
            },
            H5F_efc_close: library.function("H5F_efc_close")?,
            H5G_rootof: library.function("H5G_rootof")?,
            H5G_oloc: library.function("H5G_oloc")?,
            H5G_nameof: library.function("H5G_nameof")?,
            H5G_loc_exists: library.function("H5G_loc_exists")?,
            H5D__open_name: library.function("H5D__open_name")?,
            H5D_close: library.function("H5D_close")?,
            H5S_extent_copy: library.function("H5S_extent_copy")?,
            H5S_get_select_npoints: library.function("H5S_get_select_npoints")?,
            H5S_get_select_bounds: library.function("H5S_get_select_bounds")?,
        })
    }

    /// Looks for a source file in all of HDF5's places. Null if it is in none, and `None` if that is an error.
    ///
    /// # Safety
    /// `parent` must be an open file, `name` a C string, and `prefix` one or null.
    pub(crate) unsafe fn find_file(
        &self,
        parent: Ptr,
        (prefix, name): (Str, Str),
        intent: c_uint,
        fapl: Hid,
    ) -> Option<Ptr> {
        let mut file = null_mut();
        // SAFETY: the caller's promise.
        unsafe {
            match self.search {
                Search::Failing(search) => Some(search(parent, FOR_VIRTUAL_DATASET, prefix, name, intent, fapl)),
                Search::Trying(search) => {
                    (search(true, &mut file, parent, FOR_VIRTUAL_DATASET, prefix, name, intent, fapl) >= 0)
                        .then_some(file)
                }
            }
        }
    }

    /// # Safety
    /// `file` must be open.
    pub(crate) unsafe fn root_of(&self, file: Ptr) -> Location {
        // SAFETY: an open file has a root group.
        unsafe { [self.H5G_oloc, self.H5G_nameof].map(|part| part((self.H5G_rootof)(file))) }
    }
}
