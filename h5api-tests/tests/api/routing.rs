//! What has to go native does, for the reason given, with native's result.

use std::{path::PathBuf, slice};

use crate::support::*;

fn table() -> Spec {
    Spec::ints(&[40, 50]).with_fill_value()
}

fn patch() -> Transfer {
    Transfer::of(block(&[3, 4], &[20, 30]))
}

#[track_caller]
fn assert_relayed(sandbox: &Sandbox, reason: &'static str, access: &Access, spec: &Spec, transfer: &Transfer) {
    let route = Route::Native(reason);
    assert_reads_match_by(route, access, &sandbox.file_with(spec), slice::from_ref(transfer));
    sandbox.assert_write_matches_by(route, access, spec, Before::Populated, transfer);
}

#[test]
fn the_native_setting_relays_everything() {
    let sandbox = Sandbox::new();
    for spec in table().in_each_layout(&[8, 8]) {
        assert_relayed(&sandbox, "setting", &Access::relayed(), &spec, &patch());
    }
}

#[test]
fn auto_relays_one_element() {
    let sandbox = Sandbox::new();
    let one = Transfer::of(block(&[3, 4], &[1, 1]));
    assert_relayed(&sandbox, "small", &Access::bypass("route=auto;"), &table(), &one);
}

#[test]
fn auto_moves_megabytes_directly() {
    let sandbox = Sandbox::new();
    let access = Access::bypass("route=auto;");
    for spec in Spec::ints(&[1024, 2048]).in_each_layout(&[256, 256]) {
        let path = sandbox.path("large.h5");
        let written = assert_direct(|| access.create(&path).create_dataset(DATA, &spec).populate());
        assert_same(&read_natively(&path), &written, &format!("{spec:?}"));
        assert_reads_match_by(Route::Direct, &access, &path, &[Transfer::whole()]);
    }
}

#[test]
fn variable_length_strings_in_a_writable_file_go_native() {
    let sandbox = Sandbox::new();
    let string = types::string(H5T_VARIABLE);
    let nested = types::compound(8, &[("names", 0, *types::array(*string, &[1]))]);
    let file = Access::direct().create(&sandbox.path("strings.h5"));
    for (name, datatype) in [("plain", *string), ("nested", *nested)] {
        let dataset = file.create_dataset(name, &Spec::new(datatype, &[2]));
        let (words, mut read) = ([c"one", c"three"], [null_mut::<c_char>(); 2]);
        let starts = words.map(CStr::as_ptr);
        assert_native("variable_length", || {
            h5!(H5Dwrite(*dataset.id, datatype, H5S_ALL, H5S_ALL, H5P_DEFAULT, starts.as_ptr().cast()));
            h5!(H5Dread(*dataset.id, datatype, H5S_ALL, H5S_ALL, H5P_DEFAULT, read.as_mut_ptr().cast()));
        });
        assert_eq!(read.map(|word| unsafe { CStr::from_ptr(word) }), words);
        for word in read {
            h5!(H5free_memory(word.cast()));
        }
    }
}

#[test]
fn references_go_native() {
    use hdf5_metno_sys::h5r::*;
    let sandbox = Sandbox::new();
    let file = Access::direct().create(&sandbox.path("references.h5"));
    let expected = file.create_dataset(DATA, &table()).populate();
    let dataset = file.create_dataset("references", &Spec::new(*H5T_STD_REF, &[1]));
    let [mut written, mut read] = [[0_u64; 8]; 2];
    let (written, read) = (written.as_mut_ptr().cast::<H5R_ref_t>(), read.as_mut_ptr().cast::<H5R_ref_t>());
    h5!(H5Rcreate_object(*file.id, c"data".as_ptr(), H5P_DEFAULT, written));
    assert_native("variable_length", || {
        h5!(H5Dwrite(*dataset.id, *H5T_STD_REF, H5S_ALL, H5S_ALL, H5P_DEFAULT, written.cast()));
        h5!(H5Dread(*dataset.id, *H5T_STD_REF, H5S_ALL, H5S_ALL, H5P_DEFAULT, read.cast()));
    });
    let target = Dataset { id: Id(h5!(H5Ropen_object(read, H5P_DEFAULT, H5P_DEFAULT))) };
    h5!(H5Rdestroy(written));
    h5!(H5Rdestroy(read));
    assert_same(&assert_direct(|| target.read_all()), &expected, "the dataset referred to");
}

#[test]
fn compact_storage_goes_native() {
    let sandbox = Sandbox::new();
    let spec = table().adjusted(|dcpl| _ = h5!(H5Pset_layout(dcpl, H5D_COMPACT)));
    assert_relayed(&sandbox, "compact", &Access::direct(), &spec, &patch());
}

#[test]
fn external_storage_goes_native() {
    let sandbox = Sandbox::new();
    let (raw, spec) = (sandbox.path("raw.bin"), table());
    let (file, space, dcpl) =
        (Access::direct().create(&sandbox.path("external.h5")), spec.space(), spec.creation_list());
    h5!(H5Pset_external(*dcpl, c_string(&raw).as_ptr(), 0, H5F_UNLIMITED));
    let id = h5!(H5Dcreate2(*file.id, c"data".as_ptr(), spec.datatype, *space, H5P_DEFAULT, *dcpl, H5P_DEFAULT));
    let dataset = Dataset { id: Id(id) };
    let (written, read) = assert_native("external_storage", || (dataset.populate(), dataset.read_all()));
    assert_same(&read, &written, "the data");
    assert_same(&std::fs::read(raw).unwrap(), &written, "the external file");
}

#[test]
fn unfiltered_data_behind_other_drivers_goes_native() {
    let sandbox = Sandbox::new();
    let stdio = Access::direct();
    h5!(H5Pset_fapl_stdio(*stdio.0));
    for access in [stdio, Access::direct().core(true)] {
        assert_relayed(&sandbox, "driver", &access, &table(), &patch());
        assert_relayed(&sandbox, "driver", &access, &table().chunked(&[8, 8]), &patch());
    }
}

/// This driver hands out the descriptor of one member, in which the addresses mean something else.
#[test]
fn a_family_of_files_goes_native() {
    let sandbox = Sandbox::new();
    let access = Access::direct();
    h5!(H5Pset_fapl_family(*access.0, 2048, H5P_DEFAULT));
    let path = sandbox.path("member-%d.h5");
    let written = assert_native("driver", || access.create(&path).create_dataset(DATA, &table()).populate());
    assert_same(&assert_native("driver", || access.open(&path).dataset(DATA).read_all()), &written, "the family");
}

fn appendable(sandbox: &Sandbox) -> PathBuf {
    sandbox.file_with(&table().chunked(&[8, 8]).growing_to(&[UNLIMITED, 50]))
}

#[test]
fn swmr_writers_go_native_and_readers_direct() {
    let sandbox = Sandbox::new();
    let (path, access) = (appendable(&sandbox), Access::direct().latest_format());
    let open = |flags| access.try_open(&path, flags).unwrap().dataset(DATA);
    let written = assert_native("swmr", || open(H5F_ACC_RDWR | H5F_ACC_SWMR_WRITE).write_sample(&patch(), 1));
    assert_same(&assert_direct(|| open(H5F_ACC_SWMR_READ).read(&patch())), &written, "the patch");
}

#[test]
fn an_open_dataset_goes_native_once_swmr_starts() {
    let sandbox = Sandbox::new();
    let file = Access::direct().latest_format().open_writable(&appendable(&sandbox));
    let dataset = file.dataset(DATA);
    let written = assert_direct(|| dataset.write_sample(&patch(), 1));
    h5!(H5Fstart_swmr_write(*file.id));
    assert_same(&assert_native("swmr", || dataset.read(&patch())), &written, "the patch");
    assert_native("swmr", || dataset.write_sample(&patch(), 2));
}

#[test]
fn a_page_buffer_sends_only_a_writable_file_native() {
    let sandbox = Sandbox::new();
    let (path, fcpl, access) = (sandbox.path("paged.h5"), Id::list(*H5P_CLS_FILE_CREATE), Access::direct());
    h5!(H5Pset_file_space_strategy(*fcpl, H5F_fspace_strategy_t::H5F_FSPACE_STRATEGY_PAGE, 0, 1));
    h5!(H5Pset_page_buffer_size(*access.0, 1 << 20, 0, 0));
    let spec = table().chunked(&[8, 8]);
    assert_native("page_buffer", || access.create_with(&path, *fcpl).create_dataset(DATA, &spec).populate());
    assert_reads_match_by(Route::Direct, &access, &path, &[patch()]);
    // A read-only handle shares the buffer of a writable one.
    let writable = access.open_writable(&path).dataset(DATA);
    let written = writable.write_sample(&patch(), 1);
    assert_same(
        &assert_native("page_buffer", || access.open(&path).dataset(DATA).read(&patch())),
        &written,
        "the patch",
    );
}

#[test]
fn data_transforms_go_native() {
    let sandbox = Sandbox::new();
    let dxpl = Id::list(*H5P_CLS_DATASET_XFER);
    h5!(H5Pset_data_transform(*dxpl, c"x/2+1".as_ptr()));
    assert_relayed(&sandbox, "data_transform", &Access::direct(), &table(), &patch().using(&dxpl));
}

#[test]
fn another_connector_underneath_gets_every_call() {
    let sandbox = Sandbox::new();
    plugin::register();
    let access = Access::bypass("under_vol=518;under_info={under_vol=0;under_info={};route=native;};route=direct;");
    let path = sandbox.file_with(&table());
    let (read, counts) = counted(|| access.open(&path).dataset(DATA).read_all());
    assert_same(&read, &read_natively(&path), "through two connectors");
    assert_eq!(counts.reasons, [("under_connector".into(), 1), ("setting".into(), 1)].into());
}

#[test]
fn a_file_dataspace_of_another_extent_goes_native() {
    let sandbox = Sandbox::new();
    let transfer = Transfer::of_foreign(&[30, 20], block(&[2, 3], &[10, 10]));
    for spec in table().in_each_layout(&[8, 8]) {
        assert_relayed(&sandbox, "selection", &Access::direct(), &spec, &transfer);
    }
}

#[test]
fn reading_twice_into_one_element_goes_native() {
    let sandbox = Sandbox::new();
    let transfer = [Transfer::of(points(&[[39, 49], [0, 0], [20, 20]])).in_memory(&[4], points(&[[1], [3], [1]]))];
    for spec in table().in_each_layout(&[8, 8]) {
        assert_reads_match_by(Route::Native("selection"), &Access::direct(), &sandbox.file_with(&spec), &transfer);
    }
}

#[test]
fn invalid_arguments_fail_as_natively() {
    let sandbox = Sandbox::new();
    let string = types::string(4);
    let invalid = [
        patch().in_memory(&[7], Selection::All),
        Transfer::of(block(&[35, 45], &[10, 10])),
        Transfer::of(block(&[0, 0], &[2, 2]).shifted(&[-1, 0])),
        Transfer::of(points(&[[45, 0]])),
        patch().in_memory(&[20, 30], block(&[1, 0], &[20, 30])),
        patch().typed(*string),
    ];
    for spec in table().in_each_layout(&[8, 8]) {
        let path = sandbox.file_with(&spec);
        let before = read_natively(&path);
        for transfer in &invalid {
            let failures = |access: Access| {
                let dataset = access.open_writable(&path).dataset(DATA);
                let bytes = untouched(transfer.arguments(&dataset).buffer_bytes);
                [dataset.try_read(transfer).map(drop), dataset.try_write(transfer, &bytes)].map(Result::unwrap_err)
            };
            let (actual, counts) = counted(|| failures(Access::direct()));
            for (actual, expected) in actual.iter().zip(&failures(Access::native())) {
                assert_eq!(actual.cause(), expected.cause(), "{transfer:?}");
            }
            assert_eq!((counts.direct(), counts.native()), (0, 2), "{transfer:?}");
        }
        assert_same(&read_natively(&path), &before, "after the refused writes");
    }
}

#[test]
fn a_null_buffer_fails_as_natively() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&table());
    let failure = |access: Access| {
        let dataset = access.open(&path).dataset(DATA);
        try_h5!(H5Dread(*dataset.id, *H5T_NATIVE_INT32, H5S_ALL, H5S_ALL, H5P_DEFAULT, null_mut())).unwrap_err()
    };
    assert_eq!(assert_native("invalid", || failure(Access::direct())).cause(), failure(Access::native()).cause());
}

#[test]
fn writing_a_read_only_file_fails_as_natively() {
    let sandbox = Sandbox::new();
    for spec in table().in_each_layout(&[8, 8]) {
        let path = sandbox.file_with(&spec);
        let failure = |access: Access| access.open(&path).dataset(DATA).try_write(&patch(), &[0; 2400]).unwrap_err();
        assert_eq!(assert_native("invalid", || failure(Access::direct())).cause(), failure(Access::native()).cause());
    }
}

/// HDF5 converts the fill value of a dataset without storage by rules of its own.
#[test]
fn an_unallocated_dataset_is_converted_natively() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("unallocated.h5");
    Access::native().create(&path).create_dataset(DATA, &table());
    assert_reads_match(&path, &[patch()]);
    let converted = [patch().typed(*H5T_NATIVE_DOUBLE)];
    assert_reads_match_by(Route::Native("unallocated"), &Access::direct(), &path, &converted);
}

/// HDF5 skips the fill value when a first write names every element, which shows in the members left out.
#[test]
fn a_first_write_of_some_members_of_every_element_goes_native() {
    let sandbox = Sandbox::new();
    let pair = types::compound(8, &[("a", 0, *H5T_STD_I32LE), ("b", 4, *H5T_STD_I32LE)]);
    let half = types::compound(4, &[("b", 0, *H5T_STD_I32LE)]);
    let (spec, write) = (Spec::new(*pair, &[100]).with_fill_value(), Transfer::whole().typed(*half));
    sandbox.assert_write_matches_by(Route::Native("unallocated"), &Access::direct(), &spec, Before::Empty, &write);
}

#[test]
fn a_dataset_that_fits_the_sieve_buffer_of_an_earlier_handle_is_written_natively() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&table());
    let first = Access::relayed().open_writable(&path).dataset(DATA);
    first.read(&patch());
    let second = Access::direct().open_writable(&path).dataset(DATA);
    let written = assert_native("native_cache", || second.write_sample(&patch(), 1));
    assert_same(&first.read(&patch()), &written, "through the first handle");
}
