//! Machines that refuse rings, memory, descriptors, threads or CPUs: slower, but direct and right.

use std::{fs, mem, path::PathBuf, thread};

use libc::{SYS_io_uring_enter, SYS_io_uring_setup};

use super::{process::*, workload::*};
use crate::support::*;

fn assert_all_works(workloads: &[Workload], access: &Access) {
    for workload in workloads {
        workload.assert_reads_and_writes(access);
    }
}

fn assert_pread_stands_in(call: libc::c_long, errors: &[c_int]) {
    isolated(|sandbox| {
        let workloads = Workload::in_each_layout(sandbox);
        for &errno in errors {
            let restricted = Fork::run(|| {
                refuse(&[call], errno);
                assert_all_works(&workloads, &uncached("uring"));
                assert_eq!((statistics()["io_backend"].as_str(), descriptors().rings), (Some("pread"), 0));
            });
            restricted.assert_passes(&format!("errno {errno}"));
        }
    });
}

#[test]
fn pread_stands_in_where_no_ring_can_be_set_up() {
    // Kernels that count rings as locked memory say `ENOMEM`.
    assert_pread_stands_in(SYS_io_uring_setup, &[libc::EPERM, libc::ENOSYS, libc::ENOMEM]);
}

#[test]
fn pread_stands_in_where_a_ring_cannot_be_entered() {
    assert_pread_stands_in(SYS_io_uring_enter, &[libc::EPERM, libc::EAGAIN]);
}

#[test]
fn pread_stands_in_where_rings_have_no_read_operation() {
    // So Linux 5.1 to 5.5 answers the question of which operations it has.
    assert_pread_stands_in(libc::SYS_io_uring_register, &[libc::EINVAL]);
}

#[test]
fn rings_that_have_worked_are_given_up_once_they_are_refused() {
    isolated(|sandbox| {
        let (workloads, access) = (Workload::in_each_layout(sandbox), uncached("uring"));
        workloads[0].assert_reads_in_parallel(&workloads[0].open(&access));
        let rings = descriptors().rings;
        assert_eq!((statistics()["io_backend"] == "io_uring", rings > 0), (has_io_uring(), has_io_uring()));
        refuse(&[SYS_io_uring_enter], libc::EPERM);
        assert_all_works(&workloads, &access);
        assert!(descriptors().rings < rings.max(1), "no ring was closed");
    });
}

/// With this capability, which root has, the limit on locked memory does not apply.
fn drop_ipc_lock() {
    let (mut header, mut sets) = ([0x2008_0522_u32, 0], [0_u32; 6]);
    system(unsafe { libc::syscall(libc::SYS_capget, header.as_mut_ptr(), sets.as_mut_ptr()) });
    sets[0] &= !(1 << 14);
    system(unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr()) });
}

#[test]
fn no_locked_memory_is_needed() {
    isolated(|sandbox| {
        drop_ipc_lock();
        limit(libc::RLIMIT_MEMLOCK, 0);
        let workloads = Workload::in_each_layout(sandbox);
        for io in ["uring", "auto"] {
            assert_all_works(&workloads, &uncached(io));
        }
    });
}

#[test]
fn no_spare_descriptor_is_needed() {
    isolated(|sandbox| {
        let (workloads, access) = (Workload::in_each_layout(sandbox), uncached("auto"));
        let copies = workloads.each_ref().map(|workload| workload.copy("written"));
        let readers = workloads.each_ref().map(|workload| workload.open(&access));
        let writers = copies.each_ref().map(|copy| access.open_writable(copy).dataset(DATA));
        assert_eq!(statistics()["io_backend"], "none");
        limit(libc::RLIMIT_NOFILE, 0);
        for (workload, reader) in workloads.iter().zip(&readers) {
            workload.assert_reads_in_parallel(reader);
        }
        let expected = writers.map(|writer| Workload::overwrite(&writer));
        assert_eq!(statistics()["io_backend"], "pread");
        limit(libc::RLIMIT_NOFILE, 1024);
        for (copy, expected) in copies.iter().zip(expected) {
            assert_same(&read_natively(copy), &expected, "the written file");
        }
    });
}

#[test]
fn the_caller_works_alone_where_no_thread_can_be_started() {
    isolated(|sandbox| {
        // As `RLIMIT_NPROC` does, but for root too.
        refuse(&[libc::SYS_clone, libc::SYS_clone3], libc::EAGAIN);
        assert!(thread::Builder::new().spawn(|| ()).is_err());
        assert_all_works(&Workload::in_each_layout(sandbox), &uncached("auto"));
        assert_eq!(statistics()["worker_tasks"], 0);
    });
}

#[test]
fn one_cpu_gets_no_workers_unless_they_are_asked_for() {
    isolated(|sandbox| {
        let mut cpus = unsafe { mem::zeroed() };
        unsafe { libc::CPU_SET(system(libc::sched_getcpu()) as usize, &mut cpus) };
        for task in [0, std::process::id() as libc::pid_t] {
            system(unsafe { libc::sched_setaffinity(task, size_of_val(&cpus), &raw const cpus) });
        }
        let workloads = Workload::in_each_layout(sandbox);
        assert_all_works(&workloads, &Access::bypass("route=direct;"));
        assert_eq!((workers().len(), statistics()["worker_tasks"].as_u64()), (0, Some(0)));
        assert_all_works(&workloads, &uncached("uring"));
        assert_eq!(started_workers(&workloads[0]).len(), 3);
    });
}

#[test]
fn thousands_of_open_files_cost_one_descriptor_each() {
    isolated(|sandbox| {
        let count = limit(libc::RLIMIT_NOFILE, 2100) as usize - 100;
        let originals = Spec::ints(&[20, 20]).in_each_layout(&[10, 10]).map(|spec| {
            let path = sandbox.file_with(&spec);
            (fs::read(&path).unwrap(), read_natively(&path))
        });
        let (access, before) = (uncached("uring"), descriptors());
        let open_and_read = |index: usize| {
            let (path, (image, expected)) = (sandbox.path(&index.to_string()), &originals[index % 3]);
            fs::write(&path, image).unwrap();
            let dataset = access.open(&path).dataset(DATA);
            assert_same(&dataset.read_all(), expected, "a small file");
            dataset
        };
        let datasets: Vec<_> = assert_direct(|| (0..count).map(open_and_read).collect());
        let during = descriptors();
        assert!(during.others == before.others + count && during.rings <= 4, "from {before:?} to {during:?}");
        drop(datasets);
        assert_eq!(descriptors().others, before.others);
    });
}

/// Three workers that have all started, and of which one has worked.
fn started_workers(workload: &Workload) -> Vec<PathBuf> {
    let dataset = workload.open(&uncached("uring"));
    loop {
        workload.assert_reads_in_parallel(&dataset);
        if let workers @ [_, _, _] = &*workers() {
            return workers.to_vec();
        }
    }
}

#[test]
fn idle_workers_end_and_others_come_when_there_is_work() {
    isolated(|sandbox| {
        let workload = Workload::new(sandbox, "contiguous", &Spec::ints(&SHAPE));
        for _ in 0..2 {
            started_workers(&workload);
            wait_until(|| workers().is_empty());
        }
    });
}

#[test]
fn workers_leave_signals_to_the_threads_of_the_program() {
    isolated(|sandbox| {
        let blocked = |task: &std::path::Path| u64::from_str_radix(&status_field(task, "SigBlk"), 16).unwrap();
        let before = blocked("/proc/thread-self".as_ref());
        for worker in started_workers(&Workload::new(sandbox, "contiguous", &Spec::ints(&SHAPE))) {
            for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGALRM, libc::SIGCHLD, libc::SIGUSR1] {
                assert_eq!(blocked(&worker) >> (signal - 1) & 1, 1, "signal {signal}");
            }
        }
        assert_eq!(blocked("/proc/thread-self".as_ref()), before);
    });
}
