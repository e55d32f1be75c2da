//! The counters, in the process and in the file written at exit.

use serde_json::Value;

use crate::support::*;

/// Moves 400 bytes in each direction directly, and 40 natively.
fn move_known_bytes(sandbox: &Sandbox) {
    let (path, ten) = (sandbox.path("counted.h5"), Transfer::of(block(&[5], &[10])));
    Access::direct().create(&path).create_dataset(DATA, &Spec::ints(&[100])).populate();
    Access::direct().open(&path).dataset(DATA).read_all();
    let relayed = Access::relayed().open_writable(&path).dataset(DATA);
    relayed.write_sample(&ten, 1);
    relayed.read(&ten);
}

const KNOWN: [(&str, u64); 8] = [
    ("direct_reads", 1),
    ("direct_writes", 1),
    ("native_reads", 1),
    ("native_writes", 1),
    ("direct_read_bytes", 400),
    ("direct_write_bytes", 400),
    ("native_read_bytes", 40),
    ("native_write_bytes", 40),
];

#[test]
fn calls_and_bytes_are_counted_by_route() {
    let sandbox = Sandbox::new();
    let ((), counts) = counted(|| move_known_bytes(&sandbox));
    assert_eq!(KNOWN.map(|(name, _)| (name, counts[name])), KNOWN);
    assert_eq!(counts.reasons, [("setting".into(), 2)].into());
}

#[test]
fn each_process_appends_one_line_at_exit() {
    if let Some(sandbox) = child::sandbox() {
        return move_known_bytes(&sandbox);
    }
    let sandbox = Sandbox::new();
    let path = sandbox.path("statistics.jsonl");
    for _ in 0..2 {
        child::run(&sandbox, &[("BYPASS_VOL_STATS", path.to_str().unwrap())]);
    }
    let text = std::fs::read_to_string(path).unwrap();
    assert_eq!(text.lines().count(), 2, "{text}");
    for line in text.lines() {
        let line: Value = serde_json::from_str(line).unwrap();
        assert_eq!(KNOWN.map(|(name, _)| (name, line[name].as_u64().unwrap())), KNOWN);
        assert_eq!(line["native_reasons"], serde_json::json!({"setting": 2}));
    }
}

#[test]
fn the_version_is_the_hosts() {
    let _sandbox = Sandbox::new();
    let (mut major, mut minor, mut release) = (0, 0, 0);
    h5!(H5get_libversion(&raw mut major, &raw mut minor, &raw mut release));
    assert_eq!(statistics()["hdf5_version"], format!("{major}.{minor}.{release}"));
}

#[test]
fn a_short_buffer_gets_a_terminated_start_and_the_full_length() {
    let _sandbox = Sandbox::new();
    let query = |buffer: &mut [u8], capacity| {
        let start = if capacity == 0 { null_mut() } else { buffer.as_mut_ptr().cast() };
        let mut args = StatisticsArgs { buffer: start, capacity, length: 0 };
        query_statistics(&mut args);
        args.length
    };
    let length = query(&mut [], 0);
    let (mut full, mut short) = (vec![b'?'; length + 1], [b'?'; 12]);
    assert_eq!((query(&mut full, length + 1), query(&mut short, 10)), (length, length));
    assert_eq!(CStr::from_bytes_with_nul(&full).unwrap().count_bytes(), length);
    assert_eq!(short, *[&full[..9], b"\0??"].concat());
}
