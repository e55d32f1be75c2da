//! Which CPUs this process may use, and how many of them at a time.

use std::sync::OnceLock;

use super::affinity::CpuSet;
use super::{address_space, openmp, ranks};

struct Cpus {
    count: usize,
    /// Set if the threads' own sets say little, because OpenMP pins them.
    before_pinning: Option<CpuSet>,
}

/// Not a `OnceLock`'s initialiser: finding out may wait for the dynamic loader, and a `fork` may come in between.
fn cpus() -> &'static Cpus {
    static CPUS: OnceLock<Cpus> = OnceLock::new();
    CPUS.get().unwrap_or_else(|| {
        let before_pinning = openmp::pins_threads().then(|| openmp::cpus().union(&bound_cpus()));
        let own = before_pinning.clone().unwrap_or_else(bound_cpus).usable();
        // Ranks that are bound to CPUs of their own have no more than this anyway.
        let share = ranks::share(|name| std::env::var(name).ok(), || CpuSet::ALL.usable());
        let count = own.min(share.unwrap_or(usize::MAX)).min(address_space::most_workers().saturating_add(1));
        CPUS.get_or_init(|| Cpus { count, before_pinning })
    })
}

/// The main thread's stand for those of the process, as a program may have pinned the calling one.
fn bound_cpus() -> CpuSet {
    CpuSet::of_thread(0).union(&CpuSet::of_thread(std::process::id().cast_signed()))
}

/// How many threads this process can keep busy, given its affinity, its limits and the other ranks of its job.
pub(crate) fn usable_cpus() -> usize {
    cpus().count
}

/// Frees a new worker from the pinning of the thread that started it.
pub(super) fn unpin_thread() {
    cpus().before_pinning.clone().unwrap_or_else(bound_cpus).bind();
}
