//! The ID registry beside a locked hash map and `DashMap`: `cargo bench --bench registry [-- MOST_IDS]`.
//!
//! The maps do the least that a registry must: a fresh key, an `Arc` and a reference count for each ID.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use dashmap::DashMap;
use h5bypass_vol::id::{Id, RefKind, Registry, TypeId};
use parking_lot::RwLock;

const OPERATIONS: [&str; 4] = ["register", "lookup", "close", "register and close"];
/// Small tables are measured again and again until they have seen so many IDs.
const IDS_PER_FIGURE: usize = 1_500_000;
const MIN_RUNS: usize = 5;

trait Index: Sync {
    fn new() -> Self;
    fn register(&self, object: Arc<u64>) -> u64;
    fn lookup(&self, id: u64) -> Arc<u64>;
    fn close(&self, id: u64);
}

impl Index for (Registry<u64>, TypeId) {
    fn new() -> Self {
        let registry = Registry::new();
        let type_id = registry.create_type(None).unwrap();
        (registry, type_id)
    }

    fn register(&self, object: Arc<u64>) -> u64 {
        self.0.register(self.1, object).unwrap().to_raw()
    }

    fn lookup(&self, id: u64) -> Arc<u64> {
        self.0.get(Id::from_raw(id)).unwrap()
    }

    fn close(&self, id: u64) {
        self.0.dec_ref(Id::from_raw(id), RefKind::Application).unwrap();
    }
}

/// One multiplication, so that the maps are not held back by the standard library's keyed hash.
#[derive(Default)]
struct Multiplicative(u64);

impl Hasher for Multiplicative {
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.write_u64(byte.into());
        }
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = (self.0 ^ key).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type Hash = BuildHasherDefault<Multiplicative>;

struct Entry {
    object: Arc<u64>,
    references: u32,
}

impl Entry {
    /// Whether that was the last reference.
    fn release(&mut self) -> bool {
        self.references -= 1;
        self.references == 0
    }
}

#[derive(Default)]
struct Keyed<Map> {
    map: Map,
    next: AtomicU64,
}

type Locked = Keyed<RwLock<HashMap<u64, Entry, Hash>>>;
type Sharded = Keyed<DashMap<u64, Entry, Hash>>;

impl Index for Locked {
    fn new() -> Self {
        Self::default()
    }

    fn register(&self, object: Arc<u64>) -> u64 {
        let id = self.next.fetch_add(1, Relaxed);
        self.map.write().insert(id, Entry { object, references: 1 });
        id
    }

    fn lookup(&self, id: u64) -> Arc<u64> {
        Arc::clone(&self.map.read()[&id].object)
    }

    fn close(&self, id: u64) {
        let mut map = self.map.write();
        let closed = map.get_mut(&id).unwrap().release().then(|| map.remove(&id));
        drop((map, closed));
    }
}

impl Index for Sharded {
    fn new() -> Self {
        Self::default()
    }

    fn register(&self, object: Arc<u64>) -> u64 {
        let id = self.next.fetch_add(1, Relaxed);
        self.map.insert(id, Entry { object, references: 1 });
        id
    }

    fn lookup(&self, id: u64) -> Arc<u64> {
        Arc::clone(&self.map.get(&id).unwrap().object)
    }

    fn close(&self, id: u64) {
        self.map.remove_if_mut(&id, |_, entry| entry.release());
    }
}

/// One thread's share of a run: when it began and ended each of the `OPERATIONS`.
fn work(index: &impl Index, count: u64, seed: u64, barrier: &Barrier) -> [(Instant, Instant); 4] {
    let timed = |phase: &mut dyn FnMut()| {
        barrier.wait();
        let start = Instant::now();
        phase();
        (start, Instant::now())
    };
    let mut ids: Vec<_> = (0..count).collect();
    let register = timed(&mut || ids.iter_mut().for_each(|id| *id = index.register(Arc::new(*id))));
    fastrand::Rng::with_seed(seed).shuffle(&mut ids);
    let lookup = timed(&mut || ids.iter().for_each(|&id| drop(black_box(index.lookup(id)))));
    let cycle = timed(&mut || (0..count).for_each(|number| index.close(index.register(Arc::new(number)))));
    let close = timed(&mut || ids.iter().for_each(|&id| index.close(id)));
    [register, lookup, close, cycle]
}

/// The wall time of each of the `OPERATIONS` in one run.
fn run<I: Index>(share: usize, threads: usize) -> [Duration; 4] {
    let (index, barrier) = (&I::new(), &Barrier::new(threads));
    let spans: Vec<_> = thread::scope(|scope| {
        let spawn = |seed| scope.spawn(move || work(index, share as u64, seed, barrier));
        let workers: Vec<_> = (0..threads as u64).map(spawn).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).collect()
    });
    std::array::from_fn(|phase| {
        let spans = spans.iter().map(|spans| spans[phase]);
        spans.clone().map(|span| span.1).max().unwrap() - spans.map(|span| span.0).min().unwrap()
    })
}

/// For the registry and each map, the median times in nanoseconds for each ID. They take turns, since a machine's speed
/// can change by more than they differ.
fn measure(ids: usize, threads: usize) -> [[f64; 4]; 3] {
    let (share, sides) = (ids / threads, [run::<(Registry<u64>, TypeId)>, run::<Locked>, run::<Sharded>]);
    let turns = 0..MIN_RUNS.max(IDS_PER_FIGURE / ids);
    let mut turns: Vec<_> = turns.map(|_| sides.map(|run| run(share, threads))).collect();
    std::array::from_fn(|side| {
        std::array::from_fn(|phase| {
            turns.sort_by_key(|turn| turn[side][phase]);
            turns[turns.len() / 2][side][phase].as_secs_f64() * 1e9 / f64::from((share * threads) as u32)
        })
    })
}

fn main() {
    // `cargo test --all-targets` runs this too, unoptimised and without the flag.
    let default = if std::env::args().any(|argument| argument == "--bench") { 1_000_000 } else { 1_000 };
    let most_ids = std::env::args().skip(1).find_map(|argument| argument.parse().ok()).unwrap_or(default);
    let mut thread_counts = vec![1, thread::available_parallelism().map_or(1, usize::from)];
    thread_counts.dedup();

    println!("Wall time for each operation, over all threads. A ratio above 1 means that the registry is faster.\n");
    println!("| IDs | threads | operation | registry | `RwLock<HashMap>` | ratio | `DashMap` | ratio |");
    println!("| ---: | ---: | --- | ---: | ---: | ---: | ---: | ---: |");
    for ids in [1_000, 10_000, 100_000, 1_000_000].into_iter().filter(|&ids| ids <= most_ids) {
        for &threads in &thread_counts {
            let [ours, others @ ..] = measure(ids, threads);
            for (phase, operation) in OPERATIONS.iter().enumerate() {
                let cells = others.map(|other| format!("{:.0} ns | {:.2}", other[phase], other[phase] / ours[phase]));
                println!("| {ids} | {threads} | {operation} | {:.0} ns | {} |", ours[phase], cells.join(" | "));
            }
        }
    }
}
