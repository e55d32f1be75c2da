//! Answers the route's questions. None of the answers makes HDF5 write.

#![forbid(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use super::Dispatch;
use crate::coherence::{self, State, Stop};
use crate::dataset::{self, CacheLimits, Chunking, Outline, Region};
use crate::direction::Direction;
use crate::host::abi;
use crate::io::lock;
use crate::reason::Reason;
use crate::route::{self, Access, Caches, Capacity, Chunks, Coverage, Fact, Heap, Layout, Shape, Storage};
use crate::transfer::Grid;

impl<'a> Dispatch<'a> {
    /// Fails with what rules the direct route out.
    pub(super) fn gather(&mut self, fact: Fact) -> Result<(), Reason> {
        match fact {
            Fact::CachedBox => self.facts.is_cached_box = Some(self.find_cached_box()),
            Fact::Shape => self.facts.shape = Some(self.shape()?),
            Fact::Access => self.facts.access = Some(self.access()?),
            Fact::HasAddress => self.facts.has_address = Some(self.request.native.has_address()),
            Fact::Converts => self.facts.converts = Some(self.converts()),
            Fact::Heap => self.facts.heap = Some(self.heap()?),
            Fact::CheapOnce => self.facts.is_cheap_once = Some(self.is_cheap_once()?),
            Fact::Layout => self.facts.layout = Some(self.layout()?),
            Fact::Capacity => self.facts.capacity = Some(self.capacity()?),
            Fact::Import => self.facts.import = Some(self.import()?),
            Fact::Coverage => self.facts.coverage = Some(self.coverage()?),
            Fact::Plan => self.facts.tiles = Some(self.make_plan()?),
            _ => unreachable!("{fact:?} is volatile"),
        }
        Ok(())
    }

    pub(super) fn gather_volatile(&mut self, fact: Fact) -> Result<(), Stop> {
        if self.facts.caches.is_none() {
            self.facts.caches = Some(self.observe()?);
        }
        match fact {
            Fact::Caches => {}
            Fact::HasDirty => self.facts.has_dirty = Some(self.caches.is_some_and(coherence::has_dirty)),
            Fact::Storage => self.facts.storage = Some(self.storage()?),
            Fact::Index => self.facts.index = Some(self.index()?),
            Fact::Locations(locator) => self.locate(locator)?,
            Fact::Destinations(policy) => self.facts.own_chunks = Some(self.distribute(policy)?),
            Fact::LossyDestinations => self.facts.own_chunks = Some(self.distribute_lossy()?),
            _ => unreachable!("{fact:?} is not volatile"),
        }
        Ok(())
    }

    fn shape(&mut self) -> Result<Shape, Reason> {
        if let Some(&Err(reason)) = self.dataset()?.description.get() {
            return Err(reason);
        }
        let outline = self.part.as_ref().map_or_else(|| self.selection().outline(), |part| Outline::of(&part.file))?;
        let outline = self.outline.insert(outline);
        if self.request.arguments.file_space == abi::H5S_PLIST {
            outline.move_to(&self.request.native.extent()?)?;
        }
        let (elements, row) = (self.facts.elements, outline.axes().next_back().map_or(1, |row| row.end - row.start));
        let span = dataset::linear_span(&outline.bounds(), outline.dims());
        let rows = elements.is_multiple_of(row).then_some(elements / row);
        Ok(Shape { extent: outline.extent(), span: span.end - span.start, rows })
    }

    fn access(&self) -> Result<Access, Reason> {
        let flags = self.request.native.intent()?;
        if flags & abi::H5F_ACC_SWMR_WRITE != 0 {
            return Err(Reason::Swmr);
        }
        let is_writable = flags & abi::H5F_ACC_RDWR != 0;
        let is_inherited = is_writable && self.request.catalog.files.is_inherited(self.dataset()?.key.file);
        Ok(Access { is_writable, is_inherited })
    }

    pub(super) fn converts(&self) -> bool {
        let stored = self.request.native.get(abi::H5VL_DATASET_GET_TYPE);
        stored.is_ok_and(|stored| (self.host().api.H5Tequal)(stored.id(), self.request.arguments.memory_type) == 0)
    }

    fn heap(&self) -> Result<Heap, Reason> {
        if !self.is_variable() {
            return Ok(Heap::Nothing);
        }
        let is_scattered =
            lock(&self.dataset()?.history).wastes_heap.as_ref().is_some_and(|wastes| wastes.load(Relaxed));
        Ok(if is_scattered { Heap::Scattered } else { Heap::Neighbours })
    }

    /// It asks about the memory type, which takes less time than describing the dataset.
    fn is_variable(&self) -> bool {
        if let Some(Ok(description)) = self.dataset().ok().and_then(|dataset| dataset.description.get()) {
            return description.heap.is_some();
        }
        let (api, ty) = (&self.host().api, self.request.arguments.memory_type);
        match (api.H5Tget_class)(ty) {
            abi::H5T_STRING => (api.H5Tis_variable_str)(ty) > 0,
            abi::H5T_VLEN => true,
            abi::H5T_COMPOUND | abi::H5T_ARRAY => (api.H5Tdetect_class)(ty, abi::H5T_VLEN) > 0,
            _ => false,
        }
    }

    fn is_cheap_once(&self) -> Result<bool, Reason> {
        let dataset = self.dataset()?;
        let is_first = !std::mem::replace(&mut lock(&dataset.history).has_requests, true);
        // In a writable file, asking for a chunk's size would write it out. In a parallel build the question may be
        // collective, and only the description tells.
        let is_quick = || match self.facts.access {
            Some(Access { is_writable: true, .. }) => true,
            _ if self.host().is_parallel() => false,
            _ => self
                .request
                .native
                .chunk_size(self.outline().first())
                .ok()
                .flatten()
                .is_none_or(route::is_quick_to_load),
        };
        Ok(is_first && dataset.description.get().is_none() && is_quick())
    }

    pub(super) fn chunking(&self) -> Result<&'a Chunking, Reason> {
        Ok(self.description()?.chunking.as_ref().expect("only chunked datasets are asked about chunks"))
    }

    /// The chunks in the selection's bounding box.
    pub(super) fn touched(&self, chunking: &Chunking) -> Region {
        Region::touched_by(&self.outline().bounds(), &chunking.dims)
    }

    fn layout(&self) -> Result<Layout, Reason> {
        let (dataset, description) = (self.dataset()?, self.description()?);
        let width = description.element_size as u64;
        let chunks = description.chunking.as_ref().map(|chunking| {
            let touched = self.touched(chunking);
            let (count, history) = (touched.chunks(), &mut *lock(&dataset.history));
            let is_read = self.request.direction == Direction::Read;
            let last = [
                history.last_touched.replace(touched.clone()),
                is_read.then(|| history.last_read.replace(touched.clone())).flatten(),
            ];
            Chunks {
                touched: count,
                elements_each: chunking.bytes / width,
                are_filtered: chunking.filters.is_some(),
                can_encode: chunking.filters.as_ref().is_some_and(|filters| filters.can_encode)
                    && !dataset.coherence.kept().lacks_compressor,
                are_lossy: chunking.filters.as_ref().is_some_and(|filters| filters.alters_chunks),
                allocates_all: chunking.allocates_all,
                are_revisited: last.iter().flatten().any(|last| last.overlap(&touched) >= count.div_ceil(2)),
            }
        });
        Ok(Layout {
            chunks,
            is_virtual: description.is_virtual,
            has_heap: description.heap.is_some(),
            bytes: self.outline().extent().saturating_mul(width),
            has_descriptor: description.file.descriptor.is_some(),
            sieve_bytes: description.file.sieve_bytes,
            has_own_fill: description.has_own_fill,
            needs_storage: description.needs_storage,
        })
    }

    pub(super) fn capacity(&self) -> Result<Capacity, Reason> {
        let limits = self.request.catalog.internals.cache_limits(&self.request.native)?;
        Ok(self.dataset()?.coherence.kept().enlargement.capacity(limits, self.chunking()?.bytes))
    }

    /// The chunks that a write seems to complete.
    pub(super) fn finished(&self, chunking: &Chunking) -> Region {
        let (imported, is_filtered) = (self.imported(), chunking.filters.is_some());
        // An unfiltered chunk is worth making only if none of it has to be read first.
        if is_filtered || imported.file.selected() == dataset::volume(&imported.bounds) {
            let extent = (imported.file.dims(), imported.file.maxima());
            Region::finished_by(&imported.bounds, &chunking.dims, extent, !is_filtered)
        } else {
            Region(vec![0..0; chunking.dims.len()])
        }
    }

    fn coverage(&self) -> Result<Coverage, Reason> {
        let (chunking, mut history) = (self.chunking()?, lock(&self.dataset()?.history));
        let (touched, finished) = (self.touched(chunking), self.finished(chunking).chunks());
        let returns = history.last_stored.as_ref().is_some_and(|stored| stored.overlap(&touched) > 0);
        history.fills_in_steps |= returns && finished == 0;
        Ok(Coverage { finished, is_repeated: returns || history.fills_in_steps })
    }

    /// Finds the dataset's state, and with it the address of contiguous storage.
    fn observe(&mut self) -> Result<Caches, Reason> {
        let (description, request) = (self.description()?, self.request);
        let (file, is_chunked) = (description.file, description.chunking.is_some());
        let caches = || request.catalog.internals.caches(&request.native, is_chunked);
        self.caches = match (file.is_writable, is_chunked) {
            (true, false) if file.sieve_bytes < description.element_size as u64 => None,
            (true, _) => Some(caches()?),
            // Refreshing one of several handles leaves HDF5 with a wiped cache, and with a lookup that goes astray.
            (false, true) => caches().ok().filter(|caches| caches.limits() != CacheLimits::default()),
            (false, false) => None,
        };
        let Some(chunking) = &description.chunking else {
            self.state = self.caches.map_or(State::InFile, State::of_contiguous);
            self.address = self.address()?;
            let (span, width) = (
                dataset::linear_span(&self.outline().bounds(), self.outline().dims()),
                description.element_size as u64,
            );
            let window =
                self.address.and_then(|at| self.state.window_over(&(at + span.start * width..at + span.end * width)));
            return Ok(Caches { held_chunks: 0, window_overlaps: window.is_some() });
        };
        if chunking.dims.len() != self.outline().dims().len() {
            return Err(Reason::Selection);
        }
        let (grid, touched) = (Grid::chunked(self.outline().dims(), &chunking.dims), self.touched(chunking));
        self.state =
            self.caches.map_or(Ok(State::InFile), |caches| State::of_chunks(caches, description, &grid, &touched))?;
        // HDF5 would give the strings of a chunk that it holds, and not the references to them. Only the index then says
        // how that chunk is stored.
        if description.heap.is_some() && !self.state.held().ids().is_empty() {
            (self.caches, self.state) = (None, State::InFile);
        }
        Ok(Caches { held_chunks: self.state.held().ids().len() as u64, window_overlaps: false })
    }

    /// Where contiguous storage starts, if it is allocated. It must be all inside the file.
    fn address(&self) -> Result<Option<u64>, Reason> {
        let Some(address) = self.request.native.address()? else { return Ok(None) };
        let bytes = self.outline().extent().checked_mul(self.description()?.element_size as u64);
        let end = bytes.and_then(|bytes| address.checked_add(bytes)).ok_or(Reason::Metadata)?;
        if end <= self.request.native.file_end()? { Ok(Some(address)) } else { Err(Reason::Metadata) }
    }

    pub(super) fn storage(&self) -> Result<Storage, Reason> {
        let description = self.description()?;
        if let Some(chunking) = &description.chunking {
            let is_allocated = coherence::has_chunks(&self.request.native, self.caches, chunking.dims.len());
            return Ok(Storage { is_allocated, reaches_selection: false });
        }
        let written = self.address.filter(|_| self.request.direction == Direction::Write);
        let end = written.map(|address| self.target().map(|target| target.span_at(address).end)).transpose()?;
        Ok(Storage {
            is_allocated: self.address.is_some(),
            reaches_selection: end.is_some_and(|end| self.file_reaches(end)),
        })
    }

    /// A file that cannot be read counts as too short, which leaves HDF5 to meet the trouble.
    pub(super) fn file_reaches(&self, end: u64) -> bool {
        let file = self.description().ok().and_then(|description| description.file.descriptor);
        file.is_some_and(|file| file.reaches(end).unwrap_or(false))
    }
}
