//! What we keep beyond HDF5's own cache is never staler than what HDF5 would give.

use std::{fs, os::unix::fs::FileExt, thread, time::Duration};

use super::rows;
use crate::support::*;

/// Long enough for the file's time of change to be trusted.
const SETTLING: Duration = Duration::from_millis(30);

#[test]
fn chunks_that_another_process_overwrites_are_read_anew() {
    let sandbox = Sandbox::new();
    let spec = Spec::ints(&[1024, 512]).chunked(&[256, 512]);
    let spec = |filters| spec.clone().filtered(filters);
    for spec in [spec(&[Filter::Fletcher32]), spec(&[Filter::Shuffle])] {
        // The chunks keep their size and place, so the whole image can stand for another writer's work.
        let images = [1, 2, 3].map(|seed| {
            let path = sandbox.path("image.h5");
            let data =
                Access::native().create(&path).create_dataset(DATA, &spec).write_sample(&Transfer::whole(), seed);
            (fs::read(path).unwrap(), data)
        });
        for (open, settles) in
            [Access::open, Access::open_writable].into_iter().flat_map(|open| [(open, false), (open, true)])
        {
            let path = sandbox.path("live.h5");
            fs::write(&path, &images[0].0).unwrap();
            let dataset = open(&Access::by_default().chunk_cache(256 << 10), &path).dataset(DATA);
            for (image, data) in &images {
                fs::File::options().write(true).open(&path).unwrap().write_all_at(image, 0).unwrap();
                thread::sleep(if settles { SETTLING } else { Duration::ZERO });
                for (start, count) in [(100, 300), (101, 1), (102, 1), (103, 1)] {
                    let read = assert_direct(|| dataset.read(&rows(start, count, 512)));
                    assert_same(&read, &data[start as usize * 2048..][..read.len()], &format!("{spec:?}"));
                }
            }
        }
    }
}

#[test]
fn a_change_elsewhere_in_the_file_costs_a_comparison_and_no_decoding() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[1024, 512]).chunked(&[256, 512]).compressed());
    let dataset = Access::by_default().chunk_cache(256 << 10).open(&path).dataset(DATA);
    let expected = assert_direct(|| dataset.read(&rows(100, 300, 512)));
    fs::File::options().append(true).open(&path).unwrap().write_all_at(b"more", 0).unwrap();
    let (actual, counts) = counted(|| dataset.read(&rows(100, 300, 512)));
    assert_same(&actual, &expected, "the rows");
    assert_eq!((counts["direct_reads"], counts["chunks_decoded"]), (1, 0));
}
