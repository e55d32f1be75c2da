//! Many threads take the lock at random; what they saw must match what it counted.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use super::{POLICIES, assert_idle};
use crate::lock::{Kind, Lock, Policy};

const THREADS: u64 = 8;
const ROUNDS: u64 = 400;
const MAX_DEPTH: usize = 6;

#[derive(Default)]
struct Witness {
    sharing: AtomicU64,
    excluding: AtomicBool,
    dirty: AtomicBool,
    shared: AtomicU64,
    exclusive: AtomicU64,
    recursive: AtomicU64,
    upgrades: AtomicU64,
    refusals: AtomicU64,
    transitions: AtomicU64,
    max_sharing: AtomicU64,
    max_depth: AtomicU64,
}

impl Witness {
    fn exclusively(&self, own_shares: u64, work: impl FnOnce()) {
        assert!(!self.excluding.swap(true, SeqCst));
        work();
        assert_eq!(self.sharing.load(SeqCst), own_shares);
        self.dirty.store(true, SeqCst);
        self.excluding.store(false, SeqCst);
    }

    fn shared(&self, work: impl FnOnce()) {
        self.max_sharing.fetch_max(self.sharing.fetch_add(1, SeqCst) + 1, SeqCst);
        assert!(!self.excluding.load(SeqCst) && !self.dirty.load(SeqCst));
        work();
        assert!(!self.excluding.load(SeqCst) && !self.dirty.load(SeqCst));
        self.sharing.fetch_sub(1, SeqCst);
    }

    /// Takes and drops recursive guards at random until none is left.
    fn stagger(&self, lock: &Lock, kind: Kind, rng: &mut fastrand::Rng) {
        let mut guards = Vec::new();
        loop {
            if rng.u8(..32) == 0 {
                thread::yield_now();
            }
            if guards.len() < MAX_DEPTH && rng.bool() {
                guards.push(if rng.bool() { lock.shared() } else { lock.exclusive() });
                assert_eq!(guards[guards.len() - 1].kind(), kind);
                self.recursive.fetch_add(1, SeqCst);
                self.max_depth.fetch_max(guards.len() as u64 + 1, SeqCst);
            } else if guards.pop().is_none() {
                return;
            }
        }
    }

    fn round(&self, lock: &Lock, exclusive: bool, upgrade: bool, rng: &mut fastrand::Rng) {
        if exclusive {
            let _guard = lock.exclusive();
            self.exclusive.fetch_add(1, SeqCst);
            return self.exclusively(0, || self.stagger(lock, Kind::Exclusive, rng));
        }
        let _guard = lock.shared();
        self.shared.fetch_add(1, SeqCst);
        self.shared(|| {
            self.stagger(lock, Kind::Shared, rng);
            if upgrade {
                let upgraded = lock.upgrade().map(|_guard| self.exclusively(1, thread::yield_now));
                if upgraded.is_ok() { &self.upgrades } else { &self.refusals }.fetch_add(1, SeqCst);
            }
        });
    }
}

fn mob(policy: Policy, percent_exclusive: u8, percent_upgrade: u8) {
    let witness = Arc::new(Witness::default());
    let lock = Lock::new(policy, {
        let witness = Arc::clone(&witness);
        move || {
            assert!(!witness.excluding.load(SeqCst) && witness.dirty.swap(false, SeqCst));
            witness.transitions.fetch_add(1, SeqCst);
        }
    });
    thread::scope(|scope| {
        for seed in 0..THREADS {
            let (witness, lock, mut rng) = (&witness, &lock, fastrand::Rng::with_seed(seed));
            scope.spawn(move || {
                for _ in 0..ROUNDS {
                    witness.round(lock, rng.u8(..100) < percent_exclusive, rng.u8(..100) < percent_upgrade, &mut rng);
                }
            });
        }
    });

    assert_idle(&lock);
    let counted = lock.statistics();
    assert_eq!(counted.shared_grants + counted.exclusive_grants, THREADS * ROUNDS);
    assert_eq!(counted.shared_grants, witness.shared.load(SeqCst));
    assert_eq!(counted.exclusive_grants, witness.exclusive.load(SeqCst));
    assert_eq!(counted.recursive_grants, witness.recursive.load(SeqCst));
    assert_eq!(counted.upgrades, witness.upgrades.load(SeqCst));
    assert_eq!(counted.refused_upgrades, witness.refusals.load(SeqCst));
    assert_eq!(counted.transitions, witness.transitions.load(SeqCst));
    assert_eq!(counted.max_recursion, witness.max_depth.load(SeqCst));
    assert!((witness.max_sharing.load(SeqCst)..=THREADS).contains(&counted.max_shared_holders));
    assert!(counted.shared_delays <= if percent_exclusive == 0 { 0 } else { counted.shared_grants });
    assert!(counted.exclusive_delays <= counted.exclusive_grants + counted.upgrades);
}

#[test]
fn shared_mob_never_waits() {
    for policy in POLICIES {
        mob(policy, 0, 0);
    }
}

#[test]
fn exclusive_mob_enters_one_at_a_time() {
    for policy in POLICIES {
        mob(policy, 100, 0);
    }
}

#[test]
fn mixed_mob_never_shares_with_an_exclusive_holder() {
    for policy in POLICIES {
        mob(policy, 30, 0);
    }
}

#[test]
fn upgrading_mob_is_served_or_refused() {
    for policy in POLICIES {
        mob(policy, 10, 20);
    }
}
