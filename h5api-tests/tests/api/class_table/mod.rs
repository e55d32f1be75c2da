//! The class table, called as no stock host calls it. The scenarios and their checks are in `main.c`.

use std::fs;

use crate::support::*;

/// Gives the statistics.
fn run(scenario: &str, route: &str) -> serde_json::Value {
    let sandbox = Sandbox::new();
    let variables = [("BYPASS_VOL_ROUTE", route), ("BYPASS_VOL_NTHREADS", "4"), ("BYPASS_VOL_STATS", "statistics")];
    run_program(&sandbox.compile_with_plugin("class_table/main.c"), &[scenario], &sandbox.path(""), &variables);
    serde_json::from_slice(&fs::read(sandbox.path("statistics")).unwrap()).unwrap()
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn threads_transfer_directly_without_the_host_mutex() {
    let statistics = run("threads", "direct");
    assert!(statistics["direct_reads"] == 480 && statistics["direct_writes"] == 240, "{statistics}");
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn threads_transfer_natively_without_the_host_mutex() {
    let statistics = run("threads", "native");
    assert!(statistics["native_reads"] == 480 && statistics["native_writes"] == 240, "{statistics}");
}

#[test]
fn a_stale_handle_is_an_error() {
    assert_eq!(run("stale", "direct")["direct_reads"], 0);
}

#[test]
fn a_request_notifies_once_its_data_is_there() {
    assert_eq!(run("notify", "direct")["direct_reads"], 8);
}

#[test]
fn another_connectors_optional_operation_passes_through() {
    run("optional", "auto");
}

#[test]
fn the_thread_tests_run_on_every_host_that_has_a_mutex() {
    let has_mutex = !unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"H5TSmutex_acquire".as_ptr()) }.is_null();
    assert_eq!(cfg!(thread_safe), has_mutex);
}
