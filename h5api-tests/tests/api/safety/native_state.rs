//! A direct transfer leaves HDF5 as its own would have.

use std::{fs, os::unix::fs::FileExt};

use super::rows;
use crate::support::*;

#[test]
fn bytes_written_behind_hdf5_after_a_large_write_stay() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("patched.h5");
    let writes = [Transfer::whole(), rows(100, 700, 1000), Transfer::whole().typed(*H5T_STD_I32BE)];
    for (write, warms_up) in writes.iter().flat_map(|write| [(write, false), (write, true)]) {
        let dataset = Access::by_default().create(&path).create_dataset(DATA, &Spec::ints(&[1000, 1000]));
        if warms_up {
            dataset.write_sample(&rows(300, 1, 1000), 1);
        }
        assert_direct(|| dataset.write_sample(write, 2));
        let (address, foreign) = (unsafe { H5Dget_offset(*dataset.id) }, sample(3, 4_000_000));
        fs::File::options().write(true).open(&path).unwrap().write_all_at(&foreign, address).unwrap();
        assert_same(&dataset.read(&rows(300, 1, 1000)), &foreign[1_200_000..][..4000], "a row through HDF5");
        drop(dataset);
        assert_same(&read_natively(&path), &foreign, &format!("{write:?}"));
    }
}

#[test]
fn the_file_shrinks_again_when_a_dataset_that_was_written_in_place_is_deleted() {
    let sandbox = Sandbox::new();
    let spec = Spec::ints(&[4000, 1000]).allocation(H5D_ALLOC_TIME_EARLY).fill_time(H5D_FILL_TIME_NEVER);
    let writes = [rows(0, 2000, 1000), rows(3000, 1000, 1000), Transfer::of(block(&[500, 0], &[2000, 500]))];
    for spec in [spec.clone(), spec.chunked(&[100, 500])] {
        for write in &writes {
            let size_after = |access: Access, is_direct: bool| {
                let path = sandbox.file_with(&Spec::ints(&[10]));
                let file = access.open_writable(&path);
                let dataset = file.create_dataset("passing", &spec);
                let ((), counts) = counted(|| drop(dataset.write_sample(write, 1)));
                assert_eq!(counts.is_direct(), is_direct, "{counts:?}");
                drop(dataset);
                file.delete("passing");
                drop(file);
                path.metadata().unwrap().len()
            };
            assert_eq!(
                size_after(Access::by_default(), true),
                size_after(Access::native(), false),
                "{write:?} to {spec:?}"
            );
        }
    }
}

/// HDF5 keeps the other members only of the chunks that are in its cache.
#[test]
fn a_write_of_some_members_finds_the_cache_as_it_would_natively() {
    let sandbox = Sandbox::new();
    let pair = types::compound(8, &[("a", 0, *H5T_STD_I32LE), ("b", 4, *H5T_STD_I32LE)]);
    let only_a = types::compound(8, &[("a", 0, *H5T_STD_I32LE)]);
    // The cache holds eight chunks.
    for (chunks, first, reopens) in [(8, 0, false), (8, 0, true), (8, 7, false), (20, 12, false), (20, 0, false)] {
        let spec = Spec::new(*pair, &[chunks * 32, 1024]).chunked(&[32, 1024]);
        for spec in [spec.clone(), spec.compressed()] {
            let history = |access: Access| {
                let (path, access) = (sandbox.path("members.h5"), access.chunk_cache(2 << 20));
                let file = access.create(&path);
                let mut dataset = file.create_dataset(DATA, &spec);
                file.dataset(DATA).populate();
                if reopens {
                    drop(dataset);
                    dataset = file.dataset(DATA);
                    dataset.read_all();
                }
                dataset.write_sample(&rows(first * 32, (chunks - first) * 32, 1024).typed(*only_a), 1);
                drop((dataset, file));
                read_natively(&path)
            };
            let (actual, counts) = counted(|| history(Access::by_default()));
            assert_same(&actual, &history(Access::native()), &format!("from chunk {first} of {spec:?}"));
            assert!(counts["direct_writes"] > 0, "{counts:?}");
        }
    }
}

#[test]
fn late_allocation_fills_what_it_does_natively() {
    let sandbox = Sandbox::new();
    let writes =
        [Transfer::of(strided(&[0, 1], &[1, 2], &[1000, 400], &[1, 1])), rows(150, 700, 800), Transfer::whole()];
    for time in [H5D_FILL_TIME_NEVER, H5D_FILL_TIME_IFSET, H5D_FILL_TIME_ALLOC] {
        let spec = Spec::ints(&[1000, 800])
            .chunked(&[64, 300])
            .allocation(H5D_ALLOC_TIME_LATE)
            .with_fill_value()
            .fill_time(time);
        for write in &writes {
            let access = Access::by_default().chunk_cache(1 << 20);
            sandbox.assert_write_matches_by(Route::Direct, &access, &spec.clone().compressed(), Before::Empty, write);
            sandbox.assert_write_matches_by(Route::Either, &access, &spec, Before::Empty, write);
        }
    }
}

#[test]
fn a_read_of_some_members_from_missing_chunks_treats_the_others_as_the_host_does() {
    let sandbox = Sandbox::new();
    let pair = types::compound(8, &[("a", 0, *H5T_STD_I32LE), ("b", 4, *H5T_STD_I32LE)]);
    let with_gaps = types::compound(12, &[("b", 4, *H5T_STD_I32LE)]);
    let (path, spec) = (sandbox.path("gaps.h5"), Spec::new(*pair, &[400, 500]).chunked(&[100, 500]));
    for spec in [spec.clone(), spec.clone().with_fill_value(), spec.compressed()] {
        Access::native().create(&path).create_dataset(DATA, &spec).write_sample(&rows(100, 200, 500), 1);
        assert_reads_match_by(Route::Either, &Access::by_default(), &path, &[Transfer::whole().typed(*with_gaps)]);
        assert_reads_match_by(Route::Direct, &Access::by_default(), &path, &[rows(100, 200, 500).typed(*with_gaps)]);
    }
}
