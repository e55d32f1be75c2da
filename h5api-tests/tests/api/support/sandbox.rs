//! A test's own folder, and its turn with the connector.

use std::{
    env, fs,
    path::PathBuf,
    process,
    sync::{Mutex, MutexGuard, PoisonError},
};

use super::*;

/// A test that holds a sandbox for longer has hung, and `SIGALRM` ends the run.
const HANG_SECONDS: c_uint = 300;

/// Only one exists at a time, because the connector's counters and caches belong to the whole process.
pub struct Sandbox {
    folder: PathBuf,
    owned: bool,
    _turn: MutexGuard<'static, ()>,
}

impl Sandbox {
    pub fn new() -> Self {
        Self::enter(env::temp_dir().join(format!("h5api-tests-{}", process::id())), true)
    }

    pub(super) fn enter(folder: PathBuf, owned: bool) -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        unsafe { libc::alarm(HANG_SECONDS) };
        fs::create_dir_all(&folder).unwrap();
        h5!(H5open());
        silence_errors();
        Self { folder, owned, _turn: turn }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Natively makes a file whose one dataset, `DATA`, is full of sample data.
    pub fn file_with(&self, spec: &Spec) -> PathBuf {
        let path = self.path("sample.h5");
        Access::native().latest_format().create(&path).create_dataset(DATA, spec).populate();
        path
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        unsafe { libc::alarm(0) };
        if self.owned {
            fs::remove_dir_all(&self.folder).unwrap();
        }
    }
}
