//! A libhdf5 that the connector cannot work with.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::support::*;

/// This option keeps the real libhdf5 out of a program that does not call it.
const WITHOUT_HDF5: &str = "-Wl,--as-needed";

fn real_host() -> PathBuf {
    Path::new(env!("HDF5_LIB_DIR")).join("libhdf5.so")
}

/// A copy of the host in which each text that starts with `before` goes on with a `0`.
fn altered_host(sandbox: &Sandbox, name: &str, before: &str) -> PathBuf {
    let mut image = fs::read(real_host()).unwrap();
    let starts: Vec<_> = (0..image.len())
        .filter(|&at| image[at] == before.as_bytes()[0] && image[at..].starts_with(before.as_bytes()))
        .collect();
    assert!(!starts.is_empty());
    for start in starts {
        image[start + before.len()] = b'0';
    }
    fs::write(sandbox.path(name), image).unwrap();
    sandbox.path(name)
}

/// Gives the values of the connectors that the hosts used, what was printed, and the lines of statistics.
fn use_together(sandbox: &Sandbox, hosts: &[&Path], more: &[(&str, &str)]) -> (String, String, Vec<serde_json::Value>) {
    let program = sandbox.compile(include_str!("two_copies.c"), &["-ldl".as_ref(), WITHOUT_HDF5.as_ref()]);
    let (plugins, statistics) = (sandbox.path("plugins"), sandbox.path("statistics"));
    if fs::create_dir(&plugins).is_ok() {
        std::os::unix::fs::symlink(plugin::path().canonicalize().unwrap(), plugins.join("libplugin.so")).unwrap();
    }
    fs::write(&statistics, "").unwrap();
    let chosen = [("HDF5_VOL_CONNECTOR", "bypass stats=statistics;"), ("HDF5_PLUGIN_PATH", plugins.to_str().unwrap())];
    let hosts: Vec<_> = hosts.iter().map(|host| host.to_str().unwrap()).collect();
    let output = run_program(&program, &hosts, &sandbox.path(""), &[&chosen, more].concat());
    let lines = fs::read_to_string(statistics).unwrap().lines().map(|line| line.parse().unwrap()).collect();
    (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap(), lines)
}

#[test]
fn a_host_with_renamed_symbols_goes_on_natively_beside_one_that_is_served() {
    let sandbox = Sandbox::new();
    let renamed = altered_host(&sandbox, "renamed.so", "\0H5get_libversio");
    for scope in [&[][..], &[("GLOBAL", "")]] {
        let (connectors, printed, statistics) = use_together(&sandbox, &[&real_host(), &renamed], scope);
        assert_eq!((&*connectors, &*printed), ("518 0 518 0 ", ""), "{scope:?}");
        assert!(statistics.len() == 1 && statistics[0]["direct_reads"] == 2, "{statistics:?}");
    }
}

#[test]
fn a_host_of_another_version_goes_on_natively_and_the_log_says_why() {
    let sandbox = Sandbox::new();
    let old = altered_host(&sandbox, "old.so", "HDF5 library version: ");
    let unchecked = ("HDF5_DISABLE_VERSION_CHECK", "1");
    assert_eq!(use_together(&sandbox, &[&old], &[unchecked]), ("0 0 ".into(), String::new(), vec![]));
    let (_, log, _) = use_together(&sandbox, &[&old], &[unchecked, ("BYPASS_VOL_LOG", "warn")]);
    assert!(log.lines().count() == 1 && log.contains("natively") && log.contains("uses 0."), "{log}");
}

#[test]
fn a_host_without_connectors_is_offered_none_and_hears_nothing() {
    let sandbox = Sandbox::new();
    let host = sandbox.path("libhdf5-mock.so");
    let options = ["-shared".as_ref(), "-fPIC".as_ref(), "-ldl".as_ref(), WITHOUT_HDF5.as_ref()];
    fs::rename(sandbox.compile(include_str!("host.c"), &options), &host).unwrap();
    let program = sandbox.compile("int main(int, char **);", &[host.as_os_str(), WITHOUT_HDF5.as_ref()]);

    let library = plugin::path().canonicalize().unwrap();
    let messages = |version, connector, log| {
        let variables = [("VERSION", version), ("HDF5_VOL_CONNECTOR", connector), ("BYPASS_VOL_LOG", log)];
        let output = run_program(&program, &[library.to_str().unwrap()], &sandbox.path(""), &variables);
        String::from_utf8(output.stderr).unwrap()
    };
    for (version, cause) in [("1.10.8", "1.10.8"), ("3.0.0", "3.0.0"), ("1.14.6", "H5open")] {
        let chosen = "bypass under_vol=0;under_info={};";
        let message = messages(version, chosen, "warn");
        assert!(message.lines().count() == 1 && message.contains("bypass") && message.contains(cause), "{message}");
        assert_eq!(messages(version, chosen, "") + &messages(version, "native", "warn"), "");
    }
}
