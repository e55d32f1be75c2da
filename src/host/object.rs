//! The program and its shared libraries, as they lie in memory.

use std::ffi::{CStr, CString, OsStr, c_int, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use libloading::os::unix;

/// The program or one of its shared libraries.
pub(super) struct Object {
    name: CString,
    pub(super) addresses: Range<usize>,
    /// What was added to the addresses in the file.
    bias: u64,
    headers: Vec<libc::Elf64_Phdr>,
}

impl Object {
    pub(super) fn holding(address: usize) -> Option<Self> {
        Self::all().into_iter().find(|object| object.addresses.contains(&address))
    }

    pub(super) fn all() -> Vec<Self> {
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
                let (bias, headers) = (info.dlpi_addr, headers.to_vec());
                let addresses = bias.wrapping_add(start) as usize..bias.wrapping_add(end) as usize;
                objects.push(Object { name: name.to_owned(), addresses, bias, headers });
            }
            0
        }

        let mut objects = Vec::new();
        // SAFETY: `collect` takes a pointer to such a vector.
        unsafe { libc::dl_iterate_phdr(Some(collect), (&raw mut objects).cast()) };
        objects
    }

    /// `None` for the program.
    pub(super) fn path(&self) -> Option<&Path> {
        (!self.name.is_empty()).then(|| Path::new(OsStr::from_bytes(self.name.to_bytes())))
    }

    /// A handle that finds the symbols of the object and of what it links to. The program's finds all global ones.
    pub(super) fn open(&self) -> Option<unix::Library> {
        // SAFETY: the object is loaded already, so no initialiser runs.
        unsafe { unix::Library::open(self.path(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) }.ok()
    }

    /// The readable parts that come from the file and have all of the `PF_*` flags `with` and none of `without`.
    pub(super) fn segments(&self, with: u32, without: u32) -> Vec<Range<usize>> {
        let with = with | libc::PF_R;
        self.ranges(|header| header.p_type == libc::PT_LOAD && header.p_flags & (with | without) == with)
    }

    /// The parts in which a constant that holds pointers may lie.
    pub(super) fn pointer_constants(&self) -> Vec<Range<usize>> {
        if self.bias == 0 {
            // Older linkers put constants and code together.
            let is_apart = !self.segments(0, libc::PF_X | libc::PF_W).is_empty();
            return self.segments(0, if is_apart { libc::PF_X } else { 0 });
        }
        // The loader had to adjust the pointers, and has usually protected them since.
        let protected = self.ranges(|header| header.p_type == libc::PT_GNU_RELRO);
        if protected.is_empty() { self.segments(libc::PF_W, 0) } else { protected }
    }

    fn ranges(&self, is_wanted: impl Fn(&libc::Elf64_Phdr) -> bool) -> Vec<Range<usize>> {
        let range = |header: &libc::Elf64_Phdr| {
            let start = self.bias.wrapping_add(header.p_vaddr) as usize;
            start..start + header.p_filesz as usize
        };
        self.headers.iter().filter(|header| is_wanted(header)).map(range).collect()
    }
}
