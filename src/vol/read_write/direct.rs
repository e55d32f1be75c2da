//! The direct part of a read or write call: run outside the host mutex, or in the background.

use super::Operation;
use crate::coherence::{RangeLock, Stop};
use crate::dispatch::{Arguments, Dispatch, Started};
use crate::host::Result;
use crate::host::abi::Hid;
use crate::io::fork;
use crate::lock::{Guard, Kind};
use crate::reason::Reason;
use crate::transfer::{Job, TransferError};
use crate::vol::background::{Background, Part};
use crate::vol::guard::Call;
use crate::vol::handle::Handle;

/// A job, and the lock that is kept until it has run.
pub(super) struct Pending<'a> {
    origin: Origin<'a>,
    job: Box<Job>,
    range: Vec<RangeLock>,
}

/// What it takes to report a job's failure, or to do it again natively.
#[derive(Clone, Copy)]
struct Origin<'a> {
    handle: &'a Handle,
    arguments: Arguments,
    /// A damaged chunk is for the program's filter callback to judge, which only a native read consults.
    has_filter_callback: bool,
}

impl Operation {
    /// Does all that needs HDF5, and gives what is left for this thread to run.
    pub(super) fn start<'a>(
        &mut self,
        handle: &'a Handle,
        arguments: Arguments,
        dispatch: &mut Dispatch<'_>,
    ) -> Result<Option<Pending<'a>>> {
        let started = match dispatch.start(&|| self.exclusively(&[handle])) {
            Ok(started) => started,
            Err(Stop::Failed(error)) => return Err(error),
            Err(Stop::Native(reason)) => {
                self.fall_back(handle, dispatch, reason)?;
                return self.relay(&[handle], &[arguments]).map(|()| None);
            }
        };
        tracing::debug!(direction = ?self.direction, bytes = dispatch.bytes(), "direct");
        self.call.connector.statistics.count_direct(self.direction, dispatch.bytes());
        self.has_begun |= dispatch.has_begun;
        let Started::Pending(job, range) = started else {
            self.has_begun = true;
            return Ok(None);
        };
        let origin = Origin { handle, arguments, has_filter_callback: dispatch.has_filter_callback() };
        self.send_to_background(Pending { origin, job, range })
    }

    /// Gives the job back unless the program asked for an asynchronous call and that is possible.
    fn send_to_background<'a>(&mut self, pending: Pending<'a>) -> Result<Option<Pending<'a>>> {
        let Origin { handle, has_filter_callback, .. } = pending.origin;
        let settings = &handle.context.settings;
        let guard =
            self.call.guard.as_ref().filter(|_| !self.req.is_null() && !settings.no_tpool && !has_filter_callback);
        // HDF5's own pass-through connector, and those modelled on it, free a request twice.
        let guard = guard.filter(|_| !self.call.connector.host.is_beneath_a_connector());
        let Some(ticket) = guard.and_then(Guard::ticket) else { return Ok(Some(pending)) };
        let background = match &self.background {
            Some(background) => background,
            None => self.background.insert(Background::new(&self.call.connector.outcomes)?),
        };
        let (direction, dataset_name) = (self.direction, name_of(handle, self.dxpl));
        background.add(
            Part { job: pending.job, direction, dataset_name, _range: pending.range, _ticket: ticket },
            settings.nthreads,
        );
        Ok(None)
    }

    /// Runs jobs on this thread. If they are the call's last, other threads may use HDF5 meanwhile.
    pub(super) fn execute(&mut self, jobs: Vec<Pending<'_>>, is_last: bool) -> Result<()> {
        if jobs.is_empty() {
            return Ok(());
        }
        self.has_begun = true;
        let Call { guard, inside, connector } = &mut self.call;
        let is_free = guard.as_ref().is_some_and(|guard| guard.is_outermost() && guard.kind() == Kind::Shared);
        let failures = if is_last && is_free && connector.host.may_release() {
            let guard = guard.take();
            connector.host.outside(inside, move || {
                let failures = run(jobs);
                drop(guard);
                fork::wait_until_over();
                failures
            })
        } else {
            run(jobs)
        };
        failures.into_iter().try_for_each(|(origin, error)| self.recover(origin, &error))
    }

    /// Has the native connector try where it may do better, and otherwise reports the failure.
    fn recover(&mut self, origin: Origin<'_>, error: &TransferError) -> Result<()> {
        if origin.has_filter_callback || error.deserves_native_try() {
            let _shared = self.call.connector.lock().shared();
            self.call.connector.statistics.count_native(self.direction, 0, Reason::Filter);
            if self.relay(&[origin.handle], &[origin.arguments]).is_ok() {
                return Ok(());
            }
        }
        Err(self.direction.failure(&name_of(origin.handle, self.dxpl), error))
    }
}

fn run(jobs: Vec<Pending<'_>>) -> Vec<(Origin<'_>, TransferError)> {
    jobs.into_iter().filter_map(|pending| pending.job.run().err().map(|error| (pending.origin, error))).collect()
}

/// The host mutex must be held. Another thread may have closed the dataset while it was not.
fn name_of(handle: &Handle, dxpl: Hid) -> String {
    // SAFETY: the handle is a dataset's.
    unsafe { handle.native_dataset(dxpl) }.map_or_else(|| "(closed)".into(), |native| native.name())
}
