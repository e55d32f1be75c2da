//! `FLUSH=transition`: a file that has changed is flushed before any direct transfer starts.

use std::{fs, path::Path};

use super::{on_a_full_disk, rows};
use crate::support::*;

fn large() -> Spec {
    Spec::ints(&[600, 600])
}

fn small() -> Spec {
    Spec::ints(&[100, 100]).chunked(&[50, 100]).compressed()
}

/// The first row of a dataset, as the bytes on disk have it now.
fn on_disk(path: &Path, name: &str) -> Option<Vec<u8>> {
    let copy = path.with_extension("copy");
    fs::copy(path, &copy).unwrap();
    let file = Access::native().try_open(&copy, H5F_ACC_RDONLY).ok()?;
    let id = try_h5!(H5Dopen2(*file.id, c_string(name).as_ptr(), H5P_DEFAULT)).ok()?;
    Dataset { id: Id(id) }.try_read(&rows(0, 1, 100)).ok()
}

#[test]
fn every_changed_file_is_flushed_before_a_direct_read_and_none_by_default() {
    let sandbox = Sandbox::new();
    let source = sandbox.file_with(&large());
    for (settings, flushes) in [("flush=transition", true), ("flush=native", false), ("", false)] {
        let (access, paths) = (Access::bypass(settings), ["one.h5", "two.h5"].map(|name| sandbox.path(name)));
        let (source, files) = (access.open(&source).dataset(DATA), paths.each_ref().map(|path| access.create(path)));
        let held = files[0].create_dataset("held", &small());
        let row = held.write_sample(&rows(0, 1, 100), 1);
        files[1].create_dataset("closed", &small()).write(&rows(0, 1, 100), &row);
        h5!(H5Lcreate_soft(c"closed".as_ptr(), *files[1].id, c"link".as_ptr(), H5P_DEFAULT, H5P_DEFAULT));
        assert_direct(|| source.read_all());
        assert_eq!(
            [on_disk(&paths[0], "held"), on_disk(&paths[1], "link")],
            [(); 2].map(|()| flushes.then(|| row.clone()))
        );
    }
}

#[test]
#[cfg(thread_safe)]
fn inside_a_callback_transfers_go_native_until_the_changes_can_be_flushed() {
    let sandbox = Sandbox::new();
    let (access, paths) = (Access::bypass("flush=transition"), ["one.h5", "two.h5"].map(|name| sandbox.path(name)));
    let files = paths.each_ref().map(|path| access.create(path));
    let source = files[0].create_dataset("source", &large());
    source.populate();
    for file in &files {
        file.create_dataset(DATA, &small());
    }
    inside_iteration(&files[0], || {
        for file in &files {
            file.dataset(DATA).write_sample(&rows(0, 1, 100), 1);
        }
        assert_native("setting", || source.read_all());
    });
    assert_direct(|| source.read_all());
    assert_eq!(paths.map(|path| on_disk(&path, DATA)), [(); 2].map(|()| Some(sample(1, 400))));
}

#[test]
fn a_failed_flush_fails_the_call_and_keeps_direct_transfers_from_starting() {
    isolated(|sandbox| {
        let (path, access) = (sandbox.path("full.h5"), Access::bypass("flush=transition"));
        let (source, file) = (access.open(&sandbox.file_with(&large())).dataset(DATA), access.create(&path));
        let dataset = file.create_dataset(DATA, &Spec::ints(&[100, 100]));
        file.flush();
        statistics();
        on_a_full_disk(&path, || {
            let error = dataset.try_write(&rows(0, 1, 100), &sample(1, 400)).unwrap_err();
            error.assert_mentions("BYPASS_VOL_FLUSH");
            let (read, counts) = counted(|| source.try_read(&Transfer::whole()).map(drop));
            read.unwrap_err().assert_mentions("File too large");
            assert_eq!(counts.direct(), 0);
        });
        assert_direct(|| source.read_all());
        assert_eq!(on_disk(&path, DATA), Some(sample(1, 400)));
    });
}
