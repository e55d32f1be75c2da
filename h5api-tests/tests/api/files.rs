//! Finding the file: user blocks, links, mounts, and names that change.

use std::fs;

use crate::support::*;

fn layouts() -> [Spec; 3] {
    Spec::ints(&[150, 170]).in_each_layout(&[32, 50])
}

fn patch() -> Transfer {
    Transfer::of(block(&[20, 30], &[70, 90]))
}

#[test]
fn addresses_allow_for_the_user_block() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        for bytes in [512, 1 << 16] {
            sandbox.assert_history_matches(|path, access| {
                let dataset = access.create_with(path, *user_block(bytes)).create_dataset(DATA, &spec);
                dataset.populate();
                dataset.write_sample(&patch(), 1);
                drop(dataset);
                assert_reads_match(path, &[Transfer::whole(), patch()]);
                vec![fs::read(path).unwrap()[..bytes as usize].to_vec()]
            });
        }
    }
}

/// HDF5 then takes the base address from where it finds the signature.
#[test]
fn addresses_allow_for_bytes_put_in_front_of_a_finished_file() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let path = sandbox.file_with(&spec);
        fs::write(&path, [vec![b'#'; 1024], fs::read(&path).unwrap()].concat()).unwrap();
        assert_reads_match(&path, &[Transfer::whole(), patch()]);
    }
}

/// The outer file holds other bytes at the same addresses, so using the wrong file cannot pass.
fn outer_and_inner(sandbox: &Sandbox, spec: &Spec) -> [(std::path::PathBuf, Vec<u8>); 2] {
    [("outer.h5", 1), ("inner.h5", 2)].map(|(name, seed)| {
        let path = sandbox.path(name);
        let data = Access::native().create(&path).create_dataset(DATA, spec).write_sample(&Transfer::whole(), seed);
        (path, data)
    })
}

#[test]
fn an_external_link_leads_to_the_other_file() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let [(outer, outer_data), (inner, inner_data)] = outer_and_inner(&sandbox, &spec);
        let file = Access::native().open_writable(&outer);
        let target = c_string(&inner);
        h5!(H5Lcreate_external(target.as_ptr(), c"/".as_ptr(), *file.id, c"link".as_ptr(), H5P_DEFAULT, H5P_DEFAULT));
        drop(file);

        let linked = Access::direct().open(&outer).dataset("link/data");
        assert_same(&assert_direct(|| linked.read_all()), &inner_data, "through the link");
        drop(linked);

        let linked = Access::direct().open_writable(&outer).dataset("link/data");
        let written = assert_direct(|| linked.write_sample(&Transfer::whole(), 3));
        drop(linked);
        assert_same(&read_natively(&inner), &written, "the inner file");
        assert_same(&read_natively(&outer), &outer_data, "the outer file");
    }
}

#[test]
fn a_mount_leads_to_the_other_file() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let [(outer, outer_data), (inner, inner_data)] = outer_and_inner(&sandbox, &spec);
        let [parent, child] = [&outer, &inner].map(|path| Access::direct().open_writable(path));
        drop(Id(h5!(H5Gcreate2(*parent.id, c"mount".as_ptr(), H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT))));
        h5!(H5Fmount(*parent.id, c"mount".as_ptr(), *child.id, H5P_DEFAULT));
        let (own, mounted) = (parent.dataset(DATA), parent.dataset("mount/data"));
        assert_same(&assert_direct(|| own.read_all()), &outer_data, "beside the mount");
        assert_same(&assert_direct(|| mounted.read_all()), &inner_data, "through the mount");

        h5!(H5Funmount(*parent.id, c"mount".as_ptr()));
        drop(child);
        let written = assert_direct(|| mounted.write_sample(&Transfer::whole(), 3));
        drop((own, mounted, parent));
        assert_same(&read_natively(&inner), &written, "the inner file");
        assert_same(&read_natively(&outer), &outer_data, "the outer file");
    }
}

#[test]
fn a_file_replaced_under_its_name_is_still_the_one_used() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let [(path, data), (other, other_data)] = outer_and_inner(&sandbox, &spec);
        let moved = sandbox.path("moved.h5");
        let file = Access::direct().open_writable(&path);
        fs::rename(&path, &moved).unwrap();
        fs::rename(&other, &path).unwrap();

        let dataset = file.dataset(DATA);
        assert_same(&assert_direct(|| dataset.read_all()), &data, "after the rename");
        let written = assert_direct(|| dataset.write_sample(&Transfer::whole(), 3));
        drop((dataset, file));
        assert_same(&read_natively(&moved), &written, "the renamed file");
        assert_same(&read_natively(&path), &other_data, "the file that took its name");
    }
}

#[test]
fn an_unlinked_file_is_still_read() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let path = sandbox.file_with(&spec);
        let expected = read_natively(&path);
        let file = Access::direct().open(&path);
        fs::remove_file(&path).unwrap();
        assert_same(&assert_direct(|| file.dataset(DATA).read_all()), &expected, "after the unlink");
    }
}

#[test]
fn a_file_made_again_under_the_same_name_is_read_afresh() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("again.h5");
    for spec in layouts() {
        for seed in 0..3 {
            Access::native().create(&path).create_dataset(DATA, &spec).write_sample(&Transfer::whole(), seed);
            assert_reads_match(&path, &[patch()]);
        }
    }
}

#[test]
fn reading_a_writable_file_goes_direct_and_changes_nothing() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let path = sandbox.file_with(&spec);
        let (before, expected) = (fs::read(&path).unwrap(), read_natively(&path));
        let actual = assert_direct(|| Access::direct().open_writable(&path).dataset(DATA).read_all());
        assert_same(&actual, &expected, "the data");
        assert_same(&fs::read(&path).unwrap(), &before, "the file");
    }
}

#[test]
fn datasets_reached_in_other_ways_are_read_directly() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let path = sandbox.file_with(&spec);
        let expected = read_natively(&path);
        let file = Access::direct().open(&path);
        let by_object = Dataset { id: Id(h5!(H5Oopen(*file.id, c"data".as_ptr(), H5P_DEFAULT))) };
        let by_reopening = File { id: Id(h5!(H5Freopen(*file.id))) }.dataset(DATA);
        drop(file);
        let by_file_id = File { id: Id(h5!(H5Iget_file_id(*by_object.id))) }.dataset(DATA);
        for dataset in [by_object, by_reopening, by_file_id] {
            assert_same(&assert_direct(|| dataset.read_all()), &expected, &format!("{spec:?}"));
        }
    }
}

#[test]
fn anonymous_datasets_are_kept_apart() {
    let sandbox = Sandbox::new();
    for spec in layouts() {
        let file = Access::direct().create(&sandbox.path("anonymous.h5"));
        let (space, dcpl) = (spec.space(), spec.creation_list());
        let create = |seed| {
            let dataset = Dataset { id: Id(h5!(H5Dcreate_anon(*file.id, spec.datatype, *space, *dcpl, H5P_DEFAULT))) };
            let written = assert_direct(|| dataset.write_sample(&Transfer::whole(), seed));
            (dataset, written)
        };
        for (dataset, written) in [1, 2].map(create) {
            assert_same(&assert_direct(|| dataset.read_all()), &written, &format!("{spec:?}"));
        }
    }
}

#[test]
fn failed_opens_keep_the_native_cause() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("text.h5"), "not HDF5").unwrap();
    for name in ["absent.h5", "text.h5"] {
        let failure = |access: Access| access.try_open(&sandbox.path(name), H5F_ACC_RDONLY).err().unwrap();
        assert_eq!(failure(Access::direct()).cause(), failure(Access::native()).cause(), "{name}");
    }
}
