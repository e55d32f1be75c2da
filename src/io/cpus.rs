//! How many CPUs this process may use.

use std::sync::OnceLock;

/// The CPUs that affinity and the cgroup's quota leave this process.
pub(crate) fn usable_cpus() -> usize {
    static CPUS: OnceLock<usize> = OnceLock::new();
    *CPUS.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}
