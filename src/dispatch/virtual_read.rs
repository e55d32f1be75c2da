//! Starts a read of a virtual dataset: each source's part is a request of its own, and their jobs run together.

use std::cell::Cell;
use std::sync::Arc;

use super::anticipate::HeadStart;
use super::sources::Sources;
use super::{Arguments, Dispatch, Request, Started};
use crate::coherence::{RangeLock, Stop};
use crate::convert::Conversion;
use crate::dataset::{FileFacts, Mappings, Native, Outline, Place, Side, answer};
use crate::direction::Direction;
use crate::host::abi;
use crate::io::{File, lock};
use crate::reason::Reason;
use crate::route::{self, Strategy};
use crate::settings::Route;
use crate::space::{SetOp, Space};
use crate::transfer::{ChunkSet, Fill, Grid, Job, Lease, Placement, Plain, Plan, UserBuffer};

/// Sources may be virtual themselves, and in a circle.
const DEEPEST: u32 = 4;
/// So many parts keep every thread busy, and more only take memory.
const MOST_PENDING: usize = 1024;
/// A source's own scan would not reach chunks that are further ahead before it gave them up.
const MOST_STEPS_AHEAD: u64 = 32;

/// What a read of a virtual dataset takes from one source.
pub(super) struct Part {
    pub(super) file: Space,
    pub(super) memory: Space,
    pub(super) head_start: Cell<Option<HeadStart>>,
    /// How many virtual datasets are above the source.
    depth: u32,
}

/// The parts that have been started and have not run.
#[derive(Default)]
struct Pending {
    jobs: Vec<Job>,
    locks: Vec<RangeLock>,
    leases: Vec<Lease>,
}

/// The elements that are in any of `parts`, which are hyperslabs.
fn union(parts: &[Space]) -> Result<Option<Space>, Reason> {
    let (first, second) = match parts {
        [] | [_] => return Ok(parts.first().cloned()),
        _ => parts.split_at(parts.len() / 2),
    };
    Ok(union(first)?.zip(union(second)?).map(|(one, other)| one.combine(SetOp::Or, &other)).transpose()?)
}

/// What `file` has in common with a source's virtual selection, if anything.
fn intersection(file: &Space, mapped: &Space) -> Result<Option<Space>, Reason> {
    Ok(Some(file.combine(SetOp::And, mapped)?).filter(|common| common.selected() > 0))
}

impl Dispatch<'_> {
    pub(super) fn read_sources(&mut self) -> Result<Started, Stop> {
        let (dataset, Request { native, catalog, .. }) = (self.dataset()?, self.request);
        // HDF5 pairs points and offsets with the mappings in ways of its own.
        let as_hyperslab = |space: &Space| space.as_hyperslab().ok_or(Reason::Selection);
        let (file, memory) = (as_hyperslab(&self.imported().file)?, &self.imported().memory);
        let memory =
            if memory.rank() == 0 { Space::simple(&[1]).map_err(Reason::from)? } else { as_hyperslab(memory)? };
        if self.depth() >= DEEPEST {
            return Err(Reason::Virtual.into());
        }
        let mappings = Mappings::of(native, &catalog.internals, file.rank())?;

        let kept = lock(&dataset.sources).take();
        let mut sources = kept.map_or_else(|| Sources::new(catalog, &mappings, file.rank()), Ok)?;
        let mut read = VirtualRead { dispatch: self, mappings, sources: &mut sources, file, memory, has_begun: false };
        let started = read.start();
        self.has_begun |= read.has_begun;
        // A source that leads back here has put its own in meanwhile.
        let inner = lock(&dataset.sources).replace(sources);
        drop(inner);
        started
    }

    fn depth(&self) -> u32 {
        self.part.as_ref().map_or(0, |part| part.depth)
    }
}

struct VirtualRead<'a> {
    dispatch: &'a Dispatch<'a>,
    mappings: Mappings,
    sources: &'a mut Sources,
    /// The selections, with the file's as a hyperslab.
    file: Space,
    memory: Space,
    has_begun: bool,
}

impl VirtualRead<'_> {
    fn start(&mut self) -> Result<Started, Stop> {
        let places = self.sources.meeting(&self.mappings, &self.dispatch.imported().bounds)?;
        let (mut touched, mut parts) = (Vec::new(), Vec::new());
        for &place in &places {
            let mapped = self.sources.selection(&self.mappings, place, Side::Virtual)?;
            if let Some(common) = intersection(&self.file, &mapped)? {
                touched.push((place, mapped));
                parts.push(common);
            }
        }
        let count = |parts: &[Space]| parts.iter().map(Space::selected).fold(0, u64::saturating_add);
        let mut covered = union(&parts)?;
        let do_overlap = covered.as_ref().is_some_and(|covered| covered.selected() < count(&parts));
        if do_overlap && self.mappings.are_in_tree() {
            return Err(Reason::Virtual.into());
        }

        let visited = self.sources.always_visited(&self.mappings);
        // Planning is nothing beside opening a source, and HDF5 would not mind the descriptors.
        let is_weighed = route::is_source_weighed(self.dispatch.bytes(), touched.len(), visited)
            && !self.sources.has_closed_any
            && touched.iter().all(|&(place, _)| self.mappings.opened(place).is_some());
        let (mut pending, mut found, mut chunks) = (Pending::default(), Vec::new(), 0);
        for ((place, mapped), common) in touched.iter().zip(parts) {
            if do_overlap || pending.jobs.len() >= MOST_PENDING {
                self.run(std::mem::take(&mut pending))?;
            }
            let Some(source) = self.open(*place, &mut pending)? else { continue };
            let memory = self.file.project_intersection(&self.memory, &common).map_err(Reason::from)?;
            let part = self.part((*place, &source), mapped, &common, memory)?;
            part.head_start.set(self.sources.head_starts.remove(place).flatten());
            let setting = if is_weighed && found.is_empty() { self.dispatch.facts.setting } else { Route::Direct };
            let (started, has_begun) = self.dispatch_part((*place, source), part, setting, |dispatch| {
                Ok((dispatch.start(&|| unreachable!("a read changes nothing"))?, dispatch.has_begun))
            })?;
            self.has_begun |= has_begun || matches!(started, Started::Done);
            if let Started::Pending(job, locks) = started {
                chunks += job.filtered_chunks();
                pending.jobs.push(*job);
                pending.locks.extend(locks);
                pending.leases.push(Arc::clone(&self.sources.get(*place).lease));
            }
            found.push(common);
        }

        // HDF5 counts an element once for each source that has it, and fills the gaps only if that sum falls short.
        if count(&found) < self.file.selected() {
            if found.len() < touched.len() {
                covered = union(&found)?;
            }
            pending.jobs.extend(self.fill_gaps(covered.as_ref())?);
        }
        self.read_ahead(&places, &touched, chunks);
        let Pending { jobs, locks, leases } = pending;
        let job = Job::Parts(jobs, self.dispatch.request.executor, leases);
        Ok(Started::Pending(Box::new(job), locks))
    }

    /// `None` if the source is missing. Others are closed only once the process has next to no descriptors left.
    fn open(&mut self, place: Place, pending: &mut Pending) -> Result<Option<Native>, Stop> {
        if self.sources.is_short_of_descriptors && self.mappings.opened(place).is_none() {
            self.free_descriptors(pending)?;
        }
        let source = self.sources.open(&self.mappings, place)?;
        let own = self.dispatch.description()?.file.descriptor;
        if source.is_none() && own.is_some_and(File::cannot_be_cloned) && self.free_descriptors(pending)? {
            return Ok(self.sources.open(&self.mappings, place)?);
        }
        Ok(source)
    }

    fn free_descriptors(&mut self, pending: &mut Pending) -> Result<bool, Stop> {
        self.run(std::mem::take(pending))?;
        Ok(self.sources.close_idle(&self.mappings, 4 + 2 * self.dispatch.request.executor.settings.threads())?)
    }

    /// The elements of a source that stand for `common`, which is a part of its virtual selection `mapped`.
    fn part(
        &mut self,
        (place, source): (Place, &Native),
        mapped: &Space,
        common: &Space,
        memory: Space,
    ) -> Result<Part, Reason> {
        let selection = self.sources.selection(&self.mappings, place, Side::Source)?;
        let file = mapped.project_intersection(&selection, common).or(Err(Reason::Virtual))?;
        // HDF5 goes by the extent that the mapping's first source had when it was opened, and reads beyond either.
        let (dataset, assumed) =
            (self.sources.get(place).attachment.dataset().ok_or(Reason::UnknownHost)?, file.dims());
        let known = dataset.extent.known().filter(|(_, known)| known.dims() == assumed);
        let (_, extent) = known.map_or_else(|| dataset.extent.refresh(source), Ok)?;
        let is_alike = extent.dims().get(1..) == assumed.get(1..) && file.is_valid();
        let file = Some(file.with_extent_of(&extent))
            .filter(|moved| is_alike && moved.is_valid() && moved.selected() == common.selected());
        Ok(Part {
            file: file.ok_or(Reason::Virtual)?,
            memory,
            head_start: Cell::default(),
            depth: self.dispatch.depth() + 1,
        })
    }

    fn dispatch_part<T>(
        &self,
        (place, native): (Place, Native),
        part: Part,
        setting: Route,
        act: impl FnOnce(&mut Dispatch<'_>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let whole = self.dispatch.request;
        let arguments = Arguments { memory_space: abi::H5S_ALL, file_space: abi::H5S_ALL, ..whole.arguments };
        let request = Request { arguments, native, attachment: &self.sources.get(place).attachment, ..*whole };
        // SAFETY: the part's memory selection is a part of the whole request's.
        let mut dispatch = unsafe { Dispatch::new(&request) };
        let facts = &mut dispatch.facts;
        (facts.setting, facts.elements) = (setting, part.file.selected());
        (facts.width, facts.has_buffer, facts.is_cheap_once) = (self.dispatch.facts.width, true, Some(false));
        dispatch.part = Some(part);
        act(&mut dispatch)
    }

    /// Runs parts here and now, because later ones need their descriptors or overwrite their elements.
    fn run(&mut self, Pending { jobs, locks: _locks, leases }: Pending) -> Result<(), Stop> {
        self.has_begun |= !jobs.is_empty();
        Job::Parts(jobs, self.dispatch.request.executor, leases).run().map_err(|error| self.dispatch.stop(&error))
    }

    /// Gives whole elements the virtual dataset's own fill value, outside `covered`.
    fn fill_gaps(&self, covered: Option<&Space>) -> Result<Option<Job>, Reason> {
        let (description, request) = (self.dispatch.description()?, self.dispatch.request);
        let (Some(stored), width) = (&description.fill.0, self.dispatch.facts.width as usize) else { return Ok(None) };
        let mut value = vec![0; width.max(stored.len())];
        if description.has_own_fill {
            value[..stored.len()].copy_from_slice(stored);
            let (ty, mut background) = (request.native.get(abi::H5VL_DATASET_GET_TYPE)?, vec![0_u8; value.len()]);
            let (convert, to) = (self.dispatch.host().api.H5Tconvert, request.arguments.memory_type);
            // SAFETY: each buffer holds an element of either type.
            answer(unsafe {
                convert(ty.id(), to, 1, value.as_mut_ptr().cast(), background.as_mut_ptr().cast(), abi::H5P_DEFAULT)
            })?;
        }
        let gaps = covered.map_or_else(|| Ok(self.file.clone()), |covered| self.file.combine(SetOp::NotB, covered))?;
        let (memory, grid) = (self.file.project_intersection(&self.memory, &gaps)?, Grid::sliced(gaps.dims(), width));
        // SAFETY: whoever made the dispatch vouches for the buffer.
        let buffer = unsafe { UserBuffer::new(request.arguments.buffer.cast()) };
        let plan = Plan::new(Direction::Read, grid, (&gaps, &memory), Conversion::copy(width), buffer)?;
        Ok(Some(Job::Plain(Plain {
            plan: Arc::new(plan.ok_or(Reason::Selection)?),
            executor: request.executor,
            file: description.file.descriptor.ok_or(Reason::Driver)?,
            placement: Placement::Contiguous(None),
            fill: Fill(Some(value[..width].into())),
            skipped: ChunkSet::default(),
            mappable: false,
        })))
    }

    /// Each source follows its own reads. This orders the first chunks of those that a loop is about to enter.
    /// `current` are the sources near this read, which takes from `touched` and decodes `chunks`.
    fn read_ahead(&mut self, current: &[Place], touched: &[(Place, Space)], chunks: u64) {
        let (settings, bounds) = (self.dispatch.request.executor.settings, &self.dispatch.imported().bounds);
        // A source must not be opened before its time if it is still being written, or would then stay open.
        let is_settled = |file: FileFacts| !file.is_writable && !file.is_growing && !file.keeps_other_files;
        let is_settled = self.dispatch.description().is_ok_and(|own| is_settled(own.file));
        let is_large = |(_, mapped): &(Place, Space)| {
            route::is_worth_opening_twice(mapped.selected().saturating_mul(self.dispatch.facts.width), chunks > 0)
        };
        let is_worth_it = || self.dispatch.facts.setting == Route::Direct || touched.iter().any(is_large);
        if !is_settled || !settings.read_ahead || settings.threads() == 1 || !is_worth_it() {
            return;
        }
        let depth = (2 * settings.threads() as u64 / chunks.max(1)).min(MOST_STEPS_AHEAD);
        let Some((step, steps)) = self.sources.procession.follow(bounds, depth) else {
            return self.sources.head_starts.clear();
        };
        for first in steps {
            let Some(outline) = self.ahead(&step, first).and_then(|file| Outline::of(&file).ok()) else { break };
            for place in self.sources.meeting(&self.mappings, &outline.bounds()).unwrap_or_default() {
                let is_new = current.binary_search(&place).is_err() && !self.sources.head_starts.contains_key(&place);
                if is_new && !self.sources.is_short_of_descriptors {
                    let reads = (first..first + depth).map_while(|steps| self.ahead(&step, steps)).collect();
                    let start = self.head_start(place, reads);
                    self.sources.head_starts.insert(place, start);
                }
            }
        }
    }

    /// The selection after so many steps, if that is inside the extent.
    fn ahead(&self, step: &[i64], steps: u64) -> Option<Space> {
        let back: Vec<_> = step.iter().map(|by| by.saturating_mul(-steps.cast_signed())).collect();
        self.file.relative_to(&back).ok().filter(Space::is_valid)
    }

    /// Orders what these reads would take from one source.
    fn head_start(&mut self, place: Place, reads: Vec<Space>) -> Option<HeadStart> {
        let Self { dispatch, mappings, ref file, ref memory, .. } = *self;
        let (mapped, mut start) = (self.sources.selection(&mappings, place, Side::Virtual).ok()?, None);
        let parts: Vec<_> = reads.into_iter().filter_map(|read| intersection(&read, &mapped).ok()?).collect();
        let order = |sources: &mut Sources, source| {
            let mut this = VirtualRead {
                dispatch,
                mappings,
                sources,
                file: file.clone(),
                memory: memory.clone(),
                has_begun: false,
            };
            parts.iter().try_for_each(|common| {
                // The plan is never run, so any memory will do.
                let memory = Space::simple(&[common.selected()]).map_err(Reason::from)?;
                let part = this.part((place, &source), &mapped, common, memory)?;
                this.dispatch_part((place, source), part, Route::Direct, |dispatch| match dispatch.decide()? {
                    Strategy::ReadChunks | Strategy::ReadContiguous => Ok(dispatch.order_own_tiles(&mut start)?),
                    _ => Ok(()),
                })
            })
        };
        // The read that needs this source will meet the same trouble.
        if !parts.is_empty() && self.sources.look_at(&mappings, place, order).is_err() {
            dispatch.host().clear_errors();
        }
        start
    }
}
