//! Finds the loaded libhdf5 that a piece of code uses.

use std::ffi::{CStr, CString, OsStr, c_int, c_uint, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;

use libloading::os::unix;

use super::{Unsupported, Version};

/// Every libhdf5 exports this, whatever its version and file name.
const LANDMARK: &str = "H5get_libversion";

/// A loaded object that holds HDF5's code. It stays loaded while this value lives.
pub(crate) struct Library {
    handle: unix::Library,
    addresses: Range<usize>,
}

impl Library {
    /// The libhdf5 that the code at `address` is part of or is linked to, else the one in the global scope.
    pub(crate) fn seen_from(address: Option<usize>) -> Result<Self, Unsupported> {
        let through = |object: unix::Library| Self::holding(symbol::<usize>(&object, LANDMARK)?);
        address
            .and_then(|address| through(Object::holding(address)?.open()?))
            .or_else(|| through(unix::Library::this()))
            .or_else(Self::only_one_loaded)
            .ok_or(Unsupported::Symbol(LANDMARK))
    }

    /// For callers with no link to HDF5, such as a foreign function interface.
    fn only_one_loaded() -> Option<Self> {
        let mut found = Object::all().into_iter().filter_map(|object| {
            let handle = object.open()?;
            let holds_hdf5 = object.addresses.contains(&symbol(&handle, LANDMARK)?);
            holds_hdf5.then_some(Self { handle, addresses: object.addresses })
        });
        found.next().filter(|_| found.next().is_none())
    }

    fn holding(address: usize) -> Option<Self> {
        let object = Object::holding(address)?;
        Some(Self { handle: object.open()?, addresses: object.addresses })
    }

    pub(crate) fn contains(&self, address: usize) -> bool {
        self.addresses.contains(&address)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.addresses == other.addresses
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
        let text: *const std::ffi::c_char = self.function("H5_lib_vers_info_g")?;
        // SAFETY: the variable is an array of characters that ends in a zero.
        let text = unsafe { CStr::from_ptr(text) }.to_str().ok()?;
        let mut numbers = text.strip_prefix("HDF5 library version: ")?.split(['.', '-']).map(str::parse);
        Some((numbers.next()?.ok()?, numbers.next()?.ok()?, numbers.next()?.ok()?))
    }

    /// A function of this library. `T` must be its type.
    pub(super) fn function<T: Copy>(&self, name: &str) -> Option<T> {
        symbol(&self.handle, name)
    }

    /// A variable of this library, where the library itself sees it.
    ///
    /// A program that names the variable gets its own copy, and the library then uses that one.
    pub(super) fn variable<T>(&self, name: &str) -> Option<*const T> {
        let program = unix::Library::this();
        let is_global = symbol(&program, LANDMARK).is_some_and(|address| self.contains(address));
        symbol(if is_global { &program } else { &self.handle }, name)
    }
}

fn symbol<T: Copy>(object: &unix::Library, name: &str) -> Option<T> {
    // SAFETY: `T` is a pointer or address; the declarations that use it say what it points to.
    unsafe { object.get::<T>(name.as_bytes()) }.ok().map(|symbol| *symbol)
}

/// The program or one of its shared libraries.
pub(super) struct Object {
    name: CString,
    pub(super) addresses: Range<usize>,
}

impl Object {
    pub(super) fn holding(address: usize) -> Option<Self> {
        Self::all().into_iter().find(|object| object.addresses.contains(&address))
    }

    fn all() -> Vec<Self> {
        unsafe extern "C" fn collect(info: *mut libc::dl_phdr_info, _size: usize, objects: *mut c_void) -> c_int {
            // SAFETY: the loader describes one object, and `objects` is the vector below.
            let (info, objects) = unsafe { (&*info, &mut *objects.cast::<Vec<Object>>()) };
            // SAFETY: the loader gives this many headers, and a name that may be empty.
            let (headers, name) = unsafe {
                (std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()), CStr::from_ptr(info.dlpi_name))
            };
            let loaded = || headers.iter().filter(|header| header.p_type == libc::PT_LOAD);
            let start = loaded().map(|header| header.p_vaddr).min();
            let end = loaded().map(|header| header.p_vaddr + header.p_memsz).max();
            if let (Some(start), Some(end)) = (start, end) {
                let addresses = (info.dlpi_addr + start) as usize..(info.dlpi_addr + end) as usize;
                objects.push(Object { name: name.to_owned(), addresses });
            }
            0
        }

        let mut objects = Vec::new();
        // SAFETY: `collect` takes a pointer to such a vector.
        unsafe { libc::dl_iterate_phdr(Some(collect), (&raw mut objects).cast()) };
        objects
    }

    fn open(&self) -> Option<unix::Library> {
        let name = (!self.name.is_empty()).then(|| OsStr::from_bytes(self.name.to_bytes()));
        // SAFETY: the object is loaded already, so no initialiser runs.
        unsafe { unix::Library::open(name, libc::RTLD_LAZY | libc::RTLD_NOLOAD) }.ok()
    }
}
