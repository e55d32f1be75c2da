//! What other writers store is accepted, and damage and odd parameters are refused.

use super::encoding::c_blosc;
use super::*;
use crate::filter::{Unsupported, fletcher32};

#[test]
fn unknown_filters_and_odd_parameters_are_unsupported() {
    assert_eq!(Pipeline::new(&[optional(308, &[])], 8).unwrap_err(), Unsupported::Filter(308));
    for spec in [
        optional(DEFLATE, &[]),
        optional(DEFLATE, &[10]),
        optional(DEFLATE, &[1, 1]),
        optional(SHUFFLE, &[]),
        optional(SHUFFLE, &[0]),
        optional(BLOSC, &[2, 2, 4]),
        optional(BLOSC, &[2, 2, 0, 8]),
        optional(BLOSC, &[2, 2, 4, 8, 10]),
        optional(BLOSC, &[2, 2, 4, 8, 5, 3]),
        optional(BLOSC, &[2, 2, 4, 8, 5, 1, 6]),
        optional(SZIP, &[169, 7, 8, 64]),
        optional(SZIP, &[169, 8, 28, 64]),
        optional(SZIP, &[169, 8, 8, 0]),
        optional(SZIP, &[169, 6, 8, 4096]),
        optional(N_BIT, &[8, 0, 2, 1, 4, 0, 30, 3]),
        // A member after an array of arrays.
        optional(N_BIT, &[22, 0, 4, 3, 2, 2, 0, 2, 1, 2, 1, 1, 1, 0, 4, 0, 1, 1, 1, 0, 4, 0]),
        optional(BLOSC2, &[1, 0, 4, 8, 5, 3, 1]),
        optional(BLOSC2, &[1, 0, 4, 8, 5, 1, 3]),
        optional(BLOSC2, &[1, 0, 4, 8, 5, 1, 1, 2, 2]),
        optional(BLOSC2, &[1, 0, 4, 8, 5, 1, 1, 2, 2, 2]),
        optional(ZFP, &[0x1010_5111, 0x7a66_7005, 0, 0]),
        optional(BITSHUFFLE, &[0, 4]),
        optional(BITSHUFFLE, &[0, 4, 4, 12]),
        optional(BITSHUFFLE, &[0, 4, 4, 0, 1]),
        optional(BITSHUFFLE, &[0, 4, u32::MAX, u32::MAX - 7]),
    ] {
        assert!(matches!(Pipeline::new(std::slice::from_ref(&spec), 8), Err(Unsupported::Parameters(_))), "{spec:?}");
    }
    assert!(!Pipeline::new(&[optional(BITSHUFFLE, &[0, 4, 4, 0, 3])], 8).unwrap().can_encode());
}

#[test]
fn zstd_levels_that_versions_of_the_filter_disagree_on_are_left_to_it() {
    let can_encode = |params: &[u32]| Pipeline::new(&[optional(ZSTD, params)], 8).unwrap().can_encode();
    assert_eq!([-5, 0, 1, 99].map(|level| can_encode(&[i32::cast_unsigned(level)])), [false, false, true, true]);
    assert!(can_encode(&[]));
}

#[test]
fn only_optional_compressors_depend_on_the_build() {
    let depends = |spec| {
        let specs = [optional(SHUFFLE, &[4]), spec, mandatory(FLETCHER32, &[])];
        Pipeline::new(&specs, 64).unwrap().depends_on_build()
    };
    assert!(depends(optional(BITSHUFFLE, &[0, 4, 4, 0, 3, 1])));
    for compressor in 0..=5 {
        assert_eq!(depends(optional(BLOSC, &[2, 2, 4, 0, 5, 1, compressor])), compressor != 0);
    }
    for spec in [
        optional(BLOSC, &[2, 2, 4, 0]),
        optional(BITSHUFFLE, &[0, 4, 4]),
        optional(BITSHUFFLE, &[0, 4, 4, 0, 2]),
        optional(DEFLATE, &[4]),
        optional(LZF, &[]),
        optional(LZ4, &[]),
        optional(ZSTD, &[]),
    ] {
        assert!(!depends(spec.clone()), "{spec:?}");
    }
}

#[test]
fn pipelines_without_a_sane_bound_are_unsupported() {
    assert_eq!(Pipeline::new(&[], 0).unwrap_err(), Unsupported::ChunkSize);
    assert_eq!(Pipeline::new(&[], usize::MAX).unwrap_err(), Unsupported::ChunkSize);
    assert_eq!(Pipeline::new(&vec![optional(LZ4, &[1]); 32], 1000).unwrap_err(), Unsupported::ChunkSize);
    assert_eq!(Pipeline::new(&vec![optional(SHUFFLE, &[4]); 33], 1000).unwrap_err(), Unsupported::TooManyFilters);
}

#[test]
fn short_chunks_fail_and_long_ones_are_told_apart() {
    let plain = compressible(&mut Rng::with_seed(1), 4000);
    for spec in every_filter(4) {
        for specs in [vec![spec.clone()], vec![optional(SHUFFLE, &[4]), spec]] {
            let (stored, _) = encode(&specs, &plain).unwrap();
            let short = decode(&specs, &stored, 4004).unwrap_err();
            assert_eq!(short.cause, Cause::Short { actual: 4000, expected: 4004 });
            assert!(!short.is_oversized());
            assert!(decode(&specs, &stored, 3996).unwrap_err().is_oversized(), "{specs:?}");
        }
    }
}

#[test]
fn every_truncation_is_an_error() {
    let plain = compressible(&mut Rng::with_seed(2), 1200);
    for spec in every_filter(4) {
        let specs = [spec];
        let (stored, _) = encode(&specs, &plain).unwrap();
        for len in 0..stored.len() {
            assert!(decode(&specs, &stored[..len], plain.len()).is_err(), "{specs:?} cut to {len}");
        }
    }
}

#[test]
fn absurd_decoded_size_is_damage() {
    let stored = [[0, 0, 1, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0, 0, 0]].concat();
    for spec in [optional(LZ4, &[]), optional(BITSHUFFLE, &[0, 4, 4, 0, 2])] {
        assert_eq!(decode(&[spec], &stored, 64).unwrap_err().cause, Cause::Damaged("its header claims 4 GiB or more"));
    }
}

#[test]
fn bytes_after_a_self_delimiting_chunk_are_ignored() {
    let plain = compressible(&mut Rng::with_seed(3), 4000);
    for spec in [
        optional(DEFLATE, &[6]),
        optional(LZ4, &[]),
        optional(BLOSC, &[2, 2, 4, 0]),
        optional(BITSHUFFLE, &[0, 4, 4, 0, 2]),
    ] {
        let specs = [spec];
        let (mut stored, _) = encode(&specs, &plain).unwrap();
        stored.extend([0xEE; 9]);
        assert_eq!(decode(&specs, &stored, plain.len()).unwrap(), plain);
    }
}

#[test]
fn zstd_frame_needs_no_content_size_and_its_checksum_counts() {
    let plain = compressible(&mut Rng::with_seed(4), 4000);
    let mut context = zstd_safe::CCtx::create();
    context.set_parameter(zstd_safe::CParameter::ContentSizeFlag(false)).unwrap();
    context.set_parameter(zstd_safe::CParameter::ChecksumFlag(true)).unwrap();
    let mut stored = vec![0; 5000];
    let len = context.compress2(&mut stored[..], &plain).unwrap();
    let specs = [optional(ZSTD, &[])];
    assert_eq!(decode(&specs, &stored[..len], 4000).unwrap(), plain);
    stored[len - 1] ^= 1;
    assert!(matches!(decode(&specs, &stored[..len], 4000).unwrap_err().cause, Cause::Damaged(_)));
}

#[test]
fn blosc_follows_the_header_of_any_c_blosc_chunk() {
    let rng = &mut Rng::with_seed(5);
    for _ in 0..300 {
        let options = [rng.choice([1, 2, 3, 4, 8, 16, 17, 255]).unwrap(), rng.u32(..10), rng.u32(..3)];
        let len = rng.usize(1..30_000);
        let plain = if rng.u8(..8) == 0 { noise(rng, len) } else { compressible(rng, len) };
        let stored = c_blosc(&plain, options, rng.usize(..5000), len + 16);
        let decoded = decode(&[optional(BLOSC, &[2, 2, 4, 0, 1, 0, 5])], &stored, len);
        assert!(decoded == Ok(plain), "{options:?} on {len} bytes");
    }
}

#[test]
fn blosc_with_snappy_is_read_but_not_written() {
    let plain = compressible(&mut Rng::with_seed(7), 4000);
    let (spec, stored) = blosc_snappy(&plain);
    let specs = [spec];
    assert_eq!(decode(&specs, &stored, 4000).unwrap(), plain);
    assert!(!Pipeline::new(&specs, 4000).unwrap().can_encode());
}

#[test]
fn blosclz_match_length_that_would_overflow_is_damage() {
    let stream = [&[0, 0, 0xE0][..], &vec![0xFF; 9 << 20], &[0, 0, 0, 0]].concat();
    let sizes = [10 << 20, 10 << 20, 24 + stream.len() as u32, 20, stream.len() as u32].map(u32::to_le_bytes);
    let stored = [&[2, 1, 0x10, 1], sizes.as_flattened(), &stream].concat();
    let error = decode(&[optional(BLOSC, &[2, 2, 1, 0])], &stored, 10 << 20).unwrap_err();
    assert_eq!(error.to_string(), "Blosc filter: damaged data (not a valid BloscLZ stream)");
}

#[test]
fn fletcher32_equals_the_word_by_word_sum() {
    let rng = &mut Rng::with_seed(6);
    for len in (0..200).chain([16_383, 16_384, 16_449, 100_001]) {
        for data in [noise(rng, len), vec![0; len], vec![0xFF; len]] {
            let add = |a: u32, b: u32| ((a + b) & 0xFFFF) + ((a + b) >> 16);
            let (first, second) = data.chunks(2).fold((0, 0), |(first, second), word| {
                let first = add(first, u32::from(word[0]) << 8 | u32::from(*word.get(1).unwrap_or(&0)));
                (first, add(second, first))
            });
            assert_eq!(fletcher32::checksum(&data), second << 16 | first);
            assert_eq!(fletcher32::portable_checksum(&data), second << 16 | first);
        }
    }
}

#[test]
fn fletcher32_accepts_the_old_byte_order_and_can_be_switched_off() {
    let specs = [mandatory(FLETCHER32, &[])];
    assert_eq!(encode(&specs, &[1, 2, 3, 4]).unwrap().0, [1, 2, 3, 4, 6, 4, 8, 5]);
    assert_eq!(decode(&specs, &[1, 2, 3, 4, 4, 6, 5, 8], 4).unwrap(), [1, 2, 3, 4]);
    let wrong = [1, 2, 3, 4, 5, 8, 4, 6];
    let message = decode(&specs, &wrong, 4).unwrap_err().to_string();
    assert_eq!(message, "Fletcher32 filter: the checksum does not match the data");
    let (pipeline, unchecked) = (Pipeline::new(&specs, 4).unwrap(), DecodeOptions { mask: 0, verify_checksums: false });
    assert_eq!(decode_both_ways(&pipeline, &wrong, unchecked, &mut Scratch::default(), 4).unwrap(), [1, 2, 3, 4]);
}

#[test]
fn lz4_match_at_distance_zero_reveals_no_earlier_chunk() {
    let block = [&[0x1F, b'a', 0, 0, 30, 0xE0][..], &[b'z'; 14]].concat();
    let stored = [&64_u64.to_be_bytes()[..], &64_u32.to_be_bytes(), &20_u32.to_be_bytes(), &block].concat();
    let decoded = decode(&[optional(LZ4, &[])], &stored, 64);
    assert!(!decoded.is_ok_and(|plain| plain.contains(&0xA5)));
}
