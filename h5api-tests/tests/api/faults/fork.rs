//! The child of a `fork` has none of its parent's threads, and must not use its parent's rings.

use std::{
    sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst},
    thread,
};

use super::{
    process::*,
    shim::{Fault, shimmed},
    workload::*,
};
use crate::support::*;

/// Closes an inherited handle as the child's last act, since its owner belongs to the parent.
fn close(dataset: &Dataset) {
    h5!(H5Dclose(*dataset.id));
}

#[test]
fn a_child_reads_in_parallel_through_inherited_and_new_handles() {
    isolated(|sandbox| {
        let access = uncached("uring");
        for workload in Workload::in_each_layout(sandbox) {
            let inherited = workload.open(&access);
            workload.assert_reads_in_parallel(&inherited);
            let child = Fork::run(|| {
                workload.assert_reads_in_parallel(&inherited);
                Fork::run(|| workload.assert_reads_in_parallel(&inherited)).assert_passes("the grandchild");
                close(&inherited);
                workload.assert_reads_in_parallel(&workload.open(&access));
                workload.assert_reads_and_writes(&access);
            });
            // At the same time, so that a ring which both used would mix their reads up.
            (0..5).for_each(|_| workload.assert_reads(&inherited));
            child.assert_passes(workload.name);
            workload.assert_reads_in_parallel(&inherited);
        }
    });
}

#[test]
fn a_child_counts_from_zero_and_fills_a_cache_of_its_own() {
    isolated(|sandbox| {
        let [.., workload] = Workload::in_each_layout(sandbox);
        let dataset = workload.open(&Access::direct());
        let decoded_by_read = || {
            let (read, counts) = counted(|| assert_direct(|| dataset.read(&columns())));
            assert_same(&read, &workload.columns, "the columns");
            counts["chunks_decoded"]
        };
        assert_eq!([decoded_by_read(), decoded_by_read()], [48, 0]);
        let child = Fork::run(|| {
            let fresh = statistics();
            let mut counters = fresh.as_object().unwrap().values().filter_map(serde_json::Value::as_u64);
            assert!(counters.all(|count| count == 0) && fresh["io_backend"] == "none", "{fresh}");
            assert_eq!([decoded_by_read(), decoded_by_read()], [48, 0]);
        });
        child.assert_passes("");
        assert_eq!((statistics()["direct_reads"].as_u64(), decoded_by_read()), (Some(2), 0));
    });
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn a_child_reads_and_closes_what_another_thread_is_in_the_middle_of_reading() {
    shimmed(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let file = uncached("pread").open(&workload.path);
            let dataset = file.dataset(DATA);
            workload.assert_reads(&dataset);
            let (held, mut buffer) = (Fault::Hold.inject(descriptor_of(&file)), untouched(BYTES));
            let status = thread::scope(|scope| {
                scope.spawn(|| read_into(&dataset, &mut buffer).unwrap());
                // The reader and all three of its helpers.
                wait_until(|| held.calls_under_way() == 4);
                let child = Fork::run(|| {
                    held.lift();
                    workload.assert_reads_in_parallel(&dataset);
                    close(&dataset);
                    h5!(H5Fclose(*file.id));
                });
                held.lift();
                child.wait()
            });
            assert!(status.success(), "{status}: {}", workload.name);
            assert_same(&buffer, &workload.whole, "the parent's read");
        }
    });
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn a_fork_may_come_at_any_moment_of_another_threads_loop_of_reads() {
    isolated(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let dataset = workload.open(&uncached("auto"));
            workload.assert_reads(&dataset);
            // Small reads spend much of their time under HDF5's mutex, and large ones hardly any.
            let corner = Transfer::of(block(&[0, 0], &[1, 100])).arguments(&dataset);
            let (stop, reads) = (AtomicBool::new(false), AtomicU32::new(0));
            let read_in_a_loop = || {
                let mut buffer = untouched(BYTES);
                while !stop.load(SeqCst) {
                    if reads.fetch_add(1, SeqCst) % 200 == 0 {
                        read_into(&dataset, &mut buffer).unwrap();
                    }
                    let Arguments { memory_type, memory_space, file_space, dxpl, .. } = corner;
                    h5!(H5Dread(*dataset.id, memory_type, memory_space, file_space, dxpl, buffer.as_mut_ptr().cast()));
                }
                assert_same(&buffer, &workload.whole, "the parent's reads");
            };
            let fork = |_| {
                let seen = reads.load(SeqCst);
                wait_until(|| reads.load(SeqCst) > seen + 1);
                let child = Fork::run(|| {
                    assert_same(&assert_direct(|| dataset.read(&columns())), &workload.columns, "the child's read");
                    close(&dataset);
                });
                child.wait()
            };
            let failure = thread::scope(|scope| {
                scope.spawn(read_in_a_loop);
                let failure = (0..20).map(fork).find(|status| !status.success());
                stop.store(true, SeqCst);
                failure
            });
            assert_eq!(failure.map(|status| status.to_string()), None, "SIGALRM is a hang: {}", workload.name);
        }
    });
}

#[test]
fn a_pending_asynchronous_read_fails_in_the_child_and_ends_in_the_parent() {
    shimmed(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let file = uncached("pread").open(&workload.path);
            let (dataset, events) = (file.dataset(DATA), Events::new());
            workload.assert_reads(&dataset);
            let (held, mut buffer) = (Fault::Hold.inject(descriptor_of(&file)), untouched(BYTES));
            assert_direct(|| events.read(&[(&dataset, buffer.as_mut_ptr().cast())]));
            wait_until(|| held.calls_under_way() > 0);
            let child = Fork::run(|| {
                held.lift();
                workload.assert_reads_in_parallel(&dataset);
                assert_eq!(events.wait(), Left::Failure);
                events.take_failure().1.assert_mentions("forked");
                close(&dataset);
                h5!(H5Fclose(*file.id));
            });
            held.lift();
            assert_eq!(events.wait(), DONE);
            assert_same(&buffer, &workload.whole, "the parent's read");
            child.assert_passes(workload.name);
        }
    });
}
