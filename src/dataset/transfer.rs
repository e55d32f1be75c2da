//! A request that is going direct: what reads and writes have in common.

use std::ops::Range;
use std::sync::Arc;

use super::description::Chunking;
use super::dxpl::Options;
use super::region::{self, Region};
use super::state::Dataset;
use super::{Arguments, Native, Pass, Reason, Request};
use crate::convert::Conversion;
use crate::host::{self, Failure, abi};
use crate::lock::Guard;
use crate::log::Step;
use crate::settings::Route;
use crate::space::Space;
use crate::transfer::{ChunkFault, ChunkId, Codec, Direction, Grid, Job, Plan, TransferError, UserBuffer};

/// A request that can go direct, as far as can be told without touching the file.
pub(crate) struct Transfer<'a> {
    pub(super) request: &'a Request<'a>,
    pub(super) native: Native,
    pub(super) dataset: Arc<Dataset>,
    pub(super) options: Options,
    pub(super) file: Space,
    pub(super) memory: Space,
    pub(super) bounds: Vec<Range<u64>>,
    pub(super) conversion: Conversion,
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

impl Transfer<'_> {
    /// Does whatever needs HDF5.
    ///
    /// # Safety
    /// The request's buffer must be as `H5Dread` or `H5Dwrite` requires, until the job that this gives has run.
    pub(crate) unsafe fn start(mut self) -> Result<Started, Stop> {
        let _step = Step::new("start");
        // An earlier dataset of the same call may have changed things.
        self.request.catalog.settle();
        let started = match self.request.direction {
            Direction::Read => self.read(),
            Direction::Write => self.write(),
        };
        if let Err(Stop::Native(reason @ (Reason::NativeCache | Reason::PartialChunk))) = started
            && self.route() == Route::Auto
        {
            self.request.expect_more(self.file.selected(), reason);
        }
        started
    }

    pub(crate) fn has_filter_callback(&self) -> bool {
        self.options.has_filter_callback && self.dataset.description.filters().is_some()
    }

    /// Whether HDF5 would misplace the data because of an offset in memory. It drops the offsets of axes that the file
    /// lacks, and applies the others twice to some chunks when there are several.
    pub(super) fn has_erratic_offset(&self) -> bool {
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

    /// Refuses a stored size above `most`, before any memory is taken for the chunk.
    pub(super) fn check_size(&self, grid: &Grid, id: ChunkId, size: u64, most: usize) -> Result<(), Stop> {
        let most = most as u64;
        if size <= most { Ok(()) } else { Err(self.failure(&grid.fault(id, ChunkFault::Size { actual: size, most }))) }
    }

    /// Where contiguous storage starts, if it is allocated and all inside the file.
    pub(super) fn address(&self) -> Result<Option<u64>, Reason> {
        let Some(address) = self.native.address()? else { return Ok(None) };
        let bytes = self.file.elements().checked_mul(self.dataset.description.element_size as u64);
        let end = bytes.and_then(|bytes| address.checked_add(bytes)).ok_or(Reason::Invalid)?;
        if end <= self.native.file_end()? { Ok(Some(address)) } else { Err(Reason::Invalid) }
    }
}
