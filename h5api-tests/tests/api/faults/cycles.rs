//! Opening, reading and closing for a long time. `BYPASS_VOL_SLOW=1` makes it 100,000 cycles.

use std::{env, fs};

use super::{process::*, workload::*};
use crate::support::*;

const ROUNDS: usize = 5;
const SLOW_VARIABLE: &str = "BYPASS_VOL_SLOW";

fn allocated_bytes() -> i64 {
    let heap = unsafe { libc::mallinfo2() };
    (heap.uordblks + heap.hblkhd) as i64
}

fn mappings_of(sandbox: &Sandbox) -> usize {
    fs::read_to_string("/proc/self/maps").unwrap().matches(sandbox.path("").to_str().unwrap()).count()
}

/// A new ID of each kind that `H5Fget_obj_count` does not count. HDF5 numbers each kind in sequence.
fn newest_ids() -> [hid_t; 4] {
    let (space, datatype) = (h5!(H5Screate(H5S_class_t::H5S_SCALAR)), h5!(H5Tcopy(*H5T_NATIVE_INT32)));
    [Id(space), Id(datatype), Id::list(*H5P_CLS_FILE_ACCESS), Id(h5!(H5Ecreate_stack()))].map(|id| *id)
}

fn open_objects() -> isize {
    h5!(H5Fget_obj_count(H5F_OBJ_ALL.into(), H5F_OBJ_ALL))
}

fn assert_nothing_leaks(sandbox: &Sandbox, cycles: usize) {
    let small = Spec::ints(&[40, 40]).in_each_layout(&[20, 20]).map(|spec| {
        let path = sandbox.path(&format!("small-{}-{}", spec.chunk.is_some(), spec.filters.len()));
        fs::rename(sandbox.file_with(&spec), &path).unwrap();
        (read_natively(&path), path)
    });
    let (large, access) = (Workload::in_each_layout(sandbox), Access::bypass("route=direct;nthreads=2;"));
    let run = |cycles: usize| {
        for cycle in 0..cycles {
            let (expected, path) = &small[cycle % 3];
            assert_same(&access.open(path).dataset(DATA).read_all(), expected, "a small file");
            // Now and then with workers, windows and the cache.
            if cycle % 200 < 3 {
                large[cycle % 3].assert_reads(&large[cycle % 3].open(&access));
            }
        }
    };
    assert_direct(|| run(600));

    let (first_ids, objects, before) = (newest_ids(), open_objects(), descriptors());
    let references = || [plugin::register(), *native_connector()].map(|id| h5!(H5Iget_ref(id)));
    let connector_references = references();
    // A worker's buffers and the allocator's caches may fill late, but a leak shows in every round.
    let (mut growth, is_steady) =
        (Vec::new(), |growth: &[i64]| growth.iter().any(|&bytes| bytes < (cycles / ROUNDS) as i64));
    while growth.len() < ROUNDS || (!is_steady(&growth) && growth.len() < 4 * ROUNDS) {
        let start = allocated_bytes();
        assert_direct(|| run(cycles / ROUNDS));
        growth.push(allocated_bytes() - start);
    }
    assert!(is_steady(&growth), "bytes gained in each round: {growth:?}");
    assert!(growth.iter().sum::<i64>() < 4 << 20, "bytes gained in each round: {growth:?}");
    let after = descriptors();
    assert!(after.others == before.others && after.rings <= 2, "from {before:?} to {after:?}");
    assert_eq!((mappings_of(sandbox), open_objects(), references()), (0, objects, connector_references));
    for (first, last) in first_ids.into_iter().zip(newest_ids()) {
        assert_eq!((first..last).find(|&id| h5!(H5Iis_valid(id)) > 0), None, "an ID was left open");
    }
}

#[test]
fn cycles_of_open_read_and_close_leak_no_memory_descriptors_or_ids() {
    let slow = env::var(SLOW_VARIABLE).unwrap_or_default();
    let (cycles, seconds) = if slow == "1" { (100_000, 3600) } else { (3000, WATCHDOG_SECONDS) };
    isolated_with(&[(SLOW_VARIABLE, &slow)], seconds, |sandbox| assert_nothing_leaks(sandbox, cycles));
}
