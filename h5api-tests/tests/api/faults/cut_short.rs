//! Files that another program renames, unlinks or truncates while they are open.

use std::{fs, os::fd::AsRawFd, path::Path};

use super::{
    shim::{Fault, shimmed_but_for_transfers},
    workload::*,
};
use crate::support::*;

/// No multiple of a page or an element, so that a read which meets it is a short one.
const LENGTH: u64 = 1_000_003;

fn writable(path: &Path) -> fs::File {
    fs::File::options().write(true).open(path).unwrap()
}

/// What HDF5 gives for `transfer` if the file is cut once the metadata is in memory.
fn native_result(workload: &Workload, transfer: &Transfer) -> Option<Vec<u8>> {
    let (copy, dapl) = (workload.copy("oracle"), Id::list(*H5P_CLS_DATASET_ACCESS));
    h5!(H5Pset_chunk_cache(*dapl, 0, 0, 1.0));
    let dataset = Access::native().open(&copy).dataset_with(DATA, *dapl);
    dataset.read_all();
    writable(&copy).set_len(LENGTH).unwrap();
    dataset.try_read(transfer).ok()
}

fn assert_mapped(workload: &Workload, dataset: &Dataset) {
    let ((), counts) = counted(|| workload.assert_reads(dataset));
    assert!(counts["mapped_windows"] > 0, "{}: {counts:?}", workload.name);
}

#[test]
fn a_renamed_and_then_unlinked_file_is_still_read_mapped_and_written() {
    isolated(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let (paths, access) = (["read", "written"].map(|suffix| workload.copy(suffix)), uncached("auto"));
            let (reader, writer) =
                (access.open(&paths[0]).dataset(DATA), access.open_writable(&paths[1]).dataset(DATA));
            let moved = sandbox.path("moved");
            // The second takes the name of the first, which leaves that one without any.
            for path in &paths {
                fs::rename(path, &moved).unwrap();
                fs::write(path, "another file").unwrap();
            }
            workload.assert_reads(&reader);
            if workload.name != "compressed" {
                assert_mapped(&workload, &reader);
            }
            let expected = Workload::overwrite(&writer);
            drop(writer);
            assert_same(&read_natively(&moved), &expected, workload.name);
            assert_eq!(fs::read(&paths[1]).unwrap(), b"another file");
        }
    });
}

#[test]
fn a_file_cut_between_reads_gives_zeros_or_an_error_as_natively() {
    isolated(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let transfers = [Transfer::whole(), columns()];
            let expected = transfers.each_ref().map(|transfer| native_result(&workload, transfer));
            assert_eq!(expected[0].is_none(), workload.name == "compressed");
            for io in ["auto", "uring", "pread"] {
                let copy = workload.copy("cut");
                let dataset = uncached(io).open(&copy).dataset(DATA);
                let ((), counts) = counted(|| workload.assert_reads(&dataset));
                assert_eq!(counts["mapped_windows"] > 0, io == "auto" && workload.name != "compressed", "io={io}");
                writable(&copy).set_len(LENGTH).unwrap();
                for (transfer, expected) in transfers.iter().zip(&expected) {
                    let context = format!("{} with io={io}, {transfer:?}", workload.name);
                    match (assert_direct(|| dataset.try_read(transfer)), expected) {
                        (Ok(actual), Some(expected)) => assert_same(&actual, expected, &context),
                        (Err(error), None) => error.assert_mentions("/data"),
                        (actual, _) => panic!("native disagrees with {:?}: {context}", actual.map(drop)),
                    }
                }
            }
        }
    });
}

fn assert_no_bus_error(fault: fn(c_int) -> Fault) {
    shimmed_but_for_transfers(|sandbox| {
        for workload in &Workload::in_each_layout(sandbox)[..2] {
            let (expected, copy) = (native_result(workload, &columns()).unwrap(), workload.copy("cut"));
            // With one thread, nothing past the cut has been read before it.
            let dataset = without_chunk_cache(&Access::bypass("nthreads=1;").open(&copy));
            assert_mapped(workload, &dataset);
            let file = writable(&copy);
            let cut = fault(LENGTH as c_int).inject(file.as_raw_fd());
            assert_same(&assert_direct(|| dataset.read(&columns())), &expected, workload.name);
            assert!(cut.has_struck());
        }
    });
}

#[test]
fn a_file_cut_just_after_it_is_mapped_raises_no_bus_error() {
    assert_no_bus_error(Fault::CutWhenMapped);
}

#[test]
fn a_file_cut_while_a_window_is_being_copied_raises_no_bus_error() {
    assert_no_bus_error(Fault::CutWhenFilled);
}
