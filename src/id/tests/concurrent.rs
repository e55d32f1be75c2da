use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use super::{Fixture, sorted};
use crate::id::{Id, RefKind, Registry};

#[test]
fn every_object_ends_exactly_once_in_a_mob() {
    const THREADS: u64 = 6;
    const ROUNDS: u64 = 4000;
    let fixture = Fixture::new();
    let published: Vec<_> = (0..32).map(|_| AtomicU64::new(0)).collect();
    let work = |seed| {
        let (registry, mut rng, mut returned) = (&fixture.registry, fastrand::Rng::with_seed(seed), Vec::new());
        for number in seed * ROUNDS..(seed + 1) * ROUNDS {
            let place = &published[rng.usize(..published.len())];
            let id = Id::from_raw(place.load(SeqCst));
            if registry.inc_ref(id, RefKind::Internal).is_ok() {
                assert!(*registry.get(id).unwrap() < THREADS * ROUNDS);
                registry.dec_ref(id, RefKind::Internal).unwrap();
            }
            if rng.bool() {
                returned.push(registry.substitute(id, Arc::new(number)).map_or(number, |old| *old));
            } else {
                let old = place.swap(fixture.register(number).to_raw(), SeqCst);
                assert_eq!(fixture.close(Id::from_raw(old)).is_ok(), old != 0);
            }
        }
        returned
    };
    let mut ended: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..THREADS).map(|seed| scope.spawn(move || work(seed))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert_eq!(fixture.listed().len(), published.len());
    ended.extend(fixture.freed().into_iter().chain(fixture.listed()));
    assert_eq!(sorted(ended), (0..THREADS * ROUNDS).collect::<Vec<_>>());
}

#[test]
fn iteration_meets_each_lasting_id_once_while_the_table_grows_and_shrinks() {
    let fixture = Fixture::new();
    let lasting: HashSet<_> = (0..200).map(|number| fixture.register(number)).collect();
    let churn = || {
        for id in (0..10_000).map(|number| fixture.register(number)).collect::<Vec<_>>() {
            fixture.close(id).unwrap();
        }
    };
    thread::scope(|scope| {
        let workers = [scope.spawn(churn), scope.spawn(churn)];
        loop {
            let mut met = HashSet::new();
            assert!(fixture.registry.iter(fixture.numbers).unwrap().all(|(id, _)| met.insert(id)));
            assert!(met.is_superset(&lasting));
            if workers.iter().all(thread::ScopedJoinHandle::is_finished) {
                break;
            }
        }
    });
}

#[test]
fn memory_is_reclaimed_while_ids_come_and_go() {
    let registry = Registry::new();
    let type_id = registry.create_type(None).unwrap();
    let object = Arc::new(());
    for _ in 0..1000 {
        registry.remove(registry.register(type_id, Arc::clone(&object)).unwrap()).unwrap();
    }
    assert_eq!((Arc::weak_count(&object), registry.entries.capacity()), (0, 1));
}
