use std::cell::RefCell;
use std::thread;

use super::{POLICIES, assert_idle, await_waiters, counting};
use crate::lock::{Guard, Kind, Lock, Policy, Statistics, Ticket, holds};

#[test]
fn recursive_requests_get_the_kind_held_and_are_counted() {
    for policy in POLICIES {
        let (lock, _) = counting(policy);
        for (kind, request) in [(Kind::Shared, Lock::shared as fn(_) -> _), (Kind::Exclusive, Lock::exclusive)] {
            let guards: [Guard<'_>; 3] = [request(lock), lock.shared(), lock.exclusive()];
            assert_eq!(guards.each_ref().map(Guard::kind), [kind; 3]);
            assert_eq!(guards.each_ref().map(Guard::is_outermost), [true, false, false]);
            assert_eq!(lock.held(), Some(kind));
            assert_eq!(thread::spawn(|| lock.held()).join().unwrap(), None);
        }
        let expected = Statistics {
            shared_grants: 1,
            exclusive_grants: 1,
            recursive_grants: 4,
            max_shared_holders: 1,
            max_recursion: 3,
            ..Statistics::default()
        };
        assert_eq!(lock.statistics(), expected);
    }
}

#[test]
fn lock_stays_held_when_the_outermost_guard_drops_first() {
    let (lock, _) = counting(Policy::FavorExclusive);
    let (outer, inner) = (lock.exclusive(), lock.shared());
    drop(outer);
    assert!(lock.statistics().held_exclusively);
    drop(inner);
    assert_idle(lock);
}

#[test]
fn one_thread_holds_many_locks_independently() {
    let mut rng = fastrand::Rng::with_seed(1);
    let locks: Vec<_> = (0..3 * holds::INLINE).map(|_| Lock::new(Policy::Alternate, || ())).collect();
    let mut guards: Vec<Option<Guard<'_>>> = locks.iter().map(|lock| Some(lock.shared())).collect();
    for _ in 0..2000 {
        let index = rng.usize(..locks.len());
        if guards[index].take().is_none() && rng.bool() {
            guards[index] = Some(if rng.bool() { locks[index].shared() } else { locks[index].exclusive() });
        }
        for (lock, guard) in locks.iter().zip(&guards) {
            assert_eq!(lock.held(), guard.as_ref().map(Guard::kind));
        }
    }
}

#[test]
fn lock_waits_and_recurses_during_thread_teardown() {
    struct Late(&'static Lock);
    impl Drop for Late {
        fn drop(&mut self) {
            let _guards = (self.0.shared(), self.0.exclusive());
        }
    }
    thread_local!(static LATE: RefCell<Option<Late>> = const { RefCell::new(None) });

    let (lock, _) = counting(Policy::FavorExclusive);
    let (other, _) = counting(Policy::FavorExclusive);
    let (guard, other_guard) = (lock.exclusive(), other.exclusive());
    let worker = thread::spawn(|| {
        LATE.set(Some(Late(lock)));
        // Sleeping sets up thread-locals, which are then destroyed before `LATE`.
        drop(other.shared());
    });
    await_waiters(other, 1, 0);
    drop(other_guard);
    await_waiters(lock, 1, 0);
    drop(guard);
    worker.join().unwrap();
    assert_eq!(lock.statistics().recursive_grants, 1);
    assert_idle(lock);
}

#[test]
fn ticket_keeps_exclusive_requests_waiting_until_another_thread_drops_it() {
    for policy in POLICIES {
        let (lock, _) = counting(policy);
        let guard = lock.shared();
        let writer = thread::spawn(|| drop(lock.exclusive()));
        await_waiters(lock, 0, 1);
        let ticket: Ticket = guard.ticket().unwrap();
        drop(guard);

        let now = lock.statistics();
        assert_eq!((now.tickets, now.shared_holders, now.exclusive_grants), (1, 1, 0));
        assert_eq!(lock.held(), None);
        thread::spawn(|| drop(ticket)).join().unwrap();
        writer.join().unwrap();
        assert_idle(lock);
    }
}

#[test]
fn exclusive_holder_gets_no_ticket() {
    let (lock, _) = counting(Policy::FavorExclusive);
    {
        let _outer = lock.exclusive();
        assert!(lock.shared().ticket().is_none());
    }
    let shared = lock.shared();
    let _upgraded = lock.upgrade().unwrap();
    assert!(shared.ticket().is_none());
}

#[test]
fn tickets_run_out_before_the_count_of_holders_overflows() {
    let (lock, _) = counting(Policy::FavorExclusive);
    let guard = lock.shared();
    let tickets: Vec<_> = std::iter::from_fn(|| guard.ticket()).collect();
    assert!(tickets.len() >= 1_000_000);
    assert_eq!(thread::spawn(|| lock.shared().kind()).join().unwrap(), Kind::Shared);
    drop((tickets, guard));
    assert_idle(lock);
}

#[test]
fn turns_are_counted_and_nest_as_guards_do() {
    let (lock, transitions) = counting(Policy::Alternate);
    // SAFETY: there is no other thread, and nothing depends on the transition.
    let turn = |kind| unsafe { lock.in_turn(kind) }.unwrap();
    drop(turn(Kind::Exclusive));
    let outer = turn(Kind::Shared);
    let ticket = lock.shared().ticket();
    drop(outer);
    assert_eq!((lock.held(), lock.statistics().shared_holders, transitions()), (None, 1, 0));
    let outer = turn(Kind::Shared);
    drop(ticket);
    let inner = turn(Kind::Exclusive);
    assert_eq!(lock.held(), Some(Kind::Exclusive));
    drop(inner);
    assert_eq!((lock.held(), transitions()), (Some(Kind::Shared), 1));
    drop(outer);
    assert_idle(lock);
    let Statistics { shared_grants, exclusive_grants, upgrades, .. } = lock.statistics();
    assert_eq!((shared_grants, exclusive_grants, upgrades), (2, 1, 1));
}
