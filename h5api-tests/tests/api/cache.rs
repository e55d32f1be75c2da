//! The cache of decoded chunks, seen through the number of chunks decoded.

use std::{sync::Barrier, thread};

use crate::support::*;

const FRAMES: u64 = 32;
const FRAME_BYTES: usize = 4 * 128 * 128;
const CHUNKS: u64 = 16;

/// Each frame lies in four chunks of 128 KiB, which it shares with seven other frames.
fn movie() -> Spec {
    Spec::ints(&[FRAMES, 128, 128]).chunked(&[8, 64, 64]).compressed().growing_to(&[UNLIMITED, 128, 128])
}

fn frame(index: u64) -> Transfer {
    Transfer::of(block(&[index, 0, 0], &[1, 128, 128]))
}

fn read_frames(dataset: &Dataset) -> Vec<u8> {
    (0..FRAMES).map(|index| dataset.read(&frame(index))).collect::<Vec<_>>().concat()
}

#[track_caller]
fn chunks_decoded<T>(work: impl FnOnce() -> T) -> u64 {
    counted(|| assert_direct(work)).1["chunks_decoded"]
}

#[test]
fn a_loop_over_frames_decodes_each_chunk_once() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let (expected, dataset) = (read_natively(&path), Access::direct().open(&path).dataset(DATA));
    assert_eq!(chunks_decoded(|| assert_same(&read_frames(&dataset), &expected, "the frames")), CHUNKS);
}

#[test]
fn a_loop_over_time_series_decodes_each_chunk_once() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let series: Vec<_> = (0..64).map(|n| Transfer::of(block(&[0, n / 8 * 16, n % 8 * 16], &[FRAMES, 1, 1]))).collect();
    assert_eq!(chunks_decoded(|| assert_reads_match(&path, &series)), CHUNKS);
}

#[test]
fn handles_share_decoded_chunks() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let [first, second] = [(); 2].map(|()| Access::direct().open(&path).dataset(DATA));
    assert_eq!(chunks_decoded(|| first.read(&frame(0))), 4);
    assert_eq!(chunks_decoded(|| second.read(&frame(1))), 0);
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn two_threads_that_want_one_chunk_decode_it_once() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let expected = read_natively(&path);
    for _ in 0..10 {
        let (dataset, start) = (Access::direct().open(&path).dataset(DATA), Barrier::new(2));
        let reader = || {
            start.wait();
            assert_same(&read_frames(&dataset), &expected, "the frames");
        };
        assert_eq!(chunks_decoded(|| thread::scope(|scope| _ = [scope.spawn(reader), scope.spawn(reader)])), CHUNKS);
    }
}

#[test]
fn one_large_read_does_not_flush_the_cache() {
    let Some(sandbox) = child::sandbox() else {
        child::run(&Sandbox::new(), &[("BYPASS_VOL_CACHE_BYTES", "1048576")]);
        return;
    };
    let dataset = Access::direct().open(&sandbox.file_with(&movie())).dataset(DATA);
    assert_eq!(chunks_decoded(|| dataset.read(&frame(0))), 4);
    assert_direct(|| dataset.read_all());
    assert_eq!(chunks_decoded(|| dataset.read(&frame(1))), 0);
}

#[test]
fn the_cache_holds_no_more_than_its_limit() {
    let Some(sandbox) = child::sandbox() else {
        let sandbox = Sandbox::new();
        for limit in ["0", "300000"] {
            child::run(&sandbox, &[("BYPASS_VOL_CACHE_BYTES", limit)]);
        }
        return;
    };
    let room = std::env::var("BYPASS_VOL_CACHE_BYTES").unwrap().parse::<u64>().unwrap() / (128 << 10);
    let path = sandbox.file_with(&movie());
    let (expected, dataset) = (read_natively(&path), Access::direct().open(&path).dataset(DATA));
    let decoded = chunks_decoded(|| assert_same(&read_frames(&dataset), &expected, "the frames"));
    assert!(decoded >= FRAMES * (4 - room), "only {decoded} chunks were decoded with room for {room}");
}

#[test]
fn closing_drops_the_decoded_chunks() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    for _ in 0..2 {
        assert_eq!(chunks_decoded(|| Access::direct().open(&path).dataset(DATA).read(&frame(0))), 4);
    }
}

#[test]
fn every_change_drops_the_chunks_that_it_outdates() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&movie());
    let [reader, direct, relayed] =
        [Access::direct(), Access::direct(), Access::relayed()].map(|access| access.open_writable(&path).dataset(DATA));
    let assert_frame =
        |expected: &[u8], context| assert_same(&assert_direct(|| reader.read(&frame(1))), expected, context);
    let original = sample(0, 10 * FRAME_BYTES);
    assert_frame(&original[FRAME_BYTES..][..FRAME_BYTES], "at first");
    assert_frame(&direct.write_sample(&frame(1), 1), "after a direct write");
    assert_frame(&relayed.write_sample(&frame(1), 2), "after a relayed write");

    for [y, x] in [[0, 0], [0, 64], [64, 0], [64, 64]] {
        direct.write_chunk(&[0, y, x], &direct.read_chunk(&[8, y, x]));
    }
    assert_frame(&original[9 * FRAME_BYTES..], "after writing raw chunks");

    direct.resize(&[1, 128, 128]);
    direct.resize(&[FRAMES, 128, 128]);
    assert_frame(&vec![0; FRAME_BYTES], "after shrinking and growing");
}
