//! What was flushed is in the file, and what could not be written is an error.

use std::{env, mem::forget, os::unix::process::ExitStatusExt, path::Path};

use crate::support::*;

fn layouts() -> [Spec; 3] {
    Spec::ints(&[600, 500]).with_fill_value().in_each_layout(&[64, 100])
}

/// Writes whole chunks, then rows that leave chunks incomplete, then flushes. Nothing is closed.
fn write_and_flush(access: &Access, path: &Path) -> (File, [Dataset; 3]) {
    let file = access.create(path);
    let datasets = [0, 1, 2].map(|index| file.create_dataset(&index.to_string(), &layouts()[index]));
    for dataset in &datasets {
        dataset.write_sample(&Transfer::of(block(&[0, 0], &[320, 500])), 1);
        for row in 320..330 {
            dataset.write_sample(&Transfer::of(block(&[row, 0], &[1, 500])), row);
        }
    }
    file.flush();
    (file, datasets)
}

#[test]
fn a_process_killed_after_a_flush_leaves_all_that_it_wrote() {
    if let Some(sandbox) = child::sandbox() {
        let (_open, counts) = counted(|| write_and_flush(&Access::direct(), &sandbox.path("killed.h5")));
        assert!(counts["direct_writes"] >= 6, "{counts:?}");
        unsafe { libc::raise(libc::SIGKILL) };
    }
    let sandbox = Sandbox::new();
    let output = child::output(&sandbox, &[]);
    assert_eq!(output.status.signal(), Some(libc::SIGKILL), "{}", child::report(&output));
    let left = Access::native().open(&sandbox.path("killed.h5"));
    let (_file, expected) = write_and_flush(&Access::native(), &sandbox.path("oracle.h5"));
    for (index, expected) in expected.iter().enumerate() {
        assert_same(&left.dataset(&index.to_string()).read_all(), &expected.read_all(), &format!("layout {index}"));
    }
}

/// The limit is no multiple of a page, so that the write which meets it is a short one.
fn limit_file_size() {
    let limit = libc::rlimit { rlim_cur: 300_001, rlim_max: 300_001 };
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_FSIZE, &raw const limit) }, 0);
}

/// Runs `fail` in a child for each layout and way of doing I/O.
fn in_each_child(fail: fn(&Sandbox, &Spec)) {
    if let Some(sandbox) = child::sandbox() {
        fail(&sandbox, &layouts()[env::var("LAYOUT").unwrap().parse::<usize>().unwrap()]);
        // HDF5 cannot shut down cleanly with a file that it cannot flush.
        unsafe { libc::_exit(0) };
    }
    let sandbox = Sandbox::new();
    for layout in ["0", "1", "2"] {
        for mode in ["uring", "pread"] {
            child::run(&sandbox, &[("LAYOUT", layout), ("BYPASS_VOL_IO", mode)]);
        }
    }
}

fn assert_write_or_flush_fails(file: File, dataset: Dataset) {
    limit_file_size();
    let (written, counts) = counted(|| dataset.try_write(&Transfer::whole(), &sample(1, 4 * 600 * 500)));
    let outcome = written.and_then(|()| file.try_flush());
    forget((file, dataset));
    outcome.expect_err("the limit went unnoticed").assert_mentions("File too large");
    assert_eq!(counts.native(), 0, "{counts:?}");
}

#[test]
fn a_file_size_limit_fails_the_write_that_grows_the_file() {
    in_each_child(|sandbox, spec| {
        let file = Access::direct().create(&sandbox.path("limited.h5"));
        let dataset = file.create_dataset(DATA, spec);
        assert_write_or_flush_fails(file, dataset);
    });
}

/// Here HDF5 has nothing to allocate, so for unfiltered data only the connector can notice.
#[test]
fn a_file_size_limit_fails_the_write_into_allocated_space() {
    in_each_child(|sandbox, spec| {
        let file = Access::direct().open_writable(&sandbox.file_with(spec));
        let dataset = file.dataset(DATA);
        assert_write_or_flush_fails(file, dataset);
    });
}
