//! Running a test again in a child process, for what is decided once in a process or happens at its end.
//!
//! Such a test starts with `if let Some(sandbox) = child::sandbox() { ...; return; }`.

use std::{
    env, fs,
    process::{Command, Output},
    thread,
};

use super::*;

const SANDBOX_VARIABLE: &str = "H5API_TESTS_SANDBOX";
const STARTED: &str = "child-started";

/// In a child, the sandbox of its parent.
pub fn sandbox() -> Option<Sandbox> {
    let sandbox = Sandbox::enter(env::var_os(SANDBOX_VARIABLE)?.into(), false);
    fs::write(sandbox.path(STARTED), "").unwrap();
    Some(sandbox)
}

/// Runs the current test in a child, where `variables` are the only settings of HDF5 and the connector.
pub fn output(sandbox: &Sandbox, variables: &[(&str, &str)]) -> Output {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture", "--include-ignored"]);
    for (name, _) in env::vars_os() {
        if ["BYPASS_VOL_", "HDF5_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command.env(SANDBOX_VARIABLE, sandbox.path("")).env(plugin::FOLDER_VARIABLE, plugin::folder());
    command.env("HDF5_PLUGIN_PATH", plugin_folder(sandbox)).envs(variables.iter().copied());
    let output = command.output().unwrap();
    assert!(fs::remove_file(sandbox.path(STARTED)).is_ok(), "the child never started the test: {}", report(&output));
    output
}

/// As `output`, and the child must pass and exit cleanly.
#[track_caller]
pub fn run(sandbox: &Sandbox, variables: &[(&str, &str)]) -> Output {
    let output = output(sandbox, variables);
    assert!(output.status.success(), "the child with {variables:?} failed: {}", report(&output));
    output
}

pub fn report(output: &Output) -> String {
    format!("{}\n{}", output.status, String::from_utf8_lossy(&output.stderr))
}

/// A folder with the plugin alone, since HDF5 opens everything in its plugin path.
fn plugin_folder(sandbox: &Sandbox) -> std::path::PathBuf {
    let folder = sandbox.path("plugins");
    if fs::create_dir(&folder).is_ok() {
        let library = plugin::path().canonicalize().unwrap();
        std::os::unix::fs::symlink(&library, folder.join(library.file_name().unwrap())).unwrap();
    }
    folder
}
