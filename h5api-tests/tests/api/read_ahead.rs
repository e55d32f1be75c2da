//! Loops that read one chunk a call.

use std::{fs, os::fd::AsRawFd, os::unix::fs::FileExt, path::Path, thread, time::Duration};

use crate::faults::process::{Fork, status_field, wait_until, workers};
use crate::support::*;

const FRAMES: u64 = 96;
const FRAME_BYTES: usize = 4 * 256 * 300;

fn movie() -> Spec {
    Spec::ints(&[FRAMES, 256, 300]).chunked(&[1, 256, 300]).compressed()
}

fn frame(index: u64) -> Transfer {
    Transfer::of(block(&[index, 0, 0], &[1, 256, 300]))
}

fn many_threads() -> Access {
    Access::bypass("nthreads=16")
}

fn counter(name: &str) -> u64 {
    statistics()[name].as_u64().unwrap()
}

/// Stands for the program's own work, which lasts until the workers have caught up.
fn compute() {
    let mut before = u64::MAX;
    while std::mem::replace(&mut before, counter("chunks_read_ahead")) != before {
        thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
fn read_frames(dataset: &Dataset, expected: &[u8], order: impl IntoIterator<Item = u64>) {
    for index in order {
        let expected = &expected[index as usize * FRAME_BYTES..][..FRAME_BYTES];
        assert_same(&dataset.read(&frame(index)), expected, &format!("frame {index}"));
        compute();
    }
}

/// Reads and closes. Every chunk that was read ahead must then be accounted for.
#[track_caller]
fn scan(access: &Access, path: &Path, expected: &[u8], order: impl IntoIterator<Item = u64>) -> Counts {
    let ((), counts) = counted(|| read_frames(&access.open(path).dataset(DATA), expected, order));
    assert!(counts.is_direct(), "{counts:?}");
    assert_eq!(counts["chunks_read_ahead"], counts["chunks_ahead_used"] + counts["chunks_ahead_wasted"], "{counts:?}");
    counts
}

#[test]
fn a_scan_in_any_direction_finds_its_chunks_ready() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let expected = read_natively(&path);
    let orders: [Vec<_>; 4] = [
        (0..FRAMES).collect(),
        (0..FRAMES).rev().collect(),
        (2..FRAMES).step_by(3).collect(),
        (0..FRAMES).rev().step_by(2).collect(),
    ];
    for order in orders {
        let (reads, counts) = (order.len() as u64, scan(&many_threads(), &path, &expected, order));
        assert!(counts["chunks_ahead_used"] > reads / 2 && counts["worker_tasks"] > reads / 2, "{counts:?}");
        assert_eq!((counts["chunks_decoded"], counts["chunks_ahead_wasted"]), (reads, 0));
    }
}

#[test]
fn the_depth_grows_until_every_thread_has_a_chunk() {
    isolated(|sandbox| {
        let path = sandbox.file_with(&movie());
        let (expected, dataset) = (read_natively(&path), many_threads().open(&path).dataset(DATA));
        let lead = || counter("chunks_read_ahead") - counter("chunks_ahead_used");
        read_frames(&dataset, &expected, 0..2);
        assert!(lead() <= 2);
        read_frames(&dataset, &expected, 2..40);
        wait_until(|| lead() >= 16);
        assert!(lead() <= 32);
        read_frames(&dataset, &expected, 40..41);
        assert_eq!(workers().len(), 15);
    });
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn two_threads_that_take_turns_are_both_served() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let expected = read_natively(&path);
    let shares: [fn(u64, u64) -> u64; 2] =
        [|thread, step| 2 * step + thread, |thread, step| thread * FRAMES / 2 + step];
    for share in shares {
        let dataset = many_threads().open(&path).dataset(DATA);
        let read = |thread| read_frames(&dataset, &expected, (0..FRAMES / 2).map(|step| share(thread, step)));
        let ((), counts) =
            counted(|| thread::scope(|scope| _ = [0, 1].map(|thread| scope.spawn(move || read(thread)))));
        assert!(counts["chunks_ahead_used"] > FRAMES / 2, "{counts:?}");
    }
}

#[test]
fn random_reads_the_setting_and_a_writable_file_start_none() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let (expected, mut shuffled) = (read_natively(&path), (0..FRAMES).collect::<Vec<_>>());
    fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
    assert_eq!(scan(&many_threads(), &path, &expected, shuffled)["chunks_read_ahead"], 0);
    assert_eq!(scan(&Access::bypass("nthreads=16;read_ahead=off"), &path, &expected, 0..20)["chunks_read_ahead"], 0);
    let ((), counts) = counted(|| read_frames(&many_threads().open_writable(&path).dataset(DATA), &expected, 0..20));
    assert_eq!(counts["chunks_read_ahead"], 0);
}

#[test]
fn a_file_is_read_ahead_from_its_first_frame_if_the_last_was_scanned() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let expected = read_natively(&path);
    let scan = |frames: &[u64]| scan(&many_threads(), &path, &expected, frames.iter().copied());
    scan(&[50]);
    assert_eq!(scan(&[0, 1])["chunks_ahead_used"], 0);
    assert_eq!(scan(&[0, 1])["chunks_ahead_used"], 1);
    assert!(scan(&[0])["chunks_ahead_wasted"] > 0);
    assert_eq!(scan(&[0])["chunks_read_ahead"], 0);
}

#[test]
fn chunks_that_hold_several_frames_are_decoded_once() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie().chunked(&[5, 128, 300]));
    let counts = scan(&many_threads(), &path, &read_natively(&path), 0..FRAMES);
    assert_eq!(counts["chunks_decoded"], 2 * FRAMES.div_ceil(5));
    assert!(counts["chunks_ahead_used"] > FRAMES / 5, "{counts:?}");
}

#[test]
fn a_damaged_chunk_fails_only_the_read_that_asks_for_it() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let (expected, damage) = (read_natively(&path), RawChunk { filter_mask: 0, bytes: vec![0x55; 1000] });
    Access::native().open_writable(&path).dataset(DATA).write_chunk(&[10, 0, 0], &damage);
    let dataset = many_threads().open(&path).dataset(DATA);
    read_frames(&dataset, &expected, 0..10);
    dataset.try_read(&frame(10)).unwrap_err().assert_mentions("10, 0, 0");
    let ((), counts) = counted(|| read_frames(&dataset, &expected, 11..30));
    assert!(counts.is_direct() && counts["chunks_ahead_used"] > 0, "{counts:?}");
}

#[test]
fn a_chunk_that_is_overwritten_after_it_was_read_ahead_is_read_again() {
    let sandbox = Sandbox::new();
    let (path, spec) = (sandbox.path("live.h5"), movie().filtered(&[Filter::Fletcher32]));
    let write =
        |seed| Access::native().create(&path).create_dataset(DATA, &spec).write_sample(&Transfer::whole(), seed);
    let (new, image, old) = (write(1), fs::read(&path).unwrap(), write(2));
    thread::sleep(Duration::from_millis(30));
    let dataset = many_threads().open(&path).dataset(DATA);
    read_frames(&dataset, &old, 0..10);
    wait_until(|| counter("chunks_read_ahead") > counter("chunks_ahead_used") + counter("chunks_ahead_wasted"));
    fs::File::options().write(true).open(&path).unwrap().write_all_at(&image, 0).unwrap();
    read_frames(&dataset, &new, 10..30);
}

#[test]
fn closing_refreshing_and_forking_in_mid_scan_lose_nothing() {
    isolated(|sandbox| {
        let path = sandbox.file_with(&movie());
        let expected = read_natively(&path);
        let hurry = |dataset: &Dataset| (0..12).for_each(|index| drop(dataset.read(&frame(index))));
        for _ in 0..5 {
            let dataset = many_threads().open(&path).dataset(DATA);
            hurry(&dataset);
            Fork::run(|| read_frames(&dataset, &expected, 12..24)).assert_passes("the rest of the scan");
            hurry(&dataset);
            h5!(H5Drefresh(*dataset.id));
            read_frames(&dataset, &expected, 12..16);
            hurry(&dataset);
        }
        assert!(counter("chunks_ahead_wasted") > 0);
    });
}

#[test]
fn a_long_scan_leaves_the_cache_nearly_empty_unless_it_is_repeated() {
    isolated(|sandbox| {
        let path =
            sandbox.file_with(&Spec::ints(&[400, 256, 300]).chunked(&[4, 256, 300]).filtered(&[Filter::Shuffle]));
        let dataset = Access::bypass("nthreads=2").open(&path).dataset(DATA);
        let pass = || counted(|| (0..400).for_each(|index| drop(dataset.read(&frame(index))))).1["chunks_decoded"];
        let resident = || status_field("/proc/self".as_ref(), "VmRSS").parse::<u64>().unwrap() << 10;
        let before = resident();
        assert_eq!(pass(), 100);
        assert!(resident() < before + 400 * FRAME_BYTES as u64 / 3);
        assert!(pass() > 50, "the first pass was kept");
        assert_eq!(pass(), 0);
    });
}

#[test]
fn a_loop_is_cached_wherever_it_lies_in_a_scan_and_at_once_if_hdf5_would_cache_it() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[300, 256, 300]).chunked(&[1, 256, 300]).filtered(&[Filter::Shuffle]));
    for (cache_bytes, passes) in [(1 << 20, 2), (100 << 20, 1)] {
        let dataset = Access::bypass("nthreads=1").chunk_cache(cache_bytes).open(&path).dataset(DATA);
        let corner = |index| drop(dataset.read(&Transfer::of(block(&[index, 0, 0], &[1, 8, 8]))));
        (0..200).chain((0..passes).flat_map(|_| 200..300)).for_each(corner);
        let ((), counts) = counted(|| (200..300).for_each(corner));
        assert!(counts.is_direct() && counts["chunks_decoded"] == 0, "{cache_bytes}: {counts:?}");
    }
}

#[test]
fn an_abandoned_scan_gives_its_memory_to_the_next() {
    let limit = (8 * FRAME_BYTES).to_string();
    isolated_with(&[("BYPASS_VOL_CACHE_BYTES", &limit)], 120, |sandbox| {
        let path = sandbox.file_with(&movie());
        let (expected, copy) = (read_natively(&path), sandbox.path("copy.h5"));
        fs::copy(&path, &copy).unwrap();
        let [first, second] = [&path, &copy].map(|path| many_threads().open(path).dataset(DATA));
        read_frames(&first, &expected, 0..10);
        wait_until(|| counted(|| read_frames(&second, &expected, 0..FRAMES)).1["chunks_ahead_used"] > 10);
        read_frames(&first, &expected, 10..20);
    });
}

#[test]
fn unfiltered_data_is_asked_of_the_disk_ahead_only_while_it_is_cold() {
    let sandbox = Sandbox::new();
    let spec = Spec::ints(&[FRAMES, 256, 300]);
    for spec in [spec.clone(), spec.chunked(&[1, 256, 300])] {
        let path = sandbox.file_with(&spec);
        let (expected, file) = (read_natively(&path), fs::File::open(&path).unwrap());
        assert_eq!(scan(&many_threads(), &path, &expected, (0..FRAMES).rev())["chunks_read_ahead"], 0);
        file.sync_all().unwrap();
        assert_eq!(unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) }, 0);
        // A file system that lives in memory has nothing cold.
        let (mut byte, middle) = (0_u8, file.metadata().unwrap().len() as i64 / 7);
        let into = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
        let read = unsafe { libc::preadv2(file.as_raw_fd(), &raw const into, 1, middle, libc::RWF_NOWAIT) };
        let is_cold = read < 0 && std::io::Error::last_os_error().raw_os_error() == Some(libc::EAGAIN);
        let counts = scan(&many_threads(), &path, &expected, (0..FRAMES).rev());
        assert!(!is_cold || counts["chunks_ahead_used"] > FRAMES / 2, "{counts:?}");
    }
}
