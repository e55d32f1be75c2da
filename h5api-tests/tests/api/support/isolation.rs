//! Child processes with a watchdog, for tests that would hang if they failed.

use std::{
    path::Path,
    process::{Command, Output},
};

use super::*;

pub const WATCHDOG_SECONDS: c_uint = 60;

/// Runs `test` in a child, which `SIGALRM` ends if it hangs.
#[track_caller]
pub fn isolated(test: impl FnOnce(&Sandbox)) {
    isolated_with(&[], WATCHDOG_SECONDS, test);
}

#[track_caller]
pub fn isolated_with(variables: &[(&str, &str)], seconds: c_uint, test: impl FnOnce(&Sandbox)) {
    if let Some(sandbox) = child::sandbox() {
        unsafe { libc::alarm(seconds) };
        // Unwinding would close IDs, and so wait for transfers that the failed test still holds up.
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            unsafe { libc::_exit(101) }
        }));
        return test(&sandbox);
    }
    let sandbox = Sandbox::new();
    unsafe { libc::alarm(seconds + WATCHDOG_SECONDS) };
    child::run(&sandbox, variables);
}

impl Sandbox {
    /// Builds a program of this crate's test folder that uses `H5VLbypass.h`.
    #[track_caller]
    pub fn compile_with_plugin(&self, source: &str) -> std::path::PathBuf {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/api").join(source);
        let (include, folder) = (plugin::workspace().join("plugin/include"), plugin::folder().canonicalize().unwrap());
        let options = [
            format!("-I{}", include.display()),
            format!("-L{}", folder.display()),
            format!("-Wl,-rpath,{}", folder.display()),
            "-lh5bypass_vol".into(),
            "-pthread".into(),
        ];
        self.compile(&format!("#include \"{}\"", source.display()), &options.each_ref().map(AsRef::as_ref))
    }
}

/// Runs a program in `folder` with no variables but these. It must succeed before the watchdog ends it.
#[track_caller]
pub fn run_program(program: &Path, arguments: &[&str], folder: &Path, variables: &[(&str, &str)]) -> Output {
    use std::os::unix::process::CommandExt;

    let mut command = Command::new(program);
    command.args(arguments).current_dir(folder).env_clear().envs(variables.iter().copied());
    let start_watchdog = || {
        unsafe { libc::alarm(WATCHDOG_SECONDS) };
        Ok(())
    };
    let output = unsafe { command.pre_exec(start_watchdog) }.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    let last_line = text.lines().last().unwrap_or_default();
    assert!(output.status.success(), "{arguments:?} failed after {last_line:?}: {}", child::report(&output));
    output
}
