//! The bytes that tests write, and the buffers that they read into.

/// Repeats `tile`, which is quick even without optimisation.
fn tiled(tile: &[u8], length: usize) -> Vec<u8> {
    let mut bytes = tile.repeat(length.div_ceil(tile.len().max(1)));
    bytes.truncate(length);
    bytes
}

/// Bytes that compress a little. Their period is a prime, so no misplaced row or chunk can look right.
pub fn sample(seed: u64, length: usize) -> Vec<u8> {
    let mut tile = vec![0; length.min(40_009)];
    fastrand::Rng::with_seed(seed).fill(&mut tile);
    for run in tile.chunks_exact_mut(48) {
        run.copy_within(..16, 32);
    }
    tiled(&tile, length)
}

/// A buffer before a read, so that bytes which the read should leave alone count in a comparison.
pub fn untouched(length: usize) -> Vec<u8> {
    tiled(&[0xa1, 0xb2, 0xc3, 0xd4, 0xe5, 0xf6, 0x97], length)
}

/// As `assert_eq!`, without printing megabytes.
#[track_caller]
pub fn assert_same(actual: &[u8], expected: &[u8], context: &str) {
    if actual == expected {
        return;
    }
    assert_eq!(actual.len(), expected.len(), "the lengths differ: {context}");
    let mut differences = (0..actual.len()).filter(|&at| actual[at] != expected[at]);
    let first = differences.next().unwrap();
    let (count, shown) = (differences.count() + 1, first..actual.len().min(first + 16));
    panic!(
        "{count} of {} bytes differ, from byte {first}: {context}\n  actual {:02x?}\nexpected {:02x?}",
        actual.len(),
        &actual[shown.clone()],
        &expected[shown]
    );
}
