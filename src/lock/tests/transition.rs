use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier, LazyLock};
use std::thread;

use super::{POLICIES, assert_idle, await_waiters, counting};
use crate::lock::{Kind, Lock, Policy};

fn panics(work: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

fn panicking_once(policy: Policy) -> Lock {
    let failed = AtomicBool::new(false);
    Lock::new(policy, move || assert!(failed.swap(true, SeqCst), "the flush failed"))
}

#[test]
fn transition_runs_once_when_a_shared_request_follows_exclusive_holds() {
    for policy in POLICIES {
        let (lock, calls) = counting(policy);
        drop(lock.shared());
        for _ in 0..3 {
            drop((lock.exclusive(), lock.shared()));
        }
        assert_eq!(calls(), 0);
        for _ in 0..3 {
            let _guard = lock.shared();
            assert_eq!(calls(), 1);
        }
    }
}

#[test]
fn nobody_enters_while_the_transition_runs() {
    for policy in POLICIES {
        let step = Arc::new(Barrier::new(2));
        let inside = Arc::clone(&step);
        let lock = Lock::new(policy, move || {
            inside.wait();
            inside.wait();
        });
        drop(lock.exclusive());
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| drop(lock.shared()));
            }
            step.wait();
            await_waiters(&lock, 2, 0);
            let grants = lock.statistics().shared_grants;
            step.wait();
            assert_eq!(grants, 0);
        });
        assert_eq!((lock.statistics().shared_grants, lock.statistics().transitions), (3, 1));
    }
}

#[test]
fn transition_may_re_enter_the_lock() {
    static LOCK: LazyLock<Lock> = LazyLock::new(|| {
        Lock::new(Policy::FavorExclusive, || {
            let guards = [LOCK.shared(), LOCK.exclusive(), LOCK.upgrade().unwrap()];
            assert!(guards.iter().all(|guard| guard.kind() == Kind::Exclusive && !guard.is_outermost()));
        })
    });
    drop(LOCK.exclusive());
    assert_eq!(LOCK.shared().kind(), Kind::Shared);
    assert_eq!(LOCK.statistics().transitions, 1);
    assert_idle(&LOCK);
}

#[test]
fn panicked_transition_is_run_again_by_the_next_shared_request() {
    for policy in POLICIES {
        let lock = panicking_once(policy);
        let panicked = thread::scope(|scope| {
            let holder = lock.exclusive();
            let readers = [(); 2].map(|()| scope.spawn(|| panics(|| drop(lock.shared())) && lock.held().is_none()));
            await_waiters(&lock, 2, 0);
            drop(holder);
            readers.map(|reader| reader.join().unwrap())
        });
        assert_ne!(panicked[0], panicked[1]);
        assert_eq!((lock.statistics().shared_grants, lock.statistics().transitions), (1, 1));
        assert_idle(&lock);
    }
}

#[test]
fn transition_that_panics_after_an_upgrade_keeps_newcomers_out_until_it_has_run() {
    for policy in POLICIES {
        let lock = panicking_once(policy);
        thread::scope(|scope| {
            let _holder = lock.shared();
            assert!(panics(|| drop(lock.upgrade())));
            assert_eq!(lock.held(), Some(Kind::Shared));
            scope.spawn(|| drop(lock.shared()));
            await_waiters(&lock, 1, 0);
        });
        assert_eq!(lock.statistics().transitions, 1);
        assert_idle(&lock);
    }
}

#[test]
fn transition_that_panics_during_unwinding_does_not_abort() {
    let lock = panicking_once(Policy::FavorExclusive);
    assert!(panics(|| {
        let _holder = lock.shared();
        let _upgraded = lock.upgrade();
        panic!("the callback failed");
    }));
    assert_idle(&lock);
}
