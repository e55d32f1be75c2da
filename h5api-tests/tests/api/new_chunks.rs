//! New unfiltered chunks, which get their addresses before they are written where the file system can reserve room.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::faults::process::limit;
use crate::support::*;

const SHAPE: [u64; 2] = [1500, 700];
const CHUNK: [u64; 2] = [32, 48];
const CHUNKS: u64 = SHAPE[0].div_ceil(CHUNK[0]) * SHAPE[1].div_ceil(CHUNK[1]);

fn spec() -> Spec {
    Spec::ints(&SHAPE).chunked(&CHUNK).with_fill_value()
}

fn accesses() -> [Access; 3] {
    [Access::by_default(), Access::direct(), Access::bypass("nthreads=16")]
}

fn is_on_ext4_or_xfs(path: &Path) -> bool {
    let mut status = unsafe { std::mem::zeroed::<libc::statfs>() };
    assert_eq!(unsafe { libc::statfs(c_string(path).as_ptr(), &raw mut status) }, 0);
    [libc::EXT4_SUPER_MAGIC, libc::XFS_SUPER_MAGIC].contains(&status.f_type)
}

/// How many system calls of all threads write while `work` runs.
fn write_calls(work: impl FnOnce()) -> u64 {
    let so_far = || {
        let counts = std::fs::read_to_string("/proc/self/io").unwrap();
        counts.lines().find_map(|line| line.strip_prefix("syscw: ")).unwrap().parse::<u64>().unwrap()
    };
    let before = so_far();
    work();
    so_far() - before
}

#[test]
fn neighbours_share_a_write_with_each_kind_of_index() {
    let sandbox = Sandbox::new();
    let (ours, theirs) = (sandbox.path("ours.h5"), sandbox.path("theirs.h5"));
    let in_rows = Spec::ints(&SHAPE).chunked(&[2, SHAPE[1]]);
    let converted = Spec::new(*H5T_STD_I32BE, &SHAPE).chunked(&CHUNK).with_fill_value();
    let growing = [[H5S_UNLIMITED, SHAPE[1]], [H5S_UNLIMITED; 2]].map(|most| spec().growing_to(&most));
    let (write, front) = (Transfer::whole().typed(*H5T_NATIVE_INT), user_block(512));
    for spec in [spec(), in_rows, converted].iter().chain(&growing) {
        Access::native().create(&theirs).create_dataset(DATA, spec).write_sample(&write, 1);
        for access in accesses().into_iter().chain(accesses().map(Access::latest_format)) {
            let dataset = access.create_with(&ours, front.0).create_dataset(DATA, spec);
            let calls = write_calls(|| drop(assert_direct(|| dataset.write_sample(&write, 1))));
            assert_eq!(calls < CHUNKS / 4, is_on_ext4_or_xfs(&ours), "{calls} writes for {spec:?}");
            assert_same(&dataset.read_all(), &read_natively(&theirs), &format!("through the writer, {spec:?}"));
            drop(dataset);
            assert_same(&read_natively(&ours), &read_natively(&theirs), &format!("{spec:?}"));
        }
    }
}

#[test]
fn chunks_fill_the_holes_of_a_file_and_then_its_end() {
    let sandbox = Sandbox::new();
    for hole_rows in [10, 300, 3000] {
        sandbox.assert_history_matches(|path, access| {
            let file = access.create(path);
            file.create_dataset("gone", &Spec::ints(&[hole_rows, 700])).populate();
            let kept = file.create_dataset("kept", &Spec::ints(&[200, 700]));
            kept.populate();
            file.delete("gone");
            file.flush();
            let dataset = file.create_dataset(DATA, &spec());
            dataset.populate();
            vec![dataset.read_all(), kept.read_all()]
        });
    }
}

#[test]
fn the_file_is_cut_back_when_they_are_deleted() {
    let sandbox = Sandbox::new();
    let length_after = |access: &Access| {
        let (path, spec) = (sandbox.path("cut.h5"), Spec::ints(&SHAPE).chunked(&[100, 700]));
        let file = access.create(&path);
        file.create_dataset(DATA, &spec).populate();
        file.delete(DATA);
        drop(file);
        path.metadata().unwrap().len()
    };
    let expected = length_after(&Access::native());
    assert_eq!(accesses().map(|access| assert_direct(|| length_after(&access))), [expected; 3]);
}

#[test]
fn the_gaps_of_an_alignment_or_of_pages_take_no_room_on_the_disk() {
    let sandbox = Sandbox::new();
    let path = sandbox.path("aligned.h5");
    let (small, large, exact) = (spec(), spec().chunked(&[100, 700]), spec().chunked(&[256, 256]));
    for (spec, unit) in [(&small, 4096), (&small, 256 << 10), (&large, 256 << 10), (&exact, 256 << 10)] {
        for is_paged in [false, true] {
            let bytes_taken = |access: Access| {
                let fcpl = user_block(0);
                if is_paged {
                    h5!(H5Pset_file_space_strategy(fcpl.0, H5F_fspace_strategy_t::H5F_FSPACE_STRATEGY_PAGE, 0, 1));
                    h5!(H5Pset_file_space_page_size(fcpl.0, unit));
                } else {
                    h5!(H5Pset_alignment(access.0.0, 4096, unit));
                }
                access.create_with(&path, fcpl.0).create_dataset(DATA, spec).populate();
                (path.metadata().unwrap().blocks() * 512, read_natively(&path))
            };
            let (native, expected) = bytes_taken(Access::native());
            for (ours, contents) in accesses().map(|access| assert_direct(|| bytes_taken(access))) {
                assert!(ours <= native + native / 10, "{ours} bytes against {native}: {unit}, {is_paged}, {spec:?}");
                assert_same(&contents, &expected, "aligned chunks");
            }
        }
    }
}

#[test]
fn a_write_that_runs_out_of_room_leaves_each_element_written_or_at_its_fill_value() {
    isolated(|sandbox| {
        unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
        // Long enough for one reservation to succeed before the next fails.
        let spec = Spec::ints(&[4200, 4200]).chunked(&[200, 200]).with_fill_value();
        let (path, new) = (sandbox.path("full.h5"), sample(1, 4 * 4200 * 4200));
        for (access, room) in accesses().into_iter().zip([500_001, 3 << 20, 66 << 20]) {
            let dataset = access.create(&path).create_dataset(DATA, &spec);
            let fill = dataset.read(&Transfer::of(points(&[[0, 0]])).in_memory(&[1], Selection::All));
            limit(libc::RLIMIT_FSIZE, room);
            let (outcome, counts) = counted(|| dataset.try_write(&Transfer::whole(), &new));
            limit(libc::RLIMIT_FSIZE, u64::MAX);
            outcome.expect_err("the limit went unnoticed").assert_mentions("File too large");
            assert_eq!(counts.native(), 0, "{counts:?}");
            drop(dataset);
            let left = read_natively(&path);
            let rows = left.chunks(4 * 200).zip(new.chunks(4 * 200));
            let (fill, mut written) = (fill.repeat(200), 0);
            for (left, new) in rows {
                assert!(left == new || left == fill, "with room for {room} bytes");
                written += if left == new { new.len() as u64 } else { 0 };
            }
            assert!(written + 2 * 4 * 200 * 200 > room, "{written} bytes were kept of {room}");
        }
    });
}
