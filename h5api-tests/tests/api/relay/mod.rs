//! Every public call that reaches the connector, held against native HDF5.
//!
//! The C program in this folder prints what each call did. With the connector it must print the same.

use std::{collections::BTreeSet, fs, path::Path};

use crate::support::*;

/// Calls in the headers below that need no success in the transcript.
const EXEMPT: &[&str] = &[
    // These reach no connector.
    "H5Dfill",
    "H5Dgather",
    "H5Diterate",
    "H5Dscatter",
    "H5Dvlen_reclaim",
    "H5Lis_registered",
    "H5Lunpack_elink_val",
    "H5Rcopy",
    "H5Requal",
    "H5Rget_attr_name",
    "H5Rget_type",
    // This prints to standard output by itself, and only in debug builds.
    "H5Ddebug",
    // These exist only in parallel builds.
    "H5Fget_mpi_atomicity",
    "H5Fset_mpi_atomicity",
];

/// Runs in a new folder of the same name each time, since HDF5 reports some paths in full.
fn transcript(sandbox: &Sandbox, program: &Path, arguments: &[&str], variables: &[(&str, &str)]) -> String {
    let folder = sandbox.path("run");
    fs::create_dir(&folder).unwrap();
    let output = run_program(program, arguments, &folder, variables);
    fs::remove_dir_all(folder).unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    String::from_utf8(output.stdout).unwrap()
}

/// Gives the statistics of the run with the connector.
fn assert_transcript_is_native(arguments: &[&str], variables: &[(&str, &str)]) -> serde_json::Value {
    let sandbox = Sandbox::new();
    let (program, plugins) = (sandbox.compile_with_plugin("relay/main.c"), sandbox.path("plugins"));
    fs::create_dir(&plugins).unwrap();
    std::os::unix::fs::symlink(plugin::path().canonicalize().unwrap(), plugins.join("libh5bypass_vol.so")).unwrap();
    let common = [("HDF5_PLUGIN_PATH", plugins.to_str().unwrap()), ("BYPASS_VOL_STATS", "../statistics")];

    let expected = transcript(&sandbox, &program, &[], &[]);
    let actual = transcript(&sandbox, &program, arguments, &[variables, &common].concat());
    let mut topic = "";
    for (actual, expected) in actual.lines().zip(expected.lines()) {
        topic = expected.strip_prefix("== ").unwrap_or(topic);
        assert_eq!(actual, expected, "in {topic}");
    }
    assert_eq!(actual.lines().count(), expected.lines().count());
    serde_json::from_slice(&fs::read(sandbox.path("statistics")).unwrap()).unwrap()
}

#[test]
fn every_call_behaves_as_natively_when_the_environment_chooses_the_connector() {
    let statistics = assert_transcript_is_native(&[], &[("HDF5_VOL_CONNECTOR", "bypass")]);
    assert_ne!(statistics["native_reads"], 0);
}

#[test]
fn every_call_behaves_as_natively_when_the_property_list_chooses_the_direct_route() {
    let statistics = assert_transcript_is_native(&["route=direct"], &[]);
    assert!(statistics["direct_reads"] != 0 && statistics["direct_writes"] != 0, "{statistics}");
}

#[test]
fn the_transcript_has_a_success_of_every_call_in_the_headers_and_a_failure_of_most() {
    let sandbox = Sandbox::new();
    let transcript = transcript(&sandbox, &sandbox.compile_with_plugin("relay/main.c"), &[], &[]);
    let calls = |outcome| -> BTreeSet<_> {
        transcript.lines().filter_map(|line| line.strip_prefix(outcome)?.split('(').next()).collect()
    };
    let (passed, failed) = (calls("passed "), calls("failed "));

    for class in "ADFGLOR".chars() {
        let header = fs::read_to_string(format!("{}/H5{class}public.h", env!("HDF5_INCLUDE_DIR"))).unwrap();
        let declarations = header.split("\nH5_DLL ").skip(1);
        let declared: Vec<_> =
            declarations.filter_map(|text| text.split('(').next()?.split([' ', '*']).next_back()).collect();
        assert!(declared.len() > 20, "cannot read the header of H5{class}");
        let missing: Vec<_> =
            declared.iter().filter(|name| !passed.contains(*name) && !EXEMPT.contains(name)).collect();
        assert!(missing.is_empty(), "these never succeed: {missing:?}");
    }
    assert!(failed.len() * 3 > passed.len() * 2, "only {} of {} calls ever fail", failed.len(), passed.len());
}
