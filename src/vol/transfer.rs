//! One read or write call: routes each of its datasets, and runs the direct ones outside the host mutex.

use std::cell::Cell;
use std::sync::Arc;

use super::background::{Background, Part};
use super::connector::Connector;
use super::guard::{Access, Call};
use super::handle::Handle;
use super::request;
use crate::dataset::{Arguments, Pass, Reason, Request, Started, Stop, Transfer};
use crate::host::abi::{self, Herr, Hid, Ptr, Req};
use crate::host::{Error, Failure, Result, Under, check};
use crate::io::fork::Visit;
use crate::lock::{Guard, Kind};
use crate::transfer::{Direction, Executor, Job, TransferError};

/// The arguments of the callback, an entry for each dataset.
pub(super) struct Arrays {
    pub(super) count: usize,
    pub(super) handles: *const Ptr,
    pub(super) types: *const Hid,
    pub(super) memory: *const Hid,
    pub(super) file: *const Hid,
    pub(super) buffers: *const Ptr,
}

impl Arrays {
    unsafe fn at(&self, index: usize) -> Arguments {
        Arguments {
            memory_type: *self.types.add(index),
            memory_space: *self.memory.add(index),
            file_space: *self.file.add(index),
            buffer: *self.buffers.add(index),
        }
    }
}

struct Operation {
    call: Call,
    direction: Direction,
    dxpl: Hid,
    req: Req,
    background: Option<Arc<Background>>,
    /// Whether some of the work was done before the call returned.
    has_begun: bool,
}

pub(super) unsafe fn run(
    connector: &'static Connector,
    direction: Direction,
    arrays: &Arrays,
    dxpl: Hid,
    req: Req,
) -> Result<Herr> {
    let call = Call::enter(connector, Access::Shared)?;
    let mut operation = Operation { call, direction, dxpl, req, background: None, has_begun: false };
    let outcome = match arrays.count {
        0 => Err(Error::new(Failure::BadValue, "no datasets were given")),
        1 => operation.single(&*connector.handle(*arrays.handles)?, arrays.at(0)),
        _ => operation.multiple(arrays),
    };
    if let Some(background) = operation.background.take() {
        background.seal(operation.has_begun);
        if outcome.is_ok() {
            *req = connector.token_for(request::Request::Own(background))?;
        } else {
            // A failed call leaves nothing to wait on, so the buffers must be free when it returns.
            background.wait(std::time::Duration::MAX)?;
        }
    }
    outcome.map(|()| 0)
}

impl Operation {
    /// `None` beneath a connector other than the native one.
    unsafe fn request<'a>(&self, handle: &'a Handle, arguments: Arguments) -> Option<Request<'a>> {
        let connector = self.call.connector;
        Some(Request {
            direction: self.direction,
            arguments,
            native: handle.native_dataset(self.dxpl)?,
            native_slot: &handle.slot,
            open: &handle.dataset,
            catalog: &connector.catalog,
            lock: connector.lock(),
            is_outermost: self.call.is_outermost(),
            executor: Executor { settings: handle.context.settings, statistics: &connector.statistics },
            bytes: Cell::new(0),
        })
    }

    unsafe fn single(&mut self, handle: &Handle, arguments: Arguments) -> Result<()> {
        let _using = handle.using()?;
        let Some(request) = self.request(handle, arguments) else {
            self.count_relayed(arguments);
            return self.relay(&[handle], &[arguments]);
        };
        self.perform(handle, &request, request.inspect())
    }

    /// HDF5 checks every dataset's arguments before it moves anything. So the native part goes first, as one call.
    unsafe fn multiple(&mut self, arrays: &Arrays) -> Result<()> {
        let connector = self.call.connector;
        let handles =
            (0..arrays.count).map(|index| connector.handle(*arrays.handles.add(index))).collect::<Result<Vec<_>>>()?;
        let handles: Vec<&Handle> = handles.iter().map(Arc::as_ref).collect();
        let arguments: Vec<_> = (0..arrays.count).map(|index| arrays.at(index)).collect();
        let _using = handles.iter().map(|handle| handle.using()).collect::<Result<Vec<_>>>()?;
        let requests = handles.iter().zip(&arguments).map(|(handle, &arguments)| self.request(handle, arguments));
        let Some(requests) = requests.collect::<Option<Vec<_>>>() else {
            (0..arrays.count)
                .try_for_each(|index| connector.sibling(handles[0], *arrays.handles.add(index)).map(drop))?;
            for &each in &arguments {
                self.count_relayed(each);
            }
            return self.relay(&handles, &arguments);
        };
        let mut routes: Vec<_> = requests.iter().map(Request::inspect).collect();
        if routes.iter().any(Result::is_ok) && !Request::are_independent(&requests) {
            routes.iter_mut().filter(|route| route.is_ok()).for_each(|route| *route = Err(Reason::Invalid));
        }
        let (mut native_handles, mut native_arguments) = (Vec::new(), Vec::new());
        for ((handle, request), route) in handles.iter().zip(&requests).zip(&routes) {
            if let Err(reason) = route {
                self.count_native(request, *reason);
                native_handles.push(*handle);
                native_arguments.push(request.arguments);
            }
        }
        if !native_handles.is_empty() {
            self.relay(&native_handles, &native_arguments)?;
        }
        // Other threads get no turn between the datasets, as they could outdate what was found out above.
        self.perform_together(&handles, &requests, routes)
    }

    unsafe fn perform_together(
        &mut self,
        handles: &[&Handle],
        requests: &[Request<'_>],
        routes: Vec<Result<Transfer<'_>, Reason>>,
    ) -> Result<()> {
        let mut jobs = Vec::new();
        for ((handle, request), route) in handles.iter().zip(requests).zip(routes).filter(|(_, route)| route.is_ok()) {
            let may_wait = route.as_ref().is_ok_and(Transfer::can_wait);
            match self.start(handle, request, route)? {
                Some(pending) if may_wait => jobs.push((*handle, pending)),
                Some(pending) => self.execute(vec![(*handle, pending)], false)?,
                None => {}
            }
        }
        self.execute(jobs, true)
    }

    unsafe fn perform(
        &mut self,
        handle: &Handle,
        request: &Request<'_>,
        route: Result<Transfer<'_>, Reason>,
    ) -> Result<()> {
        self.start(handle, request, route)?.map_or(Ok(()), |pending| self.execute(vec![(handle, pending)], true))
    }

    /// Does all that needs HDF5, and gives what is left for this thread to run.
    unsafe fn start(
        &mut self,
        handle: &Handle,
        request: &Request<'_>,
        route: Result<Transfer<'_>, Reason>,
    ) -> Result<Option<Pending>> {
        let consults_callback = route.as_ref().is_ok_and(Transfer::has_filter_callback);
        let started = match route.map_err(Stop::Native).and_then(|transfer| transfer.start()) {
            // If decoding fails, the read is done again natively, so it must stay under the locks.
            Ok(Started::Pending(job, _pass)) if consults_callback => {
                job.run().map(|()| Started::Done).or(Err(Reason::Filter.into()))
            }
            started => started,
        };
        let pending = match started {
            Ok(Started::Done) => None,
            Ok(Started::Pending(job, pass)) => Some(Pending { job, pass }),
            Err(Stop::Failed(error)) => return Err(error),
            Err(Stop::Native(reason)) => {
                self.count_native(request, reason);
                return self.relay(&[handle], &[request.arguments]).map(|()| None);
            }
        };
        tracing::debug!(direction = ?self.direction, bytes = request.bytes.get(), "direct");
        self.call.connector.statistics.count_direct(self.direction, request.bytes.get());
        self.has_begun |= pending.is_none();
        pending.map_or(Ok(None), |pending| self.send_to_background(handle, pending))
    }

    /// Gives the job back unless the program asked for an asynchronous call and that is possible.
    unsafe fn send_to_background(&mut self, handle: &Handle, pending: Pending) -> Result<Option<Pending>> {
        let settings = &handle.context.settings;
        let guard = self.call.guard.as_ref().filter(|_| !self.req.is_null() && !settings.no_tpool);
        let Some(ticket) = guard.and_then(Guard::ticket) else { return Ok(Some(pending)) };
        let background = match &self.background {
            Some(background) => background,
            None => self.background.insert(Background::new(self.call.connector)?),
        };
        let Pending { job, pass } = pending;
        let part = Part {
            job,
            direction: self.direction,
            dataset_name: name_of(handle, self.dxpl),
            _pass: pass,
            _ticket: ticket,
        };
        background.add(part, settings.nthreads);
        Ok(None)
    }

    /// Runs jobs on this thread. If they are the call's last, other threads may use HDF5 meanwhile.
    unsafe fn execute(&mut self, jobs: Vec<(&Handle, Pending)>, is_last: bool) -> Result<()> {
        let Some(&(first, _)) = jobs.first() else { return Ok(()) };
        self.has_begun = true;
        let Call { guard, inside, connector } = &mut self.call;
        let is_free = guard.as_ref().is_some_and(|guard| guard.is_outermost() && guard.kind() == Kind::Shared);
        let run = |jobs: Vec<(_, Pending)>| -> Result<(), (&Handle, TransferError)> {
            jobs.into_iter().try_for_each(|(handle, Pending { job, pass })| {
                let outcome = job.run().map_err(|error| (handle, error));
                drop(pass);
                outcome
            })
        };
        let outcome = if is_last && is_free && first.context.may_release_mutex {
            let (_visit, guard) = (Visit::begin(), guard.take());
            connector.host.outside(inside, move || {
                let outcome = run(jobs);
                drop(guard);
                Visit::wait_for_forks();
                outcome
            })
        } else {
            run(jobs)
        };
        outcome.map_err(|(handle, error)| self.direction.failure(&name_of(handle, self.dxpl), &error))
    }

    fn count_native(&self, request: &Request<'_>, reason: Reason) {
        tracing::debug!(direction = ?self.direction, bytes = request.bytes.get(), reason = reason.key(), "native");
        self.call.connector.statistics.count_native(self.direction, request.bytes.get(), reason);
        if reason == Reason::Invalid {
            // Whatever our questions ran into, the native connector now reports in its own words.
            self.call.connector.host.clear_errors();
        }
    }

    /// Counts a transfer of another connector. Its size is known only where the program gave a selection.
    fn count_relayed(&self, Arguments { memory_type, memory_space, file_space, .. }: Arguments) {
        let api = &self.call.connector.host.api;
        let space =
            [memory_space, file_space].into_iter().find(|&space| (api.H5Iget_type)(space) == abi::H5I_DATASPACE);
        let space = space.filter(|_| (api.H5Iget_type)(memory_type) == abi::H5I_DATATYPE);
        let elements = space.map_or(0, |space| (api.H5Sget_select_npoints)(space).try_into().unwrap_or(0_u64));
        let bytes = if elements == 0 { 0 } else { elements.saturating_mul((api.H5Tget_size)(memory_type) as u64) };
        self.call.connector.statistics.count_native(self.direction, bytes, Reason::UnderConnector);
    }

    /// Gives these datasets to the under connector in one call.
    unsafe fn relay(&mut self, handles: &[&Handle], arguments: &[Arguments]) -> Result<()> {
        let (connector, context) = (self.call.connector, &handles[0].context);
        self.has_begun = true;
        let _exclusive = (self.direction == Direction::Write).then(|| connector.exclusively()).transpose()?;
        match self.direction {
            Direction::Read => connector.catalog.wait_for_writes(),
            Direction::Write => handles.iter().for_each(|handle| connector.note_change(handle, self.dxpl)),
        }
        let function = if self.direction == Direction::Read { Under::dataset_read } else { Under::dataset_write };
        let call = |objects: &[Ptr], types: &[Hid], memory: &[Hid], file: &[Hid], buffers: &[Ptr]| {
            let (types, memory, file, buffers) = (types.as_ptr(), memory.as_ptr(), file.as_ptr(), buffers.as_ptr());
            function(
                &context.under(),
                objects.len(),
                objects.as_ptr(),
                types,
                memory,
                file,
                self.dxpl,
                buffers,
                self.req,
            )
        };
        check(if let ([handle], [one]) = (handles, arguments) {
            call(&[handle.object()?], &[one.memory_type], &[one.memory_space], &[one.file_space], &[one.buffer])
        } else {
            let ids = |field: fn(&Arguments) -> Hid| arguments.iter().map(field).collect::<Vec<_>>();
            let objects = handles.iter().map(|handle| handle.object()).collect::<Result<Vec<_>>>()?;
            let buffers: Vec<_> = arguments.iter().map(|each| each.buffer).collect();
            call(
                &objects,
                &ids(|each| each.memory_type),
                &ids(|each| each.memory_space),
                &ids(|each| each.file_space),
                &buffers,
            )
        })?;
        connector.wrap_request(context, self.req)
    }
}

/// A job, and the pass that is kept until it has run.
struct Pending {
    job: Box<Job>,
    pass: Option<Pass>,
}

/// The host mutex must be held. Another thread may have closed the dataset while it was not.
unsafe fn name_of(handle: &Handle, dxpl: Hid) -> String {
    handle.native_dataset(dxpl).map_or_else(|| "(closed)".into(), |native| native.name())
}
