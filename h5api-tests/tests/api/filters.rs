//! HDF5's own filters on the workers, and chunks that skip them or are damaged.
//!
//! The filters that come as plugins are tested from Python, where `hdf5plugin` supplies them.

use std::{
    path::{Path, PathBuf},
    slice,
};

use Filter::{Deflate, Fletcher32, Other, Shuffle};

use crate::support::*;

const ZSTANDARD: H5Z_filter_t = 32015;

fn table(filters: &[Filter]) -> Spec {
    Spec::ints(&[50, 70]).chunked(&[20, 30]).filtered(filters).with_fill_value()
}

fn transfers() -> [Transfer; 2] {
    [Transfer::whole(), Transfer::of(strided(&[3, 1], &[4, 5], &[12, 14], &[2, 3]))]
}

/// Every ordering of one, two or three of the filters, and two with a filter twice.
fn pipelines() -> Vec<Vec<Filter>> {
    let filters = [Deflate(4), Shuffle, Fletcher32];
    let mut all = vec![vec![Deflate(1), Deflate(9)], vec![Fletcher32, Deflate(0), Fletcher32]];
    for first in 0..3 {
        all.push(vec![filters[first]]);
        for second in (0..3).filter(|&second| second != first) {
            all.push(vec![filters[first], filters[second]]);
            all.push(vec![filters[first], filters[second], filters[3 - first - second]]);
        }
    }
    all
}

#[test]
fn pipelines_in_any_order_are_read_and_written_directly() {
    let sandbox = Sandbox::new();
    let odd = types::string(3);
    for pipeline in pipelines() {
        // The second has an odd number of bytes in a chunk, and the third leaves a checksum over after shuffling.
        let odd_chunks = Spec::new(*odd, &[50, 70]).chunked(&[7, 9]).filtered(&pipeline);
        let doubles = Spec::new(*H5T_NATIVE_DOUBLE, &[50, 70]).chunked(&[50, 33]).filtered(&pipeline);
        for spec in [table(&pipeline), odd_chunks, doubles] {
            sandbox.assert_reads_match(&spec, &transfers());
            sandbox.assert_writes_match(&spec, &transfers());
        }
    }
}

#[test]
fn shuffled_and_checksummed_chunks_are_stored_as_natively() {
    let sandbox = Sandbox::new();
    for pipeline in [[Shuffle, Fletcher32], [Fletcher32, Shuffle]] {
        // Sums of all zeros and all ones are where Fletcher's two forms of zero show.
        for bytes in [sample(1, 14_000), vec![0; 14_000], vec![0xff; 14_000]] {
            sandbox.assert_history_matches(|path, access| {
                let dataset = access.create(path).create_dataset(DATA, &table(&pipeline));
                dataset.write(&Transfer::whole(), &bytes);
                [[0, 0], [40, 60]].map(|origin| dataset.read_chunk(&origin).bytes).to_vec()
            });
        }
    }
}

#[test]
fn data_that_does_not_compress_is_written() {
    let sandbox = Sandbox::new();
    let mut noise = vec![0; 14_000];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    sandbox.assert_history_matches(|path, access| {
        let dataset = access.create(path).create_dataset(DATA, &table(&[Deflate(9)]));
        dataset.write(&Transfer::whole(), &noise);
        vec![dataset.read_all()]
    });
}

/// Gives chunk `n` the filter mask `n`, and the bytes that the filters left by that mask make.
fn file_with_every_mask(sandbox: &Sandbox) -> PathBuf {
    let (path, pipeline) = (sandbox.path("masks.h5"), [Shuffle, Deflate(4), Fletcher32]);
    let file = Access::native().create(&path);
    let dataset = file.create_dataset(DATA, &Spec::ints(&[800]).chunked(&[100]).filtered(&pipeline));
    for filter_mask in 0..8 {
        let kept: Vec<_> = (0..3).filter(|bit| filter_mask >> bit & 1 == 0).map(|bit| pipeline[bit]).collect();
        let model = file.create_dataset(&filter_mask.to_string(), &Spec::ints(&[100]).chunked(&[100]).filtered(&kept));
        model.write_sample(&Transfer::whole(), filter_mask.into());
        dataset.write_chunk(&[100 * u64::from(filter_mask)], &RawChunk { filter_mask, ..model.read_chunk(&[0]) });
    }
    path
}

#[test]
fn a_filter_mask_skips_its_filters() {
    let sandbox = Sandbox::new();
    let path = file_with_every_mask(&sandbox);
    assert_same(&read_natively(&path), &(0..8).flat_map(|seed| sample(seed, 400)).collect::<Vec<_>>(), "natively");
    assert_reads_match(&path, &[Transfer::whole(), Transfer::of(strided(&[5], &[50], &[16], &[7]))]);
}

#[test]
fn overwriting_masked_chunks_leaves_masks_that_fit() {
    let sandbox = Sandbox::new();
    let path = file_with_every_mask(&sandbox);
    let written = assert_direct(|| Access::direct().open_writable(&path).dataset(DATA).populate());
    assert_same(&read_natively(&path), &written, "the new values");
}

/// Overwrites a chunk of `stored_size` bytes that skipped the first filter, and reads the result natively.
fn overwrite_masked(access: &Access, path: &Path, spec: &Spec, stored_size: usize, data: &[u8]) -> Vec<u8> {
    let masked = RawChunk { filter_mask: 1, bytes: vec![0; stored_size] };
    Access::native().create(path).create_dataset(DATA, spec).write_chunk(&[0], &masked);
    access.open_writable(path).dataset(DATA).write(&Transfer::whole(), data);
    read_natively(path)
}

/// HDF5 keeps the old mask of a chunk whose size stays, and so garbles it.
#[test]
fn overwriting_a_masked_chunk_with_one_of_the_same_size_is_no_worse_than_natively() {
    let sandbox = Sandbox::new();
    let (path, data) = (sandbox.path("mask.h5"), sample(1, 400));
    let spec = Spec::ints(&[100]).chunked(&[100]).filtered(&[Shuffle]);
    let [actual, expected] =
        [Access::direct(), Access::native()].map(|access| overwrite_masked(&access, &path, &spec, 400, &data));
    assert!(actual == data || actual == expected);
}

/// Our deflate gives other sizes than zlib, so it can meet the old size where HDF5 would not.
#[test]
fn a_masked_chunk_of_just_our_compressed_size_is_overwritten_right() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("mask.h5");
    for length in [30_000, 60_000] {
        let spec = Spec::ints(&[length]).chunked(&[30_000]).filtered(&[Shuffle, Deflate(6)]);
        let data = sample(1, 4 * length as usize);
        let [ours, theirs] = [Access::direct(), Access::native()].map(|access| {
            let dataset = access.create(&path).create_dataset(DATA, &spec);
            dataset.write(&Transfer::whole(), &data);
            dataset.read_chunk(&[0]).bytes.len()
        });
        assert_ne!(ours, theirs, "the test needs data that the two compress differently");
        assert_same(&overwrite_masked(&Access::direct(), &path, &spec, ours, &data), &data, &format!("{spec:?}"));
    }
}

#[test]
fn edge_chunks_may_be_left_unfiltered() {
    let sandbox = Sandbox::new();
    for pipeline in [&[Shuffle][..], &[Shuffle, Deflate(4), Fletcher32]] {
        let spec = table(pipeline).with_unfiltered_edges();
        sandbox.assert_reads_match(&spec, &transfers());
        sandbox.assert_writes_match(&spec, &transfers());
    }
}

#[test]
fn resizing_changes_which_chunks_are_unfiltered_edges() {
    let sandbox = Sandbox::new();
    let spec = table(&[Shuffle, Deflate(4)]).growing_to(&[UNLIMITED; 2]).with_unfiltered_edges();
    sandbox.assert_history_matches(|path, access| {
        let dataset = access.create(path).create_dataset(DATA, &spec);
        let step = |(seed, shape): (u64, [u64; 2])| {
            dataset.write_sample(&Transfer::whole(), seed);
            dataset.resize(&shape);
            dataset.read_all()
        };
        (1..).zip([[60, 70], [65, 90], [30, 45], [40, 60]]).map(step).collect()
    });
}

/// Has `damage` change the stored bytes of the chunk at (20, 30).
fn damaged(sandbox: &Sandbox, pipeline: &[Filter], damage: fn(&mut Vec<u8>)) -> PathBuf {
    let path = sandbox.file_with(&table(pipeline));
    let dataset = Access::native().open_writable(&path).dataset(DATA);
    let mut chunk = dataset.read_chunk(&[20, 30]);
    damage(&mut chunk.bytes);
    dataset.write_chunk(&[20, 30], &chunk);
    path
}

fn read_failure(access: &Access, path: &Path, transfer: &Transfer) -> ErrorStack {
    access.open(path).dataset(DATA).try_read(transfer).map(drop).expect_err("the read has to fail")
}

#[test]
fn a_damaged_chunk_is_an_error_that_names_dataset_chunk_and_filter() {
    let sandbox = Sandbox::new();
    let damages: [fn(&mut Vec<u8>); 3] =
        [|bytes| bytes[100] ^= 0x55, |bytes| bytes.truncate(90), |bytes| *bytes.last_mut().unwrap() ^= 1];
    for (filter, name) in [(Deflate(4), "deflate"), (Fletcher32, "fletcher32")] {
        for damage in damages {
            let path = damaged(&sandbox, &[Shuffle, filter], damage);
            read_failure(&Access::native(), &path, &Transfer::whole());
            let error = read_failure(&Access::direct(), &path, &Transfer::whole());
            for part in ["/data", "20, 30", name] {
                error.assert_mentions(part);
            }
        }
    }
}

#[test]
fn a_damaged_chunk_spoils_nothing_else() {
    let sandbox = Sandbox::new();
    let path = damaged(&sandbox, &[Deflate(4)], |bytes| bytes.truncate(90));
    let (sound, inside) = (Transfer::of(block(&[0, 0], &[50, 30])), Transfer::of(block(&[21, 31], &[1, 1])));
    let expected = Access::native().open(&path).dataset(DATA).read(&sound);
    let dataset = Access::direct().open_writable(&path).dataset(DATA);
    for _ in 0..2 {
        assert!(dataset.try_read(&inside).is_err(), "the damaged chunk was read");
        assert!(dataset.try_write(&inside, &[0; 4]).is_err(), "the damaged chunk was modified");
        assert_same(&assert_direct(|| dataset.read(&sound)), &expected, "the other chunks");
    }
    let written = assert_direct(|| dataset.populate());
    assert_same(&dataset.read_all(), &written, "after replacing the damaged chunk");
}

#[test]
fn checksums_are_skipped_only_where_error_detection_is_off() {
    let sandbox = Sandbox::new();
    let dxpl = Id::list(*H5P_CLS_DATASET_XFER);
    h5!(H5Pset_edc_check(*dxpl, H5Z_DISABLE_EDC));
    let path = damaged(&sandbox, &[Deflate(4), Fletcher32], |bytes| *bytes.last_mut().unwrap() ^= 1);
    assert_reads_match(&path, &transfers().map(|transfer| transfer.using(&dxpl)));
    read_failure(&Access::direct(), &path, &Transfer::whole()).assert_mentions("fletcher32");
}

#[test]
fn the_byte_swapped_checksum_of_old_files_is_accepted() {
    let sandbox = Sandbox::new();
    let path = damaged(&sandbox, &[Fletcher32], |bytes| {
        let sum = bytes.len() - 4;
        bytes.swap(sum, sum + 1);
        bytes.swap(sum + 2, sum + 3);
    });
    assert_reads_match(&path, &transfers());
}

#[test]
fn a_filter_callback_decides_about_a_failed_checksum() {
    struct Verdict {
        answer: H5Z_cb_return_t,
        asked_about: Vec<H5Z_filter_t>,
    }
    extern "C" fn decide(filter: H5Z_filter_t, _: *mut c_void, _: usize, verdict: *mut c_void) -> H5Z_cb_return_t {
        let verdict = unsafe { &mut *verdict.cast::<Verdict>() };
        verdict.asked_about.push(filter);
        verdict.answer
    }

    let sandbox = Sandbox::new();
    let path = damaged(&sandbox, &[Deflate(4), Fletcher32], |bytes| *bytes.last_mut().unwrap() ^= 1);
    for answer in [H5Z_CB_CONT, H5Z_CB_FAIL] {
        let outcome = |access: Access| {
            let (dxpl, mut verdict) = (Id::list(*H5P_CLS_DATASET_XFER), Verdict { answer, asked_about: Vec::new() });
            h5!(H5Pset_filter_callback(*dxpl, Some(decide), (&raw mut verdict).cast()));
            let read = access.open(&path).dataset(DATA).try_read(&Transfer::whole().using(&dxpl));
            (verdict.asked_about, read.ok())
        };
        let (actual, expected) = (outcome(Access::direct()), outcome(Access::native()));
        assert_eq!((&expected.0[..], expected.1.is_some()), (&[H5Z_FILTER_FLETCHER32][..], answer == H5Z_CB_CONT));
        assert!(actual == expected, "with {answer:?} the callback was asked about {:?}", actual.0);
    }
}

#[test]
fn other_filters_go_native() {
    const INVERT: H5Z_filter_t = 300;
    unsafe extern "C" fn invert(
        _: c_uint,
        _: usize,
        _: *const c_uint,
        n: usize,
        _: *mut usize,
        at: *mut *mut c_void,
    ) -> usize {
        for byte in unsafe { slice::from_raw_parts_mut((*at).cast::<u8>(), n) } {
            *byte = !*byte;
        }
        n
    }

    let sandbox = Sandbox::new();
    let class = H5Z_class2_t {
        version: H5Z_CLASS_T_VERS as c_int,
        id: INVERT,
        encoder_present: 1,
        decoder_present: 1,
        name: c"invert".as_ptr(),
        filter: Some(invert),
        ..Default::default()
    };
    h5!(H5Zregister((&raw const class).cast()));
    let (route, access) = (Route::Native("filter"), Access::direct());
    let spec = table(&[Shuffle, Other(INVERT), Deflate(1)]);
    assert_reads_match_by(route, &access, &sandbox.file_with(&spec), &transfers());
    sandbox.assert_write_matches_by(route, &access, &spec, Before::Populated, &transfers()[1]);
}

#[test]
fn n_bit_goes_direct_where_every_bit_is_significant() {
    let sandbox = Sandbox::new();
    for spec in [table(&[Other(H5Z_FILTER_NBIT)]), table(&[Other(H5Z_FILTER_NBIT), Deflate(1)])] {
        sandbox.assert_reads_match(&spec, &transfers());
        sandbox.assert_writes_match(&spec, &transfers());
    }
}

/// The connector has Zstandard built in, but must not read or write what this host could not.
#[test]
fn a_filter_that_the_host_lacks_behaves_as_natively() {
    let Some(sandbox) = child::sandbox() else {
        // In a child, the plugin path is sure to hold no filters.
        child::run(&Sandbox::new(), &[]);
        return;
    };
    let spec = Spec::ints(&[25]).chunked(&[25]).filtered(&[Other(ZSTANDARD)]);
    // An optional filter that is missing is skipped in writing.
    sandbox.assert_write_matches_by(
        Route::Native("filter"),
        &Access::direct(),
        &spec,
        Before::Empty,
        &Transfer::whole(),
    );

    // A frame of 100 bytes in one raw block.
    let bytes = [&[0x28, 0xb5, 0x2f, 0xfd, 0x20, 100, 0x21, 0x03, 0x00], &sample(1, 100)[..]].concat();
    let path = sandbox.path("zstandard.h5");
    Access::native().create(&path).create_dataset(DATA, &spec).write_chunk(&[0], &RawChunk { filter_mask: 0, bytes });
    let actual = assert_native("filter", || read_failure(&Access::direct(), &path, &Transfer::whole()));
    assert_eq!(actual.cause(), read_failure(&Access::native(), &path, &Transfer::whole()).cause());
}

#[test]
fn compressed_chunks_behind_the_core_driver_are_decoded_by_the_connector() {
    let sandbox = Sandbox::new();
    let access = Access::direct().core(false);
    let path = sandbox.path("partial.h5");
    let written = Transfer::of(block(&[0, 0], &[40, 70]));
    Access::native().create(&path).create_dataset(DATA, &table(&[Shuffle, Deflate(4)])).write_sample(&written, 1);
    let ((), counts) = counted(|| assert_reads_match_by(Route::Direct, &access, &path, &[Transfer::whole()]));
    assert_eq!(counts["chunks_decoded"], 6);
    assert_reads_match_by(Route::Direct, &access, &path, &transfers());
    assert_reads_match_by(Route::Direct, &access, &file_with_every_mask(&sandbox), &[Transfer::whole()]);
}
