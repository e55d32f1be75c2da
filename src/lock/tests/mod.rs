mod basic;
mod mobs;
mod policy;
mod transition;
mod upgrade;
mod virtual_lock;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::{Lock, Policy, Statistics};

const POLICIES: [Policy; 3] = [Policy::FavorExclusive, Policy::FavorShared, Policy::Alternate];

/// A lock, and a function that tells how often its transition has run.
fn counting(policy: Policy) -> (&'static Lock, impl Fn() -> u64) {
    let calls = Arc::new(AtomicU64::new(0));
    let seen = Arc::clone(&calls);
    let lock = Lock::new(policy, move || {
        calls.fetch_add(1, SeqCst);
    });
    (Box::leak(Box::new(lock)), move || seen.load(SeqCst))
}

/// Returns once just so many requests sleep.
fn await_waiters(lock: &Lock, shared: u64, exclusive: u64) {
    let waiters = |statistics: Statistics| (statistics.waiting_shared, statistics.waiting_exclusive);
    while waiters(lock.statistics()) != (shared, exclusive) {
        std::thread::yield_now();
    }
}

fn assert_idle(lock: &Lock) {
    let now = lock.statistics();
    assert_eq!((now.shared_holders, now.held_exclusively), (0, false));
    assert_eq!((now.waiting_shared, now.waiting_exclusive), (0, 0));
    assert_eq!(lock.held(), None);
}
