use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::{Fixture, on_another_thread};
use crate::id::{Clear, FreeError, IdError, RefCounts, RefKind};

#[test]
fn object_is_released_before_the_close_returns_though_a_reader_is_pinned() {
    let fixture = Fixture::new();
    let object = Arc::new(1);
    let register = || {
        let id = fixture.registry.register(fixture.numbers, Arc::clone(&object)).unwrap();
        std::mem::forget(fixture.registry.entry(id, crate::id::table::Intent::Look));
        id
    };
    on_another_thread(|| {
        fixture.close(register()).unwrap();
        fixture.registry.close_with(register(), |_| Ok::<_, IdError>(())).unwrap();
        fixture.registry.remove(register()).unwrap();
        fixture.registry.substitute(register(), Arc::new(2)).unwrap();
        register();
        fixture.registry.clear_type(fixture.numbers, Clear::All).unwrap();
    });
    assert_eq!(Arc::into_inner(object), Some(1));
}

#[test]
fn dropping_the_registry_releases_objects_without_freeing_them() {
    let Fixture { registry, numbers, freed, .. } = Fixture::new();
    let object = Arc::new(1);
    for _ in 0..100 {
        registry.register(numbers, Arc::clone(&object)).unwrap();
    }
    drop(registry);
    assert_eq!((Arc::strong_count(&object), Arc::weak_count(&object)), (1, 0));
    assert!(freed.lock().unwrap().is_empty());
}

#[test]
fn closing_id_is_read_only_to_its_thread_and_stale_to_others() {
    let fixture = Fixture::new();
    let (registry, id) = (&fixture.registry, fixture.register(7));
    let closed = registry.close_with(id, |number| {
        assert_eq!((&registry.get(id)?, fixture.listed()), (number, vec![7]));
        assert!(matches!(fixture.close(id), Err(IdError::Closing(_))));
        assert!(matches!(registry.remove(id), Err(IdError::Closing(_))));
        assert!(matches!(registry.inc_ref(id, RefKind::Internal), Err(IdError::Closing(_))));
        assert!(matches!(registry.substitute(id, Arc::new(8)), Err(IdError::Closing(_))));
        assert!(on_another_thread(|| fixture.is_stale(id) && fixture.listed().is_empty()));
        fixture.close(fixture.register(9)).map(drop)
    });
    assert_eq!(closed.unwrap(), RefCounts::default());
    assert!(fixture.is_stale(id));
    assert_eq!(fixture.freed(), [9]);
}

#[test]
fn close_with_frees_only_on_the_last_reference() {
    let fixture = Fixture::new();
    let id = fixture.register(7);
    fixture.registry.inc_ref(id, RefKind::Application).unwrap();
    let left = fixture.registry.close_with(id, |_| Err(FreeError::from("called too early")));
    assert_eq!(left.unwrap(), RefCounts { application: 1, internal: 0 });
}

#[test]
fn failed_or_panicked_close_with_leaves_the_id_open_to_all() {
    let fixture = Fixture::new();
    let (registry, id) = (&fixture.registry, fixture.register(7));
    assert_eq!(registry.close_with(id, |_| Err(FreeError::from("busy"))).unwrap_err().to_string(), "busy");
    assert!(catch_unwind(AssertUnwindSafe(|| registry.close_with::<IdError>(id, |_| panic!("bug")))).is_err());
    on_another_thread(|| {
        assert_eq!(*registry.substitute(id, Arc::new(8)).unwrap(), 7);
        fixture.close(id).unwrap();
    });
    assert_eq!(fixture.freed(), [8]);
}

#[test]
fn failed_free_function_leaves_the_id_stuck_with_its_thread() {
    let fixture = Fixture::new();
    let id = fixture.register(7);
    fixture.free_fails.store(true, SeqCst);
    for _ in 0..2 {
        assert!(matches!(fixture.close(id), Err(IdError::Free(_, cause)) if cause.to_string() == "busy"));
    }
    fixture.free_fails.store(false, SeqCst);
    assert!(on_another_thread(|| fixture.is_stale(id) && fixture.close(id).is_err()));
    assert_eq!(fixture.registry.ref_counts(id).unwrap(), RefCounts { application: 1, internal: 0 });
    fixture.close(id).unwrap();
    assert_eq!(fixture.freed(), [7]);
}

#[test]
fn clearing_ends_an_id_that_is_stuck_with_a_finished_thread() {
    let fixture = Fixture::new();
    let id = fixture.register(7);
    fixture.free_fails.store(true, SeqCst);
    assert!(on_another_thread(|| fixture.close(id)).is_err());
    fixture.free_fails.store(false, SeqCst);
    assert!(on_another_thread(|| fixture.is_stale(id)));
    assert_eq!(fixture.registry.clear_type(fixture.numbers, Clear::Unshared).unwrap(), 1);
    assert_eq!(fixture.freed(), [7]);
}

#[test]
fn remove_ignores_references_and_the_free_function() {
    let fixture = Fixture::new();
    let id = fixture.register(7);
    fixture.registry.inc_ref(id, RefKind::Internal).unwrap();
    assert_eq!(fixture.registry.remove(id).unwrap().as_deref(), Some(&7));
    assert!(fixture.is_stale(id) && fixture.freed().is_empty());
}

#[test]
fn ids_open_and_close_during_thread_teardown() {
    struct Late(Arc<Fixture>);
    impl Drop for Late {
        fn drop(&mut self) {
            let id = self.0.register(2);
            self.0.registry.get(id).and_then(|_| self.0.close(id)).unwrap();
        }
    }
    thread_local!(static LATE: RefCell<Option<Late>> = const { RefCell::new(None) });

    let fixture = Arc::new(Fixture::new());
    let late = Late(Arc::clone(&fixture));
    let worker = std::thread::spawn(|| {
        let fixture = Arc::clone(&late.0);
        LATE.set(Some(late));
        // Sets up any thread-locals of the registry's, which are then destroyed before `LATE`.
        fixture.close(fixture.register(1)).unwrap();
    });
    worker.join().unwrap();
    assert_eq!(fixture.freed(), [1, 2]);
}
