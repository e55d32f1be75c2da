//! One read or write call: routes each of its datasets.

mod direct;
mod native;
mod tiny;

use std::sync::Arc;

use super::background::Background;
use super::connector::Connector;
use super::guard::{Access, Call, boundary, try_shortcut};
use super::handle::Handle;
use crate::direction::Direction;
use crate::dispatch::{Arguments, Dispatch, Request};
use crate::host::abi::{Herr, Hid, Ptr, Req};
use crate::host::{Error, Failure, Result};
use crate::io::fork;
use crate::lock::Guard;
use crate::reason::Reason;
use crate::transfer::Executor;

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
    /// # Safety
    /// Each array must have an entry at `index`.
    unsafe fn at(&self, index: usize) -> (Ptr, Arguments) {
        // SAFETY: the caller's promise.
        unsafe {
            let arguments = Arguments {
                memory_type: *self.types.add(index),
                memory_space: *self.memory.add(index),
                file_space: *self.file.add(index),
                buffer: *self.buffers.add(index),
            };
            (*self.handles.add(index), arguments)
        }
    }
}

/// Only [`run`] makes one, and its caller vouches for every handle and argument that the methods are given.
struct Operation {
    call: Call,
    direction: Direction,
    dxpl: Hid,
    req: Req,
    background: Option<Arc<Background>>,
    /// Whether some of the work was done before the call returned.
    has_begun: bool,
}

/// # Safety
/// The arguments must be those of a dataset read or write callback.
pub(super) unsafe fn callback(slot: usize, direction: Direction, arrays: &Arrays, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: the caller's promise.
    unsafe {
        try_shortcut(slot, |connector| tiny::relay(connector, direction, arrays, dxpl, req))
            .unwrap_or_else(|| boundary(slot, &mut |connector| run(connector, direction, arrays, dxpl, req)))
    }
}

/// # Safety
/// As for [`callback`].
unsafe fn run(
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
    connector.handles.catalog.changed_files.check_transition()?;
    if arrays.count == 0 {
        return Err(Error::new(Failure::BadValue, "no datasets were given"));
    }
    // SAFETY: each array has `count` entries.
    let entry = |index| unsafe { arrays.at(index) };
    let first = connector.handles.get(entry(0).0)?;
    let mut operation = Operation { call, direction, dxpl, req, background: None, has_begun: false };
    let outcome = match arrays.count {
        1 => operation.single(&first, entry(0).1),
        count => operation.multiple((0..count).map(entry).unzip()),
    };
    if let Some(background) = operation.background.take() {
        background.seal(operation.has_begun);
        if outcome.is_ok() {
            let token = connector.handles.add_token(first.context.clone(), background)?;
            // SAFETY: a transfer goes to the background only if there is room for a token.
            unsafe { *req = token };
        } else {
            // A failed call leaves nothing to wait on, so the buffers must be free when it returns.
            background.wait(std::time::Duration::MAX)?;
        }
    }
    outcome.and(connector.handles.catalog.changed_files.check_transition()).map(|()| 0)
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
    #[inline]
    fn request<'a>(&self, handle: &'a Handle, arguments: Arguments) -> Option<Request<'a>> {
        let connector = self.call.connector;
        Some(Request {
            direction: self.direction,
            arguments,
            // SAFETY: the handle is a dataset's, and a request ends before the host mutex is released.
            native: unsafe { handle.native_dataset(self.dxpl) }?,
            attachment: &handle.attachment,
            catalog: &connector.handles.catalog,
            is_in_callback: !self.call.guard.as_ref().is_some_and(Guard::is_outermost),
            executor: Executor::new(handle.context.settings, &connector.statistics),
        })
    }

    fn single(&mut self, handle: &Handle, arguments: Arguments) -> Result<()> {
        let _using = handle.using()?;
        let Some(request) = self.request(handle, arguments) else {
            self.count_relayed(arguments);
            return self.relay(&[handle], &[arguments]);
        };
        let pending = {
            // SAFETY: the buffer is the program's for this call.
            let dispatch = &mut unsafe { Dispatch::new(&request) };
            if let Err(reason) = dispatch.inspect() {
                self.fall_back(handle, dispatch, reason)?;
                return self.relay(&[handle], &[arguments]);
            }
            self.start(handle, arguments, dispatch)?
        };
        pending.map_or(Ok(()), |pending| self.execute(vec![pending], true))
    }

    /// HDF5 checks every dataset's arguments before it moves anything. So the native part goes first, as one call.
    fn multiple(&mut self, (pointers, arguments): (Vec<Ptr>, Vec<Arguments>)) -> Result<()> {
        let all = &self.call.connector.handles;
        let handles = pointers.iter().map(|&pointer| all.get(pointer)).collect::<Result<Vec<_>>>()?;
        let handles: Vec<&Handle> = handles.iter().map(Arc::as_ref).collect();
        let _using = handles.iter().map(|handle| handle.using()).collect::<Result<Vec<_>>>()?;
        let requests = handles.iter().zip(&arguments).map(|(handle, &arguments)| self.request(handle, arguments));
        let Some(requests) = requests.collect::<Option<Vec<_>>>() else {
            pointers.iter().try_for_each(|&pointer| all.sibling(handles[0], pointer).map(drop))?;
            for &each in &arguments {
                self.count_relayed(each);
            }
            return self.relay(&handles, &arguments);
        };
        let are_independent = Request::are_independent(&requests);
        let (mut direct, mut native) = (Vec::new(), (Vec::new(), Vec::new()));
        for (&handle, request) in handles.iter().zip(&requests) {
            // SAFETY: the buffer is the program's for this call.
            let mut dispatch = unsafe { Dispatch::new(request) };
            match dispatch.inspect().and(are_independent.then_some(()).ok_or(Reason::Dependent)) {
                Ok(()) => direct.push((handle, request.arguments, dispatch)),
                Err(reason) => {
                    self.fall_back(handle, &dispatch, reason)?;
                    native.extend([(handle, request.arguments)]);
                }
            }
        }
        if !native.0.is_empty() {
            self.relay(&native.0, &native.1)?;
        }
        let mut jobs = Vec::new();
        for (handle, arguments, mut dispatch) in direct {
            // Starting this dataset may wait for the last write. The host mutex is kept until the end, since other
            // threads could outdate what was found out above.
            if self.direction == Direction::Write {
                self.execute(std::mem::take(&mut jobs), false)?;
            }
            jobs.extend(self.start(handle, arguments, &mut dispatch)?);
        }
        self.execute(jobs, true)
    }
}
