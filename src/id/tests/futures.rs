use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use super::Fixture;
use crate::id::IdError;

#[test]
fn future_is_defined_once() {
    let fixture = Fixture::new();
    let registry = &fixture.registry;
    let id = registry.reserve_future(fixture.numbers, None).unwrap();
    assert_eq!((registry.try_get(id).unwrap(), fixture.listed()), (None, vec![]));
    assert_eq!(registry.get_timeout(id, Duration::from_millis(1)).unwrap(), None);
    assert!(matches!(registry.substitute(id, Arc::new(0)), Err(IdError::Undefined(_))));

    registry.define_future(id, Arc::new(1)).unwrap();
    for defined in [id, fixture.register(2)] {
        assert!(matches!(registry.define_future(defined, Arc::new(0)), Err(IdError::AlreadyDefined(_))));
    }
    fixture.close(id).unwrap();
    assert_eq!(fixture.freed(), [1]);
}

#[test]
fn all_waiters_get_the_object() {
    let fixture = Fixture::new();
    let id = fixture.registry.reserve_future(fixture.numbers, None).unwrap();
    thread::scope(|scope| {
        let waiters = [(); 4].map(|()| scope.spawn(|| fixture.registry.get_timeout(id, Duration::MAX)));
        thread::yield_now();
        fixture.registry.define_future(id, Arc::new(7)).unwrap();
        assert_eq!(waiters.map(|waiter| *waiter.join().unwrap().unwrap().unwrap()), [7; 4]);
    });
}

#[test]
fn destroying_the_type_fails_a_waiter_and_frees_nothing() {
    let fixture = Fixture::new();
    let (entered, waiting) = mpsc::channel();
    let id = fixture.registry.reserve_future(fixture.numbers, Some(Box::new(move |_| Ok(entered.send(())?)))).unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| fixture.registry.get(id));
        waiting.recv().unwrap();
        fixture.registry.destroy_type(fixture.numbers).unwrap();
        assert!(matches!(waiter.join().unwrap(), Err(IdError::Stale(_))));
    });
    assert!(matches!(fixture.registry.define_future(id, Arc::new(1)), Err(IdError::Stale(_))));
    assert!(fixture.freed().is_empty());
}

#[test]
fn progress_callback_runs_until_it_defines_the_future_and_is_then_dropped() {
    let (fixture, calls) = (Arc::new(Fixture::new()), Arc::new(AtomicU64::new(0)));
    let (inner, counted) = (Arc::clone(&fixture), Arc::clone(&calls));
    let progress = move |id| match counted.fetch_add(1, SeqCst) {
        3 => Ok(inner.registry.define_future(id, Arc::new(7))?),
        _ => Ok(()),
    };
    let id = fixture.registry.reserve_future(fixture.numbers, Some(Box::new(progress))).unwrap();
    assert_eq!((fixture.registry.try_get(id).unwrap(), calls.load(SeqCst)), (None, 0));
    assert_eq!((fixture.registry.get_timeout(id, Duration::ZERO).unwrap(), calls.load(SeqCst)), (None, 1));
    assert_eq!((*fixture.registry.get(id).unwrap(), calls.load(SeqCst)), (7, 4));
    assert_eq!(Arc::strong_count(&calls), 1);
}

#[test]
fn failed_progress_is_an_error_and_leaves_the_future_open() {
    let fixture = Fixture::new();
    let id = fixture.registry.reserve_future(fixture.numbers, Some(Box::new(|_| Err("no data".into())))).unwrap();
    assert!(matches!(fixture.registry.get(id), Err(IdError::Progress(_, cause)) if cause.to_string() == "no data"));
    assert_eq!(fixture.registry.remove(id).unwrap(), None);
}
