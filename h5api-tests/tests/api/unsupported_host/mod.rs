//! A libhdf5 that the connector cannot work with.

use std::fs;

use crate::support::*;

#[test]
fn an_unsupported_host_gets_one_message_and_only_if_it_chose_the_connector() {
    let sandbox = Sandbox::new();
    // The option keeps the real libhdf5 out of the process.
    let without_hdf5 = "-Wl,--as-needed".as_ref();
    let host = sandbox.path("libhdf5-mock.so");
    let options = ["-shared".as_ref(), "-fPIC".as_ref(), "-ldl".as_ref(), without_hdf5];
    fs::rename(sandbox.compile(include_str!("host.c"), &options), &host).unwrap();
    let program = sandbox.compile("int main(int, char **);", &[host.as_os_str(), without_hdf5]);

    let library = plugin::path().canonicalize().unwrap();
    let messages = |version, connector| {
        let variables = [("VERSION", version), ("HDF5_VOL_CONNECTOR", connector)];
        let output = run_program(&program, &[library.to_str().unwrap()], &sandbox.path(""), &variables);
        String::from_utf8(output.stderr).unwrap()
    };
    for (version, cause) in [("1.10.8", "1.10.8"), ("1.12.3", "1.12.3"), ("3.0.0", "3.0.0"), ("1.14.6", "H5open")] {
        let message = messages(version, "bypass under_vol=0;under_info={};");
        assert!(message.lines().count() == 1 && message.contains("bypass") && message.contains(cause), "{message}");
        assert_eq!(messages(version, "native"), "");
    }
}
