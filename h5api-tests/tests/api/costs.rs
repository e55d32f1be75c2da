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
fn reads_go_direct_before_and_after_the_index_has_paid_for_itself() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[4000, 1024]).chunked(&[1, 1024]));
    let (expected, dataset) = (read_natively(&path), auto().open(&path).dataset(DATA));
    for (step, expected) in (0..).zip(expected.chunks(40 * 4096)) {
        assert_same(&assert_direct(|| dataset.read(&rows(40 * step, 40, 1024))), expected, "the rows");
    }
}

#[test]
fn a_huge_sparse_array_index_is_never_walked() {
    const FAR: u64 = 1 << 31;
    isolated(|sandbox| {
        let spec = Spec::ints(&[FAR + 4, 4096]).chunked(&[1, 4096]).growing_to(&[UNLIMITED, 4096]);
        for spec in [spec.clone(), spec.compressed()] {
            let (path, last) = (sandbox.path("sparse.h5"), rows(FAR, 4, 4096));
            let written =
                Access::native().latest_format().create(&path).create_dataset(DATA, &spec).write_sample(&last, 1);
            for file in [Access::open, Access::open_writable] {
                let dataset = file(&Access::direct(), &path).dataset(DATA);
                assert_same(&assert_direct(|| dataset.read(&last)), &written, "the last rows");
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
    for seed in 0..5 {
        let written = assert_native("native_cache", || dataset.write_sample(&half, seed));
        assert_same(&assert_native("native_cache", || dataset.read(&half)), &written, "the upper half");
    }
}

#[test]
fn a_steady_loop_of_small_reads_hides_only_a_few_that_would_gain() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[2048, 2048]));
    let (column, dataset) = (Transfer::of(block(&[0, 5], &[2048, 1])), auto().open(&path).dataset(DATA));
    let (row, native) = (|index| rows(index, 1, 2048), Access::native().open(&path).dataset(DATA));
    let read = |transfer: &Transfer| {
        let transfer = transfer.clone().typed(*H5T_NATIVE_INT);
        assert_same(&dataset.read(&transfer), &native.read(&transfer), "the elements");
    };
    for index in 0..10 {
        assert_native("small", || read(&row(index)));
        assert_direct(|| read(&column));
    }
    (0..9).for_each(|index| assert_native("small", || read(&row(index))));
    let ((), counts) = counted(|| (0..10).for_each(|_| read(&column)));
    assert!((1..=7).contains(&counts.native()) && counts.direct() == 10 - counts.native(), "{counts:?}");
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
