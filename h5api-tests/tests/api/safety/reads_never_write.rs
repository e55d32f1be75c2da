//! A read, or a look at a request, makes HDF5 write nothing.

use std::{fs, path::Path};

use super::rows;
use crate::faults::process::Fork;
use crate::faults::shim::{Fault, shimmed};
use crate::faults::workload::descriptor_of;
use crate::support::*;

const SHAPE: [u64; 2] = [1000, 700];
const ROW: usize = 4 * 700;

fn layouts() -> Vec<Spec> {
    let spec = Spec::ints(&SHAPE).with_fill_value();
    let growing = spec.clone().chunked(&[50, 300]).growing_to(&[1000, UNLIMITED]);
    let mut all = spec.clone().in_each_layout(&[40, 700]).to_vec();
    all.extend([growing.clone(), growing.filtered(&[Filter::Fletcher32])]);
    all
}

/// A dataset with flushed rows, and others that wait in HDF5's caches: some over stored bytes, and some over none.
fn half_written(access: &Access, path: &Path, spec: &Spec) -> (File, Dataset) {
    let file = access.create(path);
    let dataset = file.create_dataset(DATA, spec);
    dataset.write_sample(&rows(0, 600, 700), 1);
    file.flush();
    for row in [800, 3, 4] {
        dataset.write_sample(&rows(row, 1, 700), row);
    }
    (file, dataset)
}

fn large_reads() -> [Transfer; 5] {
    let irregular = block(&[0, 0], &[900, 400]).or(block(&[2, 350], &[5, 300]));
    let every_other = Transfer::of(strided(&[0, 1], &[2, 1], &[500, 699], &[1, 1]));
    [
        Transfer::whole(),
        rows(2, 900, 700),
        every_other,
        Transfer::of(irregular),
        Transfer::whole().typed(*H5T_STD_I64BE),
    ]
}

#[test]
fn a_read_of_a_dataset_with_dirty_chunks_makes_no_write_call() {
    shimmed(|sandbox| {
        for (spec, is_latest) in layouts().iter().flat_map(|spec| [(spec, false), (spec, true)]) {
            let (_, twin) = half_written(&Access::native(), &sandbox.path("twin.h5"), spec);
            let expected = large_reads().map(|read| twin.read(&read));
            for access in [Access::by_default(), Access::direct()] {
                let (path, access) = (sandbox.path("dirty.h5"), access.chunk_cache(1 << 20));
                let access = if is_latest { access.latest_format() } else { access };
                let (file, dataset) = half_written(&access, &path, spec);
                // Where the forced route has stored the rows, another connector leaves them dirty.
                Access::native().open_writable(&path).dataset(DATA).write_sample(&rows(4, 1, 700), 4);

                let watch = Fault::RefuseWrites.inject(descriptor_of(&file));
                for (read, expected) in large_reads().iter().zip(&expected) {
                    assert_same(&assert_direct(|| dataset.read(read)), expected, &format!("{read:?} of {spec:?}"));
                }
                assert_same(&file.dataset(DATA).read(&rows(4, 1, 700)), &sample(4, ROW), "through a new handle");
                assert!(!watch.has_struck(), "a read wrote to {spec:?}");
                drop((watch, dataset, file));
                assert_same(&read_natively(&path), &expected[0], "the closed file");
            }
        }
    });
}

#[test]
fn a_few_chunks_are_found_among_the_many_that_the_cache_holds() {
    let sandbox = Sandbox::new();
    let spec = Spec::ints(&[2000, 64]).chunked(&[2, 16]).with_fill_value();
    for spec in [spec.clone(), spec.compressed()] {
        let path = sandbox.file_with(&spec);
        let (other, dataset) =
            (Access::native().open_writable(&path).dataset(DATA), Access::direct().open_writable(&path).dataset(DATA));
        other.write_sample(&Transfer::of(strided(&[0, 0], &[4, 1], &[100, 40], &[1, 1])), 1);
        for start in [0, 390, 1000] {
            let written = assert_direct(|| dataset.write_sample(&rows(start + 3, 2, 64), start));
            assert_same(&other.read(&rows(start + 3, 2, 64)), &written, "what was written");
            assert_same(
                &assert_direct(|| dataset.read(&rows(start, 9, 64))),
                &other.read(&rows(start, 9, 64)),
                "around it",
            );
        }
    }
}

#[test]
fn rows_written_through_a_new_handle_each_stay_in_the_cache() {
    shimmed(|sandbox| {
        let spec = Spec::ints(&[200, 200]).chunked(&[200, 200]).growing_to(&[UNLIMITED, 200]);
        // Small requests for a lossy dataset stay native, but we look at its requests all the same.
        let lossy = spec.clone().adjusted(|dcpl| _ = h5!(H5Pset_scaleoffset(dcpl, H5Z_SO_scale_type_t::H5Z_SO_INT, 9)));
        for spec in [spec.clone(), spec.compressed(), lossy] {
            let file = Access::by_default().create(&sandbox.path("rows.h5"));
            let _held = file.create_dataset(DATA, &spec);
            let watch = Fault::RefuseWrites.inject(descriptor_of(&file));
            for row in 0..199 {
                let written = file.dataset(DATA).write_sample(&rows(row, 1, 200), row);
                assert_same(&file.dataset(DATA).read(&rows(row, 1, 200)), &written, "the row");
            }
            assert!(!watch.has_struck(), "{spec:?}");
        }
    });
}

#[test]
fn a_forked_reader_leaves_an_inherited_file_alone() {
    isolated(|sandbox| {
        for (spec, flush) in layouts().iter().flat_map(|spec| [(spec, "native"), (spec, "transition")]) {
            let (path, access) = (sandbox.path("inherited.h5"), Access::bypass(&format!("flush={flush}")));
            let (_, twin) = half_written(&Access::native(), &sandbox.path("twin.h5"), spec);
            let expected = twin.read_all();
            let (file, dataset) = half_written(&access.chunk_cache(512 << 10), &path, spec);
            dataset.read(&rows(4, 1, 700));
            let before = fs::read(&path).unwrap();
            let reader = Fork::run(|| {
                assert_same(&assert_direct(|| dataset.read_all()), &expected, "everything");
                // Natively these would push the dirty data out.
                for row in (0..1000).step_by(37) {
                    for handle in [&dataset, &file.dataset(DATA)] {
                        assert_same(&handle.read(&rows(row, 1, 700)), &expected[row as usize * ROW..][..ROW], "a row");
                    }
                }
            });
            reader.assert_passes(&format!("{spec:?}"));
            assert!(fs::read(&path).unwrap() == before, "the child wrote to {spec:?}");
        }
    });
}
