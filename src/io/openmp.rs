//! The CPUs of a process whose threads an OpenMP runtime pins, each to a few of them.

use std::collections::BTreeSet;
use std::ffi::c_int;

use libloading::os::unix::Library;

use super::affinity::CpuSet;

pub(super) fn pins_threads() -> bool {
    let is_set = |name| std::env::var(name).is_ok_and(|value| !["", "false"].contains(&&*value.trim().to_lowercase()));
    ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"].into_iter().any(is_set)
}

/// What the runtime shares out. It takes that from the process's own set, and so follows `taskset` and launchers.
///
/// GCC's pins the main thread as it is loaded, and has to be asked. The others do so when they start their threads,
/// which then show the rest; asking them would start them.
pub(super) fn cpus() -> CpuSet {
    let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten();
    let threads = threads.filter_map(|entry| Some(CpuSet::of_thread(entry.ok()?.file_name().to_str()?.parse().ok()?)));
    let maps = std::fs::read("/proc/self/maps").unwrap_or_default();
    let maps = String::from_utf8_lossy(&maps);
    // Python packages bring copies of their own, outside the global scope.
    let runtimes: BTreeSet<_> =
        maps.lines().filter(|line| line.contains("/libgomp")).filter_map(|line| line.get(line.find('/')?..)).collect();
    threads.chain(runtimes.into_iter().filter_map(places_of_gcc)).fold(CpuSet::NONE, |all, each| all.union(&each))
}

fn places_of_gcc(path: &str) -> Option<CpuSet> {
    // SAFETY: the library is loaded already. These are its functions' types, and each list has the length that it gives.
    unsafe {
        let runtime = Library::open(Some(path), libc::RTLD_LAZY | libc::RTLD_NOLOAD).ok()?;
        // LLVM's is sometimes installed under GCC's name.
        if runtime.get::<*const ()>(b"__kmpc_fork_call").is_ok() {
            return None;
        }
        let places = runtime.get::<extern "C" fn() -> c_int>(b"omp_get_num_places").ok()?;
        let len = runtime.get::<extern "C" fn(c_int) -> c_int>(b"omp_get_place_num_procs").ok()?;
        let list = runtime.get::<unsafe extern "C" fn(c_int, *mut c_int)>(b"omp_get_place_proc_ids").ok()?;
        let mut set = CpuSet::NONE;
        for place in 0..places() {
            let mut cpus = vec![0; len(place).try_into().ok()?];
            list(place, cpus.as_mut_ptr());
            cpus.into_iter().filter_map(|cpu| cpu.try_into().ok()).for_each(|cpu| set.insert(cpu));
        }
        Some(set)
    }
}
