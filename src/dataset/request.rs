//! One dataset's part of a read or write call: from its arguments to a transfer, or to a reason against one.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::AtomicPtr;

use super::description::Chunking;
use super::dxpl::{self, Options};
use super::native::Lookup;
use super::region::{self, Bounds, Region};
use super::route::{self, Chunks, Size};
use super::selection::{self, HostSpace, Outline};
use super::state::Dataset;
use super::{Catalog, Native, Open, Reason, Transfer, file};
use crate::convert::Conversion;
use crate::host::abi::{self, Hid, Ptr};
use crate::host::{self, Host, Owned};
use crate::lock::Lock;
use crate::log::Step;
use crate::settings::Route;
use crate::space::Space;
use crate::transfer::{Direction, Executor};

/// What the program passed for one dataset.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arguments {
    pub(crate) memory_type: Hid,
    pub(crate) memory_space: Hid,
    pub(crate) file_space: Hid,
    pub(crate) buffer: Ptr,
}

pub(crate) struct Request<'a> {
    pub(crate) direction: Direction,
    pub(crate) arguments: Arguments,
    pub(crate) native: Native,
    /// Where the handle keeps the native dataset.
    pub(crate) native_slot: &'a AtomicPtr<std::ffi::c_void>,
    pub(crate) open: &'a Open,
    pub(crate) catalog: &'a Catalog,
    pub(crate) lock: &'a Lock,
    /// Whether the call came straight from the program, rather than from within another callback.
    pub(crate) is_outermost: bool,
    pub(crate) executor: Executor,
    /// The size of the selection in memory, once that is known.
    pub(crate) bytes: Cell<u64>,
    /// Set if starting a write has stored some of it, which rules out cancelling the rest.
    pub(crate) has_stored: Cell<bool>,
}

impl<'a> Request<'a> {
    pub(super) fn host(&self) -> &'static Host {
        self.native.host()
    }

    /// Whether the requests of one call can be taken in any order: they are all in one file, as HDF5 demands, and no
    /// dataset is written twice.
    pub(crate) fn are_independent(requests: &[Self]) -> bool {
        let (mut file, mut written) = (None, std::collections::HashSet::new());
        requests.iter().all(|request| {
            request.native.key().is_ok_and(|key| {
                *file.get_or_insert(key.file) == key.file
                    && (request.direction == Direction::Read || written.insert(key))
            })
        })
    }

    /// Asks the cheap questions first, so that a request which is left to HDF5 has cost next to nothing.
    pub(crate) fn inspect(&'a self) -> Result<Transfer<'a>, Reason> {
        let (host, Arguments { memory_type, file_space, buffer, .. }) = (self.host(), self.arguments);
        let owned = match file_space {
            abi::H5S_ALL => Some(self.native.get(abi::H5VL_DATASET_GET_SPACE)?),
            abi::H5S_PLIST => Some(dxpl::selection(host, self.native.dxpl)?),
            _ => None,
        };
        let selection = HostSpace::new(host, owned.as_ref().map_or(file_space, Owned::id))?;
        self.follow_habit(selection.selected)?;
        let width = if selection::is_of_kind(memory_type, abi::H5I_DATATYPE) {
            (host.api.H5Tget_size)(memory_type) as u64
        } else {
            0
        };
        self.bytes.set(selection.selected.saturating_mul(width));
        match self.executor.settings.route {
            _ if width == 0 => return Err(Reason::Invalid),
            Route::Native => return Err(Reason::Setting),
            _ if selection.selected == 0 => return Err(Reason::Empty),
            _ if buffer.is_null() => return Err(Reason::Invalid),
            _ => {}
        }
        if let Some(Err(reason)) = self.open.known() {
            return Err(reason);
        }

        let mut outline = selection.outline()?;
        if file_space == abi::H5S_PLIST {
            outline.move_to(&self.native.extent()?)?;
        }
        if self.executor.settings.route == Route::Auto {
            self.weigh(&outline, selection.selected, width)?;
        }
        self.import(selection, &outline)
    }

    /// Fails if the native connector would be quicker.
    fn weigh(&self, outline: &Outline, elements: u64, width: u64) -> Result<(), Reason> {
        let bounds = outline.bounds();
        let span = region::linear_span(&bounds, outline.dims());
        let row = bounds.last().map_or(1, |row| row.end - row.start);
        let size = Size {
            direction: self.direction,
            is_writable: self.catalog.is_writable(&self.native)?,
            elements,
            width,
            extent: outline.extent(),
            span: span.end - span.start,
            rows: elements.is_multiple_of(row).then_some(elements / row),
        };
        let verdict = if size.is_trivial() {
            Err(Reason::Small)
        } else if self.native.has_address() {
            size.weigh_contiguous(|| self.converts())
        } else if self.open.habit.is_first_look() && size.is_compact() && self.is_cheap_once(outline) {
            return Err(Reason::Small);
        } else {
            let dataset = self.catalog.describe(self.open, &self.native)?;
            match &dataset.description.chunking {
                Some(chunking) => self.weigh_chunks(&size, &dataset, chunking, &bounds),
                None => size.weigh_contiguous(|| self.converts()),
            }
        };
        verdict.inspect_err(|&reason| self.expect_more(elements, reason))
    }

    fn weigh_chunks(&self, size: &Size, dataset: &Dataset, chunking: &Chunking, bounds: &Bounds) -> Result<(), Reason> {
        let touched = Region::touched_by(bounds, &chunking.dims);
        let (count, mut state) = (touched.chunks(), dataset.state());
        let are_revisited = state.last_touched.as_ref().is_some_and(|last| last.overlap(&touched) >= count.div_ceil(2));
        state.last_touched = Some(touched);
        drop(state);
        let elements_each = chunking.bytes / dataset.description.element_size as u64;
        let chunks = Chunks { count, elements_each, are_filtered: chunking.filters.is_some(), are_revisited };
        let fit = || dataset.cache_chunks(&self.native, chunking).is_ok_and(|room| count <= room);
        size.weigh_chunks(chunks, fit, || self.converts())
    }

    /// Whether describing a chunked dataset would cost more than it could save, should this be its only request.
    fn is_cheap_once(&self, outline: &Outline) -> bool {
        // In a parallel build the question may be collective, and only the description tells.
        !self.host().is_parallel()
            && match self.native.look_up(outline.first()) {
                Ok(Lookup::Size(stored)) => route::is_quick_to_load(stored),
                Ok(_) => true,
                Err(_) => false,
            }
    }

    fn converts(&self) -> bool {
        let stored = self.native.get(abi::H5VL_DATASET_GET_TYPE);
        stored.is_ok_and(|stored| (self.host().api.H5Tequal)(stored.id(), self.arguments.memory_type) == 0)
    }

    fn import(&'a self, selection: HostSpace<'_>, outline: &Outline) -> Result<Transfer<'a>, Reason> {
        let _step = Step::new("import");
        let dataset = self.catalog.describe(self.open, &self.native)?;
        if dataset.description.file.is_writable {
            file::intent(&self.native)?;
        } else if self.direction == Direction::Write {
            return Err(Reason::Invalid);
        }
        let options = Options::of(self.host(), self.native.dxpl)?;
        let conversion = self.conversion(&dataset, options)?;

        // Inside a callback the lock stays exclusive, so its transition has not run.
        self.catalog.settle();
        let extent = dataset.extent(&self.native)?;
        let chunk_rank = dataset.description.chunking.as_ref().map_or(extent.rank(), |chunking| chunking.dims.len());
        if chunk_rank != extent.rank() || outline.dims() != extent.dims() {
            return Err(Reason::Selection);
        }
        let file = selection.select_in(&extent, outline)?;
        let memory = match self.arguments.memory_space {
            abi::H5S_ALL => file.clone(),
            abi::H5S_BLOCK => Space::simple(&[file.selected()])?,
            id => HostSpace::new(self.host(), id)?.import_matching(file.selected())?,
        };
        let bounds = outline.bounds();
        let transfer =
            Transfer { request: self, native: self.native, dataset, options, file, memory, bounds, conversion };
        if transfer.has_erratic_offset() { Err(Reason::Selection) } else { Ok(transfer) }
    }

    fn conversion(&self, dataset: &Dataset, options: Options) -> Result<Conversion, Reason> {
        let (number, memory_type) = (dataset.description.number, self.arguments.memory_type);
        let owned = number.is_none().then(|| self.native.get(abi::H5VL_DATASET_GET_TYPE)).transpose()?;
        let stored = number.map(host::Global::get).or(owned.as_ref().map(Owned::id)).ok_or(Reason::Invalid)?;
        if host::check((self.host().api.H5Tequal)(stored, memory_type))? > 0 {
            return Ok(Conversion::copy(dataset.description.element_size));
        }
        if options.has_conversion_callback {
            return Err(Reason::ConversionCallback);
        }
        let (src, dst) = if self.direction == Direction::Read { (stored, memory_type) } else { (memory_type, stored) };
        let conversion = self.catalog.conversions.between(src, dst)?;
        let fits = conversion.src_size().max(conversion.dst_size()) <= options.conversion_buffer;
        if fits { Ok(conversion) } else { Err(Reason::Conversion) }
    }
}
