//! The worker threads. They start on first need, end when they are idle, and never call HDF5.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::fork::PerProcess;
use super::{address_space, cpus, lock, usable_cpus};

/// How long a thread watches for news before it sleeps. Waking it takes about as long, and a loop of requests
/// usually brings the next one sooner.
const PATIENCE: Duration = Duration::from_micros(150);
/// How long an idle worker stays. A process whose own threads have all ended lives on until then.
const LIFE_WHEN_IDLE: Duration = Duration::from_millis(500);

/// Work that is done in the background.
pub(crate) type Errand = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Pool {
    state: Mutex<State>,
    news: Condvar,
    /// The length of the queue, for watching without the mutex.
    queued: AtomicUsize,
}

#[derive(Default)]
struct State {
    queue: VecDeque<Entry>,
    workers: usize,
    sleepers: usize,
    watchers: usize,
}

enum Entry {
    Help { crew: Arc<Crew>, seats: usize },
    Errand(Errand),
}

/// The workers that help one caller.
struct Crew {
    /// Lives only until the caller has withdrawn its entry and seen `active` at zero.
    work: &'static (dyn Fn() + Sync),
    active: AtomicUsize,
    panicked: AtomicBool,
    finished: (Mutex<()>, Condvar),
}

thread_local! {
    static IS_WORKER: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

pub(crate) fn is_worker() -> bool {
    IS_WORKER.get()
}

fn pool() -> &'static Pool {
    static POOL: PerProcess<Pool> = PerProcess::new();
    POOL.get(Pool::default)
}

/// Runs `own` on this thread while up to `helpers` workers each run `work`. Workers that are busy elsewhere are not
/// waited for, so `own` must be able to finish the job alone.
///
/// # Panics
/// If `own` or `work` does, once no worker is running `work` any more.
pub(crate) fn share<T>(helpers: usize, work: &(dyn Fn() + Sync), own: impl FnOnce() -> T) -> T {
    struct Dismiss<'a>(&'a Pool, &'a Arc<Crew>);

    impl Drop for Dismiss<'_> {
        fn drop(&mut self) {
            self.0.withdraw(self.1);
            self.1.wait();
        }
    }

    if helpers == 0 {
        return own();
    }
    // SAFETY: `Dismiss` ends every use of `work` before this function returns or unwinds.
    let work = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(work) };
    let crew = Arc::new(Crew { work, active: 0.into(), panicked: false.into(), finished: Default::default() });
    let pool = pool();
    let result = {
        let _dismiss = Dismiss(pool, &crew);
        pool.post(pool.with_workers(helpers), Entry::Help { crew: Arc::clone(&crew), seats: helpers }, helpers);
        own()
    };
    assert!(!crew.panicked.load(Relaxed), "a worker panicked");
    result
}

/// Has one of `threads` workers run `errand`, or gives it back if no thread can be started.
pub(crate) fn spawn(threads: usize, errand: Errand) -> Result<(), Errand> {
    let pool = pool();
    let state = pool.with_workers(threads);
    if state.workers == 0 {
        return Err(errand);
    }
    pool.post(state, Entry::Errand(errand), 1);
    Ok(())
}

impl Pool {
    /// Starts workers until there are `wanted`, or the system allows no more.
    fn with_workers(&'static self, wanted: usize) -> MutexGuard<'static, State> {
        let mut state = lock(&self.state);
        while state.workers < wanted && state.workers < address_space::most_workers() {
            let builder = std::thread::Builder::new().name("h5bypass".into());
            if let Err(error) = without_signals(|| builder.spawn(|| self.serve())) {
                tracing::info!(%error, workers = state.workers, "cannot start another worker");
                break;
            }
            state.workers += 1;
        }
        state
    }

    fn post(&self, mut state: MutexGuard<'_, State>, entry: Entry, wanted: usize) {
        state.queue.push_back(entry);
        self.queued.store(state.queue.len(), Relaxed);
        // Watchers come by themselves, but earlier entries have first call on them.
        let coming = if state.queue.len() == 1 { state.watchers } else { 0 };
        let (to_wake, sleepers) = (wanted.saturating_sub(coming), state.sleepers);
        drop(state);
        if to_wake < sleepers {
            (0..to_wake).for_each(|_| self.news.notify_one());
        } else if sleepers > 0 {
            self.news.notify_all();
        }
    }

    fn withdraw(&self, own: &Arc<Crew>) {
        let mut state = lock(&self.state);
        state.queue.retain(|entry| !matches!(entry, Entry::Help { crew, .. } if Arc::ptr_eq(crew, own)));
        self.queued.store(state.queue.len(), Relaxed);
    }

    fn serve(&self) {
        IS_WORKER.set(true);
        cpus::unpin_thread();
        while let Some(entry) = self.next() {
            match entry {
                Entry::Help { crew, .. } => crew.help(),
                // An errand reports its own failures.
                Entry::Errand(errand) => drop(catch_unwind(AssertUnwindSafe(errand))),
            }
        }
    }

    /// `None` once this worker has left the pool.
    fn next(&self) -> Option<Entry> {
        let mut state = lock(&self.state);
        // Watching takes a CPU, and one must be left for the caller.
        if state.queue.is_empty() && state.watchers + 1 < usable_cpus() {
            state.watchers += 1;
            drop(state);
            watch(|| self.queued.load(Relaxed) > 0);
            state = lock(&self.state);
            state.watchers -= 1;
        }
        let mut has_idled = false;
        loop {
            if let Some(entry) = state.queue.pop_front() {
                if let Entry::Help { crew, seats } = &entry {
                    crew.active.fetch_add(1, Relaxed);
                    if *seats > 1 {
                        // At the back, so that concurrent requests share the workers.
                        state.queue.push_back(Entry::Help { crew: Arc::clone(crew), seats: seats - 1 });
                    }
                }
                self.queued.store(state.queue.len(), Relaxed);
                return Some(entry);
            }
            if has_idled {
                state.workers -= 1;
                return None;
            }
            state.sleepers += 1;
            let (woken, wait) = self.news.wait_timeout(state, LIFE_WHEN_IDLE).unwrap_or_else(PoisonError::into_inner);
            (state, has_idled) = (woken, wait.timed_out());
            state.sleepers -= 1;
        }
    }
}

impl Crew {
    fn help(&self) {
        if catch_unwind(AssertUnwindSafe(self.work)).is_err() {
            self.panicked.store(true, Relaxed);
        }
        if self.active.fetch_sub(1, AcqRel) == 1 {
            let _order = lock(&self.finished.0);
            self.finished.1.notify_one();
        }
    }

    fn wait(&self) {
        let done = || self.active.load(Acquire) == 0;
        if !watch(done) {
            drop(self.finished.1.wait_while(lock(&self.finished.0), |()| !done()));
        }
    }
}

/// Polls for a short while, giving way to any other thread that wants this CPU.
fn watch(happened: impl Fn() -> bool) -> bool {
    if happened() {
        return true;
    }
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        std::thread::yield_now();
        if happened() {
            return true;
        }
    }
    false
}

/// A new thread inherits the mask, and so leaves the program's signals to the program's threads.
fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    // SAFETY: the sets are plain data, and each is filled before it is read.
    unsafe {
        let (mut blocked, mut previous) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&raw mut blocked);
        // Blocking a fault would kill the process without the program's handler seeing it.
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSYS] {
            libc::sigdelset(&raw mut blocked, fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const blocked, &raw mut previous);
        let result = spawn();
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const previous, std::ptr::null_mut());
        result
    }
}
