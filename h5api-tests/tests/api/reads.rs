//! Direct reads of each kind of type, shape and size.

use crate::support::*;

#[test]
fn every_fixed_size_type_is_read_directly() {
    let sandbox = Sandbox::new();
    let transfers = [
        Transfer::whole(),
        Transfer::of(strided(&[1, 0], &[3, 4], &[6, 5], &[2, 1])).memory(Memory::LikeFile),
        Transfer::of(points(&[[19, 22], [0, 1], [8, 8]])),
    ];
    for datatype in types::fixed_size() {
        for spec in Spec::new(*datatype, &[20, 23]).in_each_layout(&[6, 7]) {
            sandbox.assert_reads_match(&spec, &transfers);
        }
    }
}

#[test]
fn a_committed_type_is_read_directly() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("committed.h5");
    let file = Access::native().create(&path);
    let pair = types::compound(12, &[("x", 0, *H5T_NATIVE_DOUBLE), ("n", 8, *H5T_NATIVE_INT32)]);
    h5!(H5Tcommit2(*file.id, c"pair".as_ptr(), *pair, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT));
    file.create_dataset(DATA, &Spec::new(*pair, &[100])).populate();
    drop((pair, file));
    assert_reads_match(&path, &[Transfer::whole()]);
}

#[test]
fn a_scalar_is_read_directly() {
    let sandbox = Sandbox::new();
    let into_array = Transfer::whole().in_memory(&[4, 4], block(&[2, 1], &[1, 1]));
    sandbox.assert_reads_match(&Spec::ints(&[]), &[Transfer::whole(), into_array]);
}

#[test]
fn the_highest_rank_is_read_directly() {
    let sandbox = Sandbox::new();
    // HDF5 itself divides by zero on chunks of rank 32.
    let (mut shape, mut chunk, mut start) = ([1; 31], [1; 31], [0; 31]);
    for axis in [0, 9, 17, 30] {
        (shape[axis], chunk[axis], start[axis]) = (3, 2, 1);
    }
    let transfers = [Transfer::whole(), Transfer::of(block(&start, &chunk))];
    for spec in Spec::ints(&shape).in_each_layout(&chunk) {
        sandbox.assert_reads_match(&spec, &transfers);
    }
    let last_two = Transfer::of(block(&[&start[..], &[3]].concat(), &[&chunk[..], &[2]].concat()));
    sandbox.assert_reads_match(&Spec::ints(&[&shape[..], &[5]].concat()), &[last_two]);
}

#[test]
fn large_reads_are_shared_with_the_workers() {
    let sandbox = Sandbox::new();
    let sparse = Transfer::of(strided(&[0, 5], &[1, 500], &[2000, 4], &[1, 1]));
    let dense = Transfer::of(strided(&[1, 0], &[2, 3], &[1000, 683], &[1, 2]));
    for spec in Spec::ints(&[2000, 2050]).in_each_layout(&[190, 300]) {
        let path = sandbox.file_with(&spec);
        assert_reads_match(&path, &[Transfer::whole(), sparse.clone(), dense.clone()]);

        // On a busy machine the caller may finish a read before any worker wakes.
        let dataset = Access::direct().open(&path).dataset(DATA);
        assert!((0..100).any(|_| counted(|| dataset.read_all()).1["worker_tasks"] > 0), "no worker helped: {spec:?}");
    }
}

#[test]
fn a_read_above_two_gibibytes_is_complete() {
    const BLOCK: usize = 1 << 20;
    const BLOCKS: usize = 2048 + 8;
    // Linux moves at most 2 GiB less a page in one call, which is inside block 2047.
    let marked = [0, 2047, 2048, BLOCKS - 1];
    let sandbox = Sandbox::new();
    let path = sandbox.path("sparse.h5");
    let spec = Spec::new(*H5T_NATIVE_UINT8, &[(BLOCKS * BLOCK) as u64]).fill_time(H5D_FILL_TIME_NEVER);
    let dataset = Access::native().create(&path).create_dataset(DATA, &spec);
    for index in marked {
        dataset.write_sample(&Transfer::of(block(&[(index * BLOCK) as u64], &[BLOCK as u64])), index as u64);
    }
    drop(dataset);

    let dataset = Access::direct().open(&path).dataset(DATA);
    let mut buffer = vec![0xa5_u8; BLOCKS * BLOCK];
    let start = buffer.as_mut_ptr().cast();
    assert_direct(|| h5!(H5Dread(*dataset.id, *H5T_NATIVE_UINT8, H5S_ALL, H5S_ALL, H5P_DEFAULT, start)));
    for (index, actual) in buffer.chunks(BLOCK).enumerate() {
        let expected = if marked.contains(&index) { sample(index as u64, BLOCK) } else { vec![0; BLOCK] };
        assert_same(actual, &expected, &format!("block {index}"));
    }
}

#[test]
fn elements_beyond_four_gibibytes_are_found() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("sparse.h5");
    let corner = Transfer::of(block(&[69_990, 69_900], &[10, 100]));
    let spec = Spec::new(*H5T_NATIVE_UINT8, &[70_000, 70_000]).fill_time(H5D_FILL_TIME_NEVER);
    for spec in spec.in_each_layout(&[100, 100]) {
        let written = {
            let dataset = Access::direct().create(&path).create_dataset(DATA, &spec);
            assert_direct(|| dataset.write_sample(&corner, 1))
        };
        assert_same(&Access::native().open(&path).dataset(DATA).read(&corner), &written, "the corner");
        assert_reads_match(&path, &[corner.clone(), Transfer::of(points(&[[69_999, 69_999], [69_990, 69_900]]))]);
    }
}

fn read_four_datasets(access: &Access, path: &std::path::Path, names: [&str; 4]) -> Vec<u8> {
    let file = access.open(path);
    let datasets = names.map(|name| file.dataset(name));
    let transfers = [
        Transfer::whole(),
        Transfer::of(block(&[3, 4], &[20, 9])).typed(*H5T_NATIVE_DOUBLE),
        Transfer::of(points(&[[29, 39], [0, 0]])).memory(Memory::LikeFile),
        Transfer::of(block(&[1, 1], &[5, 30])).memory(Memory::Block),
    ];
    read_multi(&datasets.iter().zip(transfers).collect::<Vec<_>>()).unwrap().concat()
}

#[test]
fn read_multi_routes_each_dataset_on_its_own() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("multi.h5");
    let [contiguous, chunked, compressed] = Spec::ints(&[30, 40]).in_each_layout(&[7, 9]);
    let compact = contiguous.clone().adjusted(|dcpl| _ = h5!(H5Pset_layout(dcpl, H5D_COMPACT)));
    let file = Access::native().create(&path);
    for (seed, (name, spec)) in (1..).zip([("a", contiguous), ("b", chunked), ("c", compressed), ("compact", compact)])
    {
        file.create_dataset(name, &spec).write_sample(&Transfer::whole(), seed);
    }
    drop(file);

    for (names, direct) in [(["a", "b", "c", "a"], 4), (["c", "compact", "b", "a"], 3)] {
        let (actual, counts) = counted(|| read_four_datasets(&Access::direct(), &path, names));
        assert_same(&actual, &read_four_datasets(&Access::native(), &path, names), &format!("{names:?}"));
        assert_eq!((counts["direct_reads"], counts["native_reads"]), (direct, 4 - direct), "{names:?}");
    }
}

#[test]
fn read_multi_across_files_is_refused_as_natively() {
    let sandbox = Sandbox::new();
    let cause = |access: Access| {
        let datasets =
            ["a.h5", "b.h5"].map(|name| access.create(&sandbox.path(name)).create_dataset(DATA, &Spec::ints(&[9])));
        for dataset in &datasets {
            dataset.populate();
        }
        read_multi(&datasets.each_ref().map(|dataset| (dataset, Transfer::whole()))).expect_err("two files in one call")
    };
    assert_eq!(cause(Access::direct()).cause(), cause(Access::native()).cause());
}
