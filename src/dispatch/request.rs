//! A request, and the loop that takes it to a decision.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::cached_box::CachedBox;
use super::catalog::{Attachment, Catalog, OpenDataset};
use super::import::Imported;
use super::virtual_read::Part;
use super::write::Distribution;
use crate::coherence::{RangeLock, State, Stop, Target};
use crate::dataset::{self, Caches, Description, FileFacts, HostSpace, Native, Outline};
use crate::direction::Direction;
use crate::host::abi::{self, Hid, Ptr};
use crate::host::{self, Host, Owned};
use crate::lock::Guard;
use crate::log::Step;
use crate::reason::Reason;
use crate::route::{self, Decision, Facts, Strategy};
use crate::settings::Route;
use crate::transfer::{ChunkIndex, Executor, Job, Plan};

/// What the program passed for one dataset.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arguments {
    pub(crate) memory_type: Hid,
    pub(crate) memory_space: Hid,
    pub(crate) file_space: Hid,
    pub(crate) buffer: Ptr,
}

/// One dataset's part of a read or write call.
pub(crate) struct Request<'a> {
    pub(crate) direction: Direction,
    pub(crate) arguments: Arguments,
    pub(crate) native: Native,
    pub(crate) attachment: &'a Attachment,
    pub(crate) catalog: &'static Catalog,
    pub(crate) executor: Executor,
    /// Whether the call comes from within another callback.
    pub(crate) is_in_callback: bool,
}

impl Request<'_> {
    /// Whether the requests of one call can be taken in any order: they are all in one file, as HDF5 demands, and no
    /// dataset is written twice.
    pub(crate) fn are_independent(requests: &[Self]) -> bool {
        let (mut file, mut written) = (None, std::collections::HashSet::new());
        requests.iter().all(|request| {
            request.attachment.dataset().is_some_and(|&OpenDataset { key, .. }| {
                *file.get_or_insert(key.file) == key.file
                    && (request.direction == Direction::Read || written.insert(key))
            })
        })
    }
}

/// Takes the exclusive lock, for a change that HDF5 makes. No range lock may be held.
pub(super) type Exclusively<'a> = &'a dyn Fn() -> host::Result<Guard<'static>>;

/// A transfer that has begun.
pub(crate) enum Started {
    Done,
    /// The rest needs nothing from HDF5. The locks must be kept until the job has run.
    Pending(Box<Job>, Vec<RangeLock>),
}

/// A request on its way. Beside each fact that the route has asked for, it keeps what that was drawn from.
pub(crate) struct Dispatch<'a> {
    pub(super) request: &'a Request<'a>,
    pub(super) facts: Facts,
    /// The file selection, and its ID if that is ours.
    pub(super) selection: Option<(HostSpace<'static>, Option<Owned<'static>>)>,
    /// What stands in for the selections in the read of a virtual dataset's source.
    pub(super) part: Option<Part>,
    pub(super) outline: Option<Outline>,
    pub(super) cached_box: Option<CachedBox>,
    pub(super) imported: Option<Imported>,
    pub(super) plan: Option<Arc<Plan>>,
    pub(super) caches: Option<Caches<'a>>,
    pub(super) state: State,
    pub(super) address: Option<u64>,
    pub(super) locations: Option<Arc<ChunkIndex>>,
    pub(super) distribution: Distribution,
    /// Set once something has been moved or allocated, which rules out cancelling the rest.
    pub(crate) has_begun: bool,
}

impl<'a> Dispatch<'a> {
    /// # Safety
    /// The request's buffer must be as `H5Dread` or `H5Dwrite` requires, until the job that this leads to has run.
    #[inline]
    pub(crate) unsafe fn new(request: &'a Request<'a>) -> Self {
        Self {
            request,
            facts: Facts::new(request.direction, request.executor.settings.route),
            selection: None,
            part: None,
            outline: None,
            cached_box: None,
            imported: None,
            plan: None,
            caches: None,
            state: State::InFile,
            address: None,
            locations: None,
            distribution: Distribution::default(),
            has_begun: false,
        }
    }

    /// The size of the selection in memory.
    pub(crate) fn bytes(&self) -> u64 {
        self.facts.bytes()
    }

    /// Goes as far as the decision can without facts that other transfers change. It changes nothing itself.
    #[inline]
    pub(crate) fn inspect(&mut self) -> Result<(), Reason> {
        self.facts.obstacle = self.measure().err();
        loop {
            match route::decide(&self.facts) {
                Decision::Native(reason) => return Err(reason),
                Decision::Need(fact) if !fact.is_volatile() => self.facts.obstacle = self.gather(fact).err(),
                _ => return Ok(()),
            }
        }
    }

    /// After [`Self::inspect`], does whatever else needs HDF5.
    pub(crate) fn start(&mut self, exclusively: Exclusively<'_>) -> Result<Started, Stop> {
        // The transition has failed, or has not run because the lock stays exclusive through a callback.
        if self.request.catalog.changed_files.is_pending() {
            if self.request.is_in_callback {
                return Err(Reason::Setting.into());
            }
            self.request.catalog.changed_files.flush()?;
        }
        let started = self.act(exclusively);
        if started.is_ok() {
            self.request.attachment.precedent.interrupt();
        }
        self.request.attachment.dataset().inspect(|dataset| dataset.keeps_anything.store(true, Relaxed));
        started
    }

    fn act(&mut self, exclusively: Exclusively<'_>) -> Result<Started, Stop> {
        loop {
            let strategy = self.decide()?;
            let _step = Step::new("start");
            match strategy {
                Strategy::CopyCachedBox => return Ok(self.copy_cached_box()),
                Strategy::ReadContiguous => return self.read_contiguous(),
                Strategy::ReadChunks => return self.read_chunks(),
                Strategy::ReadSources => return self.read_sources(),
                Strategy::WriteContiguous => return self.write_contiguous(),
                Strategy::WriteChunks => return self.write_chunks(exclusively),
                Strategy::Allocate => self.allocate(exclusively)?,
                Strategy::EnlargeCache(chunks) => self.enlarge_cache(chunks)?,
            }
        }
    }

    pub(super) fn decide(&mut self) -> Result<Strategy, Stop> {
        loop {
            match route::decide(&self.facts) {
                Decision::Native(reason) => return Err(reason.into()),
                Decision::Need(fact) if fact.is_volatile() => self.gather_volatile(fact)?,
                Decision::Need(fact) => self.facts.obstacle = self.gather(fact).err(),
                Decision::Direct(strategy) => return Ok(strategy),
            }
        }
    }

    /// To be called before the request goes to the native connector.
    #[inline]
    pub(crate) fn fall_back(&self, reason: Reason, exclusively: Exclusively<'_>) -> host::Result<()> {
        let Facts { elements, width, setting, precedent, is_cheap_once, access, layout, .. } = self.facts;
        if precedent.is_some() {
            // Nothing was asked.
        } else if matches!(reason, Reason::Invalid | Reason::Metadata | Reason::Memory) {
            // Whatever our questions ran into, the native connector now reports in its own words.
            self.host().clear_errors();
        } else if setting == Route::Auto
            && is_cheap_once != Some(true)
            && access.is_some_and(|access| !access.is_inherited)
        {
            let is_tiny = route::is_tiny(elements, self.bytes(), reason)
                || (layout.is_some_and(|layout| layout.is_virtual) && route::is_tiny_for_virtual(self.bytes(), reason));
            let (own, memory_type) = (&self.request.attachment.precedent, self.request.arguments.memory_type);
            if is_tiny || reason == Reason::Small {
                own.set(elements, (memory_type, width), reason, is_tiny);
            } else {
                own.interrupt();
            }
        }
        if self.request.direction == Direction::Read {
            return Ok(());
        }
        // A write that had begun has been counted.
        if !self.has_begun {
            self.count_distributed();
        }
        self.preload(exclusively)
    }

    /// A damaged chunk is for the program's filter callback to judge, which only a native read consults.
    pub(crate) fn has_filter_callback(&self) -> bool {
        self.facts.import.is_some_and(|import| import.has_filter_callback)
    }

    /// Finds the facts that every request needs.
    #[inline]
    fn measure(&mut self) -> Result<(), Reason> {
        let (Request { native, attachment, .. }, host) = (self.request, self.host());
        let Arguments { memory_type, file_space, buffer, .. } = self.request.arguments;
        let owned = match file_space {
            abi::H5S_ALL => Some(native.space()?),
            abi::H5S_PLIST => Some(dataset::listed_selection(host, native.dxpl)?),
            _ => None,
        };
        let selection = HostSpace::new(host, owned.as_ref().map_or(file_space, Owned::id))?;
        self.selection = Some((selection, owned));
        let facts = &mut self.facts;
        (facts.elements, facts.has_buffer) = (selection.selected, !buffer.is_null());
        if let Some((reason, width)) = attachment.precedent.follow(selection.selected, memory_type) {
            (facts.precedent, facts.width) = (Some(reason), width);
        } else if dataset::is_of_kind(memory_type, abi::H5I_DATATYPE) {
            facts.width = (host.api.H5Tget_size)(memory_type) as u64;
            facts.follows_cache_hit = attachment.precedent.hits_cache.load(Relaxed);
        }
        Ok(())
    }

    pub(super) fn host(&self) -> &'static Host {
        self.request.native.host()
    }

    pub(super) fn dataset(&self) -> Result<&'a OpenDataset, Reason> {
        self.request.attachment.dataset().ok_or(Reason::UnknownHost)
    }

    pub(super) fn description(&self) -> Result<&'a Description, Reason> {
        let (dataset, Request { native, catalog, .. }) = (self.dataset()?, self.request);
        // Describing a fill value of variable length makes HDF5 settle on its own allocator for the rest of the call.
        if dataset.description.get().is_none()
            && dataset::has_allocator(self.host(), native.dxpl)
            && catalog.conversions.import(native.get(abi::H5VL_DATASET_GET_TYPE)?.id())?.has_variable_length()
        {
            return Err(Reason::VariableLength);
        }
        let describe = || {
            let own_file = self.host().is_parallel().then(|| catalog.files.mpi.open(dataset.key.file)).flatten();
            let file = own_file
                .as_deref()
                .map_or_else(|| catalog.files.facts(native, dataset.key.file), |file| Ok(FileFacts::of_mpi(file)));
            Description::of(native, file?, &catalog.conversions, &catalog.internals)
                .inspect(|_| dataset.coherence.kept().own_file = own_file)
        };
        dataset.description.get_or_init(describe).as_ref().map_err(|&reason| reason)
    }

    // The route asks for each of these before anything that is drawn from it.

    pub(super) fn selection(&self) -> HostSpace<'static> {
        self.selection.as_ref().expect("the request has been measured").0
    }

    pub(super) fn outline(&self) -> &Outline {
        self.outline.as_ref().expect("the shape is known")
    }

    pub(super) fn imported(&self) -> &Imported {
        self.imported.as_ref().expect("the request has been imported")
    }

    pub(super) fn plan(&self) -> &Arc<Plan> {
        self.plan.as_ref().expect("the request has a plan")
    }

    pub(super) fn locations(&self) -> &Arc<ChunkIndex> {
        self.locations.as_ref().expect("the chunks have been located")
    }

    pub(super) fn target(&self) -> Result<Target<'_>, Reason> {
        let (Imported { file, memory, bounds, .. }, Request { native, arguments, .. }) =
            (self.imported(), self.request);
        let (description, Arguments { memory_type, buffer, .. }) = (self.description()?, *arguments);
        Ok(Target { native: *native, description, plan: self.plan(), file, memory, bounds, memory_type, buffer })
    }
}
