//! Programs that end, or close HDF5, while the connector has threads at work or at rest.

use std::{fs, mem::ManuallyDrop, thread};

use crate::support::{gated::*, *};

fn assert_ends_well(scenario: &str) {
    let sandbox = Sandbox::new();
    // Workers block the watchdog's signal, so one that stayed would have to be killed.
    let program = sandbox.compile_with_plugin("faults/endings.c");
    let arguments = ["-s", "KILL", "30", program.to_str().unwrap(), scenario];
    run_program("/usr/bin/timeout".as_ref(), &arguments, &sandbox.path(""), &[]);
    let statistics: serde_json::Value = fs::read_to_string(sandbox.path("statistics")).unwrap().parse().unwrap();
    assert_eq!(statistics["direct_reads"], 1, "{statistics}");
}

#[test]
fn a_process_ends_when_the_last_of_its_own_threads_does() {
    assert_ends_well("pthread_exit");
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn exit_lets_another_threads_read_return() {
    assert_ends_well("exit");
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn closing_the_library_lets_another_threads_read_return_each_time() {
    isolated(|sandbox| {
        for name in NAMES {
            let dataset = ManuallyDrop::new(Access::bypass("").open(&file(sandbox)).dataset(name));
            let (id, int, gate, before) =
                (*dataset.id, *H5T_NATIVE_INT32, target(), statistics()["direct_reads"].as_u64());
            thread::scope(|scope| {
                scope.spawn(move || h5!(H5Dread(id, int, H5S_ALL, H5S_ALL, H5P_DEFAULT, gate.buffer())));
                gate.wait_until_reached();
                assert_eq!(statistics()["direct_reads"].as_u64(), before.map(|reads| reads + 1), "{name}");
                gate.assert_holds_up("H5close", restart_library);
            });
            assert_same(&gate.bytes(), &contents(), name);
        }
    });
}
