//! One read or write call: routes each of its datasets.

#![allow(unsafe_op_in_unsafe_fn)]

mod direct;
mod native;

use std::cell::Cell;
use std::sync::Arc;

use super::background::Background;
use super::connector::Connector;
use super::guard::{Access, Call};
use super::handle::Handle;
use crate::dataset::{Arguments, Reason, Request};
use crate::host::abi::{Herr, Hid, Ptr, Req};
use crate::host::{Error, Failure, Result};
use crate::io::fork;
use crate::transfer::{Direction, Executor};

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
    fork::note_thread();
    if fork::is_under_way() {
        stand_back(connector);
    }
    let call = Call::enter(connector, Access::Shared)?;
    let mut operation = Operation { call, direction, dxpl, req, background: None, has_begun: false };
    let outcome = match arrays.count {
        0 => Err(Error::new(Failure::BadValue, "no datasets were given")),
        1 => operation.single(&*connector.handles.get(*arrays.handles)?, arrays.at(0)),
        _ => operation.multiple(arrays),
    };
    if let Some(background) = operation.background.take() {
        background.seal(operation.has_begun);
        if outcome.is_ok() {
            *req = connector
                .handles
                .add_token(Arc::clone(&connector.handles.get(*arrays.handles)?.context), background)?;
        } else {
            // A failed call leaves nothing to wait on, so the buffers must be free when it returns.
            background.wait(std::time::Duration::MAX)?;
        }
    }
    outcome.map(|()| 0)
}

/// Lets go of the host mutex until another thread's fork is over, or the child would find it locked for ever.
#[cold]
fn stand_back(connector: &'static Connector) {
    let inside = connector.host.enter();
    if connector.lock().held().is_none() && connector.host.may_release() {
        connector.host.outside(&inside, fork::wait_until_over);
    }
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
            catalog: &connector.handles.catalog,
            lock: connector.lock(),
            is_outermost: self.call.is_outermost(),
            executor: Executor { settings: handle.context.settings, statistics: &connector.statistics },
            bytes: Cell::new(0),
            has_stored: Cell::new(false),
        })
    }

    unsafe fn single(&mut self, handle: &Handle, arguments: Arguments) -> Result<()> {
        let _using = handle.using()?;
        let Some(request) = self.request(handle, arguments) else {
            self.count_relayed(arguments);
            return self.relay(&[handle], &[arguments]);
        };
        if request.read_from_cache() {
            self.count_direct(&request);
            return Ok(());
        }
        let pending = self.start(handle, &request, request.inspect())?;
        pending.map_or(Ok(()), |pending| self.execute(vec![pending], true))
    }

    /// HDF5 checks every dataset's arguments before it moves anything. So the native part goes first, as one call.
    unsafe fn multiple(&mut self, arrays: &Arrays) -> Result<()> {
        let connector = self.call.connector;
        let handles = (0..arrays.count)
            .map(|index| connector.handles.get(*arrays.handles.add(index)))
            .collect::<Result<Vec<_>>>()?;
        let handles: Vec<&Handle> = handles.iter().map(Arc::as_ref).collect();
        let arguments: Vec<_> = (0..arrays.count).map(|index| arrays.at(index)).collect();
        let _using = handles.iter().map(|handle| handle.using()).collect::<Result<Vec<_>>>()?;
        let requests = handles.iter().zip(&arguments).map(|(handle, &arguments)| self.request(handle, arguments));
        let Some(requests) = requests.collect::<Option<Vec<_>>>() else {
            (0..arrays.count)
                .try_for_each(|index| connector.handles.sibling(handles[0], *arrays.handles.add(index)).map(drop))?;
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
        let mut jobs = Vec::new();
        for ((handle, request), route) in handles.iter().zip(&requests).zip(routes).filter(|(_, route)| route.is_ok()) {
            jobs.extend(self.start(handle, request, route)?);
            // Starting the next dataset may wait for this write. The host mutex is kept until the last, since other
            // threads could outdate what was found out above.
            if self.direction == Direction::Write && !std::ptr::eq(request, &raw const requests[arrays.count - 1]) {
                self.execute(std::mem::take(&mut jobs), false)?;
            }
        }
        self.execute(jobs, true)
    }
}
