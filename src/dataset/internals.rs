//! What HDF5 has no public call for: what its caches hold, and where a chunk is.
//!
//! Every public question about a chunk first writes dirty chunks out, and fails alike for a missing chunk and a damaged
//! index. So we look at the caches themselves, and use the lookup that HDF5's own reads use. Both are tied to the
//! versions whose source they were checked against. On any other, writable files go native.

use std::ffi::{c_int, c_uint};
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::OnceLock;

use super::{Native, answer};
use crate::host::abi::{self, H5S_MAX_RANK, Ptr};
use crate::host::{self, Host, Owned, Version, check};
use crate::reason::Reason;
use crate::transfer::Stored;

const CHECKED_VERSIONS: Range<Version> = (1, 14, 0)..(2, 3, 0);
/// How many words into a dataset's shared state its extent may lie. The state goes on for further than this is off.
const EXTENT_WORDS: Range<usize> = 256..400;

/// The native connector's object for one handle.
#[repr(C)]
struct DatasetObject {
    _location_and_path: [usize; 6],
    shared: *mut usize,
}

/// How many words into that state its dataspace is, and the size of its fill value, which that value's address follows.
const SPACE_WORD: usize = 4;
const FILL_WORD: usize = 14;

impl Host {
    pub(crate) fn has_known_internals(&self) -> bool {
        let extras = &self.extras;
        CHECKED_VERSIONS.contains(&self.version)
            && extras.H5D__chunk_lookup.and(extras.H5AC_tag).and(extras.H5F_get_base_addr).is_some()
            && extras.H5S_copy.and(extras.H5I_register).is_some()
    }
}

impl Native {
    /// The state that all handles of the dataset share.
    fn shared_words(&self) -> Result<*mut usize, Reason> {
        // SAFETY: this is how the object begins in the checked versions.
        let words = || unsafe { (*self.object.cast::<DatasetObject>()).shared };
        self.host().has_known_internals().then(words).ok_or(Reason::UnknownHost)
    }

    /// HDF5's own dataspace of the dataset.
    pub(super) fn own_space(&self) -> Result<Ptr, Reason> {
        // SAFETY: the state is longer than this.
        self.shared_words().map(|words| unsafe { *words.add(SPACE_WORD).cast() })
    }

    /// The stored fill value. It is empty if that is the default, and `None` if it is undefined.
    pub(super) fn own_fill(&self, element_size: usize) -> Result<Option<&[u8]>, Reason> {
        // SAFETY: the state is longer than this, and the value has the size that stands before it.
        unsafe {
            let words = self.shared_words()?.add(FILL_WORD);
            match (*words.cast::<isize>(), *words.add(1).cast::<*const u8>()) {
                (-1, value) if value.is_null() => Ok(None),
                (0, value) if value.is_null() => Ok(Some(&[])),
                (size, value) if size.cast_unsigned() == element_size && !value.is_null() => {
                    Ok(Some(std::slice::from_raw_parts(value, element_size)))
                }
                _ => Err(Reason::Metadata),
            }
        }
    }

    /// The dataspace that `H5S_ALL` stands for. The public question would let a virtual dataset grow with its sources,
    /// and so beyond the program's buffer.
    pub(crate) fn space(&self) -> Result<Owned<'static>, Reason> {
        match self.own_space() {
            // SAFETY: an open dataset has a dataspace.
            Ok(space) => unsafe { copy_space(self.host(), space) },
            Err(_) if self.has_address() || self.host().quietly(|| self.index_type().is_ok()) => {
                self.get(abi::H5VL_DATASET_GET_SPACE)
            }
            Err(reason) => Err(reason),
        }
    }
}

/// An ID for a copy of one of HDF5's dataspaces.
///
/// # Safety
/// `space` must point to one.
pub(super) unsafe fn copy_space(host: &'static Host, space: Ptr) -> Result<Owned<'static>, Reason> {
    let (copy, register) = host.extras.H5S_copy.zip(host.extras.H5I_register).ok_or(Reason::Selection)?;
    // SAFETY: the caller's promise. The copy belongs to the ID made of it.
    unsafe {
        let copied = Some(copy(space, false, true)).filter(|copied| !copied.is_null()).ok_or(Reason::Memory)?;
        host.own(register(abi::H5I_DATASPACE, copied, true)).or(Err(Reason::Memory))
    }
}

/// The part of the state that all handles of a dataset share, from its extent on.
#[repr(C)]
struct Shared {
    _flags: [u8; 4],
    rank: c_uint,
    dims: [u64; H5S_MAX_RANK],
    _rounded_dims: [u64; H5S_MAX_RANK],
    maxima: [u64; H5S_MAX_RANK],
    sieve: Sieve,
    _chunk_statistics: [c_uint; 4],
    limits: CacheLimits,
    first_entry: Ptr,
    _other_ends: [Ptr; 2],
    _bytes_held: usize,
    entries: c_int,
}

/// The last two fields are those of chunked storage.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct StorageHead {
    pub(super) layout: c_int,
    _padding: c_int,
    index_type: c_int,
    index_address: u64,
}

#[repr(C)]
struct Sieve {
    buffer: Ptr,
    address: u64,
    len: usize,
    _capacity: usize,
    is_dirty: u8,
}

/// How a dataset's chunk cache is set up.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct CacheLimits {
    pub(crate) bytes: usize,
    pub(crate) slots: usize,
    pub(crate) preemption: f64,
}

impl CacheLimits {
    pub(crate) fn chunks(self, chunk_bytes: u64) -> u64 {
        (self.bytes as u64 / chunk_bytes).min(self.slots as u64)
    }

    /// The public way, which copies a property list.
    fn of(native: &Native) -> Result<Self, Reason> {
        let (mut limits, dapl) = (Self::default(), native.get(abi::H5VL_DATASET_GET_DAPL)?);
        let Self { bytes, slots, preemption } = &mut limits;
        answer((native.host().api.H5Pget_chunk_cache)(dapl.id(), slots, bytes, preemption)).map(|_| limits)
    }
}

/// One chunk in the cache. `Count` is `u32` in 1.14 and `u64` in 2.x.
#[repr(C)]
struct Entry<Count> {
    _is_locked: u8,
    is_dirty: u8,
    position: [u64; H5S_MAX_RANK + 1],
    _unread_and_unwritten: [Count; 2],
    _storage_and_slot: [u64; 5],
    next: *const Self,
}

/// What the lookup fills in.
#[repr(C)]
#[derive(Default)]
struct Found {
    _query: [usize; 3],
    slot: c_uint,
    address: u64,
    size: u64,
    mask: c_uint,
    _rest: [u64; 4],
}

/// What HDF5 knows about one chunk.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lookup {
    /// The mask is not known while the chunk is held.
    pub(crate) stored: Option<Stored>,
    /// Whether HDF5's cache holds it.
    pub(crate) is_held: bool,
}

/// One host's internals.
#[derive(Default)]
pub(crate) struct Internals {
    /// Where [`Shared`] begins. That depends on the build, so the first dataset shows it.
    extent_word: OnceLock<usize>,
    /// Whether the first chunk cache was what the public call says.
    limits_agree: OnceLock<bool>,
}

impl Internals {
    fn shared(&self, native: &Native) -> Result<*mut Shared, Reason> {
        let words = native.shared_words()?;
        let at = |word: usize| words.wrapping_add(word).cast::<Shared>();
        if let Some(&word) = self.extent_word.get() {
            return Ok(at(word));
        }
        let extent = native.extent()?;
        // An extent of zeros could be anywhere.
        if extent.rank() == 0 || extent.elements() == 0 {
            return Err(Reason::NativeCache);
        }
        let is_here = |&word: &usize| {
            // SAFETY: these words are inside the state, which HDF5 cleared when it allocated it.
            let Shared { rank, dims, maxima, .. } = unsafe { &*at(word) };
            // This copy does not follow a virtual dataset that grows with its sources.
            let agrees = |axis: usize| dims[axis] == extent.dims()[axis] || maxima[axis] == abi::H5S_UNLIMITED;
            *rank as usize == extent.rank() && maxima.starts_with(extent.maxima()) && (0..extent.rank()).all(agrees)
        };
        let word = EXTENT_WORDS.into_iter().find(is_here).ok_or(Reason::UnknownHost)?;
        Ok(at(*self.extent_word.get_or_init(|| word)))
    }

    /// The description of the dataset's storage. It begins with the layout, and has room for that of a virtual dataset.
    pub(super) fn storage(&self, native: &Native) -> Result<*mut StorageHead, Reason> {
        let words = if native.host().version.0 < 2 { 43 } else { 49 };
        self.shared(native).map(|shared| shared.cast::<usize>().wrapping_sub(words).cast())
    }

    /// The address of the root, if the dataset's chunks are in the oldest kind of index.
    pub(super) fn btree_root(&self, native: &Native) -> Option<u64> {
        // SAFETY: this is inside the dataset's state, whatever its layout.
        let StorageHead { layout, index_type, index_address, .. } = unsafe { *self.storage(native).ok()? };
        (layout == abi::H5D_CHUNKED && index_type == abi::H5D_CHUNK_IDX_BTREE).then_some(index_address)
    }

    pub(crate) fn caches<'n>(&self, native: &'n Native, is_chunked: bool) -> Result<Caches<'n>, Reason> {
        let shared = self.shared(native)?;
        let caches = Caches { native: *native, shared, _open: PhantomData };
        if is_chunked && self.limits_agree.get().is_none() && caches.limits().slots > 0 {
            let public = CacheLimits::of(native)?;
            self.limits_agree.get_or_init(|| public == caches.limits());
        }
        if self.limits_agree.get() == Some(&false) { Err(Reason::UnknownHost) } else { Ok(caches) }
    }

    /// For a chunked dataset, on any host.
    pub(crate) fn cache_limits(&self, native: &Native) -> Result<CacheLimits, Reason> {
        self.caches(native, true).map(|caches| caches.limits()).or_else(|_| CacheLimits::of(native))
    }
}

/// The caches that all handles of one dataset share, whichever connector they were opened through.
#[derive(Clone, Copy)]
pub(crate) struct Caches<'n> {
    native: Native,
    shared: *mut Shared,
    _open: PhantomData<&'n Native>,
}

impl Caches<'_> {
    /// Not to be kept across a call into HDF5.
    fn shared(&self) -> &Shared {
        // SAFETY: the dataset is open, and the host mutex keeps other threads out of HDF5.
        unsafe { &*self.shared }
    }

    /// What HDF5's addresses are counted from.
    fn base(&self) -> u64 {
        // SAFETY: this is the dataset's file.
        self.native.host().extras.H5F_get_base_addr.map_or(0, |base| unsafe { base(self.native.location().0) })
    }

    /// The bytes of the file that the sieve buffer holds, and whether it is newer than they are.
    pub(crate) fn sieve(&self) -> Option<(Range<u64>, bool)> {
        let Sieve { buffer, address, len, is_dirty, .. } = self.shared().sieve;
        let start = (!buffer.is_null() && len > 0).then(|| address + self.base())?;
        Some((start..start + len as u64, is_dirty != 0))
    }

    pub(crate) fn limits(&self) -> CacheLimits {
        self.shared().limits
    }

    /// HDF5 compares this limit with what it holds whenever it takes in a chunk, and derives nothing from it.
    pub(crate) fn raise_byte_limit(&self, bytes: usize) {
        // SAFETY: as for `shared`.
        unsafe { (*self.shared).limits.bytes = self.limits().bytes.max(bytes) };
    }

    pub(crate) fn dims(&self) -> &[u64] {
        &self.shared().dims[..self.shared().rank as usize]
    }

    pub(crate) fn held_chunks(&self) -> u64 {
        self.shared().entries.cast_unsigned().into()
    }

    /// Visits the chunks in the cache, each with its position in the grid and whether it is dirty, until `test` holds.
    pub(crate) fn any_chunk(&self, test: &mut dyn FnMut(&[u64], bool) -> bool) -> bool {
        fn walk<Count>(shared: &Shared, test: &mut dyn FnMut(&[u64], bool) -> bool) -> bool {
            // SAFETY: each entry of the list points to the next, or is the last.
            let follow = |entry: *const Entry<Count>| unsafe { entry.as_ref() };
            let entries = std::iter::successors(follow(shared.first_entry.cast()), |entry| follow(entry.next));
            let mut entries = entries.take(shared.entries.cast_unsigned() as usize);
            entries.any(|entry| test(&entry.position[..shared.rank as usize], entry.is_dirty != 0))
        }
        if self.native.host().version.0 < 2 {
            walk::<u32>(self.shared(), test)
        } else {
            walk::<u64>(self.shared(), test)
        }
    }

    /// Finds a chunk by its position in the grid. It writes no chunk and evicts none.
    ///
    /// # Safety
    /// The dataset must have storage or a chunk in its cache. An index that is a fixed array must have a place for the
    /// position.
    pub(crate) unsafe fn look_up(&self, position: &[u64]) -> host::Result<Lookup> {
        let extras = &self.native.host().extras;
        let (look_up, tag) = extras.H5D__chunk_lookup.zip(extras.H5AC_tag).expect("a known host has these");
        let (mut padded, mut found, mut outer_tag) = ([0; H5S_MAX_RANK + 1], Found::default(), 0);
        padded[..position.len()].copy_from_slice(position);
        // Metadata is filed under the dataset that it was loaded for, which flushing and refreshing rely on.
        tag(self.native.location().1, Some(&mut outer_tag));
        // SAFETY: the caller's promise; the position has an extra zero, and `found` has room to spare.
        let status = unsafe { look_up(self.native.object, padded.as_ptr(), (&raw mut found).cast()) };
        tag(outer_tag, None);
        check(status)?;
        let stored = (found.address != abi::HADDR_UNDEF)
            .then(|| Stored::new(found.address.saturating_add(self.base()), found.size, found.mask));
        Ok(Lookup { stored, is_held: found.slot != c_uint::MAX })
    }
}
