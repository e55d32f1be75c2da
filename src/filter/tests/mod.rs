//! Tests through the pipeline's API, and what they share.

mod encoding;
mod framing;
mod fuzz;
mod recorded;
mod round_trip;
mod samples;
mod sizes;
mod splitting;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::{Cause, DecodeOptions, FilterError, FilterSpec, Helpers, NoHelpers, Pipeline, Scratch};

const DEFLATE: u32 = 1;
const SHUFFLE: u32 = 2;
const FLETCHER32: u32 = 3;
const SZIP: u32 = 4;
const N_BIT: u32 = 5;
const SCALE_OFFSET: u32 = 6;
const BZIP2: u32 = 307;
const LZF: u32 = 32000;
const BLOSC: u32 = 32001;
const LZ4: u32 = 32004;
const BITSHUFFLE: u32 = 32008;
const ZFP: u32 = 32013;
const ZSTD: u32 = 32015;
const BLOSC2: u32 = 32026;

/// Lends new threads, and lets them do all the work, so that their count of tasks is certain.
struct Threads {
    count: usize,
    tasks: AtomicU64,
}

impl Threads {
    fn new(count: usize) -> Self {
        Self { count, tasks: 0.into() }
    }

    fn tasks(&self) -> u64 {
        self.tasks.load(Relaxed)
    }
}

impl Helpers for Threads {
    fn available(&self) -> usize {
        self.count
    }

    fn share(&self, count: usize, help: &(dyn Fn(&mut Scratch) -> u64 + Sync), own: &mut dyn FnMut()) {
        assert!((1..=self.count).contains(&count));
        std::thread::scope(|scope| {
            for _ in 0..count {
                scope.spawn(|| self.tasks.fetch_add(help(&mut Scratch::default()), Relaxed));
            }
        });
        own();
    }
}

fn optional(id: u32, params: &[u32]) -> FilterSpec {
    FilterSpec { id, optional: true, params: params.to_vec() }
}

fn mandatory(id: u32, params: &[u32]) -> FilterSpec {
    FilterSpec { optional: false, ..optional(id, params) }
}

/// Each filter, in each of its framings, for elements of `size` bytes.
fn every_filter(size: u32) -> Vec<FilterSpec> {
    let mut specs = vec![
        optional(DEFLATE, &[4]),
        optional(SHUFFLE, &[size]),
        mandatory(FLETCHER32, &[]),
        optional(BZIP2, &[1]),
        optional(LZF, &[4, 261, 0]),
        optional(LZ4, &[]),
        optional(LZ4, &[300]),
        optional(BITSHUFFLE, &[0, 4, size]),
        optional(BITSHUFFLE, &[0, 4, size, 64, 2]),
        optional(BITSHUFFLE, &[0, 4, size, 0, 3, 1]),
        optional(ZSTD, &[3]),
        optional(SZIP, &[169, 16, if matches!(size, 2 | 4 | 8) { 8 * size } else { 8 }, 1000]),
        optional(BLOSC2, &[1, 0, size, u32::MAX, 1, 1, 1]),
        optional(BLOSC2, &[1, 5000, size, u32::MAX, 3, 2, 5]),
    ];
    specs.extend(
        [0, 1, 2, 4, 5].map(|compressor| optional(BLOSC, &[2, 2, size, 0, 1 + compressor, compressor % 3, compressor])),
    );
    specs
}

/// A Blosc chunk of one Snappy stream, which we do not write ourselves.
fn blosc_snappy(plain: &[u8]) -> (FilterSpec, Vec<u8>) {
    let stream = snap::raw::Encoder::new().compress_vec(plain).unwrap();
    let sizes = [plain.len(), plain.len(), 24 + stream.len(), 20, stream.len()].map(|size| (size as u32).to_le_bytes());
    (optional(BLOSC, &[2, 2, 1, 0, 5, 0, 3]), [&[2, 1, 0x50, 1], sizes.as_flattened(), &stream].concat())
}

fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// Stretches of noise, of constants, of few values and of earlier bytes.
fn compressible(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; 16];
    while bytes.len() < len {
        match rng.u8(..8) {
            0 => bytes.extend((0..rng.u8(..80)).map(|_| rng.u8(..))),
            1 => bytes.extend((0..rng.u8(..80)).map(|_| rng.u8(..3))),
            2 | 3 => bytes.resize(bytes.len() + rng.usize(..400), rng.u8(..)),
            _ => {
                let reach = bytes.len().min(1 << rng.u8(..15));
                let distance = rng.usize(1..=reach);
                (0..rng.u8(..)).for_each(|_| bytes.push(bytes[bytes.len() - distance]));
            }
        }
    }
    bytes.truncate(len);
    bytes
}

/// The stored bytes and the filter mask.
fn encode(specs: &[FilterSpec], plain: &[u8]) -> Result<(Vec<u8>, u32), FilterError> {
    let mut stored = Vec::new();
    let mask =
        Pipeline::new(specs, plain.len()).unwrap().encode(plain, &mut Scratch::default(), &NoHelpers, &mut stored)?;
    Ok((stored, mask))
}

fn decode(specs: &[FilterSpec], stored: &[u8], len: usize) -> Result<Vec<u8>, FilterError> {
    let options = DecodeOptions { mask: 0, verify_checksums: true };
    decode_both_ways(&Pipeline::new(specs, len).unwrap(), stored, options, &mut Scratch::default(), len)
}

/// Checks that `decode` and `decode_into` agree, and that the latter stays inside its slice.
fn decode_both_ways(
    pipeline: &Pipeline,
    stored: &[u8],
    options: DecodeOptions,
    scratch: &mut Scratch,
    len: usize,
) -> Result<Vec<u8>, FilterError> {
    const FENCE: [u8; 64] = [0xA5; 64];
    let mut fenced = vec![0xA5; len + 2 * FENCE.len()];
    let outcome = pipeline.decode_into(stored, options, scratch, &NoHelpers, &mut fenced[FENCE.len()..][..len]);
    assert!(fenced.starts_with(&FENCE) && fenced.ends_with(&FENCE), "{pipeline:?} wrote outside the chunk");
    let copied = pipeline.decode(stored, options, scratch).map(|decoded| {
        let mut plain = vec![0; len];
        decoded.copy_to(0, &mut plain);
        plain
    });
    assert!(outcome.map(|()| fenced[FENCE.len()..][..len].to_vec()) == copied, "{pipeline:?} decodes in two ways");
    copied
}
