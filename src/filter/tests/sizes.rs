//! Our streams against those of the real filters: no larger in total, and never much larger.

#![allow(unsafe_code)]

use super::samples::{Sample, samples};
use super::*;

/// What zlib itself makes of `src`.
fn zlib_len(src: &[u8], level: u32) -> usize {
    let mut dst = vec![0; 2 * src.len() + 100];
    let mut len = dst.len() as _;
    // SAFETY: each pointer comes with the length of its slice.
    let status = unsafe {
        libz_sys::compress2(dst.as_mut_ptr(), &raw mut len, src.as_ptr(), src.len() as _, level.cast_signed())
    };
    assert_eq!(status, libz_sys::Z_OK);
    len as usize
}

/// Each sample, with and without the shuffle filter.
fn datasets(samples: &[Sample]) -> impl Iterator<Item = (&Sample, Vec<FilterSpec>)> {
    samples.iter().flat_map(|sample| {
        let shuffled = (sample.element_size > 1).then(|| vec![optional(SHUFFLE, &[sample.element_size])]);
        [Some(Vec::new()), shuffled].into_iter().flatten().map(move |specs| (sample, specs))
    })
}

/// Our size and the real filter's for a sample in chunks of about `chunk_bytes`, with `last` after `before`.
fn sizes(
    sample: &Sample,
    chunk_bytes: usize,
    (before, last): (&[FilterSpec], FilterSpec),
    real_len: impl Fn(&[u8]) -> usize,
) -> (usize, usize) {
    let specs = [before, &[last]].concat();
    let chunks = sample.bytes.chunks_exact(chunk_bytes - chunk_bytes % sample.element_size as usize);
    chunks.fold((0, 0), |(ours, theirs), chunk| {
        let (stored, _) = encode(&specs, chunk).unwrap();
        assert!(decode(&specs, &stored, chunk.len()).unwrap() == chunk, "{} with {specs:?}", sample.name);
        (ours + stored.len(), theirs + real_len(&encode(before, chunk).unwrap().0))
    })
}

#[test]
fn deflate_is_no_larger_than_zlib_in_total_and_never_much_larger() {
    let mut totals = [(0, 0); 10];
    // Larger chunks take turns at the levels, and leave out those at which zlib would take a minute.
    for (chunk_bytes, chunks, highest, step) in
        [(500, 16, 9, 1), (4000, 4, 9, 1), (30_000, 2, 9, 3), (150_000, 1, 7, 3), (700_000, 1, 6, 6)]
    {
        let samples = samples(&mut Rng::with_seed(chunk_bytes as u64), chunk_bytes * chunks);
        for (turn, (sample, before)) in datasets(&samples).enumerate() {
            for level in (1 + turn as u32 % step..=highest).step_by(step as usize) {
                let filters = (&before[..], optional(DEFLATE, &[level]));
                let (ours, theirs) = sizes(sample, chunk_bytes, filters, |src| zlib_len(src, level));
                let percent = if level <= 3 { 115 } else { 105 };
                assert!(
                    ours * 100 <= theirs * percent,
                    "{} after {before:?} in chunks of {chunk_bytes} at level {level}: {ours} against {theirs}",
                    sample.name
                );
                let total = &mut totals[level as usize];
                *total = (total.0 + ours, total.1 + theirs);
            }
        }
    }
    assert!(totals.iter().all(|(ours, theirs)| ours <= theirs), "{totals:?}");
}

#[test]
fn deflate_at_level_zero_only_frames() {
    let plain = vec![0; 300_000];
    let (stored, _) = encode(&[optional(DEFLATE, &[0])], &plain).unwrap();
    assert!((plain.len()..=zlib_len(&plain, 0)).contains(&stored.len()));
}

#[test]
fn zstd_in_pieces_is_never_much_larger_than_in_one() {
    const LEN: usize = 2_200_000;
    let samples = samples(&mut Rng::with_seed(1), LEN);
    let (mut total, mut real_total) = (0, 0);
    for (level, (sample, before)) in [1, 3, 2].into_iter().cycle().zip(datasets(&samples)) {
        let real_len = |src: &[u8]| zstd_safe::compress(&mut vec![0; 2 * LEN][..], src, level).unwrap();
        let (ours, theirs) = sizes(sample, LEN, (&before, optional(ZSTD, &[level.cast_unsigned()])), real_len);
        assert!(ours * 100 <= theirs * 105, "{} after {before:?} at {level}: {ours} against {theirs}", sample.name);
        (total, real_total) = (total + ours, real_total + theirs);
    }
    assert!(total != real_total && total * 100 <= real_total * 101, "{total} against {real_total}");
}

#[test]
fn repeats_across_a_cut_are_not_lost() {
    let rng = &mut Rng::with_seed(2);
    for (id, period, len) in
        [(DEFLATE, 1001, 600_000), (DEFLATE, 9000, 600_000), (DEFLATE, 30_011, 600_000), (ZSTD, 700_001, 3 << 20)]
    {
        let mut plain: Vec<_> = noise(rng, period).into_iter().cycle().take(len).collect();
        (0..len / 100).for_each(|_| plain[rng.usize(..len)] ^= 1);
        let (level, theirs) = match id {
            DEFLATE => (5, zlib_len(&plain, 5)),
            _ => (3, zstd_safe::compress(&mut vec![0; 2 * len][..], &plain, 3).unwrap()),
        };
        let ours = encode(&[optional(id, &[level])], &plain).unwrap().0.len();
        assert!(ours * 100 <= theirs * 105, "filter {id} with period {period}: {ours} against {theirs}");
    }
}
