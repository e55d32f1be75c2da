//! Files large enough for the workers to share, and what the native connector reads from them.

use std::{fs, path::PathBuf};

use crate::support::*;

pub const SHAPE: [u64; 2] = [768, 1024];
pub const BYTES: usize = 4 * 768 * 1024;

/// Direct with a pool, and without caches, so that every transfer reaches the file.
pub fn uncached(io: &str) -> Access {
    // With more threads, the share of each would be too small for a mapped window.
    let threads = if io == "auto" { 2 } else { 4 };
    Access::bypass(&format!("route=direct;nthreads={threads};cache_bytes=0;io={io};")).chunk_cache(0)
}

/// Short runs that lie close together: staged with `pread` or a ring, and mapped otherwise.
pub fn columns() -> Transfer {
    Transfer::of(strided(&[0, 3], &[1, 64], &[SHAPE[0], 16], &[1, 8]))
}

pub struct Workload {
    pub name: &'static str,
    pub path: PathBuf,
    pub whole: Vec<u8>,
    pub columns: Vec<u8>,
}

impl Workload {
    pub fn in_each_layout(sandbox: &Sandbox) -> [Self; 3] {
        let [contiguous, chunked, compressed] = Spec::ints(&SHAPE).in_each_layout(&[64, 256]);
        [("contiguous", contiguous), ("chunked", chunked), ("compressed", compressed)]
            .map(|(name, spec)| Self::new(sandbox, name, &spec))
    }

    pub fn new(sandbox: &Sandbox, name: &'static str, spec: &Spec) -> Self {
        let path = sandbox.path(name);
        fs::rename(sandbox.file_with(spec), &path).unwrap();
        let native = Access::native().open(&path).dataset(DATA);
        Self { name, whole: native.read_all(), columns: native.read(&columns()), path }
    }

    pub fn open(&self, access: &Access) -> Dataset {
        access.open(&self.path).dataset(DATA)
    }

    /// A file with the same bytes, to write to or to spoil.
    pub fn copy(&self, suffix: &str) -> PathBuf {
        let copy = self.path.with_extension(suffix);
        fs::copy(&self.path, &copy).unwrap();
        copy
    }

    #[track_caller]
    pub fn assert_reads(&self, dataset: &Dataset) {
        assert_same(&assert_direct(|| dataset.read_all()), &self.whole, self.name);
        assert_same(&assert_direct(|| dataset.read(&columns())), &self.columns, self.name);
    }

    /// On a busy machine the caller may finish alone, so this reads until a worker has had a part.
    #[track_caller]
    pub fn assert_reads_in_parallel(&self, dataset: &Dataset) {
        let shared = (0..2000).any(|_| counted(|| self.assert_reads(dataset)).1["worker_tasks"] > 0);
        assert!(shared, "no worker ever helped with {}", self.name);
    }

    /// Writes all of `dataset` and then its columns, directly. Returns what it has to hold afterwards.
    #[track_caller]
    pub fn overwrite(dataset: &Dataset) -> Vec<u8> {
        let mut expected = assert_direct(|| dataset.write_sample(&Transfer::whole(), 1));
        let runs = assert_direct(|| dataset.write_sample(&columns(), 2));
        for (period, run) in expected.chunks_mut(4 * 64).zip(runs.chunks(4 * 8)) {
            period[4 * 3..][..run.len()].copy_from_slice(run);
        }
        expected
    }

    #[track_caller]
    pub fn assert_reads_and_writes(&self, access: &Access) {
        self.assert_reads(&self.open(access));
        let copy = self.copy("written");
        let expected = Self::overwrite(&access.open_writable(&copy).dataset(DATA));
        assert_same(&read_natively(&copy), &expected, self.name);
    }
}

/// With default routing, a dataset that fits HDF5's chunk cache would be left to that.
pub fn without_chunk_cache(file: &File) -> Dataset {
    let dapl = Id::list(*H5P_CLS_DATASET_ACCESS);
    h5!(H5Pset_chunk_cache(*dapl, 0, 0, 1.0));
    file.dataset_with(DATA, *dapl)
}

/// The descriptor through which HDF5's POSIX driver reaches `file`.
pub fn descriptor_of(file: &File) -> c_int {
    let mut handle = null_mut();
    h5!(H5Fget_vfd_handle(*file.id, H5P_DEFAULT, &raw mut handle));
    unsafe { *handle.cast() }
}

/// One call and no other, straight into `buffer`.
pub fn read_into(dataset: &Dataset, buffer: &mut [u8]) -> H5Result<()> {
    assert_eq!(buffer.len(), BYTES);
    try_h5!(H5Dread(*dataset.id, *H5T_NATIVE_INT32, H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer.as_mut_ptr().cast()))
        .map(drop)
}
