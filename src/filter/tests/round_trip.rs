//! Whatever is encoded decodes again, by every route.

use super::*;

/// Returns the filter mask.
fn round_trip(specs: &[FilterSpec], plain: &[u8], scratch: &mut Scratch) -> u32 {
    let pipeline = Pipeline::new(specs, plain.len()).unwrap();
    let mut stored = vec![1, 2, 3];
    let mask = pipeline.encode(plain, scratch, &NoHelpers, &mut stored).unwrap();
    assert!(stored.len() <= pipeline.max_stored_bytes());
    let options = DecodeOptions { mask, verify_checksums: true };
    let decoded = decode_both_ways(&pipeline, &stored, options, scratch, plain.len());
    assert!(decoded.as_deref() == Ok(plain), "{specs:?} on {} bytes: {:?}", plain.len(), decoded.err());
    mask
}

#[test]
fn each_filter_round_trips_at_awkward_sizes() {
    let (rng, scratch) = (&mut Rng::with_seed(1), &mut Scratch::default());
    for size in [1, 2, 3, 4, 8, 16, 24, 300] {
        for elements in [1, 7, 8, 129, 1000, 70_001 / size] {
            let len = elements * size;
            for plain in [compressible(rng, len), noise(rng, len), vec![0; len]] {
                for spec in every_filter(size as u32) {
                    round_trip(&[spec], &plain, scratch);
                }
            }
        }
    }
}

#[test]
fn filters_round_trip_in_any_order() {
    let (rng, scratch) = (&mut Rng::with_seed(2), &mut Scratch::default());
    let filters = every_filter(8);
    let plain = compressible(rng, 5000);
    for first in &filters {
        assert_eq!(round_trip(std::slice::from_ref(first), &plain, scratch), 0, "{first:?} was skipped");
        for second in &filters {
            let mut specs = vec![first.clone(), second.clone()];
            round_trip(&specs, &plain, scratch);
            specs.extend((0..rng.u8(1..4)).map(|_| rng.choice(&filters).unwrap().clone()));
            round_trip(&specs, &plain, scratch);
        }
    }
}

#[test]
fn masked_filters_are_skipped() {
    let plain = compressible(&mut Rng::with_seed(3), 3000);
    let specs = [mandatory(FLETCHER32, &[]), optional(SHUFFLE, &[8]), optional(DEFLATE, &[1]), optional(LZ4, &[])];
    let pipeline = Pipeline::new(&specs, plain.len()).unwrap();
    for mask in 0..16 {
        let applied: Vec<_> = (0..4).filter(|bit| mask >> bit & 1 == 0).map(|bit| specs[bit].clone()).collect();
        let (stored, _) = encode(&applied, &plain).unwrap();
        let options = DecodeOptions { mask: mask | 0xFFFF_0000, verify_checksums: true };
        assert_eq!(decode_both_ways(&pipeline, &stored, options, &mut Scratch::default(), 3000).unwrap(), plain);
    }
}

#[test]
fn any_range_can_be_copied_out_of_a_shuffled_chunk() {
    let plain = noise(&mut Rng::with_seed(4), 203);
    let (options, scratch) = (DecodeOptions { mask: 0, verify_checksums: true }, &mut Scratch::default());
    for size in [1, 2, 3, 4, 16, 150, 256] {
        let specs = [optional(SHUFFLE, &[size])];
        let (stored, _) = encode(&specs, &plain).unwrap();
        let decoded = Pipeline::new(&specs, plain.len()).unwrap().decode(&stored, options, scratch).unwrap();
        assert_eq!(decoded.as_plain(), (size == 1).then_some(&plain[..]));
        for start in 0..=plain.len() {
            for end in (start..=plain.len()).rev().step_by(3) {
                let mut run = vec![0; end - start];
                decoded.copy_to(start, &mut run);
                assert_eq!(run, plain[start..end], "size {size}");
            }
        }
    }
}

#[test]
fn scratch_keeps_its_buffers_until_trimmed() {
    let plain = compressible(&mut Rng::with_seed(5), 40_000);
    let specs = [optional(SHUFFLE, &[4]), optional(DEFLATE, &[4])];
    let buffers = |scratch: &Scratch| scratch.stages.each_ref().map(|buffer| buffer.bytes().as_ptr_range());
    let mut scratch = Scratch::default();
    round_trip(&specs, &plain, &mut scratch);
    let warm = buffers(&scratch);
    scratch.trim(1 << 20);
    round_trip(&specs, &plain, &mut scratch);
    assert_eq!(buffers(&scratch), warm);
    scratch.trim(1000);
    assert!(buffers(&scratch).iter().all(std::ops::Range::is_empty));
    round_trip(&specs, &plain, &mut scratch);
}

#[test]
fn pipelines_are_shared_and_scratch_moves_between_threads() {
    let plain = compressible(&mut Rng::with_seed(6), 2000);
    let specs = [optional(ZSTD, &[])];
    let (pipeline, mut scratch) = (&Pipeline::new(&specs, plain.len()).unwrap(), Scratch::default());
    let mut stored = Vec::new();
    std::thread::scope(|scope| {
        drop(scope.spawn(|| pipeline.encode(&plain, &mut scratch, &NoHelpers, &mut stored).unwrap()));
    });
    assert_eq!(decode(&specs, &stored, plain.len()).unwrap(), plain);
}
