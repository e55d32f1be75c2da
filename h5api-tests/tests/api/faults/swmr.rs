//! One process appends while another reads, in lockstep.

use std::{
    io::{self, PipeReader, PipeWriter, Read, Write},
    path::Path,
};

use super::process::*;
use crate::support::*;

const COLUMNS: u64 = 200;
/// Rows after each step. Most leave chunks incomplete, which the next step then changes.
const ROWS: [u64; 5] = [64, 65, 70, 128, 300];

/// One end of a line on which two processes take turns.
struct Turns(PipeReader, PipeWriter);

impl Turns {
    fn pair() -> (Self, Self) {
        let (there, back) = (io::pipe().unwrap(), io::pipe().unwrap());
        (Self(there.0, back.1), Self(back.0, there.1))
    }

    fn give(&mut self) {
        self.1.write_all(&[0]).unwrap();
    }

    fn take(&mut self) {
        self.0.read_exact(&mut [0]).expect("the other process has gone");
    }
}

fn rows(first: u64, end: u64) -> Transfer {
    Transfer::of(block(&[first, 0], &[end - first, COLUMNS]))
}

fn write(access: &Access, path: &Path, spec: &Spec, turns: &mut Turns) {
    let file = access.create(path);
    let dataset = file.create_dataset(DATA, spec);
    dataset.populate();
    h5!(H5Fstart_swmr_write(*file.id));
    for step in ROWS.windows(2) {
        turns.give();
        turns.take();
        dataset.resize(&[step[1], COLUMNS]);
        dataset.write_sample(&rows(step[0], step[1]), step[1]);
        h5!(H5Dflush(*dataset.id));
    }
    turns.give();
    turns.take();
}

/// What the reader sees after each step, before and after it refreshes, and then what the closed file holds.
fn observe(path: &Path, spec: &Spec, writer: fn() -> Access, reader: fn() -> Access) -> Vec<Vec<u8>> {
    let (mut turns, mut other) = Turns::pair();
    let writing = Fork::run(|| {
        let access = writer().latest_format();
        let ((), counts) = counted(|| write(&access, path, spec, &mut other));
        let expected = u64::from(access.create(&path.with_extension("probe")).connector_name() == "bypass");
        assert_eq!((counts.direct(), counts.native()), (expected, 4 * expected), "{counts:?}");
    });
    drop(other);
    turns.take();
    assert!(reader().try_open(path, H5F_ACC_RDONLY).is_err(), "only an SWMR reader may open the file now");
    let file = reader().try_open(path, H5F_ACC_SWMR_READ).unwrap();
    let (dataset, is_ours) = (file.dataset(DATA), u64::from(file.connector_name() == "bypass"));
    let (mut seen, counts) = counted(|| {
        let mut seen = vec![dataset.read_all()];
        for _ in 1..ROWS.len() {
            turns.give();
            turns.take();
            seen.push(dataset.read_all());
            h5!(H5Drefresh(*dataset.id));
            seen.push(dataset.read_all());
        }
        seen
    });
    assert_eq!((counts.direct(), counts.native()), (is_ours * seen.len() as u64, 0), "{counts:?}");
    turns.give();
    writing.assert_passes("the writer");
    drop((dataset, file));
    seen.push(read_natively(path));
    seen
}

#[test]
fn a_reader_follows_a_writer_that_began_with_direct_writes() {
    isolated(|sandbox| {
        let plain = Spec::ints(&[ROWS[0], COLUMNS]).growing_to(&[UNLIMITED, COLUMNS]).chunked(&[32, 100]);
        let (path, native, direct) =
            (sandbox.path("swmr.h5"), Access::native as fn() -> _, Access::direct as fn() -> _);
        for spec in [plain.clone(), plain.compressed()] {
            let expected = observe(&path, &spec, native, native);
            assert_eq!(expected[expected.len() - 2].len() as u64, 4 * 300 * COLUMNS);
            for (writer, reader) in [(direct, native), (native, direct), (direct, direct)] {
                for (step, actual) in observe(&path, &spec, writer, reader).iter().enumerate() {
                    assert_same(actual, &expected[step], &format!("step {step} of {spec:?}"));
                }
            }
        }
    });
}

#[test]
fn a_reader_that_races_a_writer_gets_every_frame_that_a_refresh_has_shown() {
    const FRAMES: u64 = 150;
    let frame = |index| Transfer::of(block(&[index, 0], &[1, 100_000]));
    isolated(|sandbox| {
        let (path, plain) = (sandbox.path("live.h5"), Spec::ints(&[0, 100_000]).growing_to(&[UNLIMITED, 100_000]));
        let (light, chunk) = ([Filter::Shuffle], [1, 100_000]);
        for spec in [plain.clone().chunked(&chunk), plain.chunked(&chunk).filtered(&light)] {
            let (mut turns, mut other) = Turns::pair();
            let writing = Fork::run(|| {
                let file = Access::native().latest_format().create(&path);
                let dataset = file.create_dataset(DATA, &spec);
                h5!(H5Fstart_swmr_write(*file.id));
                other.give();
                other.take();
                for index in 0..FRAMES {
                    dataset.resize(&[index + 1, 100_000]);
                    dataset.write_sample(&frame(index), index);
                    h5!(H5Dflush(*dataset.id));
                }
            });
            turns.take();
            let (dataset, mut next) =
                (Access::by_default().try_open(&path, H5F_ACC_SWMR_READ).unwrap().dataset(DATA), 0);
            turns.give();
            let ((), counts) = counted(|| {
                while next < FRAMES {
                    h5!(H5Drefresh(*dataset.id));
                    let shown = dataset.shape()[0];
                    for index in std::mem::replace(&mut next, shown)..shown {
                        assert_same(&dataset.read(&frame(index)), &sample(index, 400_000), &format!("frame {index}"));
                    }
                }
            });
            assert_eq!(counts.direct(), FRAMES, "{counts:?}");
            writing.assert_passes("the writer");
        }
    });
}
