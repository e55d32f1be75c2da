//! Doing the same with and without the connector, and comparing the bytes.

use std::path::Path;

use super::*;

/// Reads `DATA` through `access` by `route`. The native handle is closed by then, so it cannot help or hinder.
#[track_caller]
pub fn assert_reads_match_by(route: Route, access: &Access, path: &Path, transfers: &[Transfer]) {
    let native = Access::native().open(path).dataset(DATA);
    let expected: Vec<_> = transfers.iter().map(|transfer| native.read(transfer)).collect();
    drop(native);
    let dataset = access.open(path).dataset(DATA);
    for (transfer, expected) in transfers.iter().zip(expected) {
        let context = format!("{transfer:?}");
        assert_same(&route.assert(&context, || dataset.read(transfer)), &expected, &context);
    }
}

#[track_caller]
pub fn assert_reads_match(path: &Path, transfers: &[Transfer]) {
    assert_reads_match_by(Route::Direct, &Access::direct(), path, transfers);
}

/// What a dataset holds before a write.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Before {
    Empty,
    Populated,
}

impl Sandbox {
    /// Reads from a full dataset of `spec` go direct, and give what native gives.
    #[track_caller]
    pub fn assert_reads_match(&self, spec: &Spec, transfers: &[Transfer]) {
        println!("reading {spec:?}");
        assert_reads_match(&self.file_with(spec), transfers);
    }

    /// Writes to an empty and to a full dataset of `spec` go direct, and leave what native leaves.
    #[track_caller]
    pub fn assert_writes_match(&self, spec: &Spec, transfers: &[Transfer]) {
        for transfer in transfers {
            for before in [Before::Empty, Before::Populated] {
                self.assert_write_matches_by(Route::Direct, &Access::direct(), spec, before, transfer);
            }
            // Stored chunks that fit HDF5's cache are left to its filters.
            if !spec.filters.is_empty() {
                let access = Access::direct().chunk_cache(0);
                self.assert_write_matches_by(Route::Direct, &access, spec, Before::Populated, transfer);
            }
        }
    }

    #[track_caller]
    pub fn assert_write_matches_by(
        &self,
        route: Route,
        access: &Access,
        spec: &Spec,
        before: Before,
        write: &Transfer,
    ) {
        let context = format!("{write:?} to {before:?} {spec:?}");
        let [ours, theirs] = ["written.h5", "oracle.h5"].map(|name| self.path(name));
        let dataset = Access::native().latest_format().create(&theirs).create_dataset(DATA, spec);
        if before == Before::Populated {
            dataset.populate();
        }
        drop(dataset);
        std::fs::copy(&theirs, &ours).unwrap();

        Access::native().open_writable(&theirs).dataset(DATA).write_sample(write, 1);
        let expected = Access::native().open(&theirs).dataset(DATA);

        let dataset = access.open_writable(&ours).dataset(DATA);
        route.assert(&context, || dataset.write_sample(write, 1));
        assert_same(&dataset.read_all(), &expected.read_all(), &format!("through the writer, {context}"));
        drop(dataset);

        let left = Access::native().open(&ours).dataset(DATA);
        assert_same(&left.read_all(), &expected.read_all(), &format!("in the closed file, {context}"));
        if spec.filters.is_empty() {
            assert_eq!(left.storage_size(), expected.storage_size(), "allocated bytes, {context}");
        }
    }

    /// Runs `history` in a new file with and without the connector. It returns what it read, which must be equal,
    /// and so must `DATA` in the files left. At least one write has to go direct.
    #[track_caller]
    pub fn assert_history_matches(&self, history: impl Fn(&Path, &Access) -> Vec<Vec<u8>>) {
        let [ours, theirs] = ["written.h5", "oracle.h5"].map(|name| self.path(name));
        let expected = history(&theirs, &Access::native());
        let (actual, counts) = counted(|| history(&ours, &Access::direct()));
        assert_eq!(actual.len(), expected.len());
        for (index, (actual, expected)) in actual.iter().zip(&expected).enumerate() {
            assert_same(actual, expected, &format!("observation {index}"));
        }
        assert_same(&read_natively(&ours), &read_natively(&theirs), "the closed file");
        assert!(counts["direct_writes"] > 0, "no write went direct: {counts:?}");
    }
}

/// All of `DATA`, as HDF5 without the connector reads it.
pub fn read_natively(path: &Path) -> Vec<u8> {
    Access::native().open(path).dataset(DATA).read_all()
}
