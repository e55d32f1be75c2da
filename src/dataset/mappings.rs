//! The mappings of a virtual dataset, as HDF5 has them now.
//!
//! The public list has them as they were stored. How far an unlimited one reaches, and which sources are open, depends
//! on what the program has asked so far, so we read HDF5's own list. A source that we open is entered there too. It is
//! then refreshed and closed with the others, and the list is as a native read would have left it.

use std::ffi::{CStr, c_int};
use std::ops::Range;
use std::ptr::{null, null_mut};

use super::internals::copy_space;
use super::selection::Coordinates;
use super::{Bounds, HostSpace, Internals, Native, answer};
use crate::host::abi::{self, H5S_MAX_RANK, Hid, Ptr, Str};
use crate::host::{self, SourceCalls, check};
use crate::reason::Reason;
use crate::space::Space;

/// The extent of a selection is that of its dataset.
const EXTENT_IS_KNOWN: c_int = 3;
/// With this many mappings, HDF5 2 reads them in the order of a search tree.
const FEWEST_IN_TREE: usize = 50;

#[repr(C)]
struct Storage {
    layout: c_int,
    _heap_object: [u64; 2],
    len: usize,
    list: *mut usize,
    capacity: usize,
    _least_dims: [u64; H5S_MAX_RANK],
    _view_and_gap: [u64; 2],
    source_fapl: Hid,
    source_dapl: Hid,
    /// Whether the unlimited selections have been cut to size.
    is_clipped: u8,
}

/// One source dataset. Each mapping begins with one.
#[repr(C)]
struct Source {
    selection: Ptr,
    file_name: Str,
    dataset_name: Str,
    /// What is read from the source, and where that lies in the virtual dataset. Null if there is nothing.
    clipped_own: Ptr,
    clipped_virtual: Ptr,
    dataset: Ptr,
    exists: u8,
    _projection: Ptr,
}

/// The part of a mapping that follows its names.
#[repr(C)]
struct Mapping {
    source_selection: Ptr,
    /// The sources of a mapping with numbered names.
    numbered: *mut Source,
    _numbered_capacity: usize,
    numbered_len: usize,
    _touched: [usize; 2],
    /// For the file and the dataset. The last word counts the places for a number.
    name_patterns: [[usize; 3]; 2],
    _unlimited_source_axis: c_int,
    unlimited_axis: c_int,
    _clip_sizes: [u64; 4],
    source_extent: c_int,
    virtual_extent: c_int,
}

/// What a version adds to the structures above, in words.
struct Padding {
    names: usize,
    after_mapping: usize,
}

const VERSION_1: Padding = Padding { names: 2, after_mapping: 0 };
const VERSION_2: Padding = Padding { names: 4, after_mapping: 14 };

const fn words<T>() -> usize {
    size_of::<T>() / size_of::<usize>()
}

/// Names one source. The order is that in which HDF5 reads them, unless [`Mappings::are_in_tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    mapping: usize,
    number: Option<usize>,
}

impl Place {
    /// The source of a mapping that is not unlimited.
    pub(crate) fn of(mapping: usize) -> Self {
        Self { mapping, number: None }
    }
}

/// One of the two selections of a source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    /// Where it lies in the virtual dataset.
    Virtual,
    /// Its own elements, in the extent that HDF5 takes it to have. That is known once it is open.
    Source,
}

#[derive(Clone, Copy)]
pub(crate) struct Unopened {
    exists: u8,
    source_extent: c_int,
}

/// For the length of one callback.
#[derive(Clone, Copy)]
pub(crate) struct Mappings {
    native: Native,
    calls: &'static SourceCalls,
    storage: *mut Storage,
    padding: &'static Padding,
    rank: usize,
}

impl Mappings {
    /// Whether a dataset is seen to be virtual. The public way copies all its mappings.
    pub(super) fn exist(native: &Native, internals: &Internals) -> bool {
        // SAFETY: this is inside the dataset's state, whatever its layout.
        internals.storage(native).is_ok_and(|storage| unsafe { (*storage).layout } == abi::H5D_VIRTUAL)
    }

    /// For a virtual dataset of `rank` axes.
    pub(crate) fn of(native: &Native, internals: &Internals, rank: usize) -> Result<Self, Reason> {
        let calls = native.host().source_calls.as_ref().ok_or(Reason::UnknownHost)?;
        let storage = internals.storage(native)?.cast();
        let padding = if native.host().version.0 < 2 { &VERSION_1 } else { &VERSION_2 };
        let this = Self { native: *native, calls, storage, padding, rank };
        let is_plausible = |mapping: &Mapping| {
            mapping.virtual_extent == EXTENT_IS_KNOWN
                && usize::try_from(mapping.unlimited_axis + 1).is_ok_and(|axis| axis <= rank)
        };
        let storage = this.storage();
        let is_known = storage.layout == abi::H5D_VIRTUAL
            && storage.len <= storage.capacity
            && (0..storage.len.min(2)).all(|mapping| is_plausible(this.mapping(mapping)));
        if is_known { Ok(this) } else { Err(Reason::UnknownHost) }
    }

    // None of these references is kept across a call that can change the list.

    fn storage(&self) -> &Storage {
        // SAFETY: this is inside the dataset's state, and the host mutex keeps other threads out of HDF5.
        unsafe { &*self.storage }
    }

    fn entry(&self, mapping: usize) -> (*mut Source, *mut Mapping) {
        assert!(mapping < self.len());
        let head = words::<Source>() + self.padding.names;
        let start =
            self.storage().list.wrapping_add(mapping * (head + words::<Mapping>() + self.padding.after_mapping));
        (start.cast(), start.wrapping_add(head).cast())
    }

    fn mapping(&self, mapping: usize) -> &Mapping {
        // SAFETY: the list has this entry.
        unsafe { &*self.entry(mapping).1 }
    }

    fn source_pointer(&self, Place { mapping, number }: Place) -> *mut Source {
        number.map_or(self.entry(mapping).0, |number| {
            assert!(number < self.mapping(mapping).numbered_len);
            self.mapping(mapping).numbered.wrapping_add(number)
        })
    }

    fn source(&self, place: Place) -> &Source {
        // SAFETY: the mapping has this source.
        unsafe { &*self.source_pointer(place) }
    }

    pub(crate) fn len(&self) -> usize {
        self.storage().len
    }

    pub(crate) fn is_unlimited(&self, mapping: usize) -> bool {
        self.mapping(mapping).unlimited_axis >= 0
    }

    /// Whether HDF5 finds the fixed mappings of a read in a search tree, and reads them in that tree's order. Otherwise it
    /// visits them all, and a later one wins where two overlap.
    pub(crate) fn are_in_tree(&self) -> bool {
        self.native.host().version.0 >= 2 && self.len() >= FEWEST_IN_TREE
    }

    fn bounds_of(&self, space: Ptr) -> Result<Option<Vec<Range<u64>>>, Reason> {
        let (mut first, mut last) = <(Coordinates, Coordinates)>::default();
        // SAFETY: this is a selection of the virtual dataset, and no dataspace has a higher rank.
        unsafe {
            if space.is_null() || (self.calls.H5S_get_select_npoints)(space) == 0 {
                return Ok(None);
            }
            answer((self.calls.H5S_get_select_bounds)(space, first.as_mut_ptr(), last.as_mut_ptr()))?;
        }
        Ok(Some((0..self.rank).map(|axis| first[axis]..last[axis].saturating_add(1)).collect()))
    }

    /// The box around what a source provides of the virtual dataset, if that is anything.
    pub(crate) fn bounds(&self, place: Place) -> Result<Option<Vec<Range<u64>>>, Reason> {
        self.bounds_of(self.source(place).clipped_virtual)
    }

    /// The sources of an unlimited mapping that may lie within `bounds`.
    pub(crate) fn sources_near(&self, mapping: usize, bounds: &Bounds) -> Result<Vec<Place>, Reason> {
        let Mapping { name_patterns, numbered_len, unlimited_axis, .. } = *self.mapping(mapping);
        // The next native read, or a question for the extent, sees to that.
        if self.storage().is_clipped == 0 {
            return Err(Reason::Virtual);
        }
        if name_patterns.iter().all(|pattern| pattern[2] == 0) {
            return Ok(vec![Place::of(mapping)]);
        }
        let (axis, place) = (unlimited_axis.cast_unsigned() as usize, |number| Place { mapping, number: Some(number) });
        let reach = |number| {
            Ok::<_, Reason>(self.bounds_of(self.source(place(number)).selection)?.ok_or(Reason::Virtual)?[axis].clone())
        };
        let mut earlier = 0..numbered_len;
        while !earlier.is_empty() {
            let middle = earlier.start.midpoint(earlier.end);
            earlier =
                if reach(middle)?.end <= bounds[axis].start { middle + 1..earlier.end } else { earlier.start..middle };
        }
        let mut places = Vec::new();
        for number in earlier.start..numbered_len {
            if reach(number)?.start >= bounds[axis].end {
                break;
            }
            // A source that the extent cuts off is clipped by its first native read.
            if self.source(place(number)).clipped_virtual.is_null() {
                return Err(Reason::Virtual);
            }
            places.push(place(number));
        }
        Ok(places)
    }

    fn selection_pointer(&self, place: Place, side: Side) -> Option<Ptr> {
        let Source { clipped_virtual, clipped_own, .. } = *self.source(place);
        Some(if side == Side::Virtual { clipped_virtual } else { clipped_own }).filter(|space| !space.is_null())
    }

    /// How many elements a selection has. It changes only by being cut elsewhere, which shows here.
    pub(crate) fn selected(&self, place: Place, side: Side) -> u64 {
        // SAFETY: this is one of a source's selections.
        self.selection_pointer(place, side).map_or(0, |space| unsafe { (self.calls.H5S_get_select_npoints)(space) })
    }

    pub(crate) fn selection(&self, place: Place, side: Side) -> Result<Space, Reason> {
        let space = self.selection_pointer(place, side).ok_or(Reason::Virtual)?;
        // SAFETY: this is one of a source's selections.
        let copy = unsafe { copy_space(self.native.host(), space) }?;
        let copied = HostSpace::new(self.native.host(), copy.id()).ok().filter(|space| space.selected > 0);
        copied.ok_or(Reason::Virtual)?.import()
    }

    /// The source, if it is open.
    pub(crate) fn opened(&self, place: Place) -> Option<Native> {
        let object = self.source(place).dataset;
        // SAFETY: it stays open until the virtual dataset is closed or refreshed, or until `close`.
        (!object.is_null()).then(|| unsafe { Native::new(self.native.under, object, self.native.dxpl) })
    }

    /// The access list's prefix, as HDF5 expanded it when the dataset was opened.
    pub(crate) fn prefix(&self) -> Result<Vec<u8>, Reason> {
        let (get, dapl) = (self.native.host().api.H5Pget_virtual_prefix, self.native.get(abi::H5VL_DATASET_GET_DAPL)?);
        // SAFETY: the first call only gives the length, and the second has room for that and a zero.
        unsafe {
            let mut prefix = vec![0; usize::try_from(get(dapl.id(), null_mut(), 0)).or(Err(Reason::Metadata))? + 1];
            get(dapl.id(), prefix.as_mut_ptr().cast(), prefix.len());
            Ok(prefix)
        }
    }

    /// Opens a source that is not open, with the result of [`Self::prefix`]. `None` if it is missing.
    pub(crate) fn open(&self, place: Place, prefix: &[u8]) -> Result<Option<Native>, Reason> {
        let (host, parent, intent) = (self.native.host(), self.native.location().0, self.native.intent()?);
        let (Source { file_name, .. }, fapl) = (self.source(place), self.storage().source_fapl);
        let (name, prefix) = (*file_name, if prefix[0] == 0 { null() } else { prefix.as_ptr().cast() });
        // SAFETY: a source has its names, and the file is closed once its dataset holds it.
        let open = || unsafe {
            if CStr::from_ptr(name) == c"." {
                return self.open_in(parent, place);
            }
            let file = self.calls.find_file(parent, (prefix, name), intent, fapl).ok_or(Reason::Metadata)?;
            if file.is_null() {
                return Ok(());
            }
            let outcome = self.open_in(file, place);
            outcome.and(answer((self.calls.H5F_efc_close)(parent, file)).map(drop))
        };
        host.quietly(open).map(|()| self.opened(place))
    }

    /// # Safety
    /// `file` must be the source's, and open.
    unsafe fn open_in(&self, file: Ptr, place: Place) -> Result<(), Reason> {
        let (source, mapping) = (self.source_pointer(place), self.entry(place.mapping).1);
        // Before version 2, a dataset that fails to open for any reason counts as missing.
        let (tells_apart, mut exists) = (self.native.host().version.0 >= 2, true);
        // SAFETY: the caller's promise. The source and its mapping are changed as HDF5's own opening changes them.
        unsafe {
            let (root, name) = (self.calls.root_of(file), (*source).dataset_name);
            if tells_apart {
                answer((self.calls.H5G_loc_exists)(&root, name, &mut exists))?;
            }
            let dataset =
                if exists { (self.calls.H5D__open_name)(&root, name, self.storage().source_dapl) } else { null_mut() };
            if dataset.is_null() && exists && tells_apart {
                return Err(Reason::Metadata);
            }
            ((*source).dataset, (*source).exists) = (dataset, (!dataset.is_null()).into());
            if let Some(opened) = self.opened(place).filter(|_| (*mapping).source_extent != EXTENT_IS_KNOWN) {
                answer((self.calls.H5S_extent_copy)((*mapping).source_selection, opened.own_space()?))?;
                (*mapping).source_extent = EXTENT_IS_KNOWN;
            }
        }
        Ok(())
    }

    /// What [`Self::undo_opening`] needs to know of a source that is not open.
    pub(crate) fn before_opening(&self, place: Place) -> Unopened {
        Unopened { exists: self.source(place).exists, source_extent: self.mapping(place.mapping).source_extent }
    }

    /// Closes a source, and has HDF5 forget what it learnt from it.
    ///
    /// # Safety
    /// As for [`Self::close`].
    pub(crate) unsafe fn undo_opening(&self, place: Place, before: Unopened) -> host::Result<()> {
        // SAFETY: the caller's promise; the list has these entries.
        unsafe {
            (*self.source_pointer(place)).exists = before.exists;
            (*self.entry(place.mapping).1).source_extent = before.source_extent;
            self.close(place)
        }
    }

    /// Closes a source. HDF5 opens it again when it needs it.
    ///
    /// # Safety
    /// Nothing may be using the source or its descriptor.
    pub(crate) unsafe fn close(&self, place: Place) -> host::Result<()> {
        if place.number.is_some_and(|number| number >= self.mapping(place.mapping).numbered_len) {
            return Ok(());
        }
        // SAFETY: the caller's promise; the list held the only pointer to this handle.
        unsafe {
            let dataset = std::mem::replace(&mut (*self.source_pointer(place)).dataset, null_mut());
            if dataset.is_null() { Ok(()) } else { check((self.calls.H5D_close)(dataset)).map(drop) }
        }
    }
}
