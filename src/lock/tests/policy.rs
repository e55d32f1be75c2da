use std::sync::Mutex;
use std::thread;

use super::{await_waiters, counting};
use crate::lock::Kind::{self, Exclusive, Shared};
use crate::lock::Policy;

/// Queues `requests` one by one behind a holder of `held`, and returns the order in which they got in.
fn order(policy: Policy, held: Kind, requests: &[Kind]) -> Vec<Kind> {
    let (lock, _) = counting(policy);
    let take = |kind| if kind == Shared { lock.shared() } else { lock.exclusive() };
    let order = Mutex::new(Vec::new());
    thread::scope(|scope| {
        let _holder = take(held);
        for (index, &kind) in requests.iter().enumerate() {
            let order = &order;
            scope.spawn(move || {
                let _guard = take(kind);
                order.lock().unwrap().push(kind);
            });
            let count = |kind| requests[..=index].iter().filter(|&&request| request == kind).count() as u64;
            await_waiters(lock, count(Shared), count(Exclusive));
        }
    });
    let counted = lock.statistics();
    assert_eq!(counted.shared_delays + counted.exclusive_delays, requests.len() as u64);
    order.into_inner().unwrap()
}

#[test]
fn favor_exclusive_serves_all_exclusive_requests_first() {
    let order = |held, requests| order(Policy::FavorExclusive, held, requests);
    assert_eq!(order(Exclusive, &[Shared, Exclusive, Shared, Exclusive]), [Exclusive, Exclusive, Shared, Shared]);
    assert_eq!(order(Shared, &[Exclusive, Shared, Exclusive]), [Exclusive, Exclusive, Shared]);
}

#[test]
fn favor_shared_serves_all_shared_requests_first() {
    let order = order(Policy::FavorShared, Exclusive, &[Exclusive, Shared, Exclusive, Shared]);
    assert_eq!(order, [Shared, Shared, Exclusive, Exclusive]);
}

#[test]
fn favor_shared_lets_newcomers_pass_a_waiting_exclusive_request() {
    let (lock, _) = counting(Policy::FavorShared);
    let holder = lock.shared();
    let writer = thread::spawn(|| drop(lock.exclusive()));
    await_waiters(lock, 0, 1);
    thread::spawn(|| drop(lock.shared())).join().unwrap();
    assert_eq!((lock.statistics().shared_grants, lock.statistics().exclusive_grants), (2, 0));
    drop(holder);
    writer.join().unwrap();
}

#[test]
fn alternate_serves_waiting_shared_requests_after_each_exclusive_hold() {
    let order = |held, requests| order(Policy::Alternate, held, requests);
    assert_eq!(order(Shared, &[Exclusive, Shared, Exclusive, Shared]), [Exclusive, Shared, Shared, Exclusive]);
    assert_eq!(order(Exclusive, &[Exclusive, Shared, Shared]), [Shared, Shared, Exclusive]);
}

#[test]
fn shared_holder_re_enters_past_a_waiting_exclusive_request() {
    let (lock, _) = counting(Policy::FavorExclusive);
    let holder = lock.shared();
    let writer = thread::spawn(|| drop(lock.exclusive()));
    await_waiters(lock, 0, 1);
    assert_eq!(lock.shared().kind(), Shared);
    drop(holder);
    writer.join().unwrap();
}
