//! Model checking: the registry's own source files, compiled a second time over loom's primitives.
#![expect(clippy::duplicate_mod, reason = "the second copy is the one under test")]
#![expect(unreachable_pub, reason = "only the first copy is exported")]

#[path = "../arena.rs"]
mod arena;
#[path = "../close.rs"]
mod close;
#[path = "../future.rs"]
mod future;
#[path = "../kernel.rs"]
mod kernel;
#[path = "../registry.rs"]
mod registry;
#[path = "../slot.rs"]
mod slot;
mod sync;
#[path = "../table.rs"]
mod table;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use loom::thread::{self, JoinHandle};

use super::types::{self, Clear, FreeError, Id, IdError, RefCounts, RefKind, TypeId};
use registry::Registry;

/// A registry with one type. The bookkeeping is invisible to loom, so it orders nothing.
struct World {
    registry: Registry<u32>,
    numbers: TypeId,
    freed: Arc<Mutex<Vec<u32>>>,
    free_fails: Arc<AtomicBool>,
    objects: Mutex<Vec<Arc<u32>>>,
}

impl World {
    fn object(&self, number: u32) -> Arc<u32> {
        let object = Arc::new(number);
        self.objects.lock().unwrap().push(Arc::clone(&object));
        object
    }

    fn register(&self, number: u32) -> Result<Id, IdError> {
        self.registry.register(self.numbers, self.object(number))
    }

    fn close(&self, id: Id) -> Result<RefCounts, IdError> {
        self.registry.dec_ref(id, RefKind::Application)
    }

    fn listed(&self) -> Vec<u32> {
        let mut numbers: Vec<_> = self.registry.iter(self.numbers).unwrap().map(|(_, number)| *number).collect();
        numbers.sort_unstable();
        numbers
    }

    fn freed(&self) -> Vec<u32> {
        self.freed.lock().unwrap().clone()
    }

    fn spawn<R: 'static>(self: &Arc<Self>, work: impl FnOnce(&Self) -> R + 'static) -> JoinHandle<R> {
        let world = Arc::clone(self);
        thread::spawn(move || work(&world))
    }
}

/// Checks `model`, and that every reference which the registry took is released exactly once.
fn check(preemptions: usize, model: fn(&Arc<World>)) {
    crate::lock::model::sync::check(preemptions, move || {
        let (freed, free_fails) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicBool::new(false)));
        let (log, fails) = (Arc::clone(&freed), Arc::clone(&free_fails));
        let free = move |number: &Arc<u32>| {
            log.lock().unwrap().push(**number);
            if fails.load(SeqCst) { Err("busy".into()) } else { Ok(()) }
        };
        let registry = Registry::new();
        let numbers = registry.create_type(Some(Box::new(free))).unwrap();
        let world = Arc::new(World { registry, numbers, freed, free_fails, objects: Mutex::default() });
        model(&world);

        let objects = std::mem::take(&mut *world.objects.lock().unwrap());
        drop(world);
        assert!(objects.iter().all(|object| (Arc::strong_count(object), Arc::weak_count(object)) == (1, 0)));
    });
}

#[test]
fn registrations_during_growth_are_all_found() {
    check(2, |world| {
        let first = world.register(1).unwrap();
        let other = world.spawn(|world| world.register(2).unwrap());
        let third = world.register(3).unwrap();
        assert_eq!(*world.registry.get(first).unwrap(), 1);
        let second = other.join().unwrap();
        assert_eq!([second, third].map(|id| *world.registry.get(id).unwrap()), [2, 3]);
        assert_eq!(world.listed(), [1, 2, 3]);
    });
}

#[test]
fn neighbouring_removals_and_insertions_lose_nothing() {
    check(2, |world| {
        let ids = [1, 2, 3].map(|number| world.register(number).unwrap());
        let other = world.spawn(move |world| [ids[0], ids[1]].map(|id| world.registry.remove(id).is_ok()));
        world.register(4).unwrap();
        world.close(ids[2]).unwrap();
        assert_eq!(other.join().unwrap(), [true; 2]);
        assert_eq!(world.listed(), [4]);
    });
}

#[test]
fn iteration_meets_a_lasting_id_once() {
    check(2, |world| {
        let ids = [1, 2].map(|number| world.register(number).unwrap());
        let other = world.spawn(move |world| (world.close(ids[1]).unwrap(), world.register(3).unwrap()));
        let mut met = Vec::new();
        let mut next = world.registry.get_first(world.numbers).unwrap();
        while let Some((id, number)) = next {
            assert!(!met.contains(&*number));
            met.push(*number);
            next = world.registry.get_next(world.numbers, id).unwrap();
        }
        assert!(met.contains(&1));
        other.join().unwrap();
    });
}

#[test]
fn only_the_last_of_two_references_frees() {
    check(4, |world| {
        let id = world.register(1).unwrap();
        world.registry.inc_ref(id, RefKind::Internal).unwrap();
        let other = world.spawn(move |world| world.registry.dec_ref(id, RefKind::Internal).unwrap());
        let left = [world.close(id).unwrap(), other.join().unwrap()];
        assert_eq!(left.iter().filter(|&&counts| counts == RefCounts::default()).count(), 1);
        assert_eq!(world.freed(), [1]);
    });
}

#[test]
fn new_reference_either_saves_the_id_or_is_refused() {
    check(4, |world| {
        let id = world.register(1).unwrap();
        let other = world.spawn(move |world| world.registry.inc_ref(id, RefKind::Internal).is_ok());
        world.close(id).unwrap();
        let saved = other.join().unwrap();
        assert_eq!(world.freed().is_empty(), saved);
        assert_eq!(world.registry.ref_counts(id).ok(), saved.then_some(RefCounts { application: 0, internal: 1 }));
    });
}

#[test]
fn reader_finds_an_object_while_substitution_drops_the_old_one() {
    check(4, |world| {
        let id = world.registry.register(world.numbers, Arc::new(1)).unwrap();
        let other = world.spawn(move |world| *world.registry.substitute(id, world.object(2)).unwrap());
        assert!([1, 2].contains(&*world.registry.get(id).unwrap()));
        assert_eq!(other.join().unwrap(), 1);
    });
}

#[test]
fn object_is_either_substituted_or_freed() {
    check(4, |world| {
        let id = world.register(1).unwrap();
        let other = world.spawn(move |world| world.registry.substitute(id, world.object(2)).is_ok());
        world.close(id).unwrap();
        assert_eq!(world.freed(), [if other.join().unwrap() { 2 } else { 1 }]);
    });
}

#[test]
fn failed_close_does_not_disturb_a_successful_one() {
    check(4, |world| {
        let id = world.register(1).unwrap();
        let other = world.spawn(move |world| world.registry.close_with(id, |_| Err(FreeError::from("busy"))).is_err());
        let closed = world.registry.clear_type(world.numbers, Clear::Unshared).unwrap();
        assert!(other.join().unwrap());
        assert_eq!(world.freed().len(), closed);
        assert_eq!(world.close(id).is_ok(), closed == 0);
        assert_eq!(world.freed(), [1]);
    });
}

#[test]
fn no_id_is_registered_into_a_destroyed_type() {
    check(3, |world| {
        let other = world.spawn(|world| world.register(1).ok());
        world.registry.destroy_type(world.numbers).unwrap();
        let id = other.join().unwrap();
        assert_eq!(world.freed().len(), usize::from(id.is_some()));
        assert!(world.registry.type_of(Id::from_raw(1)).is_err());
    });
}

#[test]
fn no_id_stays_stuck_in_a_destroyed_type() {
    check(3, |world| {
        let id = world.register(1).unwrap();
        world.free_fails.store(true, SeqCst);
        let other = world.spawn(move |world| world.close(id).is_err());
        world.registry.destroy_type(world.numbers).unwrap();
        assert!(other.join().unwrap());
        assert!(!world.freed().is_empty());
        assert_eq!(Arc::strong_count(&world.objects.lock().unwrap()[0]), 1);
    });
}

#[test]
fn waiter_wakes_when_a_future_is_defined() {
    check(4, |world| {
        let id = world.registry.reserve_future(world.numbers, None).unwrap();
        let other = world.spawn(move |world| world.registry.define_future(id, world.object(1)).unwrap());
        assert_eq!(world.registry.get_timeout(id, Duration::MAX).unwrap().as_deref(), Some(&1));
        other.join().unwrap();
    });
}

#[test]
fn waiter_wakes_when_a_future_is_closed_during_its_definition() {
    check(2, |world| {
        let id = world.registry.reserve_future(world.numbers, None).unwrap();
        let waiter = world.spawn(move |world| world.registry.get(id).is_ok());
        let producer = world.spawn(move |world| world.registry.define_future(id, world.object(1)).is_ok());
        world.close(id).unwrap();
        let (found, defined) = (waiter.join().unwrap(), producer.join().unwrap());
        assert!(defined || !found);
        assert_eq!(world.freed().len(), usize::from(defined));
    });
}

#[test]
fn reader_of_a_closing_id_never_gets_the_object_that_takes_its_cell() {
    check(3, |world| {
        let plain = world.registry.create_type(None).unwrap();
        let id = world.registry.register(plain, world.object(1)).unwrap();
        let reader = world.spawn(move |world| world.registry.get(id).ok().map(|number| *number));
        world.close(id).unwrap();
        let next = world.registry.register(plain, world.object(2)).unwrap();
        assert!(matches!(reader.join().unwrap(), None | Some(1)));
        assert!(next != id && world.registry.get(id).is_err());
    });
}

#[test]
fn new_reference_races_with_a_close_that_has_no_free_function() {
    check(4, |world| {
        let id = world.registry.register(world.registry.create_type(None).unwrap(), world.object(1)).unwrap();
        let other = world.spawn(move |world| world.registry.inc_ref(id, RefKind::Internal).is_ok());
        world.close(id).unwrap();
        assert_eq!(other.join().unwrap(), world.registry.get(id).is_ok());
    });
}

#[test]
fn peeking_is_undisturbed_by_other_ids_coming_and_going() {
    check(2, |world| {
        let id = world.register(1).unwrap();
        let other = world.spawn(|world| world.close(world.register(2).unwrap()).unwrap());
        // SAFETY: nothing closes this ID.
        assert_eq!(unsafe { world.registry.peek(id) }, Some(&1));
        other.join().unwrap();
    });
}
