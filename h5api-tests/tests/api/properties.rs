//! Property lists read back as the user set them, whatever the connector passes down.

use crate::support::*;

type ChunkCache = (usize, usize, f64);

fn chunk_cache(dapl: hid_t) -> ChunkCache {
    let mut cache = ChunkCache::default();
    h5!(H5Pget_chunk_cache(dapl, &raw mut cache.0, &raw mut cache.1, &raw mut cache.2));
    cache
}

/// The size of the sieve buffer, and the default chunk cache.
fn file_caches(fapl: hid_t) -> (usize, ChunkCache) {
    let (mut sieve, mut cache) = (0, ChunkCache::default());
    h5!(H5Pget_sieve_buf_size(fapl, &raw mut sieve));
    h5!(H5Pget_cache(fapl, null_mut(), &raw mut cache.0, &raw mut cache.1, &raw mut cache.2));
    (sieve, cache)
}

#[test]
fn file_access_properties_read_back() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("properties.h5");
    let tuned = Access::direct();
    h5!(H5Pset_sieve_buf_size(*tuned.0, 12_345));
    h5!(H5Pset_cache(*tuned.0, 0, 101, 3 << 20, 0.25));
    for (access, expected) in
        [(tuned, (12_345, (101, 3 << 20, 0.25))), (Access::direct(), file_caches(*Access::native().0))]
    {
        for open in [Access::create, Access::open_writable, Access::open] {
            let file = open(&access, &path);
            let reopened = Id(h5!(H5Freopen(*file.id)));
            assert_eq!(file_caches(*access.0), expected, "the user's list");
            for file in [*file.id, *reopened] {
                assert_eq!(file_caches(*Id(h5!(H5Fget_access_plist(file)))), expected, "the file's list");
            }
        }
    }
}

#[test]
fn dataset_access_properties_read_back() {
    let sandbox = Sandbox::new();
    let dapl = Id::list(*H5P_CLS_DATASET_ACCESS);
    h5!(H5Pset_chunk_cache(*dapl, 101, 3 << 20, 0.25));
    for spec in Spec::ints(&[150, 170]).in_each_layout(&[32, 50]) {
        let path = sandbox.file_with(&spec);
        for list in [*dapl, H5P_DEFAULT] {
            let read_back = |access: Access| {
                let dataset = access.open_writable(&path).dataset_with(DATA, list);
                dataset.populate();
                chunk_cache(*Id(h5!(H5Dget_access_plist(*dataset.id))))
            };
            assert_eq!(assert_direct(|| read_back(Access::direct())), read_back(Access::native()), "{spec:?}");
        }
    }
    assert_eq!(chunk_cache(*dapl), (101, 3 << 20, 0.25));
}

#[test]
fn dataset_creation_properties_read_back() {
    let sandbox = Sandbox::new();
    let [ours, theirs] = ["ours.h5", "theirs.h5"].map(|name| sandbox.path(name));
    let creation_list = |dataset: &Dataset| Id(h5!(H5Dget_create_plist(*dataset.id)));
    for layout in Spec::ints(&[150, 170]).in_each_layout(&[32, 50]) {
        for spec in [layout.clone().with_fill_value().allocation(H5D_ALLOC_TIME_LATE), layout] {
            let lists = |access: Access, path| {
                let dataset = access.create(path).create_dataset(DATA, &spec);
                dataset.populate();
                let live = creation_list(&dataset);
                drop(dataset);
                [live, creation_list(&Access::native().open(path).dataset(DATA))]
            };
            let actual = assert_direct(|| lists(Access::direct(), &ours));
            for (actual, expected) in actual.iter().zip(lists(Access::native(), &theirs)) {
                assert_eq!(h5!(H5Pequal(**actual, *expected)), 1, "{spec:?}");
            }
        }
    }
}

#[test]
fn a_transfer_leaves_its_dataspaces_as_they_were() {
    let sandbox = Sandbox::new();
    let bounds = |space| {
        let mut corners = [[0; 2]; 2];
        h5!(H5Sget_select_bounds(space, corners[0].as_mut_ptr(), corners[1].as_mut_ptr()));
        (corners, h5!(H5Sget_select_npoints(space)))
    };
    for spec in Spec::ints(&[150, 170]).in_each_layout(&[32, 50]) {
        let dataset = Access::direct().open_writable(&sandbox.file_with(&spec)).dataset(DATA);
        let selection = block(&[0, 0], &[9, 9]).or(block(&[30, 40], &[9, 20])).shifted(&[3, 4]);
        let (space, mut buffer) = (selection.space(&spec.shape), untouched(4 * 150 * 170));
        let (before, start) = (bounds(*space), buffer.as_mut_ptr().cast());
        assert_direct(|| {
            h5!(H5Dread(*dataset.id, spec.datatype, *space, *space, H5P_DEFAULT, start));
            h5!(H5Dwrite(*dataset.id, spec.datatype, *space, *space, H5P_DEFAULT, start));
        });
        assert_eq!(bounds(*space), before);
    }
}
