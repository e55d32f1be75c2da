//! Stands between HDF5 and its POSIX driver for a moment, so that a chunk can get its address before its bytes.
//!
//! HDF5 has no call that allocates one chunk. Its chunk write allocates, has the driver write, and only then enters the
//! chunk in the index.

use std::cell::Cell;
use std::ffi::{c_int, c_uint};
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::dataset::Native;
use crate::host::abi::{Herr, Hid, Ptr};
use crate::host::{Error, Failure, Result, check};

const CLASS_VERSION: c_uint = 1;
const POSIX_DRIVER: c_int = 0;
const RAW_DATA: c_int = 3;
const BLOCK_BYTES: u64 = 4096;

type Write = unsafe extern "C" fn(*mut DriverFile, c_int, Hid, u64, usize, *const u8) -> Herr;

/// `H5FD_t`. The POSIX driver's descriptor follows it.
#[repr(C)]
struct DriverFile {
    driver: Hid,
    class: *const Class,
    _number_flags_and_bounds: [u64; 6],
    alignment: u64,
    is_paged: u8,
}

/// `H5FD_class_t`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Class {
    version: c_uint,
    value: c_int,
    _before: [Ptr; 23],
    end_of_file: unsafe extern "C" fn(*const DriverFile, c_int) -> u64,
    _between: [Ptr; 2],
    write: Write,
    _after: [Ptr; 10],
    _free_lists: [c_int; 7],
}

/// Takes a chunk's address in the file, and the driver's write to there. HDF5 believes the status that it gives.
type Deputy<'a> = dyn FnMut(u64, &dyn Fn(&[u8]) -> Herr) -> Herr + 'a;

/// The class that the file has meanwhile.
#[repr(C)]
struct Detour<'a> {
    class: Class,
    own: *const Class,
    stand_in: &'a [u8],
    /// `None` once it has been called.
    deputy: Cell<Option<&'a mut Deputy<'a>>>,
}

/// The open file of a dataset, as its driver has it. The host mutex must be held while it is in use.
#[derive(Clone, Copy)]
pub(super) struct Driver {
    file: *mut DriverFile,
    dxpl: Hid,
}

impl Driver {
    /// `None` unless it is the POSIX driver, in a version that is known.
    ///
    /// # Safety
    /// The dataset's file must have that driver.
    pub(super) unsafe fn of(native: &Native) -> Option<Self> {
        native.host().has_known_internals().then_some(())?;
        let file = native.driver_handle().ok()?.cast::<DriverFile>().wrapping_sub(1);
        // SAFETY: in the known versions, the handle points to the descriptor.
        let is_known = unsafe {
            (*file).driver == native.host().globals.posix_driver.get()
                && ((*(*file).class).version, (*(*file).class).value) == (CLASS_VERSION, POSIX_DRIVER)
        };
        is_known.then_some(Self { file, dxpl: native.dxpl })
    }

    fn class(self) -> *const Class {
        // SAFETY: the file is open.
        unsafe { (*self.file).class }
    }

    /// Whether HDF5 may leave whole blocks unused between chunks of this size. They are holes, which take no room on the disk.
    pub(super) fn leaves_gaps(self, chunk_bytes: u64) -> bool {
        // SAFETY: the file is open.
        let DriverFile { alignment, is_paged, .. } = *unsafe { &*self.file };
        is_paged != 0 || (alignment > BLOCK_BYTES && !chunk_bytes.is_multiple_of(alignment))
    }

    /// How long the driver knows the file to be.
    pub(super) fn end_of_file(self) -> u64 {
        // SAFETY: this is the file's own class.
        unsafe { ((*self.class()).end_of_file)(self.file, RAW_DATA) }
    }

    /// Writes a zero just before `end`. The driver then knows how long the file is, which it needs to cut the file back.
    pub(super) fn extend_to(self, end: u64) -> Result<()> {
        // SAFETY: this is the file's own class, and the byte is readable.
        check(unsafe { ((*self.class()).write)(self.file, RAW_DATA, self.dxpl, end - 1, 1, &0) }).map(drop)
    }

    /// Runs `call`, which is to write `stand_in`, and gives that write to `deputy`.
    pub(super) fn divert<'a>(
        self,
        stand_in: &'a [u8],
        deputy: &'a mut Deputy<'a>,
        call: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        struct Restore(*mut DriverFile, *const Class);

        impl Drop for Restore {
            fn drop(&mut self) {
                // SAFETY: the file is still open.
                unsafe { (*self.0).class = self.1 };
            }
        }

        let own = self.class();
        // SAFETY: a driver's class lasts as long as its files.
        let class = Class { write: diverted_write, ..unsafe { *own } };
        let detour = Detour { class, own, stand_in, deputy: Some(deputy).into() };
        let _restore = Restore(self.file, own);
        // SAFETY: the detour begins with a class, and outlasts its use.
        unsafe { (*self.file).class = (&raw const detour).cast() };
        call()?;
        detour
            .deputy
            .take()
            .map_or(Ok(()), |_| Err(Error::new(Failure::Write, "a chunk did not reach the file driver")))
    }
}

unsafe extern "C" fn diverted_write(
    file: *mut DriverFile,
    kind: c_int,
    dxpl: Hid,
    address: u64,
    len: usize,
    bytes: *const u8,
) -> Herr {
    // SAFETY: only the class in a detour has this function. The rest is what the driver's own was going to get, or bytes
    // of the same length.
    unsafe {
        let detour = &*(*file).class.cast::<Detour<'_>>();
        let write = |bytes| ((*detour.own).write)(file, kind, dxpl, address, len, bytes);
        // Making room in its cache, HDF5 may write metadata as well.
        if (bytes, len) != (detour.stand_in.as_ptr(), detour.stand_in.len()) {
            return write(bytes);
        }
        let write = |real: &[u8]| if real.len() == len { write(real.as_ptr()) } else { -1 };
        let deputy = detour.deputy.take();
        catch_unwind(AssertUnwindSafe(|| deputy.map_or(-1, |deputy| deputy(address, &write)))).unwrap_or(-1)
    }
}
