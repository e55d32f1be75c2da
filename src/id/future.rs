//! Waiting for a future ID to be defined or closed.

use std::sync::Arc;
use std::time::Instant;

use super::sync::{Condvar, Mutex, yield_now};
use super::types::{Id, IdError, ProgressFn};

enum State {
    Pending(Option<Arc<ProgressFn>>),
    Settled,
}

pub(super) struct Future {
    state: Mutex<State>,
    settled: Condvar,
}

impl Future {
    pub(super) fn new(progress: Option<ProgressFn>) -> Self {
        Self { state: Mutex::new(State::Pending(progress.map(Arc::new))), settled: Condvar::new() }
    }

    /// Calls the progress callback once, or without one sleeps. The caller then looks at the ID again.
    pub(super) fn advance(&self, id: Id, deadline: Option<Instant>) -> Result<(), IdError> {
        let mut state = self.state.lock();
        match (&*state, deadline) {
            (State::Settled, _) => {}
            (State::Pending(None), None) => self.settled.wait(&mut state),
            (State::Pending(None), Some(deadline)) => {
                self.settled.wait_until(&mut state, deadline);
            }
            (State::Pending(Some(progress)), _) => {
                let progress = Arc::clone(progress);
                drop(state);
                progress(id).map_err(|error| IdError::Progress(id, error))?;
                // A callback that only polls must not keep the defining thread off the core.
                if matches!(*self.state.lock(), State::Pending(_)) {
                    yield_now();
                }
            }
        }
        Ok(())
    }

    /// Wakes all waiters, and drops the progress callback.
    pub(super) fn settle(&self) {
        // Bound to a name so that the callback's destructor runs outside the mutex.
        let _pending = std::mem::replace(&mut *self.state.lock(), State::Settled);
        self.settled.notify_all();
    }
}
