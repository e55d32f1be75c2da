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

    // This key's hash is the top bit alone, which the order leaves out.
    let twin = (0..64).rev().fold(0, |key, bit| key ^ ((table::hash(key) ^ (1 << 63)) & (1 << bit)));
    for raw in [0, 101, 1 << 63, u64::MAX, twin, twin ^ 1, twin ^ 0x32] {
        let id = Id::from_raw(raw);
        assert!(fixture.is_stale(id) && fixture.close(id).is_err() && fixture.registry.remove(id).is_err());
    }
    assert_eq!(fixture.listed().len(), 100);
}

#[test]
fn survivors_at_a_regular_stride_spread_over_the_buckets() {
    const BUCKETS: u64 = 4096;
    for stride in (0..=24).map(|shift| 1 << shift).chain([3, 10, 129, 1000]) {
        let mut lengths = vec![0; BUCKETS as usize];
        for index in 0..BUCKETS {
            lengths[(table::hash(1 + index * stride) % BUCKETS) as usize] += 1;
        }
        assert!(lengths.iter().all(|&length| length <= 16), "stride {stride}: {:?}", lengths.iter().max());
    }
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
