//! What a job on a cluster brings: pinned threads, other ranks, a limit on address space, NFS and I/O layers.

use std::{env, mem, path::Path, thread};

use super::{
    process::*,
    shim::{Fault, shimmed, shimmed_but_for_transfers},
    workload::*,
};
use crate::support::*;

const THIS_THREAD: &str = "/proc/thread-self";

fn allowed_cpus(task: &Path) -> String {
    status_field(task, "Cpus_allowed_list")
}

fn read_by_default(sandbox: &Sandbox) -> impl Fn() {
    let workload = Workload::new(sandbox, "compressed", &Spec::ints(&SHAPE).chunked(&[64, 256]).compressed());
    let dataset = workload.open(&Access::bypass("cache_bytes=0"));
    move || assert_same(&assert_direct(|| dataset.read_all()), &workload.whole, "all")
}

/// In a child: there are workers, which may run on the CPUs of `EXPECTED_CPUS`, or none if that is empty.
fn assert_workers_as_expected(sandbox: &Sandbox) {
    set_watchdog(WATCHDOG_SECONDS);
    let (own, expected, read) =
        (allowed_cpus(THIS_THREAD.as_ref()), env::var("EXPECTED_CPUS").unwrap(), read_by_default(sandbox));
    if expected.is_empty() {
        read();
        assert_eq!((workers().len(), statistics()["worker_tasks"].as_u64()), (0, Some(0)));
    } else {
        wait_until(|| {
            read();
            statistics()["worker_tasks"] != 0 && workers().iter().all(|worker| allowed_cpus(worker) == expected)
        });
    }
    assert_eq!(allowed_cpus(THIS_THREAD.as_ref()), own, "the program's thread");
}

fn all_cpus_if_several() -> String {
    let several = thread::available_parallelism().unwrap().get() > 1;
    if several { allowed_cpus(THIS_THREAD.as_ref()) } else { String::new() }
}

/// Runs `work` on a thread whose children are bound to one CPU, as by `taskset`.
fn bound_to_one_cpu(work: impl FnOnce() + Send) {
    let bound = || {
        let mut cpus = unsafe { mem::zeroed() };
        unsafe { libc::CPU_SET(system(libc::sched_getcpu()) as usize, &mut cpus) };
        system(unsafe { libc::sched_setaffinity(0, size_of_val(&cpus), &raw const cpus) });
        work();
    };
    // A child finds its test by the thread's name.
    let builder = thread::Builder::new().name(thread::current().name().unwrap().into());
    thread::scope(|scope| drop(builder.spawn_scoped(scope, bound).unwrap()));
}

#[test]
fn workers_use_the_cpus_of_the_process_although_openmp_pins_its_main_thread() {
    if let Some(sandbox) = child::sandbox() {
        assert!(allowed_cpus(THIS_THREAD.as_ref()).parse::<u32>().is_ok(), "OpenMP has pinned nothing");
        return assert_workers_as_expected(&sandbox);
    }
    let (sandbox, openmp) = (Sandbox::new(), ("LD_PRELOAD", "libgomp.so.1"));
    for binding in [("OMP_PROC_BIND", "true"), ("OMP_PLACES", "threads")] {
        child::run(&sandbox, &[openmp, binding, ("EXPECTED_CPUS", &all_cpus_if_several())]);
    }
    bound_to_one_cpu(|| drop(child::run(&sandbox, &[openmp, ("OMP_PROC_BIND", "true"), ("EXPECTED_CPUS", "")])));
}

#[test]
fn ranks_that_fill_the_machine_start_no_workers_unless_they_are_asked_for() {
    if let Some(sandbox) = child::sandbox() {
        return assert_workers_as_expected(&sandbox);
    }
    let (sandbox, none) = (Sandbox::new(), ("EXPECTED_CPUS", ""));
    let ranks = system(unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) }).to_string();
    for launcher in ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_TASKS_PER_NODE"] {
        child::run(&sandbox, &[(launcher, &ranks), ("SLURM_NODEID", "0"), none]);
    }
    child::run(&sandbox, &[("MPI_LOCALNRANKS", "1"), ("EXPECTED_CPUS", &all_cpus_if_several())]);
    let all = allowed_cpus(THIS_THREAD.as_ref());
    child::run(&sandbox, &[("MPI_LOCALNRANKS", &ranks), ("BYPASS_VOL_NTHREADS", "2"), ("EXPECTED_CPUS", &all)]);
}

#[test]
fn workers_take_a_small_part_of_a_limited_address_space() {
    // As on a machine with 32 cores.
    isolated_with(&[("BYPASS_VOL_NTHREADS", "32"), ("MALLOC_ARENA_MAX", "256")], WATCHDOG_SECONDS, |sandbox| {
        let size = || status_field("/proc/self".as_ref(), "VmSize").parse::<u64>().unwrap() << 10;
        let (read, before) = (read_by_default(sandbox), size());
        let allowed = limit(libc::RLIMIT_AS, before + (3 << 30));
        wait_until(|| {
            (0..5).for_each(|_| read());
            statistics()["worker_tasks"] != 0
        });
        assert!(size() - before < allowed / 8, "{} workers took {} MiB", workers().len(), (size() - before) >> 20);
    });
}

#[test]
fn a_layer_that_stands_in_for_pread_sees_every_read() {
    shimmed(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let file = Access::bypass("cache_bytes=0").open(&workload.path);
            let dataset = without_chunk_cache(&file);
            workload.assert_reads(&dataset);
            let _failing = Fault::Fail(libc::EIO).inject(descriptor_of(&file));
            for transfer in [Transfer::whole(), columns()] {
                assert!(dataset.try_read(&transfer).is_err(), "{}: {transfer:?}", workload.name);
            }
        }
        let statistics = statistics();
        assert!(statistics["io_backend"] == "pread" && statistics["mapped_windows"] == 0, "{statistics}");
    });
}

#[test]
fn on_nfs_transfers_never_ask_for_the_files_status_and_seldom_for_the_file_systems() {
    const ROUNDS: i32 = 50;
    shimmed_but_for_transfers(|sandbox| {
        let workloads = Workload::in_each_layout(sandbox);
        let nfs = Fault::OnNfs.inject(-1);
        for workload in &workloads {
            let copy = workload.copy("written");
            let dataset = without_chunk_cache(&Access::bypass("").open_writable(&copy));
            (0..ROUNDS)
                .for_each(|_| assert_same(&assert_direct(|| dataset.read_all()), &workload.whole, workload.name));
            let expected = assert_direct(|| dataset.write_sample(&Transfer::whole(), 1));
            assert_same(&dataset.read_all(), &expected, workload.name);
        }
        assert!((1..ROUNDS).contains(&nfs.strikes()), "{} calls of fstatfs", nfs.strikes());
        assert_eq!(nfs.status_calls(), 0);
    });
}
