use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Fixture, sorted};
use crate::id::kernel::Kernel;
use crate::id::{Id, IdError, RefCounts, RefKind, table};

#[test]
fn registry_agrees_with_a_hash_map_and_never_reuses_an_id() {
    let (fixture, mut rng) = (Fixture::new(), fastrand::Rng::with_seed(1));
    let (mut expected, mut issued) = (HashMap::new(), Vec::new());
    for number in 0..20_000 {
        issued.push(fixture.register(number));
        expected.insert(issued[issued.len() - 1], number);
        let id = issued[rng.usize(..issued.len())];
        match rng.u8(..3) {
            0 => assert_eq!(fixture.close(id).is_ok(), expected.remove(&id).is_some()),
            1 => assert_eq!(fixture.registry.get(id).ok().as_deref(), expected.get(&id)),
            _ => assert_eq!(
                fixture.registry.substitute(id, Arc::new(number)).ok().map(|old| *old),
                expected.get_mut(&id).map(|old| std::mem::replace(old, number))
            ),
        }
    }
    assert_eq!(fixture.listed(), sorted(expected.into_values().collect()));
    assert_eq!(issued.iter().collect::<HashSet<_>>().len(), issued.len());
}

#[test]
fn numbers_that_were_never_issued_are_stale() {
    let fixture = Fixture::new();
    let ids: Vec<_> = (0..100).map(|number| fixture.register(number)).collect();
    assert!(ids.iter().all(|&id| id.to_raw() != 0 && Id::from_raw(id.to_raw()) == id));

    for raw in [0, 101, 1 << 32, (1 << 32) + 1, (1 << 63) + 1, u32::MAX.into(), u64::MAX] {
        let id = Id::from_raw(raw);
        assert!(fixture.is_stale(id) && fixture.close(id).is_err() && fixture.registry.remove(id).is_err());
    }
    assert_eq!(fixture.listed().len(), 100);
}

#[test]
fn a_cell_that_has_run_out_of_generations_is_left() {
    let fixture = Fixture::new();
    fixture.close(fixture.register(1)).unwrap();
    fixture.registry.entries.age(1, (1 << (table::KEY_BITS - 32)) - 1);
    let last = fixture.register(2);
    fixture.close(last).unwrap();
    let next = fixture.register(3);
    assert!(last.to_raw() < 1 << table::KEY_BITS && next.to_raw() == 2 && fixture.is_stale(last));
}

#[test]
fn replaced_objects_are_let_go_once_no_reader_is_left() {
    let fixture = Fixture::new();
    let (object, id) = (std::sync::Arc::new(1), fixture.register(0));
    let substitute = || drop(fixture.registry.substitute(id, std::sync::Arc::clone(&object)).unwrap());
    let reader = fixture.registry.entry(id, table::Intent::Look).unwrap();
    (0..10).for_each(|_| substitute());
    assert_eq!(std::sync::Arc::weak_count(&object), 10);
    drop(reader);
    substitute();
    assert_eq!(std::sync::Arc::weak_count(&object), 1);
}

#[test]
fn each_kind_of_reference_keeps_the_id_open() {
    let fixture = Fixture::new();
    let (registry, id) = (&fixture.registry, fixture.register(7));
    assert!(matches!(registry.dec_ref(id, RefKind::Internal), Err(IdError::NoReference(_))));
    assert_eq!(registry.inc_ref(id, RefKind::Internal).unwrap(), RefCounts { application: 1, internal: 1 });
    assert_eq!(fixture.close(id).unwrap(), RefCounts { application: 0, internal: 1 });
    assert!(matches!(fixture.close(id), Err(IdError::NoReference(_))));
    assert_eq!((*registry.get(id).unwrap(), fixture.freed()), (7, vec![]));

    assert_eq!(registry.dec_ref(id, RefKind::Internal).unwrap(), RefCounts::default());
    assert_eq!(fixture.freed(), [7]);
    assert!(matches!(registry.inc_ref(id, RefKind::Internal), Err(IdError::Stale(_))));
}

#[test]
fn full_count_is_refused_rather_than_carried_over() {
    let (id, most) = (Id::from_raw(1), u32::MAX >> 1);
    let full = Kernel(u64::MAX >> 2);
    assert_eq!(full.counts(), RefCounts { application: most, internal: most });
    for kind in [RefKind::Application, RefKind::Internal] {
        assert!(matches!(full.incremented(id, kind), Err(IdError::TooManyReferences(_))));
        assert!(full.decremented(id, kind).unwrap().unwrap().incremented(id, kind).unwrap() == full);
    }
}

#[test]
fn iteration_goes_on_from_an_id_that_has_closed() {
    let fixture = Fixture::new();
    for number in 0..100 {
        fixture.register(number);
    }
    let mut next = fixture.registry.get_first(fixture.numbers).unwrap();
    while let Some((id, _)) = next {
        fixture.close(id).unwrap();
        next = fixture.registry.get_next(fixture.numbers, id).unwrap();
    }
    assert_eq!(fixture.freed(), (0..100).collect::<Vec<_>>());
}
