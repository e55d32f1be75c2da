//! Whichever way data was written, every way of reading it sees the latest.

use std::path::Path;

use crate::support::*;

/// Both sides of the sieve buffer's 64 KiB, and chunks with and without filters.
fn layouts() -> [Spec; 4] {
    let [large, chunked, compressed] = Spec::ints(&[150, 170]).with_fill_value().in_each_layout(&[32, 50]);
    [Spec::ints(&[60, 70]).with_fill_value(), large, chunked, compressed]
}

fn chunked_layouts() -> [Spec; 2] {
    let [_, _, chunked, compressed] = layouts();
    [chunked, compressed].map(|spec| spec.growing_to(&[UNLIMITED, 170]))
}

/// Small enough to stay in HDF5's caches.
fn patch() -> Transfer {
    Transfer::of(block(&[20, 30], &[20, 30]))
}

/// Has two handles of one file take turns to write, with each reading before and after.
#[track_caller]
fn assert_handles_agree(first: fn() -> Access, second: fn() -> Access) {
    let sandbox = Sandbox::new();
    let mut direct = 0;
    for spec in layouts() {
        let path = sandbox.file_with(&spec);
        let handles = [first(), second()].map(|access| access.open_writable(&path).dataset(DATA));
        let mut latest = Vec::new();
        let turns =
            [(0, patch()), (1, patch()), (0, Transfer::whole()), (1, Transfer::whole()), (1, patch()), (0, patch())];
        let ((), counts) = counted(|| {
            for (seed, (writer, transfer)) in (1..).zip(turns) {
                for handle in &handles {
                    handle.read(&patch());
                }
                let written = handles[writer].write_sample(&transfer, seed);
                for reader in [1 - writer, writer] {
                    let context = format!("handle {reader} after write {seed} by handle {writer} to {spec:?}");
                    assert_same(&handles[reader].read(&transfer), &written, &context);
                }
                latest = handles[writer].read_all();
                assert_same(&handles[1 - writer].read_all(), &latest, &format!("after write {seed} to {spec:?}"));
            }
        });
        direct += counts.direct();
        drop(handles);
        assert_same(&read_natively(&path), &latest, &format!("the closed file of {spec:?}"));
    }
    assert!(direct > 0);
}

#[test]
fn two_direct_handles_agree() {
    assert_handles_agree(Access::direct, Access::direct);
}

#[test]
fn a_direct_handle_and_a_later_relayed_one_agree() {
    assert_handles_agree(Access::direct, Access::relayed);
}

#[test]
fn a_relayed_handle_and_a_later_direct_one_agree() {
    assert_handles_agree(Access::relayed, Access::direct);
}

#[test]
fn a_direct_handle_and_a_later_one_without_the_connector_agree() {
    assert_handles_agree(Access::direct, Access::native);
}

#[test]
fn a_handle_without_the_connector_and_a_later_direct_one_agree() {
    assert_handles_agree(Access::native, Access::direct);
}

#[test]
fn a_handle_without_the_connector_may_come_and_go_between_reads() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let path = sandbox.file_with(&spec);
        let dataset = Access::direct().open_writable(&path).dataset(DATA);
        assert_direct(|| dataset.read(&patch()));
        let written = Access::native().open_writable(&path).dataset(DATA).write_sample(&patch(), 1);
        assert_same(&dataset.read(&patch()), &written, &format!("{spec:?}"));
    }
}

/// A transfer list that sends its call to the native connector, and changes no value.
fn detour() -> Id {
    let dxpl = Id::list(*H5P_CLS_DATASET_XFER);
    h5!(H5Pset_data_transform(*dxpl, c"x*1".as_ptr()));
    dxpl
}

#[test]
fn one_handle_may_change_route_at_every_call() {
    let sandbox = Sandbox::new();
    let dxpl = detour();
    let relayed = patch().using(&dxpl);
    for spec in layouts() {
        let path = sandbox.file_with(&spec);
        let dataset = Access::direct().open_writable(&path).dataset(DATA);
        let written = assert_native("data_transform", || dataset.write_sample(&relayed, 1));
        assert_same(&assert_direct(|| dataset.read(&patch())), &written, "a direct read of a native write");

        // HDF5 now holds the old bytes in a cache, and dirty ones at that.
        dataset.write_sample(&relayed, 2);
        let written = assert_direct(|| dataset.write_sample(&Transfer::whole(), 3));
        assert_same(&dataset.read(&relayed), &dataset.read(&patch()), "a native read of a direct write");
        drop(dataset);
        assert_same(&read_natively(&path), &written, &format!("the closed file of {spec:?}"));
    }
}

#[test]
fn a_small_native_write_does_not_bring_back_the_bytes_around_it() {
    let sandbox = Sandbox::new();
    let dxpl = detour();
    let element = Transfer::of(block(&[21, 31], &[1, 1])).using(&dxpl);
    for spec in layouts() {
        sandbox.assert_history_matches(|path, access| {
            let dataset = access.create(path).create_dataset(DATA, &spec);
            dataset.populate();
            let before = dataset.read(&element);
            dataset.write_sample(&Transfer::whole(), 1);
            dataset.write_sample(&element, 2);
            vec![before, dataset.read_all()]
        });
    }
}

#[test]
fn shrinking_and_growing_bring_back_the_fill_value() {
    let sandbox = Sandbox::new();
    for spec in chunked_layouts() {
        sandbox.assert_history_matches(|path, access| {
            let file = access.create(path);
            let (dataset, other) = (file.create_dataset(DATA, &spec), file.dataset(DATA));
            let mut seen = Vec::new();
            for (seed, shape) in (1..).zip([[45, 70], [200, 170], [0, 170], [150, 120]]) {
                dataset.write_sample(&Transfer::whole(), seed);
                seen.push(dataset.read_all());
                other.resize(&shape);
                seen.push(dataset.read_all());
                other.resize(&[150, 170]);
                seen.push(dataset.read_all());
            }
            seen
        });
    }
}

#[test]
fn raw_chunk_calls_and_direct_io_see_each_other() {
    let sandbox = Sandbox::new();
    for spec in chunked_layouts() {
        sandbox.assert_history_matches(|path, access| {
            let dataset = access.create(path).create_dataset(DATA, &spec);
            dataset.write_sample(&Transfer::of(block(&[0, 0], &[64, 100])), 1);
            let mut seen = vec![dataset.read_all()];
            for (seed, target) in [(2, [32, 50]), (3, [96, 100])] {
                dataset.write_sample(&patch(), seed);
                dataset.write_chunk(&target, &dataset.read_chunk(&[0, 0]));
                seen.push(dataset.read_all());
            }
            seen
        });
    }
}

#[test]
fn chunk_queries_count_what_was_written_directly() {
    let sandbox = Sandbox::new();
    for spec in chunked_layouts() {
        let dataset = Access::direct().create(&sandbox.path("counted.h5")).create_dataset(DATA, &spec);
        assert_direct(|| dataset.write_sample(&patch(), 1));
        let mut count = 0;
        h5!(H5Dget_num_chunks(*dataset.id, H5S_ALL, &raw mut count));
        assert_eq!(count, 4);
        let stored = [[0, 0], [0, 50], [32, 0], [32, 50]].map(|origin| dataset.read_chunk(&origin).bytes.len() as u64);
        assert_eq!(dataset.storage_size(), stored.iter().sum::<u64>());
    }
}

/// Makes `DATA` and writes it twice, with a native read between that loads the old bytes into HDF5's caches.
fn overwritten(file: &File, spec: &Spec) -> (Dataset, Vec<u8>) {
    let dataset = file.create_dataset(DATA, spec);
    dataset.populate();
    dataset.read(&patch().using(&detour()));
    let written = assert_direct(|| dataset.write_sample(&Transfer::whole(), 1));
    (dataset, written)
}

#[test]
fn a_copy_holds_what_was_written_directly() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let [file, other] = ["source.h5", "other.h5"].map(|name| Access::direct().create(&sandbox.path(name)));
        let (_source, written) = overwritten(&file, &spec);
        for target in [&file, &other] {
            h5!(H5Ocopy(*file.id, c"data".as_ptr(), *target.id, c"copy".as_ptr(), H5P_DEFAULT, H5P_DEFAULT));
            assert_same(&assert_direct(|| target.dataset("copy").read_all()), &written, &format!("{spec:?}"));
        }
    }
}

#[test]
fn a_file_image_holds_what_was_written_directly() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let file = Access::direct().create(&sandbox.path("imaged.h5"));
        let (_dataset, written) = overwritten(&file, &spec);
        file.flush();
        let mut image = vec![0_u8; h5!(H5Fget_file_image(*file.id, null_mut(), 0)) as usize];
        h5!(H5Fget_file_image(*file.id, image.as_mut_ptr().cast(), image.len()));
        std::fs::write(sandbox.path("image.h5"), image).unwrap();
        assert_same(&read_natively(&sandbox.path("image.h5")), &written, &format!("{spec:?}"));
    }
}

/// HDF5 opens the source of a virtual dataset itself, unseen by any connector.
#[track_caller]
fn assert_view_and_source_agree(sandbox: &Sandbox, view_file: Option<&Path>) {
    for spec in layouts() {
        let source_file = Access::direct().create(&sandbox.path("source.h5"));
        let source = source_file.create_dataset(DATA, &spec);
        assert_direct(|| source.populate());
        let view = Spec::ints(&spec.shape);
        let view = match view_file {
            Some(path) => Access::direct().create(path).create_dataset("view", &view.viewing("source.h5", DATA)),
            None => source_file.create_dataset("view", &view.viewing(".", DATA)),
        };
        for seed in [1, 3] {
            assert_same(&view.read(&patch()), &source.read(&patch()), &format!("before write {seed} to {spec:?}"));
            source.write_sample(&Transfer::whole(), seed);
            assert_same(&view.read(&patch()), &source.read(&patch()), &format!("after write {seed} to {spec:?}"));
            let written = view.write_sample(&patch(), seed + 1);
            assert_same(&source.read(&patch()), &written, &format!("after writing the view of {spec:?}"));
        }
    }
}

#[test]
fn a_virtual_dataset_agrees_with_its_source_in_the_same_file() {
    assert_view_and_source_agree(&Sandbox::new(), None);
}

#[test]
fn a_virtual_dataset_agrees_with_its_source_in_another_file() {
    let sandbox = Sandbox::new();
    assert_view_and_source_agree(&sandbox, Some(&sandbox.path("view.h5")));
}

#[test]
fn space_that_is_reused_shows_nothing_of_the_deleted_dataset() {
    let sandbox = Sandbox::new();
    let default_fill = Spec::ints(&[150, 170]).chunked(&[32, 50]);
    for spec in layouts().into_iter().chain([default_fill]) {
        sandbox.assert_history_matches(|path, access| {
            let file = access.create(path);
            let mut seen = Vec::new();
            for seed in 1..4 {
                let doomed = file.create_dataset(DATA, &spec);
                doomed.write_sample(&Transfer::whole(), seed);
                seen.push(doomed.read(&patch()));
                // Space at the end of the file would be cut off, not reused.
                file.create_dataset(&format!("after {seed}"), &spec).populate();
                drop(doomed);
                file.delete(DATA);
                let heir = file.create_dataset(DATA, &spec);
                heir.write_sample(&Transfer::of(block(&[25, 35], &[3, 3])), seed);
                seen.push(heir.read_all());
                if seed < 3 {
                    file.delete(DATA);
                }
            }
            seen
        });
    }
}

#[test]
fn a_deleted_dataset_that_is_still_open_is_apart_from_its_namesake() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let file = Access::direct().create(&sandbox.path("deleted.h5"));
        let (old, old_data) = overwritten(&file, &spec);
        file.delete(DATA);
        let new = file.create_dataset(DATA, &spec);
        let new_data = assert_direct(|| new.write_sample(&Transfer::whole(), 2));
        assert_same(&assert_direct(|| old.read_all()), &old_data, "the deleted dataset");
        drop(old);
        assert_same(&assert_direct(|| new.read_all()), &new_data, "its namesake");
    }
}

#[test]
fn flushing_and_refreshing_a_dataset_keep_it_direct_and_current() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let (dataset, _) = overwritten(&Access::direct().create(&sandbox.path("refreshed.h5")), &spec);
        for seed in 2..4 {
            let written = assert_direct(|| dataset.write_sample(&Transfer::whole(), seed));
            h5!(H5Dflush(*dataset.id));
            h5!(H5Drefresh(*dataset.id));
            assert_same(&assert_direct(|| dataset.read_all()), &written, &format!("{spec:?}"));
        }
    }
}
