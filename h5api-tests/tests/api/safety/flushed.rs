//! What was flushed survives a kill, and what was written survives a full disk, wherever it does natively.

use std::path::Path;

use super::{killed_after, on_a_full_disk, rows};
use crate::support::*;

const COLUMNS: u64 = 600;
const ROW: usize = 4 * 600;

/// With other widths, a resize makes chunks collide in HDF5's cache, and then it loses flushed rows too.
fn filtered_layouts() -> [Spec; 3] {
    let spec = |chunk: [u64; 2]| Spec::ints(&[0, COLUMNS]).chunked(&chunk).growing_to(&[UNLIMITED, COLUMNS]);
    let checked = [Filter::Deflate(3), Filter::Fletcher32];
    [spec([50, 600]).compressed(), spec([20, 160]).filtered(&checked), spec([50, 200]).compressed().with_fill_value()]
}

fn append(dataset: &Dataset, count: u64) -> H5Result<()> {
    let start = dataset.shape()[0];
    dataset.resize(&[start + count, COLUMNS]);
    dataset.try_write(&rows(start, count, COLUMNS), &content(start..start + count))
}

fn content(rows: std::ops::Range<u64>) -> Vec<u8> {
    rows.flat_map(|row| sample(row, ROW)).collect()
}

#[test]
fn flushed_rows_outlast_a_kill_during_later_appends() {
    isolated(|sandbox| {
        let path = sandbox.path("log.h5");
        for spec in filtered_layouts() {
            for (step, flushed, written) in [(1, 83, 100), (1, 3, 10), (7, 84, 154), (130, 130, 390)] {
                for access in [Access::native(), Access::by_default(), Access::direct()] {
                    killed_after(&format!("{spec:?}"), || {
                        let file = access.chunk_cache(2 << 20).create(&path);
                        let dataset = file.create_dataset(DATA, &spec);
                        for end in (step..=written).step_by(step as usize) {
                            append(&dataset, step).unwrap();
                            if end == flushed {
                                file.flush();
                            }
                        }
                        (file, dataset)
                    });
                    assert_same(&read_natively(&path), &content(0..flushed), &format!("steps of {step}, {spec:?}"));
                }
            }
        }
    });
}

#[test]
fn an_overwrite_spares_the_flushed_chunks_that_the_cache_would_have_kept() {
    isolated(|sandbox| {
        // The cache holds the last 8 of 20 chunks.
        let spec = Spec::ints(&[1000, COLUMNS]).chunked(&[50, COLUMNS]).compressed();
        for (access, encoded) in [(Access::native(), 0), (Access::by_default(), 12)] {
            let path = sandbox.file_with(&spec);
            let old = read_natively(&path);
            killed_after(&format!("{spec:?}"), || {
                let dataset = access.chunk_cache(8 * 50 * ROW).open_writable(&path).dataset(DATA);
                let ((), counts) = counted(|| dataset.write(&Transfer::whole(), &vec![1; 1000 * ROW]));
                assert_eq!(counts["chunks_encoded"], encoded);
                dataset
            });
            let clear = Id::list(*H5P_CLS_FILE_ACCESS);
            // A file of the latest format refuses to open after a kill, unless told as `h5clear` tells it.
            h5!(H5Pset(*clear, c"clear_status_flags".as_ptr(), [1_u8].as_ptr().cast_mut().cast()));
            let left = Access(clear).open_writable(&path).dataset(DATA);
            assert_same(&left.read(&rows(600, 400, COLUMNS)), &old[600 * ROW..], "the last chunks");
        }
    });
}

#[test]
fn new_chunks_take_the_space_of_deleted_ones_no_sooner_than_natively() {
    isolated(|sandbox| {
        let (path, growing) =
            (sandbox.path("replaced.h5"), Spec::ints(&[0, COLUMNS]).growing_to(&[UNLIMITED, COLUMNS]));
        let specs = filtered_layouts().into_iter().chain([growing.chunked(&[20, COLUMNS])]);
        for (spec, kept_rows) in specs.flat_map(|spec| [None, Some(0), Some(100)].map(|kept| (spec.clone(), kept))) {
            for access in [Access::native(), Access::by_default()] {
                killed_after(&format!("{spec:?}"), || {
                    let file = access.chunk_cache(2 << 20).create(&path);
                    let mut dataset = file.create_dataset(DATA, &spec);
                    append(&dataset, 600).unwrap();
                    file.flush();
                    if let Some(rows) = kept_rows {
                        dataset.resize(&[rows, COLUMNS]);
                    } else {
                        drop(dataset);
                        file.delete(DATA);
                        dataset = file.create_dataset(DATA, &spec);
                    }
                    dataset.resize(&[600, COLUMNS]);
                    dataset.write_sample(&rows(100, 500, COLUMNS), 1);
                    (file, dataset)
                });
                assert_same(&read_natively(&path), &content(0..600), &format!("{kept_rows:?} of {spec:?}"));
            }
        }
    });
}

#[test]
fn new_chunks_spare_flushed_space_however_it_was_freed_and_flushed() {
    type Freeing = fn(&Access, &Path) -> Vec<File>;
    fn flushed_by(access: &Access, path: &Path, flush: impl FnOnce(&Dataset)) -> Vec<File> {
        let file = access.create(path);
        flush(&populate(&file));
        file.delete(DATA);
        vec![file]
    }
    fn populate(file: &File) -> Dataset {
        let [dataset, behind] = [DATA, "behind"].map(|name| file.create_dataset(name, &filtered_layouts()[0]));
        for dataset in [&dataset, &behind] {
            append(dataset, 200).unwrap();
        }
        dataset
    }
    let freeings: [(&str, Freeing); 5] = [
        ("a file with pages", |access, path| {
            let fcpl = Id::list(*H5P_CLS_FILE_CREATE);
            h5!(H5Pset_file_space_strategy(*fcpl, H5F_fspace_strategy_t::H5F_FSPACE_STRATEGY_PAGE, 0, 1));
            drop(populate(&access.create_with(path, *fcpl)));
            let file = access.open_writable(path);
            file.delete(DATA);
            vec![file]
        }),
        ("a chunk that grows", |access, path| {
            let file = access.open_writable(path);
            let mut rng = fastrand::Rng::with_seed(1);
            let noise: Vec<_> = std::iter::repeat_with(|| rng.u8(..)).take(50 * ROW).collect();
            file.dataset(DATA).write(&rows(50, 50, COLUMNS), &noise);
            vec![file]
        }),
        ("an external link", |access, path| {
            let (near, far) = (access.create(&path.with_extension("near")), c_string(path));
            h5!(H5Lcreate_external(far.as_ptr(), c"/".as_ptr(), *near.id, c"far".as_ptr(), H5P_DEFAULT, H5P_DEFAULT));
            let file = access.open_writable(path);
            near.delete(&format!("far/{DATA}"));
            vec![file, near]
        }),
        ("closing a second handle", |access, path| {
            flushed_by(access, path, |dataset| {
                h5!(H5Dflush(*dataset.id));
                drop(access.open_writable(path));
            })
        }),
        ("a flush through a dataset", |access, path| {
            flushed_by(access, path, |dataset| _ = h5!(H5Fflush(*dataset.id, H5F_scope_t::H5F_SCOPE_LOCAL)))
        }),
    ];
    isolated(|sandbox| {
        let path = sandbox.path("freed.h5");
        for (way, free) in freeings {
            for access in [Access::native(), Access::by_default()].map(|access| access.chunk_cache(2 << 20)) {
                drop(populate(&Access::native().create(&path)));
                killed_after(way, || {
                    let files = free(&access, &path);
                    let new = files[0].create_dataset("new", &filtered_layouts()[1]);
                    append(&new, 400).unwrap();
                    (files, new)
                });
                assert_same(&read_natively(&path), &content(0..200), way);
            }
        }
    });
}

#[test]
fn writes_after_a_deletion_go_direct_once_the_cache_is_outgrown_or_the_file_flushed() {
    let sandbox = Sandbox::new();
    let file =
        Access::by_default().chunk_cache(4 * 50 * ROW).open_writable(&sandbox.file_with(&Spec::ints(&[100_000])));
    file.delete(DATA);
    let [first, second] = ["first", "second"].map(|name| file.create_dataset(name, &filtered_layouts()[0]));
    assert_native("native_cache", || append(&first, 200)).unwrap();
    assert_direct(|| append(&first, 200)).unwrap();
    file.flush();
    assert_direct(|| append(&second, 200)).unwrap();
}

#[test]
fn a_write_that_fails_to_finish_a_chunk_loses_none_of_its_earlier_rows() {
    isolated(|sandbox| {
        let path = sandbox.path("full.h5");
        let one_chunk = Spec::ints(&[100, COLUMNS]).chunked(&[100, COLUMNS]).compressed();
        let fixed = Spec::ints(&[100, COLUMNS]).chunked(&[50, 200]).compressed();
        let specs = filtered_layouts().into_iter().chain([one_chunk, fixed]);
        for (spec, retries) in specs.flat_map(|spec| [(spec.clone(), false), (spec, true)]) {
            let file = Access::by_default().latest_format().create(&path);
            let dataset = file.create_dataset(DATA, &spec);
            dataset.resize(&[100, COLUMNS]);
            dataset.write(&rows(0, 99, COLUMNS), &content(0..99));
            let finish = || dataset.try_write(&rows(99, 1, COLUMNS), &content(99..100));
            let (failure, counts) = counted(|| on_a_full_disk(&path, finish));
            assert!(counts["chunks_encoded"] > 0 && counts.native() == 0, "{counts:?}");
            failure.expect_err("there was no room").assert_mentions("File too large");
            if retries {
                assert_direct(finish).unwrap();
            }
            drop((dataset, file));
            let kept = if retries { 100 } else { 99 };
            assert_same(&read_natively(&path)[..kept * ROW], &content(0..kept as u64), &format!("{spec:?}"));
        }
    });
}
