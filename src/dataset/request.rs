//! One dataset's part of a read or write call: from its arguments to a transfer, or to a reason against one.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::description::Chunking;
use super::dxpl::{self, Options};
use super::region::{self, Region};
use super::route::{Reach, Size};
use super::selection::HostSpace;
use super::state::Dataset;
use super::{Catalog, Native, Open, Pass, Reason, file};
use crate::host::abi::{self, Hid, Ptr};
use crate::host::{self, Failure, Host, Owned};
use crate::lock::{Guard, Lock};
use crate::settings::Route;
use crate::space::Space;
use crate::transfer::convert::Conversion;
use crate::transfer::{Codec, Direction, Executor, Grid, Job, Plan, TransferError, UserBuffer};

/// How many tiny requests go by after one that was looked at.
const CREDIT: u32 = 63;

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
}

/// A request that can go direct, as far as can be told without touching the file.
pub(crate) struct Transfer<'a> {
    pub(super) request: &'a Request<'a>,
    pub(super) native: Native,
    pub(super) dataset: Arc<Dataset>,
    pub(super) options: Options,
    pub(super) file: Space,
    pub(super) memory: Space,
    pub(super) bounds: Vec<Range<u64>>,
    conversion: Conversion,
}

/// A transfer that has begun.
pub(crate) enum Started {
    Done,
    /// The rest needs nothing from HDF5. The pass must be kept until the job has run.
    Pending(Box<Job>, Option<Pass>),
}

/// Why a transfer did not go through.
pub(crate) enum Stop {
    /// Nothing is lost; the native connector is to do it all.
    Native(Reason),
    Failed(host::Error),
}

impl From<Reason> for Stop {
    fn from(reason: Reason) -> Self {
        Self::Native(reason)
    }
}

impl From<host::Error> for Stop {
    fn from(error: host::Error) -> Self {
        Self::Failed(error)
    }
}

impl Direction {
    /// The error of a transfer of the dataset called `name`.
    pub(crate) fn failure(self, name: &str, error: &TransferError) -> host::Error {
        let (failure, verb) = if self == Self::Read { (Failure::Read, "read") } else { (Failure::Write, "write") };
        host::Error::new(failure, format_args!("cannot {verb} dataset {name}: {error}"))
    }
}

impl<'a> Request<'a> {
    fn host(&self) -> &'static Host {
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
        if self.is_habitual() {
            return Err(Reason::Small);
        }
        let (host, Arguments { memory_type, file_space, buffer, .. }) = (self.host(), self.arguments);
        if (host.api.H5Iget_type)(memory_type) != abi::H5I_DATATYPE {
            return Err(Reason::Invalid);
        }
        let owned = match file_space {
            abi::H5S_ALL => Some(self.native.get(abi::H5VL_DATASET_GET_SPACE)?),
            abi::H5S_PLIST => Some(dxpl::selection(host, self.native.dxpl)?),
            _ => None,
        };
        let selection = HostSpace::new(host, owned.as_ref().map_or(file_space, Owned::id))?;
        let (elements, element_size) = (selection.selected()?, (host.api.H5Tget_size)(memory_type) as u64);
        self.bytes.set(elements.saturating_mul(element_size));
        match self.executor.settings.route {
            Route::Native => return Err(Reason::Setting),
            _ if elements == 0 => return Err(Reason::Empty),
            _ if buffer.is_null() => return Err(Reason::Invalid),
            _ => {}
        }
        if let Some(Err(reason)) = self.open.known() {
            return Err(reason);
        }

        let claimed = self.claimed_extent(selection)?;
        let size = Size { direction: self.direction, elements, width: element_size, extent: claimed.elements() };
        let weighs_cost = self.executor.settings.route == Route::Auto && !size.is_large();
        if weighs_cost && size.is_trivial() {
            return Err(self.small(size));
        }
        if file_space != abi::H5S_PLIST {
            selection.require_valid()?;
        }
        let bounds = selection.bounds(claimed.rank())?;
        if weighs_cost && size.is_small(self.reach(&bounds, claimed.dims())?, || self.converts()) {
            return Err(self.small(size));
        }
        self.import(selection, &claimed, bounds)
    }

    /// The extent that the file selection is made on.
    fn claimed_extent(&self, selection: HostSpace<'_>) -> Result<Space, Reason> {
        if self.arguments.file_space != abi::H5S_PLIST {
            return selection.extent();
        }
        let extent = self.native.extent()?;
        if extent.rank() == selection.rank() { Ok(extent) } else { Err(Reason::Selection) }
    }

    fn is_habitual(&self) -> bool {
        let (habit, Arguments { memory_type, file_space, .. }) = (&self.open.habit, self.arguments);
        let credit = habit.credit.load(Relaxed);
        if credit == 0 || memory_type != habit.memory_type.load(Relaxed) {
            return false;
        }
        habit.credit.store(credit - 1, Relaxed);
        let elements = HostSpace::new(self.host(), file_space).and_then(HostSpace::selected).unwrap_or(u64::MAX);
        self.bytes.set(elements.saturating_mul(habit.element_size.load(Relaxed)));
        elements <= habit.elements.load(Relaxed)
    }

    fn small(&self, size: Size) -> Reason {
        let habit = &self.open.habit;
        habit.elements.store(size.elements, Relaxed);
        habit.memory_type.store(self.arguments.memory_type, Relaxed);
        habit.element_size.store(size.width, Relaxed);
        habit.credit.store(if size.is_tiny() { CREDIT } else { 0 }, Relaxed);
        Reason::Small
    }

    fn reach(&self, bounds: &[Range<u64>], dims: &[u64]) -> Result<Reach, Reason> {
        let span = region::linear_span(bounds, dims);
        if self.native.has_address() {
            return Ok(Reach::Contiguous(span.end - span.start));
        }
        Ok(match &self.catalog.describe(self.open, &self.native)?.description.chunking {
            None => Reach::Contiguous(span.end - span.start),
            Some(chunking) if chunking.filters.is_some() => Reach::Filtered,
            Some(chunking) => Reach::Chunks(Region::touched_by(bounds, &chunking.dims).chunks()),
        })
    }

    fn converts(&self) -> bool {
        let stored = self.native.get(abi::H5VL_DATASET_GET_TYPE);
        stored.is_ok_and(|stored| (self.host().api.H5Tequal)(stored.id(), self.arguments.memory_type) == 0)
    }

    fn import(
        &'a self,
        selection: HostSpace<'_>,
        claimed: &Space,
        bounds: Vec<Range<u64>>,
    ) -> Result<Transfer<'a>, Reason> {
        let (host, Arguments { memory_space, .. }) = (self.host(), self.arguments);
        let dataset = self.catalog.describe(self.open, &self.native)?;
        let is_writable = dataset.description.file.is_writable;
        if is_writable {
            file::intent(&self.native)?;
        } else if self.direction == Direction::Write {
            return Err(Reason::Invalid);
        }
        let options = Options::of(host, self.native.dxpl)?;
        let conversion = self.conversion(&dataset, options)?;

        // Inside a callback the lock stays exclusive, so its transition has not run.
        self.catalog.settle();
        let extent = dataset.extent(&self.native)?;
        let rank_fits =
            dataset.description.chunking.as_ref().is_none_or(|chunking| chunking.dims.len() == extent.rank());
        if !rank_fits || claimed.dims() != extent.dims() {
            return Err(Reason::Selection);
        }
        let file = selection.select_in(&extent)?;
        let memory = match memory_space {
            abi::H5S_ALL => file.clone(),
            abi::H5S_BLOCK => Space::simple(&[file.selected()])?,
            id => {
                let space = HostSpace::new(host, id)?.require_valid()?;
                if space.selected()? != file.selected() {
                    return Err(Reason::Invalid);
                }
                space.select_in(&space.extent()?)?
            }
        };
        if !file.is_valid() || file.selected() != selection.selected()? || memory.selected() != file.selected() {
            return Err(Reason::Invalid);
        }
        let transfer =
            Transfer { request: self, native: self.native, dataset, options, file, memory, bounds, conversion };
        if transfer.has_erratic_offset() { Err(Reason::Selection) } else { Ok(transfer) }
    }

    fn conversion(&self, dataset: &Dataset, options: Options) -> Result<Conversion, Reason> {
        let number = dataset.description.number;
        let owned = number.is_none().then(|| self.native.get(abi::H5VL_DATASET_GET_TYPE)).transpose()?;
        let stored = number.map(host::Global::get).or(owned.as_ref().map(Owned::id)).ok_or(Reason::Invalid)?;
        let conversion = match self.direction {
            Direction::Read => self.catalog.conversions.between(stored, self.arguments.memory_type)?,
            Direction::Write => self.catalog.conversions.between(self.arguments.memory_type, stored)?,
        };
        let is_plain = (self.host().api.H5Tequal)(stored, self.arguments.memory_type) > 0;
        if !is_plain && options.has_conversion_callback {
            Err(Reason::ConversionCallback)
        } else if !is_plain && options.conversion_buffer < conversion.src_size().max(conversion.dst_size()) {
            Err(Reason::Conversion)
        } else {
            Ok(conversion)
        }
    }
}

impl Transfer<'_> {
    /// Does whatever needs HDF5.
    ///
    /// # Safety
    /// The request's buffer must be as `H5Dread` or `H5Dwrite` requires, until the job that this gives has run.
    pub(crate) unsafe fn start(mut self) -> Result<Started, Stop> {
        let _span = tracing::debug_span!("start").entered();
        // An earlier dataset of the same call may have changed things.
        self.request.catalog.settle();
        match self.request.direction {
            Direction::Read => self.read(),
            Direction::Write => self.write(),
        }
    }

    pub(crate) fn has_filter_callback(&self) -> bool {
        self.options.has_filter_callback && self.dataset.description.filters().is_some()
    }

    /// Whether HDF5 would misplace the data because of an offset in memory. It drops the offsets of axes that the file
    /// lacks, and applies the others twice to some chunks when there are several.
    fn has_erratic_offset(&self) -> bool {
        let Arguments { memory_space, file_space, .. } = self.request.arguments;
        let is_shifted = |skipped| self.memory.offset().iter().rev().skip(skipped).any(|&by| by != 0);
        let is_split = |chunking: &Chunking| Region::touched_by(&self.bounds, &chunking.dims).chunks() > 1;
        ![abi::H5S_ALL, file_space].contains(&memory_space)
            && is_shifted(0)
            && (is_shifted(self.file.rank()) || self.dataset.description.chunking.as_ref().is_some_and(is_split))
    }

    pub(super) fn route(&self) -> Route {
        self.request.executor.settings.route
    }

    pub(super) fn grid(&self) -> Grid {
        match &self.dataset.description.chunking {
            Some(chunking) => Grid::chunked(self.file.dims(), &chunking.dims),
            None => Grid::sliced(self.file.dims(), self.dataset.description.element_size),
        }
    }

    pub(super) fn conversion(&self) -> &Conversion {
        &self.conversion
    }

    pub(super) fn plan(&self) -> Result<Plan, Reason> {
        // SAFETY: plans are made only under `start`, whose caller vouches for the buffer.
        let buffer = unsafe { UserBuffer::new(self.request.arguments.buffer.cast()) };
        Plan::new(self.request.direction, self.grid(), (&self.file, &self.memory), self.conversion.clone(), buffer)?
            .ok_or(Reason::Selection)
    }

    pub(super) fn codec(&self) -> Option<Codec> {
        self.dataset.description.filters().map(|filters| Codec {
            pipeline: Arc::clone(&filters.pipeline),
            raw_edges: filters.raw_edges,
            verify_checksums: self.options.verify_checksums,
        })
    }

    /// Waits for the transfers that this one must not overlap.
    pub(super) fn admit(&self, plan: &Plan) -> Option<Pass> {
        self.dataset.description.file.is_writable.then(|| {
            let range = match self.dataset.description.chunking {
                Some(_) => plan.chunk(0).0..plan.chunk(plan.tiles() - 1).0 + 1,
                None => region::linear_span(&self.bounds, self.file.dims()),
            };
            self.request.catalog.traffic().admit(self.dataset.key, range, self.request.direction)
        })
    }

    /// Takes the exclusive lock, for a change that HDF5 makes. No pass may be held.
    pub(super) fn exclusively(&self) -> host::Result<Guard<'_>> {
        self.request.lock.upgrade().map_err(|error| host::Error::new(Failure::Other, error))
    }

    pub(super) fn failure(&self, error: &TransferError) -> Stop {
        if error.is_tolerated_natively() || (self.has_filter_callback() && self.request.direction == Direction::Read) {
            return Stop::Native(Reason::Filter);
        }
        Stop::Failed(self.request.direction.failure(&self.native.name(), error))
    }

    /// Where contiguous storage starts, if it is allocated and all inside the file.
    pub(super) fn address(&self) -> Result<Option<u64>, Reason> {
        let Some(address) = self.native.address()? else { return Ok(None) };
        let bytes = self.file.elements().checked_mul(self.dataset.description.element_size as u64);
        let end = bytes.and_then(|bytes| address.checked_add(bytes)).ok_or(Reason::Invalid)?;
        if end <= self.native.file_end()? { Ok(Some(address)) } else { Err(Reason::Invalid) }
    }
}
