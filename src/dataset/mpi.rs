//! Files of the MPI-IO driver. HDF5 has no descriptor for them, and many questions about them are collective.

use std::ffi::{CStr, OsStr, c_int};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

use crate::host::abi::{self, FileNumber, Hid, Ptr};
use crate::host::{Host, Under};
use crate::io::lock;

/// How many files' names are kept. An older one that is still open goes native.
const REMEMBERED: usize = 256;

/// # Safety
/// `file` must be an open file of the native connector, which `under` must be.
pub(crate) unsafe fn uses_mpi(under: Under<'_>, file: Ptr, dxpl: Hid) -> bool {
    /// Only the headers of parallel builds declare it.
    const GET_MPI_ATOMICITY: c_int = 26;
    let mut is_atomic = false;
    let mut answer = &raw mut is_atomic;
    let mut args = abi::Op { op_type: GET_MPI_ATOMICITY, args: &raw mut answer };
    // SAFETY: the operation takes a pointer to its answer. It fails for any other file.
    let ask = || unsafe { under.file_optional(file, (&raw mut args).cast(), dxpl, std::ptr::null_mut()) };
    under.host.is_parallel() && under.host.quietly(ask) >= 0
}

struct Name {
    number: FileNumber,
    path: PathBuf,
    /// The device and inode that the path led to when MPI had just opened it.
    identity: (u64, u64),
    opened: Weak<fs::File>,
}

/// The read-only files that one host has opened with the MPI-IO driver itself, rather than one built on it.
#[derive(Default)]
pub(crate) struct MpiFiles(Mutex<Vec<Name>>);

fn identity(status: &fs::Metadata) -> (u64, u64) {
    (status.dev(), status.ino())
}

impl MpiFiles {
    /// To be called when a file has been opened read-only with `fapl`.
    pub(crate) fn note(&self, host: &Host, number: FileNumber, name: &CStr, fapl: Hid) {
        let is_mpio = host.globals.mpi_driver.is_some_and(|driver| (host.api.H5Pget_driver)(fapl) == driver.get());
        // To MPI, what comes before a colon names a file system.
        if is_mpio
            && !name.to_bytes().contains(&b':')
            && let Ok(path) = std::path::absolute(OsStr::from_bytes(name.to_bytes()))
            && let Ok(status) = fs::metadata(&path)
        {
            let mut names = lock(&self.0);
            if names.iter().any(|name| name.number == number) {
                return;
            }
            names.truncate(REMEMBERED - 1);
            names.insert(0, Name { number, path, identity: identity(&status), opened: Weak::new() });
        }
    }

    /// A descriptor of our own, which all the file's datasets share. `None` if its name now leads elsewhere.
    pub(crate) fn open(&self, number: FileNumber) -> Option<Arc<fs::File>> {
        let mut names = lock(&self.0);
        let name = names.iter_mut().find(|name| name.number == number)?;
        name.opened.upgrade().or_else(|| {
            let file = fs::File::open(&name.path).ok()?;
            let file = (identity(&file.metadata().ok()?) == name.identity).then(|| Arc::new(file))?;
            name.opened = Arc::downgrade(&file);
            Some(file)
        })
    }

    pub(super) fn clear(&self) {
        lock(&self.0).clear();
    }
}
