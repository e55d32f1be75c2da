mod closing;
mod concurrent;
mod futures;
mod lookup;
mod types;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::{Id, IdError, RefCounts, RefKind, Registry, TypeId};

/// A registry with one type, whose free function records what it has freed and can be made to fail.
struct Fixture {
    registry: Registry<u64>,
    numbers: TypeId,
    freed: Arc<Mutex<Vec<u64>>>,
    free_fails: Arc<AtomicBool>,
}

impl Fixture {
    fn new() -> Self {
        let (freed, free_fails) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicBool::new(false)));
        let (log, fails) = (Arc::clone(&freed), Arc::clone(&free_fails));
        let free = move |number: &Arc<u64>| {
            if fails.load(SeqCst) {
                return Err("busy".into());
            }
            log.lock().unwrap().push(**number);
            Ok(())
        };
        let registry = Registry::new();
        let numbers = registry.create_type(Some(Box::new(free))).unwrap();
        Self { registry, numbers, freed, free_fails }
    }

    fn register(&self, number: u64) -> Id {
        self.registry.register(self.numbers, Arc::new(number)).unwrap()
    }

    fn close(&self, id: Id) -> Result<RefCounts, IdError> {
        self.registry.dec_ref(id, RefKind::Application)
    }

    fn is_stale(&self, id: Id) -> bool {
        matches!(self.registry.try_get(id), Err(IdError::Stale(stale)) if stale == id)
    }

    fn freed(&self) -> Vec<u64> {
        sorted(self.freed.lock().unwrap().clone())
    }

    fn listed(&self) -> Vec<u64> {
        sorted(self.registry.iter(self.numbers).unwrap().map(|(_, number)| *number).collect())
    }
}

fn sorted(mut numbers: Vec<u64>) -> Vec<u64> {
    numbers.sort_unstable();
    numbers
}

fn on_another_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}
