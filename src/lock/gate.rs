//! Who may enter, and who sleeps: the lock without its recursion.
//!
//! All state that an uncontended request needs is in one word. While anyone waits, `QUEUED` is set in it, which
//! sends every request and release through the mutex, where the policy decides.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::statistics::{Counter, Statistics};
use super::sync::{AtomicU64, Condvar, Mutex, MutexGuard};

/// A way to hold the lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Shared,
    Exclusive,
}

/// Who goes first when both kinds of request wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code, reason = "the connector uses one policy"))]
pub(crate) enum Policy {
    /// A waiting exclusive request holds back all shared ones, which may starve.
    FavorExclusive,
    /// Shared requests pass waiting exclusive ones, which may starve.
    FavorShared,
    /// As `FavorExclusive`, but the end of each exclusive hold admits the shared requests that wait by then.
    Alternate,
}

/// Why a request was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LockError {
    #[error("two threads that share the lock both need it exclusively, and would wait for each other for ever")]
    UpgradeConflict,
}

/// The number of shared holders. Tickets may fill half of it, which leaves room for a million threads.
const HOLDERS: u64 = (1 << 21) - 1;
const EXCLUSIVE: u64 = 1 << 21;
/// There has been an exclusive hold since the last transition.
const DIRTY: u64 = 1 << 22;
const QUEUED: u64 = 1 << 23;
/// The remaining bits count shared grants, so that the statistic costs no second atomic operation.
const GRANT: u64 = 1 << 24;

/// How a shared request got in.
#[derive(PartialEq, Eq)]
pub(super) enum Admission {
    Shared,
    /// Exclusively, to run the transition and then call [`Gate::downgrade`] or [`Gate::abandon_transition`].
    Transition,
}

#[derive(Default)]
struct Queue {
    shared: u64,
    exclusive: u64,
    upgrading: bool,
    /// Counts the ends of exclusive holds, so that a shared waiter can tell that it has sat through one.
    round: u64,
    /// Shared waiters from earlier rounds.
    overdue: u64,
    shared_delays: u64,
    exclusive_delays: u64,
}

pub(super) struct Gate {
    state: AtomicU64,
    policy: Policy,
    queue: Mutex<Queue>,
    shared_turn: Condvar,
    exclusive_turn: Condvar,
    upgrade_turn: Condvar,
    max_holders: Counter,
}

impl Gate {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            state: AtomicU64::new(0),
            policy,
            queue: Mutex::new(Queue::default()),
            shared_turn: Condvar::new(),
            exclusive_turn: Condvar::new(),
            upgrade_turn: Condvar::new(),
            max_holders: Counter::default(),
        }
    }

    #[inline]
    pub(super) fn enter_shared(&self) -> Admission {
        self.try_shared(QUEUED).unwrap_or_else(|| self.wait_shared())
    }

    #[inline]
    pub(super) fn enter_exclusive(&self) {
        if !self.try_exclusive(QUEUED, 0) {
            self.wait_exclusive();
        }
    }

    /// Enters a gate that nobody holds or waits for, and counts the transition as done. No other request may be under way.
    #[inline]
    pub(super) fn enter_alone(&self, kind: Kind) -> bool {
        let state = self.state.load(Acquire);
        let is_free = state & (HOLDERS | EXCLUSIVE | QUEUED) == 0;
        if is_free && kind == Kind::Shared {
            self.state.store((state & !DIRTY).wrapping_add(GRANT + 1), Relaxed);
            self.max_holders.raise_to(1);
        } else if is_free {
            self.state.store(state | EXCLUSIVE | DIRTY, Relaxed);
        }
        is_free
    }

    /// Leaves a gate that nobody else holds or waits for. No request may be under way.
    #[inline]
    pub(super) fn leave_alone(&self, kind: Kind) -> bool {
        let (state, own) = (self.state.load(Acquire), if kind == Kind::Shared { 1 } else { EXCLUSIVE });
        let is_alone = state & (HOLDERS | EXCLUSIVE | QUEUED) == own;
        if is_alone {
            self.state.store(state - own, Release);
        }
        is_alone
    }

    /// Adds a holder on behalf of a thread that is one. Fails only if there is no room to count it.
    pub(super) fn add_holder(&self) -> bool {
        let add = |state| (state & HOLDERS < HOLDERS / 2).then(|| state + 1);
        self.state.fetch_update(Relaxed, Relaxed, add).map(|old| self.max_holders.raise_to((old & HOLDERS) + 1)).is_ok()
    }

    #[inline]
    pub(super) fn leave_shared(&self) {
        let old = self.state.fetch_sub(1, Release);
        // An upgrade waits for the last holder but one.
        if old & QUEUED != 0 && old & HOLDERS <= 2 {
            self.lock_and_wake();
        }
    }

    #[inline]
    pub(super) fn leave_exclusive(&self) {
        self.end_exclusive(true, |state| state & !EXCLUSIVE);
    }

    /// Turns the caller's shared hold into an exclusive one.
    pub(super) fn upgrade(&self) -> Result<(), LockError> {
        let mut queue = self.join_queue();
        if queue.upgrading {
            return Err(LockError::UpgradeConflict);
        }
        queue.upgrading = true;
        let mut slept = false;
        while !self.try_exclusive(0, 1) {
            slept = true;
            self.upgrade_turn.wait(&mut queue);
        }
        queue.upgrading = false;
        queue.exclusive_delays += u64::from(slept);
        self.leave_queue(&queue);
        Ok(())
    }

    /// Turns an upgraded hold back into a shared one. Unless `clean`, newcomers still owe the transition.
    pub(super) fn undo_upgrade(&self, clean: bool) {
        let cleared = if clean { EXCLUSIVE | DIRTY } else { EXCLUSIVE };
        self.end_exclusive(true, |state| (state & !cleared) + 1);
    }

    /// Grants the shared request that has run the transition.
    pub(super) fn downgrade(&self) {
        self.max_holders.raise_to(1);
        self.end_exclusive(false, |state| (state & !(EXCLUSIVE | DIRTY)).wrapping_add(GRANT + 1));
    }

    /// Leaves the transition to the next shared request.
    pub(super) fn abandon_transition(&self) {
        self.end_exclusive(false, |state| state & !EXCLUSIVE);
    }

    /// The statistics that the gate knows; the others are zero.
    pub(super) fn statistics(&self) -> Statistics {
        let queue = self.queue.lock();
        let state = self.state.load(Relaxed);
        Statistics {
            shared_grants: state / GRANT,
            shared_delays: queue.shared_delays,
            exclusive_delays: queue.exclusive_delays,
            max_shared_holders: self.max_holders.get(),
            shared_holders: state & HOLDERS,
            held_exclusively: state & EXCLUSIVE != 0,
            waiting_shared: queue.shared,
            waiting_exclusive: queue.exclusive + u64::from(queue.upgrading),
            ..Statistics::default()
        }
    }

    #[inline]
    fn try_shared(&self, obstacles: u64) -> Option<Admission> {
        let enter = |state: u64| {
            if state & (EXCLUSIVE | obstacles) != 0 {
                None
            } else if state & DIRTY == 0 {
                Some(state.wrapping_add(GRANT + 1))
            } else {
                // A dirty lock has holders only after the transition panicked at the end of an upgrade.
                (state & HOLDERS == 0).then_some(state | EXCLUSIVE)
            }
        };
        let old = self.state.fetch_update(Acquire, Relaxed, enter).ok()?;
        if old & DIRTY != 0 {
            return Some(Admission::Transition);
        }
        self.max_holders.raise_to((old & HOLDERS) + 1);
        Some(Admission::Shared)
    }

    /// Enters if the only shared holds are the caller's `own`, which it gives up.
    #[inline]
    fn try_exclusive(&self, obstacles: u64, own: u64) -> bool {
        let enter =
            |state| (state & (EXCLUSIVE | HOLDERS | obstacles) == own).then(|| (state - own) | EXCLUSIVE | DIRTY);
        self.state.fetch_update(Acquire, Relaxed, enter).is_ok()
    }

    #[cold]
    fn wait_shared(&self) -> Admission {
        let mut queue = self.join_queue();
        queue.shared += 1;
        let round = queue.round;
        let mut slept = false;
        let admission = loop {
            if self.shared_may_go(&queue, queue.round != round)
                && let Some(admission) = self.try_shared(0)
            {
                break admission;
            }
            slept = true;
            self.shared_turn.wait(&mut queue);
        };
        queue.shared -= 1;
        queue.overdue -= u64::from(queue.round != round);
        queue.shared_delays += u64::from(slept);
        self.leave_queue(&queue);
        admission
    }

    #[cold]
    fn wait_exclusive(&self) {
        let mut queue = self.join_queue();
        queue.exclusive += 1;
        let mut slept = false;
        while !(self.exclusive_may_go(&queue) && self.try_exclusive(0, 0)) {
            slept = true;
            self.exclusive_turn.wait(&mut queue);
        }
        queue.exclusive -= 1;
        queue.exclusive_delays += u64::from(slept);
        self.leave_queue(&queue);
    }

    fn shared_may_go(&self, queue: &Queue, overdue: bool) -> bool {
        let unopposed = queue.exclusive == 0 && !queue.upgrading;
        match self.policy {
            Policy::FavorExclusive => unopposed,
            Policy::FavorShared => true,
            Policy::Alternate => unopposed || overdue,
        }
    }

    fn exclusive_may_go(&self, queue: &Queue) -> bool {
        match self.policy {
            Policy::FavorExclusive => true,
            Policy::FavorShared => queue.shared == 0,
            Policy::Alternate => queue.overdue == 0,
        }
    }

    /// Once `QUEUED` is set, a release either is visible to the caller or takes the mutex to wake it.
    fn join_queue(&self) -> MutexGuard<'_, Queue> {
        let queue = self.queue.lock();
        self.state.fetch_or(QUEUED, Relaxed);
        queue
    }

    fn leave_queue(&self, queue: &Queue) {
        if queue.shared == 0 && queue.exclusive == 0 && !queue.upgrading {
            self.state.fetch_and(!QUEUED, Relaxed);
        }
    }

    #[inline]
    fn end_exclusive(&self, ends_round: bool, change: impl Fn(u64) -> u64) {
        if self.state.fetch_update(Release, Relaxed, |state| (state & QUEUED == 0).then(|| change(state))).is_err() {
            self.end_exclusive_before_queue(ends_round, &change);
        }
    }

    #[cold]
    fn end_exclusive_before_queue(&self, ends_round: bool, change: &dyn Fn(u64) -> u64) {
        let mut queue = self.queue.lock();
        // Nobody else changes the word while we have both the lock and the mutex.
        self.state.swap(change(self.state.load(Relaxed)), AcqRel);
        if ends_round {
            queue.round += 1;
            queue.overdue = queue.shared;
        }
        self.wake(&queue);
    }

    #[cold]
    fn lock_and_wake(&self) {
        self.wake(&self.queue.lock());
    }

    #[cold]
    fn wake(&self, queue: &Queue) {
        if queue.upgrading {
            self.upgrade_turn.notify_one();
        }
        if queue.shared > 0 && self.shared_may_go(queue, queue.overdue > 0) {
            self.shared_turn.notify_all();
        }
        if queue.exclusive > 0 && self.exclusive_may_go(queue) && self.state.load(Relaxed) & HOLDERS == 0 {
            self.exclusive_turn.notify_one();
        }
    }
}
