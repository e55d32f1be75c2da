//! Finding the bytes: each chunk index, and storage that is missing.

use std::path::{Path, PathBuf};

use crate::support::*;

const VERSION_1_BTREE: c_uint = 0;
const SINGLE_CHUNK: c_uint = 1;
const IMPLICIT: c_uint = 2;
const FIXED_ARRAY: c_uint = 3;
const EXTENSIBLE_ARRAY: c_uint = 4;
const VERSION_2_BTREE: c_uint = 5;

fn grid() -> Spec {
    Spec::ints(&[9, 14, 11]).chunked(&[2, 4, 3]).with_fill_value()
}

fn transfers() -> [Transfer; 3] {
    let corner = Transfer::of(block(&[7, 9, 5], &[2, 5, 6]));
    [corner, Transfer::whole(), Transfer::of(points(&[[8, 0, 10], [0, 13, 0], [4, 4, 4]]))]
}

/// Writes a scattering of chunks, out of order, and leaves the others missing.
fn write_some(dataset: &Dataset) {
    dataset.write_sample(&Transfer::of(block(&[5, 7, 4], &[4, 7, 7])), 1);
    dataset.write_sample(&Transfer::of(strided(&[0, 1, 0], &[4, 8, 6], &[2, 2, 2], &[1, 2, 2])), 2);
}

#[track_caller]
fn assert_index_works(sandbox: &Sandbox, index: c_uint, spec: &Spec) {
    println!("{spec:?}");
    let path = sandbox.path("index.h5");
    let format = if index == VERSION_1_BTREE { H5F_libver_t::H5F_LIBVER_EARLIEST } else { H5F_LIBVER_LATEST };
    for write in [write_some, |dataset: &Dataset| _ = dataset.populate()] {
        let dataset = Access::native().format(format).create(&path).create_dataset(DATA, spec);
        let mut actual = c_uint::MAX;
        h5!(H5Dget_chunk_index_type(*dataset.id, &raw mut actual));
        assert_eq!(actual, index, "the test does not make the index that it means to");
        write(&dataset);
        drop(dataset);
        assert_reads_match(&path, &transfers());
    }
    sandbox.assert_history_matches(|path, access| {
        let (fapl, mut seen) = (Access(Id(h5!(H5Pcopy(*access.0)))).format(format), Vec::new());
        let dataset = fapl.create(path).create_dataset(DATA, spec);
        write_some(&dataset);
        for (seed, transfer) in (3..).zip(transfers()) {
            seen.push(dataset.read_all());
            dataset.write_sample(&transfer, seed);
        }
        seen
    });
}

#[track_caller]
fn assert_index_works_filtered_or_not(sandbox: &Sandbox, index: c_uint, spec: Spec) {
    assert_index_works(sandbox, index, &spec);
    assert_index_works(sandbox, index, &spec.compressed());
}

#[test]
fn version_1_btree_index() {
    assert_index_works_filtered_or_not(&Sandbox::new(), VERSION_1_BTREE, grid());
}

#[test]
fn single_chunk_index() {
    assert_index_works_filtered_or_not(&Sandbox::new(), SINGLE_CHUNK, grid().chunked(&[9, 14, 11]));
}

#[test]
fn implicit_index() {
    let sandbox = Sandbox::new();
    let spec = grid().allocation(H5D_ALLOC_TIME_EARLY);
    assert_index_works(&sandbox, IMPLICIT, &spec);
    assert_index_works(&sandbox, IMPLICIT, &spec.growing_to(&[12, 25, 17]));
}

#[test]
fn fixed_array_index() {
    let sandbox = Sandbox::new();
    assert_index_works_filtered_or_not(&sandbox, FIXED_ARRAY, grid());
    assert_index_works_filtered_or_not(&sandbox, FIXED_ARRAY, grid().growing_to(&[12, 25, 17]));
}

#[test]
fn paged_fixed_array_index() {
    assert_index_works_filtered_or_not(&Sandbox::new(), FIXED_ARRAY, grid().chunked(&[1, 1, 1]));
}

#[test]
fn extensible_array_index() {
    let sandbox = Sandbox::new();
    for limits in [[UNLIMITED, 14, 11], [UNLIMITED, 25, 17]] {
        assert_index_works_filtered_or_not(&sandbox, EXTENSIBLE_ARRAY, grid().growing_to(&limits));
    }
}

/// `H5Dchunk_iter` reports wrong coordinates for these.
#[test]
fn extensible_array_index_with_a_later_unlimited_dimension() {
    let sandbox = Sandbox::new();
    for limits in [[9, UNLIMITED, 11], [9, 14, UNLIMITED], [12, UNLIMITED, 17], [12, 25, UNLIMITED]] {
        assert_index_works_filtered_or_not(&sandbox, EXTENSIBLE_ARRAY, grid().growing_to(&limits));
    }
}

/// With one chunk, or a square of them, wrong coordinates can all lie inside the dataset and look right.
#[test]
fn any_lone_chunk_of_an_extensible_array_is_placed_right() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("lone.h5");
    for shape in [[4, 6], [6, 6], [2, 6], [6, 2]] {
        let spec = Spec::ints(&shape).chunked(&[2, 2]).growing_to(&[shape[0], UNLIMITED]);
        for index in 0..shape[0] * shape[1] / 4 {
            let origin = [index / (shape[1] / 2) * 2, index % (shape[1] / 2) * 2];
            println!("the chunk at {origin:?} of {shape:?}");
            let lone = Transfer::of(block(&origin, &[2, 2]));
            Access::native().latest_format().create(&path).create_dataset(DATA, &spec).write_sample(&lone, 1);
            assert_reads_match(&path, &[Transfer::whole()]);
        }
    }
}

#[test]
fn version_2_btree_index() {
    assert_index_works_filtered_or_not(
        &Sandbox::new(),
        VERSION_2_BTREE,
        grid().growing_to(&[UNLIMITED, 14, UNLIMITED]),
    );
}

#[test]
fn a_chunk_may_be_larger_than_the_dataset() {
    let sandbox = Sandbox::new();
    let spec = grid().chunked(&[16, 16, 16]).growing_to(&[UNLIMITED; 3]);
    for spec in [spec.clone(), spec.compressed()] {
        sandbox.assert_reads_match(&spec, &transfers());
        sandbox.assert_writes_match(&spec, &transfers());
    }
}

#[test]
fn thousands_of_tiny_chunks_are_read_directly() {
    let sandbox = Sandbox::new();
    let transfers = [Transfer::whole(), Transfer::of(block(&[0, 77], &[300, 1]))];
    sandbox.assert_reads_match(&Spec::ints(&[300, 200]).chunked(&[2, 3]), &transfers);
}

fn with_each_fill(spec: &Spec) -> Vec<Spec> {
    let undefine = |dcpl| _ = h5!(H5Pset_fill_value(dcpl, *H5T_NATIVE_INT32, null()));
    let mut specs = Vec::new();
    for time in [H5D_FILL_TIME_ALLOC, H5D_FILL_TIME_IFSET, H5D_FILL_TIME_NEVER] {
        let spec = spec.clone().fill_time(time);
        if time != H5D_FILL_TIME_ALLOC {
            specs.push(spec.clone().adjusted(undefine));
        }
        specs.extend([spec.clone().with_fill_value(), spec]);
    }
    specs
}

#[test]
fn missing_chunks_follow_the_fill_value_and_time() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("missing.h5");
    let only_missing = Transfer::of(block(&[2, 0, 0], &[2, 4, 11]));
    let converted = Transfer::whole().typed(*H5T_IEEE_F64BE);
    let transfers = [&transfers()[..], &[only_missing, converted]].concat();
    let plain = Spec::ints(&[9, 14, 11]).chunked(&[2, 4, 3]);
    for spec in [plain.clone(), plain.compressed()].iter().flat_map(with_each_fill) {
        println!("{spec:?}");
        write_some(&Access::native().create(&path).create_dataset(DATA, &spec));
        assert_reads_match(&path, &transfers);
    }
}

/// Such a read moves nothing, so either route will do. With an undefined fill value it fails.
#[track_caller]
fn assert_unwritten_reads_match(path: &Path, context: &str) {
    for transfer in transfers() {
        let read = |access: Access| access.open(path).dataset(DATA).try_read(&transfer);
        match (read(Access::direct()), read(Access::native())) {
            (Ok(actual), Ok(expected)) => assert_same(&actual, &expected, context),
            (Err(actual), Err(expected)) => assert_eq!(actual.cause(), expected.cause(), "{context}"),
            (actual, expected) => panic!("{:?}, but natively {:?}: {context}", actual.err(), expected.err()),
        }
    }
}

fn unwritten(sandbox: &Sandbox, spec: &Spec, user_block_bytes: u64) -> PathBuf {
    let path = sandbox.path("unwritten.h5");
    Access::native().create_with(&path, *user_block(user_block_bytes)).create_dataset(DATA, spec);
    path
}

#[test]
fn unallocated_dataset_follows_the_fill_value_and_time() {
    let sandbox = Sandbox::new();
    for spec in Spec::ints(&[9, 14, 11]).in_each_layout(&[2, 4, 3]).iter().flat_map(with_each_fill) {
        assert_unwritten_reads_match(&unwritten(&sandbox, &spec, 0), &format!("{spec:?}"));
    }
}

/// `H5Dget_offset` gives 511 for it, which looks like an address.
#[test]
fn unallocated_dataset_behind_user_block_reads_fill() {
    let sandbox = Sandbox::new();
    let path = unwritten(&sandbox, &Spec::ints(&[9, 14, 11]).with_fill_value(), 512);
    assert_unwritten_reads_match(&path, "behind a user block");
}

#[test]
fn allocated_space_past_the_end_of_the_file_reads_as_zeros() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("short.h5");
    let spec = Spec::ints(&[500, 500]).allocation(H5D_ALLOC_TIME_EARLY).fill_time(H5D_FILL_TIME_NEVER);
    for spec in [spec.clone(), spec.chunked(&[100, 500])] {
        let dataset = Access::direct().latest_format().create(&path).create_dataset(DATA, &spec);
        assert!(path.metadata().unwrap().len() < 1_000_000, "the test needs a file that is still short");
        assert_same(&assert_direct(|| dataset.read_all()), &vec![0; 1_000_000], &format!("{spec:?}"));
    }
}
