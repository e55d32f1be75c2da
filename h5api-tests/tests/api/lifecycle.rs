//! The library closing, starting again and exiting around the connector.

use std::mem::forget;

use crate::support::*;

const BY_ENVIRONMENT: [(&str, &str); 2] = [("HDF5_VOL_CONNECTOR", "bypass"), ("BYPASS_VOL_ROUTE", "direct")];

fn layouts() -> [Spec; 3] {
    Spec::ints(&[300, 300]).in_each_layout(&[64, 64])
}

fn access() -> Access {
    if std::env::var_os("HDF5_VOL_CONNECTOR").is_some() { Access::by_environment() } else { Access::direct() }
}

/// Writes each layout directly, and closes nothing.
fn write_and_leave_open(sandbox: &Sandbox, seed: u64) {
    for (index, spec) in layouts().iter().enumerate() {
        let file = access().create(&sandbox.path(&format!("{index}.h5")));
        let dataset = file.create_dataset(DATA, spec);
        let written = assert_direct(|| dataset.write_sample(&Transfer::whole(), seed));
        assert_same(&assert_direct(|| dataset.read_all()), &written, "before the end");
        forget((file, dataset));
    }
}

fn assert_files_hold(sandbox: &Sandbox, seed: u64) {
    for index in 0..layouts().len() {
        let path = sandbox.path(&format!("{index}.h5"));
        assert_same(&read_natively(&path), &sample(seed, 4 * 300 * 300), &format!("layout {index}"));
    }
}

#[test]
fn the_connector_works_again_after_h5close() {
    if let Some(sandbox) = child::sandbox() {
        for seed in 0..3 {
            write_and_leave_open(&sandbox, seed);
            restart_library();
            assert_files_hold(&sandbox, seed);
        }
        return;
    }
    let sandbox = Sandbox::new();
    child::run(&sandbox, &[]);
    child::run(&sandbox, &BY_ENVIRONMENT);
}

#[test]
fn exit_with_files_open_is_quiet_and_keeps_the_data() {
    if let Some(sandbox) = child::sandbox() {
        return write_and_leave_open(&sandbox, 7);
    }
    let sandbox = Sandbox::new();
    for variables in [&[][..], &BY_ENVIRONMENT] {
        let output = child::run(&sandbox, variables);
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert_files_hold(&sandbox, 7);
    }
}

#[test]
fn closing_a_file_strongly_ends_its_datasets() {
    let sandbox = Sandbox::new();
    let (path, access) = (sandbox.path("strong.h5"), Access::direct());
    h5!(H5Pset_fclose_degree(*access.0, H5F_close_degree_t::H5F_CLOSE_STRONG));
    for spec in layouts() {
        let file = access.create(&path);
        let dataset = std::mem::ManuallyDrop::new(file.create_dataset(DATA, &spec));
        let written = assert_direct(|| dataset.populate());
        drop(file);
        assert_eq!(h5!(H5Iis_valid(*dataset.id)), 0);
        assert_same(&read_natively(&path), &written, &format!("{spec:?}"));
    }
}

#[test]
fn the_connector_keeps_no_ids_that_the_application_can_see() {
    let sandbox = Sandbox::new();
    let open_objects = |access: Access, spec: &Spec| {
        let everywhere = || h5!(H5Fget_obj_count(H5F_OBJ_ALL.into(), H5F_OBJ_ALL));
        let before = everywhere();
        let file = access.create(&sandbox.path("counted.h5"));
        let dataset = file.create_dataset(DATA, spec);
        dataset.populate();
        dataset.read_all();
        let during = (h5!(H5Fget_obj_count(*file.id, H5F_OBJ_ALL)), everywhere() - before);
        drop((dataset, file));
        (during, everywhere() - before)
    };
    for spec in layouts() {
        assert_eq!(assert_direct(|| open_objects(Access::direct(), &spec)), open_objects(Access::native(), &spec));
    }
}
