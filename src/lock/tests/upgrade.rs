use std::thread;

use super::{POLICIES, assert_idle, await_waiters, counting};
use crate::lock::{Kind, LockError, Policy};

#[test]
fn upgrade_is_exclusive_until_its_guard_drops_and_then_runs_the_transition() {
    for policy in POLICIES {
        let (lock, calls) = counting(policy);
        let shared = (lock.shared(), lock.shared());
        let upgraded = lock.upgrade().unwrap();
        assert_eq!((upgraded.kind(), upgraded.is_outermost()), (Kind::Exclusive, false));
        assert_eq!((lock.shared().kind(), lock.upgrade().unwrap().kind()), (Kind::Exclusive, Kind::Exclusive));
        assert_eq!(calls(), 0);
        drop(upgraded);
        assert_eq!((lock.held(), calls()), (Some(Kind::Shared), 1));
        thread::spawn(|| drop(lock.shared())).join().unwrap();
        assert_eq!((lock.statistics().upgrades, calls()), (1, 1));
        drop(shared);
        assert_idle(lock);
    }
}

#[test]
fn upgrade_without_a_shared_hold_is_an_exclusive_request() {
    let (lock, _) = counting(Policy::Alternate);
    let guard = lock.upgrade().unwrap();
    assert_eq!((guard.kind(), guard.is_outermost()), (Kind::Exclusive, true));
    assert_eq!((lock.statistics().exclusive_grants, lock.statistics().upgrades), (1, 0));
}

#[test]
fn upgrade_waits_for_tickets_and_goes_before_exclusive_requests() {
    for policy in POLICIES {
        let (lock, _) = counting(policy);
        let shared = lock.shared();
        let ticket = shared.ticket();
        let writer = thread::spawn(|| drop(lock.exclusive()));
        thread::spawn(|| {
            await_waiters(lock, 0, 2);
            drop(ticket);
        });
        let upgraded = lock.upgrade().unwrap();
        assert_eq!((lock.statistics().shared_holders, lock.statistics().exclusive_grants), (0, 0));
        drop((upgraded, shared));
        writer.join().unwrap();
        assert_idle(lock);
    }
}

#[test]
fn second_upgrader_is_refused_and_keeps_its_shared_hold() {
    for policy in POLICIES {
        let (lock, _) = counting(policy);
        let shared = lock.shared();
        let first = thread::spawn(|| {
            let _shared = lock.shared();
            lock.upgrade().map(|guard| guard.kind())
        });
        await_waiters(lock, 0, 1);
        assert_eq!(lock.upgrade().unwrap_err(), LockError::UpgradeConflict);
        assert_eq!(lock.held(), Some(Kind::Shared));
        drop(shared);
        assert_eq!(first.join().unwrap(), Ok(Kind::Exclusive));
        assert_idle(lock);
    }
}

#[test]
fn upgrade_may_outlive_the_shared_guard() {
    let (lock, calls) = counting(Policy::FavorExclusive);
    let shared = lock.shared();
    let upgraded = lock.upgrade().unwrap();
    drop(shared);
    assert!(lock.statistics().held_exclusively);
    drop(upgraded);
    assert_idle(lock);
    drop(lock.shared());
    assert_eq!(calls(), 1);
}
