//! A seeded mutation fuzzer. `BYPASS_VOL_FUZZ_ROUNDS` sets how long it runs; each round is its own seed.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::*;

fn for_each_round(mut round: impl FnMut(&mut Rng, &mut Scratch)) {
    let rounds = std::env::var("BYPASS_VOL_FUZZ_ROUNDS")
        .map_or(600, |text| text.trim().parse().expect("BYPASS_VOL_FUZZ_ROUNDS must be a number"));
    let mut scratch = Scratch::default();
    for seed in 0..rounds {
        let outcome = catch_unwind(AssertUnwindSafe(|| round(&mut Rng::with_seed(seed), &mut scratch)));
        assert!(outcome.is_ok(), "round {seed} failed");
    }
}

/// A number that is likely to sit on the edge of a check.
fn edgy(rng: &mut Rng, len: usize) -> u32 {
    let around = [0, 8, 1 << rng.u8(..32), len as u32, rng.u32(..), rng.u32(..=len as u32)];
    rng.choice(around).unwrap().wrapping_add_signed(rng.i32(-2..=2))
}

fn mutate(rng: &mut Rng, bytes: &mut Vec<u8>, len: usize) {
    if bytes.len() < 4 {
        return bytes.push(rng.u8(..));
    }
    // Half of the mutations go to the headers.
    let span = if rng.bool() { bytes.len() - 3 } else { (bytes.len() - 3).min(28) };
    let at = rng.usize(..span);
    match rng.u8(..9) {
        0 | 1 => bytes[at] ^= 1 << rng.u8(..8),
        2 => bytes[at] = [0, 0xFF, rng.u8(..)][rng.usize(..3)],
        3 => bytes[at & !3..][..4].copy_from_slice(&edgy(rng, len).to_le_bytes()),
        4 => bytes[at & !3..][..4].copy_from_slice(&edgy(rng, len).to_be_bytes()),
        5 => bytes.truncate(at),
        6 => bytes.insert(at, rng.u8(..)),
        7 => drop(bytes.remove(at)),
        _ => bytes.extend_from_within(at..),
    }
}

fn random_case(rng: &mut Rng) -> (Vec<FilterSpec>, Vec<u8>) {
    let size = rng.choice([1, 2, 3, 4, 8, 16]).unwrap();
    if rng.u8(..12) == 0 {
        let rank = rng.u32(2..5);
        let shape: Vec<_> = (0..rank).map(|_| rng.u32(1..[90, 24, 12][rank as usize - 2])).collect();
        let (len, compressor) = (size * shape.iter().product::<u32>(), rng.choice([0, 1, 2, 4, 5]).unwrap());
        let params = [&[1, 4096, size, len, rng.u32(..4), rng.u32(..3), compressor, rank], &shape[..]].concat();
        return (vec![optional(BLOSC2, &params)], compressible(rng, len as usize));
    }
    let filters = every_filter(size);
    let specs = (0..rng.choice([1, 1, 2, 3]).unwrap()).map(|_| rng.choice(&filters).unwrap().clone()).collect();
    let most = match rng.u8(..32) {
        0 => 10_000,
        // Enough for several threads.
        1 | 2 => 400_000 / size as usize,
        _ => 600,
    };
    let len = rng.usize(1..most) * size as usize;
    (specs, if rng.u8(..8) == 0 { noise(rng, len) } else { compressible(rng, len) })
}

/// Decoding may succeed or fail, but in one way by every route, within the chunk and within the bound on memory.
fn decode_anything(
    rng: &mut Rng,
    pipeline: &Pipeline,
    stored: &[u8],
    options: DecodeOptions,
    scratch: &mut Scratch,
    len: usize,
) {
    let whole = decode_both_ways(pipeline, stored, options, scratch, len);
    assert!(!whole.as_ref().is_err_and(|error| error.cause == Cause::OutOfMemory));

    let mut out = vec![0; len];
    let shared = pipeline.decode_into(stored, options, scratch, &Threads::new(3), &mut out);
    assert!(shared.map(|()| out) == whole, "{pipeline:?} decodes in another way with helpers");

    // What the earlier routes left behind would hide a block that is skipped wrongly.
    free_buffers(scratch);
    let mut ends = [(); 4].map(|()| rng.usize(..=len));
    ends.sort_unstable();
    let ranges = [ends[0]..ends[1].min(ends[0] + 9), ends[2]..ends[3]];
    let part = pipeline.decode_part(stored, options, Some(&ranges), scratch, &Threads::new(rng.usize(..3)));
    if let Ok(whole) = whole {
        let (part, mut out) = (part.unwrap(), vec![0; len]);
        part.copy_to(0, &mut out);
        assert!(ranges.iter().all(|range| out[range.clone()] == whole[range.clone()]), "{pipeline:?} in {ranges:?}");
    }

    let mut buffers = scratch.stages.iter().chain([&scratch.work.block, &scratch.work.planes, &scratch.work.gathered]);
    assert!(buffers.all(|buffer| buffer.bytes().len() <= pipeline.max_stored_bytes()));
}

fn free_buffers(scratch: &mut Scratch) {
    let work = &mut scratch.work;
    for buffer in scratch.stages.iter_mut().chain([&mut work.block, &mut work.planes, &mut work.gathered]) {
        buffer.trim(0);
    }
}

#[test]
fn mutated_chunks_are_decoded_or_refused_within_bounds() {
    for_each_round(|rng, scratch| {
        let (specs, plain) = random_case(rng);
        let (mut pipeline, mut stored) = (Pipeline::new(&specs, plain.len()).unwrap(), Vec::new());
        let mut mask = pipeline.encode(&plain, scratch, &NoHelpers, &mut stored).unwrap();
        if rng.u8(..16) == 0 {
            let (spec, chunk) = blosc_snappy(&plain);
            (pipeline, stored, mask) = (Pipeline::new(&[spec], plain.len()).unwrap(), chunk, 0);
        }
        free_buffers(scratch);
        for _ in 0..16 {
            let mut mutated = stored.clone();
            (0..rng.u8(1..4)).for_each(|_| mutate(rng, &mut mutated, plain.len()));
            mutated.shrink_to_fit();
            let mask = if rng.u8(..16) == 0 { rng.u32(..) } else { mask };
            let options = DecodeOptions { mask, verify_checksums: rng.bool() };
            decode_anything(rng, &pipeline, &mutated, options, scratch, plain.len());
        }
    });
}

#[test]
fn mutated_parameters_are_refused_or_round_trip() {
    for_each_round(|rng, scratch| {
        let (mut specs, plain) = random_case(rng);
        let (mut stored, len) = (Vec::new(), plain.len());
        let mask = Pipeline::new(&specs, len).unwrap().encode(&plain, scratch, &NoHelpers, &mut stored).unwrap();
        for _ in 0..rng.u8(1..4) {
            let (index, value) = (rng.usize(..specs.len()), edgy(rng, len));
            let params = &mut specs[index].params;
            let at = rng.usize(..params.len().max(1));
            match params.get_mut(at) {
                Some(param) if rng.u8(..4) > 0 => *param = value,
                _ => params.resize(rng.usize(..9), value),
            }
        }
        let Ok(pipeline) = Pipeline::new(&specs, len) else { return };
        free_buffers(scratch);
        decode_anything(rng, &pipeline, &stored, DecodeOptions { mask, verify_checksums: true }, scratch, len);
        if pipeline.can_encode() {
            let options = DecodeOptions {
                mask: pipeline.encode(&plain, scratch, &NoHelpers, &mut stored).unwrap(),
                verify_checksums: true,
            };
            let mut shared = Vec::new();
            let mask = pipeline.encode(&plain, scratch, &Threads::new(3), &mut shared);
            assert!(mask == Ok(options.mask) && shared == stored, "{specs:?} encodes in another way with helpers");
            assert!(decode_both_ways(&pipeline, &stored, options, scratch, len) == Ok(plain), "{specs:?}");
        }
    });
}

#[test]
fn any_scale_offset_chunk_is_decoded_or_refused() {
    for_each_round(|rng, scratch| {
        let (elements, size, is_float) = (rng.u32(1..300), 1 << rng.u8(..4), rng.u32(..2));
        let len = (elements * size) as usize;
        let mut params = vec![2 - 2 * is_float, rng.u32(..5), elements, is_float, size, 1, rng.u32(..2), rng.u32(..2)];
        params.resize(20, 0);
        params[rng.usize(..20)] = edgy(rng, len);
        let Ok(pipeline) = Pipeline::new(&[optional(SCALE_OFFSET, &params)], len) else { return };
        let mut stored = [&rng.u32(..=8 * size).to_le_bytes()[..], &[8], &noise(rng, 16 + len)].concat();
        free_buffers(scratch);
        for _ in 0..4 {
            decode_anything(rng, &pipeline, &stored, DecodeOptions { mask: 0, verify_checksums: true }, scratch, len);
            mutate(rng, &mut stored, len);
        }
    });
}

#[test]
fn mutated_chunks_and_parameters_of_the_real_filters_are_decoded_or_refused() {
    let records = recorded::records();
    for_each_round(|rng, scratch| {
        let id = rng.choice([SZIP, N_BIT, SCALE_OFFSET, ZFP, BLOSC2]).unwrap();
        let record = rng.choice(records.iter().filter(|record| record.spec.id == id).collect::<Vec<_>>()).unwrap();
        let (mut spec, mut stored, len) = (record.spec.clone(), record.stored.clone(), record.written.len());
        if rng.bool() {
            let at = rng.usize(..spec.params.len());
            spec.params[at] = if rng.bool() { edgy(rng, len) } else { spec.params[at] ^ 1 << rng.u8(..32) };
        }
        let Ok(pipeline) = Pipeline::new(&[spec], len) else { return };
        let options = DecodeOptions { mask: 0, verify_checksums: true };
        free_buffers(scratch);
        for _ in 0..4 {
            decode_anything(rng, &pipeline, &stored, options, scratch, len);
            mutate(rng, &mut stored, len);
        }
        if pipeline.can_encode() {
            let plain = noise(rng, len);
            let mask = pipeline.encode(&plain, scratch, &NoHelpers, &mut stored).unwrap();
            let read = decode_both_ways(&pipeline, &stored, DecodeOptions { mask, ..options }, scratch, len).unwrap();
            assert!(pipeline.is_lossy() || read == plain, "{pipeline:?}");
        }
    });
}
