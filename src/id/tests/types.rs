use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::{Fixture, on_another_thread};
use crate::id::{Clear, FreeError, IdError, RefKind, Registry};

#[test]
fn types_keep_their_ids_apart() {
    let registry = Registry::default();
    let types: Vec<_> = (0..300).map(|_| registry.create_type(None).unwrap()).collect();
    let ids: Vec<_> = types.iter().map(|&type_id| registry.register(type_id, Arc::new(())).unwrap()).collect();
    registry.destroy_type(types[0]).unwrap();
    for (&type_id, &id) in types.iter().zip(&ids).skip(1) {
        assert_eq!(registry.type_of(id).unwrap(), type_id);
        assert_eq!(registry.iter(type_id).unwrap().map(|(id, _)| id).collect::<Vec<_>>(), [id]);
    }
}

#[test]
fn clearing_unshared_ids_spares_shared_ones_and_those_that_fail() {
    let fixture = Fixture::new();
    let [_, shared] = [1, 2].map(|number| fixture.register(number));
    fixture.registry.inc_ref(shared, RefKind::Internal).unwrap();
    let clear = |which| fixture.registry.clear_type(fixture.numbers, which).unwrap();

    fixture.free_fails.store(true, SeqCst);
    assert_eq!(clear(Clear::Unshared), 0);
    assert_eq!(on_another_thread(|| fixture.listed()), [1, 2]);
    fixture.free_fails.store(false, SeqCst);
    assert_eq!((clear(Clear::Unshared), fixture.listed()), (1, vec![2]));
    fixture.free_fails.store(true, SeqCst);
    assert_eq!((clear(Clear::All), fixture.listed()), (1, vec![]));
}

#[test]
fn destroyed_type_frees_its_ids_and_is_stale() {
    let fixture = Fixture::new();
    let (registry, numbers, id) = (&fixture.registry, fixture.numbers, fixture.register(1));
    registry.destroy_type(numbers).unwrap();
    assert!(fixture.is_stale(id));
    assert_eq!(fixture.freed(), [1]);
    assert_ne!(registry.create_type(None).unwrap(), numbers);
    let errors = [
        registry.register(numbers, Arc::new(2)).err(),
        registry.reserve_future(numbers, None).err(),
        registry.clear_type(numbers, Clear::All).err(),
        registry.destroy_type(numbers).err(),
        registry.get_first(numbers).err(),
        registry.get_next(numbers, id).err(),
        registry.iter(numbers).err(),
    ];
    assert!(errors.iter().all(|error| matches!(error, Some(IdError::StaleType(_)))));
}

#[test]
fn id_whose_close_fails_does_not_outlive_its_type() {
    let fixture = Fixture::new();
    let id = fixture.register(1);
    let closed = fixture.registry.close_with(id, |_| {
        on_another_thread(|| fixture.registry.destroy_type(fixture.numbers))?;
        Err(FreeError::from("busy"))
    });
    assert_eq!(closed.unwrap_err().to_string(), "busy");
    assert!(fixture.is_stale(id));
}

#[test]
fn type_is_destroyed_though_its_free_function_panics() {
    let registry = Registry::new();
    let type_id = registry.create_type(Some(Box::new(|_| panic!("bug")))).unwrap();
    let ids = [(); 3].map(|()| registry.register(type_id, Arc::new(())).unwrap());
    assert!(catch_unwind(AssertUnwindSafe(|| registry.destroy_type(type_id))).is_err());
    assert!(ids.iter().all(|&id| registry.get(id).is_err()));
}
