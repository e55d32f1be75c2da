//! Direct writes: types, allocation, several datasets or threads at once, and the size of the result.

use std::{path::Path, sync::Barrier, thread};

use crate::support::*;

#[test]
fn every_fixed_size_type_is_written_directly() {
    let sandbox = Sandbox::new();
    let transfers = [Transfer::whole(), Transfer::of(strided(&[1, 0], &[3, 4], &[6, 5], &[2, 1]))];
    for datatype in types::fixed_size() {
        for spec in Spec::new(*datatype, &[20, 23]).with_fill_value().in_each_layout(&[6, 7]) {
            sandbox.assert_writes_match(&spec, &transfers);
        }
    }
}

#[test]
fn a_scalar_is_written_directly() {
    let sandbox = Sandbox::new();
    sandbox.assert_writes_match(&Spec::ints(&[]), &[Transfer::whole()]);
}

#[test]
fn first_writes_go_direct_and_honour_the_fill_value_at_each_allocation_time() {
    let sandbox = Sandbox::new();
    let transfers = [Transfer::whole(), Transfer::of(block(&[20, 30], &[90, 100])), Transfer::of(points(&[[149, 3]]))];
    for layout in Spec::ints(&[150, 170]).in_each_layout(&[32, 50]) {
        for allocation in [H5D_ALLOC_TIME_DEFAULT, H5D_ALLOC_TIME_EARLY, H5D_ALLOC_TIME_LATE, H5D_ALLOC_TIME_INCR] {
            let spec = layout.clone().allocation(allocation);
            let always = spec.clone().fill_time(H5D_FILL_TIME_ALLOC);
            for spec in [spec.clone().with_fill_value(), spec, always.clone().with_fill_value(), always] {
                for transfer in &transfers {
                    sandbox.assert_write_matches_by(Route::Direct, &Access::direct(), &spec, Before::Empty, transfer);
                }
            }
        }
    }
}

#[test]
fn a_fill_value_that_is_never_to_be_written_is_not() {
    let sandbox = Sandbox::new();
    let spec = Spec::ints(&[150, 170]).with_fill_value().fill_time(H5D_FILL_TIME_NEVER);
    for spec in spec.in_each_layout(&[32, 50]) {
        sandbox.assert_writes_match(&spec, &[Transfer::of(block(&[20, 30], &[90, 100]))]);
    }
}

#[test]
fn megabytes_are_written_in_pieces() {
    let sandbox = Sandbox::new();
    let transfers = [Transfer::whole(), Transfer::of(block(&[7, 9], &[990, 1001]))];
    for spec in Spec::ints(&[1001, 1013]).with_fill_value().in_each_layout(&[600, 500]) {
        sandbox.assert_writes_match(&spec, &transfers);
    }
}

#[test]
fn the_unused_part_of_an_edge_chunk_holds_the_fill_value() {
    let sandbox = Sandbox::new();
    let spec = Spec::ints(&[50, 70]).chunked(&[32, 32]).growing_to(&[UNLIMITED; 2]);
    for spec in [spec.clone().with_fill_value(), spec.clone().with_fill_value().compressed(), spec] {
        sandbox.assert_history_matches(|path, access| {
            let dataset = access.create(path).create_dataset(DATA, &spec);
            dataset.populate();
            dataset.resize(&[64, 96]);
            vec![dataset.read_all()]
        });
    }
}

#[test]
fn write_multi_routes_each_dataset_on_its_own() {
    let sandbox = Sandbox::new();
    let [contiguous, chunked, compressed] = Spec::ints(&[30, 40]).with_fill_value().in_each_layout(&[7, 9]);
    let compact = contiguous.clone().adjusted(|dcpl| _ = h5!(H5Pset_layout(dcpl, H5D_COMPACT)));
    let specs = [("contiguous", contiguous), ("compact", compact), ("chunked", chunked), ("compressed", compressed)];
    let write = |access: Access, path: &Path| {
        let file = access.create(path);
        let datasets = specs.each_ref().map(|(name, spec)| file.create_dataset(name, spec));
        let patch = Transfer::of(block(&[3, 4], &[20, 9]));
        let transfers =
            [patch.clone().typed(*H5T_STD_I16BE), patch.clone(), Transfer::whole(), patch.memory(Memory::Block)];
        write_multi(&datasets.iter().zip(transfers).collect::<Vec<_>>()).unwrap();
    };
    let [ours, theirs] = ["ours.h5", "theirs.h5"].map(|name| sandbox.path(name));
    write(Access::native(), &theirs);
    let ((), counts) = counted(|| write(Access::direct(), &ours));
    for (name, _) in &specs {
        let [actual, expected] = [&ours, &theirs].map(|path| Access::native().open(path).dataset(name).read_all());
        assert_same(&actual, &expected, name);
    }
    assert_eq!((counts["direct_writes"], counts.reasons), (3, [("compact".into(), 1)].into()));
}

#[test]
fn write_multi_may_name_one_dataset_twice() {
    let sandbox = Sandbox::new();
    for spec in Spec::ints(&[30, 40]).with_fill_value().in_each_layout(&[30, 20]) {
        sandbox.assert_history_matches(|path, access| {
            let dataset = access.create(path).create_dataset(DATA, &spec);
            dataset.populate();
            write_multi(&[0, 20].map(|x| (&dataset, Transfer::of(block(&[0, x], &[30, 15]))))).unwrap();
            vec![dataset.read_all()]
        });
    }
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn threads_that_write_disjoint_parts_of_one_chunk_lose_nothing() {
    const THREADS: u64 = 4;
    const CHUNKS: u64 = 40;
    let sandbox = Sandbox::new();
    let path = sandbox.path("shared.h5");
    // The threads' elements alternate, so that rewriting a covering range would lose some.
    let part = |thread, chunk| Transfer::of(strided(&[chunk, thread], &[1, THREADS], &[1, 500], &[1, 1]));
    for spec in Spec::ints(&[CHUNKS, 500 * THREADS]).in_each_layout(&[1, 500 * THREADS]) {
        let (dataset, together) = (Access::direct().create(&path).create_dataset(DATA, &spec), Barrier::new(4));
        let write = |thread| {
            let results = (0..CHUNKS).map(|chunk| {
                together.wait();
                dataset.try_write(&part(thread, chunk), &sample(chunk * THREADS + thread, 2000))
            });
            // Stopping at the first failure would leave the others at the barrier.
            results.collect::<Vec<_>>().into_iter().for_each(Result::unwrap);
        };
        let ((), counts) =
            counted(|| thread::scope(|scope| (0..THREADS).for_each(|n| _ = scope.spawn(move || write(n)))));
        drop(dataset);

        let dataset = Access::native().open(&path).dataset(DATA);
        for seed in 0..CHUNKS * THREADS {
            let context = format!("thread {}, chunk {} of {spec:?}", seed % THREADS, seed / THREADS);
            assert_same(&dataset.read(&part(seed % THREADS, seed / THREADS)), &sample(seed, 2000), &context);
        }
        assert!(counts["direct_writes"] >= CHUNKS, "{counts:?}");
        assert!(counts.reasons.keys().all(|reason| reason == "partial_chunk"), "{counts:?}");
    }
}

/// A noisy wave, as an instrument might record it.
fn measurements(count: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..count).flat_map(|n| (((n as f32 / 300.0).sin() * 2000.0) as i32 + rng.i32(0..16)).to_ne_bytes()).collect()
}

/// How much larger the first of two files with the same data is, in percent.
#[track_caller]
fn excess(ours: &Path, theirs: &Path) -> f64 {
    assert_same(&read_natively(ours), &read_natively(theirs), "the data");
    let [ours, theirs] = [ours, theirs].map(|path| path.metadata().unwrap().len() as f64);
    100.0 * (ours / theirs - 1.0)
}

#[test]
fn compressed_files_are_at_most_a_little_larger() {
    let sandbox = Sandbox::new();
    let [ours, theirs] = ["ours.h5", "theirs.h5"].map(|name| sandbox.path(name));
    let (data, mut faults) = (measurements(256 * 500), Vec::new());
    let pipelines = (1..=9).flat_map(|level| {
        [(level, vec![Filter::Deflate(level)]), (level, vec![Filter::Shuffle, Filter::Deflate(level)])]
    });
    for (level, filters) in pipelines {
        // Short and long chunks may go to different compressors.
        for chunk in [[32, 125], [128, 250]] {
            let spec = Spec::ints(&[256, 500]).chunked(&chunk).filtered(&filters);
            let write =
                |access: Access, path| access.create(path).create_dataset(DATA, &spec).write(&Transfer::whole(), &data);
            write(Access::native(), &theirs);
            assert_direct(|| write(Access::direct(), &ours));
            let excess = excess(&ours, &theirs);
            if excess > if level <= 3 { 15.0 } else { 5.0 } {
                faults.push(format!("{filters:?} in chunks of {chunk:?}: {excess:.1}% larger"));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn appending_rows_does_not_compress_once_for_each_row() {
    const ROWS: u64 = 256;
    const CHUNKS: u64 = 8;
    let sandbox = Sandbox::new();
    let [ours, theirs] = ["ours.h5", "theirs.h5"].map(|name| sandbox.path(name));
    let spec = Spec::ints(&[0, 500]).chunked(&[64, 250]).growing_to(&[UNLIMITED, 500]).compressed();
    let data = measurements(ROWS as usize * 500);
    let append = |access: Access, path: &Path| {
        let dataset = access.create(path).create_dataset(DATA, &spec);
        let mut sizes = Vec::new();
        for (row, bytes) in (0..).zip(data.chunks(2000)) {
            dataset.resize(&[row + 1, 500]);
            dataset.write(&Transfer::of(block(&[row, 0], &[1, 500])), bytes);
            sizes.push(path.metadata().unwrap().len());
        }
        sizes.dedup();
        sizes.len() as u64
    };
    append(Access::native(), &theirs);
    let (growths, counts) = counted(|| append(Access::direct(), &ours));
    assert!(counts["chunks_encoded"] <= 2 * CHUNKS, "{counts:?}");
    // The counter misses what HDF5 compresses for us, but each chunk stored anew makes the file grow.
    assert!(growths <= 2 * CHUNKS, "the file grew {growths} times");
    let excess = excess(&ours, &theirs);
    assert!(excess <= 2.0, "the file is {excess:.1}% larger");
}

#[test]
fn repeated_partial_writes_collect_in_the_native_cache() {
    let sandbox = Sandbox::new();
    let spec = Spec::ints(&[8, 100]).chunked(&[8, 100]).compressed();
    let dataset = Access::direct().create(&sandbox.path("rows.h5")).create_dataset(DATA, &spec);
    let write_row = |row| dataset.write_sample(&Transfer::of(block(&[row, 0], &[1, 100])), row);
    let first = assert_direct(|| write_row(0));
    let middle = assert_native("partial_chunk", || (1..7).flat_map(write_row).collect());
    let last = assert_direct(|| write_row(7));
    assert_same(&assert_direct(|| dataset.read_all()), &[first, middle, last].concat(), "the rows");
}

#[test]
fn the_file_does_not_depend_on_the_number_of_threads() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("ordered.h5");
    let spec = Spec::ints(&[700, 700]).chunked(&[50, 90]).compressed();
    let spec = spec.adjusted(|dcpl| _ = h5!(H5Pset_obj_track_times(dcpl, 0)));
    let [one, few, many] = [1, 3, 16].map(|threads| {
        let access = Access::bypass(&format!("route=direct;nthreads={threads};"));
        let fcpl = Id::list(*H5P_CLS_FILE_CREATE);
        h5!(H5Pset_obj_track_times(*fcpl, 0));
        assert_direct(|| access.create_with(&path, *fcpl).create_dataset(DATA, &spec).populate());
        std::fs::read(&path).unwrap()
    });
    assert_same(&few, &one, "3 threads");
    assert_same(&many, &one, "16 threads");
}
