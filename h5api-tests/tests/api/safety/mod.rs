//! Whatever native HDF5 keeps, we keep, and we leave HDF5 in the state that its own transfers would.

mod failures;
mod flushed;
mod history;
mod native_state;
mod reads_never_write;
mod staleness;
mod transition;

use std::os::unix::process::ExitStatusExt;

use crate::faults::process::{Fork, limit};
use crate::support::*;

fn rows(start: u64, count: u64, columns: u64) -> Transfer {
    Transfer::of(block(&[start, 0], &[count, columns])).in_memory(&[count, columns], Selection::All)
}

/// Runs `work` in a process that is then killed, with whatever `work` gives still open.
#[track_caller]
fn killed_after<T>(context: &str, work: impl FnOnce() -> T) {
    let status = Fork::run(|| {
        let _open = work();
        unsafe { libc::raise(libc::SIGKILL) };
    });
    assert_eq!(status.wait().signal(), Some(libc::SIGKILL), "the process ended before its time: {context}");
}

/// Runs `work` while no file can grow beyond the size of this one. Only for a child process.
fn on_a_full_disk<T>(path: &std::path::Path, work: impl FnOnce() -> T) -> T {
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    limit(libc::RLIMIT_FSIZE, path.metadata().unwrap().len());
    let result = work();
    limit(libc::RLIMIT_FSIZE, u64::MAX);
    result
}
