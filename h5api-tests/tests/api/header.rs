//! `H5VLbypass.h`, held against the library.

use std::{collections::BTreeSet, process::Command};

use crate::support::*;

const HEADER: &str = include_str!("../../../plugin/include/H5VLbypass.h");

fn symbols(which: &str) -> String {
    // A child started during another test would inherit the locks on its files.
    let _turn = Sandbox::new();
    let output = Command::new("nm").args(["--dynamic", which]).arg(plugin::path()).output().unwrap();
    assert!(output.status.success(), "{}", child::report(&output));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_library_exports_the_header_and_the_plugin_interface_and_nothing_else() {
    let prototypes = HEADER.lines().filter(|line| line.starts_with(char::is_alphabetic) && line.ends_with(");"));
    let mut expected: BTreeSet<_> =
        prototypes.map(|line| line.split('(').next().unwrap().rsplit([' ', '*']).next().unwrap()).collect();
    expected.extend(["H5PLget_plugin_type", "H5PLget_plugin_info"]);

    let listing = symbols("--defined-only");
    assert_eq!(listing.lines().map(|line| line.rsplit(' ').next().unwrap()).collect::<BTreeSet<_>>(), expected);
}

#[test]
fn the_library_needs_no_symbol_of_any_one_libhdf5() {
    let listing = symbols("--undefined-only");
    assert!(listing.contains("dlsym") && !listing.contains(" H5"), "{listing}");
}

#[test]
fn the_header_and_the_statistics_have_the_version_of_the_crate() {
    let _sandbox = Sandbox::new();
    let quoted_after = |text: &'static str, start| text.lines().find_map(|line| line.strip_prefix(start)).unwrap();
    let version = quoted_after(include_str!("../../../Cargo.toml"), "version = ");
    assert_eq!(quoted_after(HEADER, "#define H5VL_BYPASS_VERSION_STRING "), version);
    assert_eq!(statistics()["bypass_version"].to_string(), version);
}

#[test]
fn a_c_program_linked_to_the_library_uses_all_of_the_header() {
    let sandbox = Sandbox::new();
    let (include, folder) = (plugin::workspace().join("plugin/include"), plugin::folder().canonicalize().unwrap());
    let rpath = format!("-Wl,-rpath,{}", folder.display());
    let options = [
        "-I".as_ref(),
        include.as_os_str(),
        "-L".as_ref(),
        folder.as_os_str(),
        rpath.as_ref(),
        "-lh5bypass_vol".as_ref(),
    ];
    let program = sandbox.compile(include_str!("header.c"), &options);

    let output = Command::new(program).arg(sandbox.file_with(&Spec::ints(&[100]))).env_clear().output().unwrap();
    assert!(output.status.success(), "{}", child::report(&output));
    let statistics: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&statistics["direct_read_bytes"], &statistics["native_read_bytes"]), (&400.into(), &400.into()));
}
