//! Transfers that go on after their call has returned.
//!
//! Each holds the shared lock by a ticket, so whatever changes or closes a file waits for it.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use super::ids::Ids;
use crate::coherence::RangeLock;
use crate::direction::Direction;
use crate::host::abi::{self, Notify, Ptr};
use crate::host::{Error, Failure, Result};
use crate::id::Id;
use crate::io::{fork, lock, pool};
use crate::lock::Ticket;
use crate::transfer::Job;

/// How a request ended.
pub(super) struct Outcome {
    pub(super) status: c_int,
    pub(super) error: Option<Error>,
    /// Since the epoch.
    pub(super) began: Duration,
    pub(super) took: Duration,
}

/// One dataset's transfer. The fields are dropped in this order, the lock last.
pub(super) struct Part {
    pub(super) job: Box<Job>,
    pub(super) direction: Direction,
    pub(super) dataset_name: String,
    pub(super) _range: Vec<RangeLock>,
    pub(super) _ticket: Ticket,
}

/// The transfers of one call.
pub(super) struct Background {
    outcomes: &'static Ids<Outcome>,
    /// A future ID, defined when the last part ends.
    outcome: Id,
    generation: u32,
    began: (Duration, Instant),
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    waiting: Vec<Part>,
    /// Parts that have not ended, and one for the call while it may add more.
    open: usize,
    /// Whether anything has been moved, which cannot be undone.
    has_begun: bool,
    is_cancelled: bool,
    error: Option<Error>,
    listeners: Vec<Listener>,
}

struct Listener(Notify, Ptr);

// SAFETY: a program that asks to be notified expects that on another thread.
unsafe impl Send for Listener {}

impl Listener {
    fn tell(&self, status: c_int) {
        // SAFETY: the program gave this function with this context.
        self.0.map(|callback| unsafe { callback(self.1, status) });
    }
}

impl Background {
    pub(super) fn new(outcomes: &'static Ids<Outcome>) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            outcomes,
            outcome: outcomes.registry.reserve_future(outcomes.kind, None)?,
            generation: fork::generation(),
            began: (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), Instant::now()),
            state: Mutex::new(State { open: 1, ..State::default() }),
        }))
    }

    pub(super) fn add(self: &Arc<Self>, part: Part, threads: usize) {
        let mut state = lock(&self.state);
        state.waiting.insert(0, part);
        state.open += 1;
        drop(state);
        let this = Arc::clone(self);
        if let Err(errand) = pool::spawn(threads, Box::new(move || this.run_next())) {
            errand();
        }
    }

    /// Says that the call has added all its parts, and whether it also did some of the work itself.
    pub(super) fn seal(&self, has_begun: bool) {
        lock(&self.state).has_begun |= has_begun;
        self.end_parts(1, None);
    }

    fn run_next(&self) {
        let mut state = lock(&self.state);
        let Some(part) = state.waiting.pop() else { return };
        state.has_begun = true;
        drop(state);
        let error = match catch_unwind(AssertUnwindSafe(|| part.job.run())) {
            Ok(outcome) => outcome.err().map(|error| part.direction.failure(&part.dataset_name, &error)),
            Err(panic) => Some(Error::of_panic(&*panic)),
        };
        // Listeners may call HDF5, so the lock goes first.
        drop(part);
        self.end_parts(1, error);
    }

    fn end_parts(&self, count: usize, error: Option<Error>) {
        let mut state = lock(&self.state);
        state.open -= count;
        state.error = state.error.take().or(error);
        if state.open == 0 {
            let status = match (&state.error, state.is_cancelled) {
                (Some(_), _) => abi::H5VL_REQUEST_STATUS_FAIL,
                (None, true) => abi::H5VL_REQUEST_STATUS_CANCELED,
                (None, false) => abi::H5VL_REQUEST_STATUS_SUCCEED,
            };
            let outcome =
                Outcome { status, error: state.error.take(), began: self.began.0, took: self.began.1.elapsed() };
            // The ID is gone only if the request was freed, and then nobody asks.
            let _ = self.outcomes.registry.define_future(self.outcome, Arc::new(outcome));
            let listeners = std::mem::take(&mut state.listeners);
            drop(state);
            for listener in listeners {
                listener.tell(status);
            }
        }
    }

    /// The outcome, if there is one within `timeout`.
    pub(super) fn wait(&self, timeout: Duration) -> Result<Option<Arc<Outcome>>> {
        let outcomes = &self.outcomes.registry;
        if self.generation == fork::generation() {
            return Ok(outcomes.get_timeout(self.outcome, timeout)?);
        }
        let error = Some(Error::new(Failure::Other, "the operation was still under way when this process was forked"));
        let lost = Outcome { status: abi::H5VL_REQUEST_STATUS_FAIL, error, began: self.began.0, took: Duration::ZERO };
        Ok(Some(outcomes.try_get(self.outcome)?.unwrap_or_else(|| Arc::new(lost))))
    }

    /// Works only while nothing has been moved.
    pub(super) fn cancel(&self) -> Result<c_int> {
        if self.wait(Duration::ZERO)?.is_none() {
            let mut state = lock(&self.state);
            if !state.has_begun && !state.waiting.is_empty() {
                state.is_cancelled = true;
                let count = state.waiting.drain(..).count();
                drop(state);
                self.end_parts(count, None);
            }
        }
        Ok(self.wait(Duration::ZERO)?.map_or(abi::H5VL_REQUEST_STATUS_CANT_CANCEL, |outcome| outcome.status))
    }

    /// Has `callback` called when the request ends: by the worker that ends it, or at once if it has ended.
    pub(super) fn notify(&self, callback: Notify, context: Ptr) -> Result<()> {
        if self.generation == fork::generation() {
            let mut state = lock(&self.state);
            if state.open > 0 {
                state.listeners.push(Listener(callback, context));
                return Ok(());
            }
        }
        self.wait(Duration::ZERO)?.inspect(|outcome| Listener(callback, context).tell(outcome.status));
        Ok(())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.outcomes.registry.remove(self.outcome);
    }
}
