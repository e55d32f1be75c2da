//! Where a source is looked for.

use super::*;

/// Has a source of one name in each of several folders, and removes them one by one.
fn assert_the_same_source_is_found(sandbox: &Sandbox, prefix: Option<&str>, folders: &[&str]) {
    let (spec, path) = (Spec::ints(&[300, 300]), sandbox.path("main/main.h5"));
    for (folder, seed) in folders.iter().zip(1..) {
        std::fs::create_dir_all(sandbox.path(folder)).unwrap();
        make_source(&sandbox.path(folder).join("source.h5"), &spec, seed);
    }
    let name = sandbox.path("absolute/source.h5");
    Layout::new(spec.clone())
        .map(&Selection::All, (name.to_str().unwrap(), DATA), &spec, &Selection::All)
        .create(&path);
    let dapl = Id::list(*H5P_CLS_DATASET_ACCESS);
    prefix.inspect(|prefix| _ = h5!(H5Pset_virtual_prefix(*dapl, c_string(prefix).as_ptr())));
    let (read, mut seen) = (|access: Access| access.open(&path).dataset_with(DATA, *dapl).read_all(), Vec::new());
    for folder in folders {
        let expected = read(Access::native());
        assert_same(&assert_direct(|| read(Access::by_default())), &expected, folder);
        assert!(!seen.contains(&expected), "{folder} is not the next place");
        seen.push(expected);
        std::fs::remove_file(sandbox.path(folder).join("source.h5")).unwrap();
    }
}

#[test]
fn the_name_comes_before_the_prefix_the_files_folder_and_the_working_folder() {
    isolated(|sandbox| {
        std::env::set_current_dir(sandbox.path("")).unwrap();
        assert_the_same_source_is_found(sandbox, Some("${ORIGIN}/below"), &["absolute", "main/below", "main", ""]);
    });
}

#[test]
fn the_variable_names_several_folders() {
    isolated_with(&[("HDF5_VDS_PREFIX", "first:second")], WATCHDOG_SECONDS, |sandbox| {
        std::env::set_current_dir(sandbox.path("")).unwrap();
        assert_the_same_source_is_found(sandbox, None, &["first", "second", "main"]);
    });
}

#[test]
fn a_source_may_come_late_and_stays_once_it_is_open() {
    let sandbox = Sandbox::new();
    let path = series(&sandbox, 2, 2, [64, 1024]);
    let (there, away) = (sandbox.path("1.h5"), sandbox.path("away.h5"));
    std::fs::rename(&there, &away).unwrap();
    let history = |access: Access| {
        let dataset = access.open(&path).dataset(DATA);
        let missing = dataset.read_all();
        std::fs::rename(&away, &there).unwrap();
        let found = dataset.read_all();
        std::fs::rename(&there, &away).unwrap();
        [missing, found, dataset.read_all()]
    };
    let expected = history(Access::native());
    assert!(expected[0] != expected[1] && expected[1] == expected[2]);
    assert!(assert_direct(|| history(Access::by_default())) == expected);
}
