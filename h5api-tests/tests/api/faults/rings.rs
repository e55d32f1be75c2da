//! The descriptors of the connector's rings, which stay open between transfers.

use std::{fs, os::fd::AsRawFd, path::Path};

use super::{process::*, workload::*};
use crate::support::*;

fn target(descriptor: c_int) -> Option<std::path::PathBuf> {
    fs::read_link(format!("/proc/self/fd/{descriptor}")).ok()
}

fn rings() -> Vec<c_int> {
    (0..256).filter(|&each| target(each).is_some_and(|target| target == Path::new("anon_inode:[io_uring]"))).collect()
}

#[test]
fn by_default_reads_need_no_pread_where_the_kernel_has_rings() {
    isolated(|sandbox| {
        let workloads = Workload::in_each_layout(sandbox);
        let datasets = workloads
            .each_ref()
            .map(|workload| without_chunk_cache(&Access::bypass("cache_bytes=0").open(&workload.path)));
        let read_all =
            || workloads.iter().zip(&datasets).for_each(|(workload, dataset)| workload.assert_reads(dataset));
        read_all();
        assert_eq!(statistics()["io_backend"], if has_io_uring() { "io_uring" } else { "pread" });
        if has_io_uring() {
            // HDF5 has all the metadata in memory by now.
            refuse(&[libc::SYS_pread64], libc::EIO);
            read_all();
        }
    });
}

#[test]
fn a_number_that_has_become_the_programs_is_neither_used_nor_closed() {
    isolated(|sandbox| {
        let workload = Workload::new(sandbox, "contiguous", &Spec::ints(&SHAPE));
        let (dataset, path) = (workload.open(&Access::bypass("nthreads=2")), sandbox.path("log"));
        let (log, mut taken) = (fs::File::create(&path).unwrap(), Vec::new());
        for _ in 0..3 {
            workload.assert_reads_in_parallel(&dataset);
            assert!(taken.iter().all(|&each| target(each) == path.canonicalize().ok()), "{taken:?}");
            assert_eq!(!rings().is_empty(), has_io_uring());
            taken.extend(rings().into_iter().map(|ring| system(unsafe { libc::dup2(log.as_raw_fd(), ring) })));
        }
    });
}

#[test]
fn a_closed_ring_is_not_taken_for_the_new_one_that_gets_its_number() {
    isolated(|sandbox| {
        let workload = Workload::new(sandbox, "contiguous", &Spec::ints(&SHAPE));
        let dataset = workload.open(&Access::bypass("nthreads=4"));
        for _ in 0..20 {
            workload.assert_reads_in_parallel(&dataset);
            assert_eq!(!rings().is_empty(), has_io_uring());
            for ring in rings() {
                system(unsafe { libc::close(ring) });
            }
        }
    });
}

#[test]
fn writes_in_place_use_the_ring_when_it_is_asked_for() {
    let sandbox = Sandbox::new();
    let repeated = points(&[[7, 7], [300, 9], [7, 8], [7, 7]]);
    let selections = [Selection::All, strided(&[0, 1], &[20, 3], &[20, 100], &[1, 2]), repeated];
    for spec in [Spec::ints(&[400, 512]), Spec::ints(&[400, 512]).chunked(&[100, 128])] {
        for (write, io) in
            selections.iter().flat_map(|each| ["uring", "auto"].map(|io| (Transfer::of(each.clone()), io)))
        {
            let access = Access::bypass(&format!("route=direct;io={io};"));
            let ((), counts) =
                counted(|| sandbox.assert_write_matches_by(Route::Direct, &access, &spec, Before::Populated, &write));
            assert_eq!(counts["ring_writes"] > 0, io == "uring" && has_io_uring(), "{io} {write:?}");
        }
    }
}
