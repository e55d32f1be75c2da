//! Where HDF5 could put the next chunk of a file.

use std::ffi::c_int;
use std::ops::Range;
use std::ptr::null_mut;

use super::answer;
use crate::host::Under;
use crate::host::abi::{self, Hid, Op, Ptr};

/// Listing more holes than this would take longer than the write that asks.
const MOST_HOLES: usize = 4096;

/// The space of one file, as HDF5's allocator has it in memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Allocation {
    /// Where the space in use ends. Freeing the last block moves it back.
    pub(crate) used_end: u64,
    /// The later of that and the end of the file on disk.
    pub(crate) end: u64,
    /// The free space before `used_end` that raw data can have, ascending.
    pub(crate) holes: Vec<Range<u64>>,
}

impl Allocation {
    /// `None` if there are too many holes, or the driver is not one that we write through.
    ///
    /// # Safety
    /// `file` must be an open file of the native connector, which `under` must be.
    pub(crate) unsafe fn of(under: Under<'_>, file: Ptr, dxpl: Hid) -> Option<Self> {
        let ask = |op_type: c_int, args: Ptr| {
            let mut args = Op { op_type, args };
            // SAFETY: the caller's promise; each operation below comes with its own arguments.
            (unsafe { under.file_optional(file, (&raw mut args).cast(), dxpl, null_mut()) } >= 0).then_some(())
        };
        let address = |operation| {
            let mut address = 0_u64;
            let mut reply = &raw mut address;
            ask(operation, (&raw mut reply).cast()).map(|()| address)
        };
        let list = |kind, sections: &mut [abi::FreeSection]| {
            let mut count = 0;
            let mut args = abi::FreeSectionsArgs {
                kind,
                sect_info: if sections.is_empty() { null_mut() } else { sections.as_mut_ptr() },
                nsects: sections.len(),
                sect_count: &raw mut count,
            };
            ask(abi::H5VL_NATIVE_FILE_GET_FREE_SECTIONS, (&raw mut args).cast()).map(|()| count)
        };
        let is_paged = || {
            let (mut args, mut strategy) = (Op { op_type: abi::H5VL_FILE_GET_FCPL, args: abi::H5I_INVALID_HID }, 0);
            // SAFETY: the caller's promise; the operation answers with an ID.
            answer(unsafe { under.file_get(file, (&raw mut args).cast(), dxpl, null_mut()) }).ok()?;
            let fcpl = under.host.own(args.args).ok()?;
            answer((under.host.api.H5Pget_file_space_strategy)(fcpl.id(), &mut strategy, &mut false, &mut 0)).ok()?;
            Some(strategy == abi::H5F_FSPACE_STRATEGY_PAGE)
        };
        under.host.quietly(|| {
            // The first question fails for an MPI file, where the others could be collective.
            let used_end = address(abi::H5VL_NATIVE_FILE_GET_EOA)?;
            // With pages, whole free ones are filed under metadata, but any data can have them.
            let has_free_pages = list(abi::H5FD_MEM_SUPER, &mut [])? > 0 && is_paged()?;
            let mut sections = Vec::new();
            for kind in std::iter::once(abi::H5FD_MEM_DRAW).chain(has_free_pages.then_some(abi::H5FD_MEM_SUPER)) {
                let (known, count) = (sections.len(), list(kind, &mut []).filter(|&count| count <= MOST_HOLES)?);
                if count > 0 {
                    sections.resize(known + count, abi::FreeSection::default());
                    list(kind, &mut sections[known..])?;
                }
            }
            let mut holes: Vec<_> =
                sections.iter().map(|hole| hole.addr..hole.addr.saturating_add(hole.size)).collect();
            holes.sort_unstable_by_key(|hole| hole.start);
            Some(Self { used_end, end: address(abi::H5VL_NATIVE_FILE_GET_SIZE)?, holes })
        })
    }
}
