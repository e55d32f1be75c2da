//! The choices of `route=auto`. Whichever way a request goes, the data is native's.

use fastrand::Rng;

use crate::support::*;

fn auto() -> Access {
    Access::bypass("route=auto;nthreads=4;")
}

fn rows(start: u64, count: u64, columns: u64) -> Transfer {
    Transfer::of(block(&[start, 0], &[count, columns]))
}

#[test]
fn the_index_is_built_once_the_reads_without_it_have_paid_for_it() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[4000, 1024]).chunked(&[1, 1024]));
    let (expected, dataset) = (read_natively(&path), auto().open(&path).dataset(DATA));
    let read = |step: usize| {
        let (actual, counts) = counted(|| dataset.read(&rows(40 * step as u64, 40, 1024)));
        assert_same(&actual, &expected[step * actual.len()..][..actual.len()], "the rows");
        assert!(counts.is_direct() || counts.reasons.contains_key("index_cost"), "{counts:?}");
        counts.is_direct()
    };
    let direct: Vec<_> = (0..20).map(read).collect();
    assert!(!direct[0] && direct[19] && direct.is_sorted(), "{direct:?}");
}

#[test]
fn a_huge_sparse_array_index_is_never_walked() {
    const FAR: u64 = 1 << 31;
    isolated(|sandbox| {
        let spec = Spec::ints(&[FAR + 4, 4096]).chunked(&[1, 4096]).growing_to(&[UNLIMITED, 4096]);
        for (spec, route) in [(spec.clone(), Route::Native("index_cost")), (spec.compressed(), Route::Direct)] {
            let (path, last) = (sandbox.path("sparse.h5"), rows(FAR, 4, 4096));
            let written =
                Access::native().latest_format().create(&path).create_dataset(DATA, &spec).write_sample(&last, 1);
            for file in [Access::open, Access::open_writable] {
                let dataset = file(&Access::direct(), &path).dataset(DATA);
                assert_same(&route.assert("sparse", || dataset.read(&last)), &written, "the last rows");
            }
        }
    });
}

#[test]
fn updating_the_same_chunks_again_and_again_is_left_to_the_cache_of_hdf5() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[512, 256]).chunked(&[64, 64]).compressed());
    let (dataset, half) = (auto().open_writable(&path).dataset(DATA), rows(0, 256, 256));
    dataset.read(&half);
    assert_direct(|| dataset.write_sample(&half, 0));
    for seed in 1..5 {
        let written = assert_native("native_cache", || dataset.write_sample(&half, seed));
        assert_same(&assert_native("native_cache", || dataset.read(&half)), &written, "the upper half");
    }
}

#[test]
fn brief_reads_from_a_cached_chunk_match_native_whatever_comes_next() {
    const SHAPE: [u64; 3] = [7, 20, 30];
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&SHAPE).chunked(&[4, 16, 16]).compressed());
    let mut rng = Rng::with_seed(1);
    let transfer = |_| {
        let start = SHAPE.map(|size| rng.u64(..size));
        let shape = [0, 1, 2].map(|axis| rng.u64(1..=(SHAPE[axis] - start[axis]).min(3)));
        let (plain, count) = (Transfer::of(block(&start, &shape)), shape.iter().product());
        match rng.u8(..12) {
            0 => plain.memory(Memory::Block),
            1 => plain.in_memory(&[count + 9], block(&[5], &[count])),
            2 => plain.in_memory(&[2 * count], strided(&[1], &[2], &[count], &[1])),
            3 => plain.in_memory(&[5, 5, 5], block(&[1, 2, 0], &shape)),
            4 => plain.typed(*H5T_STD_I64BE),
            5 => Transfer::of(block(&[0; 3], &shape).shifted(&start.map(|at| at as i64))),
            6 => Transfer::of(strided(&[0, 1, 2], &[1, 1, 2], &shape, &[1; 3])),
            7 => Transfer::of(points(&[[1, 2, 4], [1, 2, 3]])),
            _ => plain,
        }
    };
    assert_reads_match(&path, &(0..3000).map(transfer).collect::<Vec<_>>());
}
