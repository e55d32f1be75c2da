//! Finds the loaded libhdf5 that a piece of code uses.

use std::ffi::{CStr, c_int, c_uint};
use std::sync::OnceLock;

use libloading::os::unix;

use super::object::Object;
use super::stand_in::NativeTable;
use super::{Unsupported, Version};

/// Every libhdf5 exports this, whatever its version and file name, unless its symbols are hidden or renamed.
const LANDMARK: &str = "H5get_libversion";

/// A loaded object that holds HDF5's code. It stays loaded while this value lives.
pub(crate) struct Library {
    handle: unix::Library,
    object: Object,
}

impl Library {
    /// The libhdf5 that the code at `address` is part of or is linked to.
    pub(crate) fn used_at(address: Option<usize>) -> Result<Self, Unsupported> {
        let find = || {
            let caller = Object::holding(address?)?;
            let library = Self::through(&caller.open()?)?;
            // Code that has a private HDF5 uses that one, whichever other it can see.
            (library.object.addresses == caller.addresses || !has_hdf5_inside(&caller)).then_some(library)
        };
        find().ok_or(Unsupported::Symbol(LANDMARK))
    }

    /// Also for callers with no link to HDF5, such as a foreign function interface, if there is no doubt.
    pub(crate) fn seen_from(address: Option<usize>) -> Result<Self, Unsupported> {
        Self::used_at(address).or_else(|error| Self::global_or_only().ok_or(error))
    }

    fn global_or_only() -> Option<Self> {
        let mut found = Vec::new();
        for object in Object::all() {
            let Some(handle) = object.open() else { continue };
            if symbol(&handle, LANDMARK).is_some_and(|address| object.addresses.contains(&address)) {
                found.push(Self { handle, object });
            } else if has_hdf5_inside(&object) {
                return None;
            }
        }
        Self::through(&unix::Library::this()).or_else(|| found.pop().filter(|_| found.is_empty()))
    }

    fn through(handle: &unix::Library) -> Option<Self> {
        let object = Object::holding(symbol(handle, LANDMARK)?)?;
        Some(Self { handle: object.open()?, object })
    }

    pub(super) fn object(&self) -> &Object {
        &self.object
    }

    pub(crate) fn contains(&self, address: usize) -> bool {
        self.object.addresses.contains(&address)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.object.addresses == other.object.addresses
    }

    /// Prefers the library's version string, as asking with a call clears the error stack. That matters when HDF5
    /// loads us to see whether we can open a file that it has just failed to.
    pub(super) fn version(&self) -> Result<Version, Unsupported> {
        type GetVersion = extern "C" fn(&mut c_uint, &mut c_uint, &mut c_uint) -> c_int;
        if let Some(version) = self.version_from_text() {
            return Ok(version);
        }
        let get: GetVersion = self.function(LANDMARK).ok_or(Unsupported::Symbol(LANDMARK))?;
        let mut version = (0, 0, 0);
        get(&mut version.0, &mut version.1, &mut version.2);
        Ok(version)
    }

    fn version_from_text(&self) -> Option<Version> {
        let text: *const std::ffi::c_char = self.variable("H5_lib_vers_info_g")?;
        // SAFETY: the variable is an array of characters that ends in a zero.
        let text = unsafe { CStr::from_ptr(text) }.to_str().ok()?;
        let mut numbers = text.strip_prefix("HDF5 library version: ")?.split(['.', '-']).map(str::parse);
        Some((numbers.next()?.ok()?, numbers.next()?.ok()?, numbers.next()?.ok()?))
    }

    /// A function of this library, and not of one that it links to. `T` must be its type.
    pub(super) fn function<T: Copy>(&self, name: &str) -> Option<T> {
        symbol(&self.handle, name).filter(|&address| self.contains(address))?;
        symbol(&self.handle, name)
    }

    /// A variable of this library, where the library itself sees it.
    ///
    /// A program that names the variable gets its own copy, and the library then uses that one.
    pub(super) fn variable<T>(&self, name: &str) -> Option<*const T> {
        self.function::<usize>(name)?;
        let program = unix::Library::this();
        let is_global = symbol(&program, LANDMARK).is_some_and(|address| self.contains(address));
        symbol(if is_global { &program } else { &self.handle }, name)
    }
}

fn symbol<T: Copy>(object: &unix::Library, name: &str) -> Option<T> {
    // SAFETY: `T` is a pointer or address; the declarations that use it say what it points to.
    unsafe { object.get::<T>(name.as_bytes()) }.ok().map(|symbol| *symbol)
}

fn has_hdf5_inside(object: &Object) -> bool {
    /// A program may be large, and is never unloaded.
    static IN_PROGRAM: OnceLock<bool> = OnceLock::new();
    let search = || !NativeTable::all_in(object).is_empty();
    if object.path().is_none() { *IN_PROGRAM.get_or_init(search) } else { search() }
}
