//! Corners of HDF5's caches and chunk calls in which a direct transfer could lose or garble data.

use crate::support::*;

unsafe extern "C" {
    fn H5Pset_modify_write_buf(dxpl: hid_t, allowed: bool) -> herr_t;
}

fn range(start: u64, count: u64) -> Transfer {
    Transfer::of(block(&[start], &[count]))
}

#[test]
fn an_only_chunk_that_is_still_in_the_cache_of_hdf5_is_not_taken_for_missing() {
    let sandbox = Sandbox::new();
    let one_chunk = Spec::ints(&[4096]).chunked(&[4096]);
    for spec in [one_chunk.clone(), one_chunk.compressed()] {
        let path = sandbox.path("single.h5");
        let relayed = Access::relayed().latest_format().create(&path).create_dataset(DATA, &spec);
        let first = relayed.write_sample(&range(0, 100), 1);
        let direct = Access::direct().open_writable(&path).dataset(DATA);
        let second = assert_direct(|| direct.write_sample(&range(100, 100), 2));
        drop((relayed, direct));
        assert_same(&read_natively(&path)[..800], &[first, second].concat(), &format!("{spec:?}"));
    }
}

#[test]
fn a_new_filter_mask_holds_although_hdf5_has_cached_a_missing_neighbour() {
    let sandbox = Sandbox::new();
    let (path, spec) = (sandbox.path("masks.h5"), Spec::ints(&[3000]).chunked(&[1000]).compressed());
    let direct = Access::direct().create(&path).create_dataset(DATA, &spec);
    let relayed = Access::relayed().open_writable(&path).dataset(DATA);
    direct.write_chunk(&[1000], &RawChunk { filter_mask: 3, bytes: vec![7; 4000] });
    relayed.read(&range(0, 1));
    let written = assert_direct(|| direct.write_sample(&range(1000, 1000), 1));
    assert_same(&relayed.read(&range(1000, 1000)), &written, "the chunk");
}

#[test]
fn a_buffer_that_hdf5_may_modify_is_converted_only_once() {
    let sandbox = Sandbox::new();
    let dxpl = Id::list(*H5P_CLS_DATASET_XFER);
    h5!(H5Pset_modify_write_buf(*dxpl, true));
    let (path, count) = (sandbox.path("modify.h5"), 400_000_i32);
    let bytes = |order: fn(i32) -> [u8; 4]| (0..count).flat_map(order).collect::<Vec<_>>();
    let dataset = Access::bypass("route=auto;").create(&path).create_dataset(DATA, &Spec::ints(&[count as u64]));
    assert_direct(|| dataset.write(&Transfer::whole().typed(*H5T_STD_I32BE).using(&dxpl), &bytes(i32::to_be_bytes)));
    drop(dataset);
    assert_same(&read_natively(&path), &bytes(i32::to_ne_bytes), "the data");
}

#[test]
fn chunks_that_another_connector_has_cut_off_are_neither_read_nor_written() {
    let sandbox = Sandbox::new();
    let growing = Spec::ints(&[4000]).chunked(&[1000]).growing_to(&[UNLIMITED]);
    for spec in [growing.clone(), growing.compressed()] {
        let path = sandbox.file_with(&spec);
        let direct = Access::direct().open_writable(&path).dataset(DATA);
        let other = Access::native().open_writable(&path).dataset(DATA);
        // Long enough for the file's time of change to be trusted.
        std::thread::sleep(std::time::Duration::from_millis(30));
        assert_direct(|| direct.read_all());
        other.resize(&[1000]);
        other.resize(&[4000]);
        assert_same(&assert_direct(|| direct.read(&range(1000, 3000))), &[0; 12_000], "the part that was cut off");
        let written = assert_direct(|| direct.populate());
        drop((direct, other));
        assert_same(&read_natively(&path), &written, "the file");
    }
}

#[test]
fn an_edge_chunk_that_was_stored_without_padding_reads_as_natively() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[1500]).chunked(&[1000]).compressed());
    let unpadded = RawChunk { filter_mask: 3, bytes: vec![7; 2000] };
    Access::native().open_writable(&path).dataset(DATA).write_chunk(&[1000], &unpadded);
    // On a host that reads such a chunk, it copies only what is selected.
    let read = |access: Access| access.open(&path).dataset(DATA).try_read(&Transfer::whole()).ok();
    let (actual, counts) = counted(|| read(Access::direct()));
    assert_eq!((counts["direct_reads"], counts["native_reads"]), (1, 1));
    assert!(actual == read(Access::native()));
}

#[test]
fn an_append_that_outgrows_the_chunk_cache_is_compressed_once_whatever_else_holds_the_dataset() {
    let sandbox = Sandbox::new();
    let (path, spec) = (sandbox.path("wide.h5"), Spec::ints(&[8, 65_536]).chunked(&[4, 4096]).compressed());
    let file = Access::by_default().chunk_cache(128 << 10).create(&path);
    let (dataset, other) = (file.create_dataset(DATA, &spec), file.dataset(DATA));
    h5!(H5Odisable_mdc_flushes(*dataset.id));
    let write_row = |row| file.dataset(DATA).write_sample(&Transfer::of(block(&[row, 0], &[1, 65_536])), row);
    let (written, counts) = counted(|| (0..8).flat_map(write_row).collect::<Vec<_>>());
    assert_eq!((counts["chunks_encoded"], counts["direct_writes"]), (32, 2), "{counts:?}");

    let (dapl, mut bytes) = (Id(h5!(H5Dget_access_plist(*other.id))), 0);
    h5!(H5Pget_chunk_cache(*dapl, null_mut(), &raw mut bytes, null_mut()));
    assert_eq!(bytes, 128 << 10);
    h5!(H5Oenable_mdc_flushes(*dataset.id));
    drop((dataset, other, file));
    assert_same(&read_natively(&path), &written, "the rows");
}
