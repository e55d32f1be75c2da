//! Compiling C against the headers and library of the host.

use std::{env, ffi::OsStr, fs, path::PathBuf, process::Command};

use super::*;

impl Sandbox {
    /// Builds a program with warnings as errors, and returns its path.
    #[track_caller]
    pub fn compile(&self, source: &str, options: &[&OsStr]) -> PathBuf {
        let (source_path, program) = (self.path("program.c"), self.path("program"));
        fs::write(&source_path, source).unwrap();
        let output = Command::new(env::var_os("CC").unwrap_or("cc".into()))
            .args([
                "-std=c11",
                "-Wall",
                "-Wextra",
                "-Wconversion",
                "-Werror",
                "-isystem",
                env!("HDF5_INCLUDE_DIR"),
                "-o",
            ])
            .args([&program, &source_path])
            .args(options)
            .args(["-L", env!("HDF5_LIB_DIR"), concat!("-Wl,-rpath,", env!("HDF5_LIB_DIR")), "-lhdf5"])
            .output()
            .expect("a C compiler");
        assert!(output.status.success(), "{}", child::report(&output));
        program
    }
}
