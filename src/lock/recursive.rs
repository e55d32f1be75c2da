//! The lock as its users see it: recursion, guards, tickets and the transition.

#![allow(clippy::inline_always, reason = "every relayed call takes the lock")]

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{fmt, thread};

use super::gate::{Admission, Gate, Kind, LockError, Policy};
use super::holds::{self, ThisThread};
use super::statistics::{Counter, Statistics};

/// A recursive exclusive/shared lock.
///
/// A thread that holds it gets the kind that it holds, whatever it asks for; only [`Lock::upgrade`] changes that.
pub(crate) struct Lock {
    gate: Gate,
    key: usize,
    transition: Box<dyn Fn() + Send + Sync>,
    exclusive_grants: Counter,
    recursive_grants: Counter,
    max_recursion: Counter,
    upgrades: Counter,
    refused_upgrades: Counter,
    tickets: Counter,
    transitions: Counter,
}

impl Lock {
    /// Makes a lock that calls `transition` between an exclusive hold and the next shared one.
    ///
    /// It runs on a thread that is about to share the lock, which holds it exclusively meanwhile and may re-enter.
    /// A panic in it reaches that thread's caller, and the next shared request runs it again.
    pub(crate) fn new(policy: Policy, transition: impl Fn() + Send + Sync + 'static) -> Self {
        // Odd, unlike the addresses that name virtual locks.
        static NEXT_KEY: AtomicUsize = AtomicUsize::new(1);
        Self {
            gate: Gate::new(policy),
            key: NEXT_KEY.fetch_add(2, Relaxed),
            transition: Box::new(transition),
            exclusive_grants: Counter::default(),
            recursive_grants: Counter::default(),
            max_recursion: Counter::default(),
            upgrades: Counter::default(),
            refused_upgrades: Counter::default(),
            tickets: Counter::default(),
            transitions: Counter::default(),
        }
    }

    /// Waits for shared access, unless this thread holds the lock already.
    #[inline(always)]
    pub(crate) fn shared(&self) -> Guard<'_> {
        let thread = holds::this_thread();
        if !thread.record_first(self.key, Kind::Shared)
            && let Some(kind) = self.record(thread, Kind::Shared)
        {
            return self.guard(thread, kind, false);
        }
        if self.gate.enter_shared() == Admission::Transition {
            self.enter_through_transition(thread);
        }
        self.guard(thread, Kind::Shared, true)
    }

    /// Waits for exclusive access, unless this thread holds the lock already: then it may get only shared access.
    pub(crate) fn exclusive(&self) -> Guard<'_> {
        let thread = holds::this_thread();
        match self.record(thread, Kind::Exclusive) {
            Some(kind) => self.guard(thread, kind, false),
            None => self.enter_exclusive(thread),
        }
    }

    #[inline]
    fn enter_exclusive(&self, thread: ThisThread) -> Guard<'_> {
        self.gate.enter_exclusive();
        self.exclusive_grants.increment_alone();
        self.guard(thread, Kind::Exclusive, true)
    }

    /// Waits for exclusive access even if this thread shares the lock, which it does again after the guard.
    ///
    /// No other exclusive holder gets in between. It waits for all tickets, this thread's included.
    ///
    /// # Errors
    ///
    /// Another thread is waiting to upgrade. It can go on once the caller has dropped its shared guards.
    #[inline(always)]
    pub(crate) fn upgrade(&self) -> Result<Guard<'_>, LockError> {
        let thread = holds::this_thread();
        if thread.record_first(self.key, Kind::Exclusive) {
            Ok(self.enter_exclusive(thread))
        } else {
            self.upgrade_any(thread)
        }
    }

    fn upgrade_any(&self, thread: ThisThread) -> Result<Guard<'_>, LockError> {
        if self.held() != Some(Kind::Shared) {
            return Ok(self.exclusive());
        }
        self.gate.upgrade().inspect_err(|_| self.refused_upgrades.add(1))?;
        self.upgrades.increment_alone();
        thread.with(self.key, |hold| hold.exclusive += 1);
        Ok(self.guard(thread, Kind::Exclusive, false))
    }

    /// As [`Self::shared`] or [`Self::upgrade`], but without any atomic change while nobody else uses the lock.
    ///
    /// # Safety
    ///
    /// All requests for the lock must be made under one mutex, which this thread holds now and when it drops the result.
    /// And the transition, which this may skip, must have nothing to do.
    #[inline(always)]
    pub(crate) unsafe fn in_turn(&self, kind: Kind) -> Result<Turn<'_>, LockError> {
        let thread = holds::this_thread();
        let is_free = thread.holds_nothing() && self.gate.enter_alone(kind);
        let kind = if is_free {
            thread.record_first(self.key, kind);
            if kind == Kind::Exclusive {
                self.exclusive_grants.increment_alone();
            }
            kind
        } else {
            self.enter_any(kind)?
        };
        Ok(Turn { lock: self, kind, thread })
    }

    /// Gives the kind granted, which the caller has to release.
    #[inline(never)]
    fn enter_any(&self, kind: Kind) -> Result<Kind, LockError> {
        Ok(ManuallyDrop::new(if kind == Kind::Shared { self.shared() } else { self.upgrade()? }).kind)
    }

    /// How this thread holds the lock.
    #[inline]
    pub(crate) fn held(&self) -> Option<Kind> {
        holds::with(self.key, |hold| hold.kind())
    }

    pub(crate) fn statistics(&self) -> Statistics {
        Statistics {
            exclusive_grants: self.exclusive_grants.get(),
            recursive_grants: self.recursive_grants.get(),
            max_recursion: self.max_recursion.get(),
            upgrades: self.upgrades.get(),
            refused_upgrades: self.refused_upgrades.get(),
            tickets: self.tickets.get(),
            transitions: self.transitions.get(),
            ..self.gate.statistics()
        }
    }

    fn guard(&self, thread: ThisThread, kind: Kind, outermost: bool) -> Guard<'_> {
        Guard { lock: self, kind, outermost, thread }
    }

    /// Counts a new guard for this thread, and returns the kind that it held before.
    #[inline(never)]
    fn record(&self, thread: ThisThread, wanted: Kind) -> Option<Kind> {
        thread.with(self.key, |hold| {
            let held = hold.kind();
            *hold.guards(held.unwrap_or(wanted)) += 1;
            if held.is_some() {
                hold.recursions += 1;
                self.max_recursion.raise_to(u64::from(hold.shared) + u64::from(hold.exclusive));
            }
            held
        })
    }

    /// Forgets one of this thread's guards, and returns the kind that it holds without it.
    #[inline]
    fn forget(&self, thread: ThisThread, kind: Kind) -> Option<Kind> {
        thread.with(self.key, |hold| {
            *hold.guards(kind) -= 1;
            if hold.kind().is_none() && hold.recursions > 0 {
                self.recursive_grants.add(hold.recursions);
            }
            hold.kind()
        })
    }

    /// Runs the transition for a thread that has a shared guard on record and has the gate to itself.
    fn run_transition(&self, thread: ThisThread) -> thread::Result<()> {
        thread.with(self.key, |hold| hold.exclusive += 1);
        let outcome = catch_unwind(AssertUnwindSafe(&self.transition));
        self.forget(thread, Kind::Exclusive);
        outcome.map(|()| self.transitions.increment_alone())
    }

    #[inline(never)]
    fn enter_through_transition(&self, thread: ThisThread) {
        if let Err(panic) = self.run_transition(thread) {
            self.forget(thread, Kind::Shared);
            self.gate.abandon_transition();
            resume_unwind(panic);
        }
        self.gate.downgrade();
    }

    #[cold]
    fn end_upgrade(&self, thread: ThisThread) {
        let outcome = self.run_transition(thread);
        self.gate.undo_upgrade(outcome.is_ok());
        // A second panic out of a destructor would abort the process.
        if let Err(panic) = outcome
            && !thread::panicking()
        {
            resume_unwind(panic);
        }
    }
}

/// One thread's hold on a [`Lock`]. Guards may drop in any order.
#[must_use = "the lock is released when the guard drops"]
pub(crate) struct Guard<'a> {
    lock: &'a Lock,
    kind: Kind,
    outermost: bool,
    thread: ThisThread,
}

impl Guard<'_> {
    /// The kind granted, which for a recursive request may differ from the kind asked for.
    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether the thread held nothing when it got this guard.
    pub(crate) fn is_outermost(&self) -> bool {
        self.outermost
    }
}

impl Guard<'static> {
    /// Extends shared access beyond this guard and thread, without waiting.
    ///
    /// `None` while the thread holds the lock exclusively, or if a million tickets are out.
    pub(crate) fn ticket(&self) -> Option<Ticket> {
        let lock = self.lock;
        (lock.held() == Some(Kind::Shared) && lock.gate.add_holder()).then(|| {
            lock.tickets.add(1);
            Ticket { lock }
        })
    }
}

impl Drop for Guard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        match (self.thread.forget_only(self.kind), self.kind) {
            (true, Kind::Shared) => self.lock.gate.leave_shared(),
            (true, Kind::Exclusive) => self.lock.gate.leave_exclusive(),
            (false, _) => self.release_any(),
        }
    }
}

impl Guard<'_> {
    #[inline(never)]
    fn release_any(&self) {
        match (self.kind, self.lock.forget(self.thread, self.kind)) {
            (Kind::Shared, None) => self.lock.gate.leave_shared(),
            (Kind::Exclusive, None) => self.lock.gate.leave_exclusive(),
            (Kind::Exclusive, Some(Kind::Shared)) => self.lock.end_upgrade(self.thread),
            _ => {}
        }
    }
}

impl fmt::Debug for Guard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").field("kind", &self.kind).field("outermost", &self.outermost).finish_non_exhaustive()
    }
}

/// A guard from [`Lock::in_turn`].
#[must_use = "the lock is released when the turn drops"]
pub(crate) struct Turn<'a> {
    lock: &'a Lock,
    kind: Kind,
    thread: ThisThread,
}

impl Drop for Turn<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn leave_any(lock: &Lock, thread: ThisThread, kind: Kind) {
            drop(lock.guard(thread, kind, false));
        }

        let Self { lock, kind, thread } = *self;
        if thread.holds_only(kind) && lock.gate.leave_alone(kind) {
            thread.forget_all();
        } else {
            leave_any(lock, thread, kind);
        }
    }
}

/// A shared hold that belongs to no thread, for background I/O.
///
/// It gives no right to re-enter: a thread that asks for the lock while it keeps a ticket may wait for itself.
#[must_use = "the hold ends when the ticket drops"]
pub(crate) struct Ticket {
    lock: &'static Lock,
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.lock.gate.leave_shared();
    }
}
