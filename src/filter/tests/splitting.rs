//! One chunk on several threads, and a part of a chunk.

#![allow(unsafe_code)]

use std::ops::Range;

use super::*;
use crate::filter::codec::zlib::{Engine, Zlib};

const CHECKED: DecodeOptions = DecodeOptions { mask: 0, verify_checksums: true };

/// Floats whose planes range from noise to constant.
fn field(rng: &mut Rng, len: usize) -> Vec<u8> {
    (0..).flat_map(|at: u32| (0x4380_0000 + at / 16 + rng.u32(..1 << 11)).to_le_bytes()).take(len).collect()
}

/// Pipelines that cut a chunk into blocks.
fn blocked(size: u32) -> Vec<Vec<FilterSpec>> {
    vec![
        vec![optional(LZ4, &[5000])],
        vec![optional(SHUFFLE, &[size]), optional(LZ4, &[7001])],
        vec![optional(BITSHUFFLE, &[0, 4, size])],
        vec![optional(BITSHUFFLE, &[0, 4, size, 0, 2]), mandatory(FLETCHER32, &[])],
        vec![optional(BITSHUFFLE, &[0, 4, size, 4096, 3, 1])],
        vec![optional(BLOSC, &[2, 2, size, 0, 1, 1, 0])],
        vec![optional(BLOSC, &[2, 2, size, 0, 1, 2, 1])],
        vec![optional(BLOSC, &[2, 2, size, 0, 1, 1, 5])],
    ]
}

/// Encodes and decodes with helpers, to the same bytes as without. Returns the tasks that helpers did for each.
fn shared_round_trip(specs: &[FilterSpec], plain: &[u8]) -> (u64, u64) {
    let (pipeline, scratch) = (Pipeline::new(specs, plain.len()).unwrap(), &mut Scratch::default());
    let (alone, mut stored) = (encode(specs, plain).unwrap(), Vec::new());
    let tasks = [2, 15].map(|count| {
        let (encoders, decoders) = (Threads::new(count), Threads::new(count));
        let mask = pipeline.encode(plain, scratch, &encoders, &mut stored).unwrap();
        assert!((&stored, mask) == (&alone.0, alone.1), "{specs:?} with {count} helpers");
        let (mut out, options) = (vec![0; plain.len()], DecodeOptions { mask, ..CHECKED });
        pipeline.decode_into(&stored, options, scratch, &decoders, &mut out).unwrap();
        assert!(out == plain, "{specs:?} with {count} helpers");
        (encoders.tasks(), decoders.tasks())
    });
    tasks[1]
}

#[test]
fn blocks_and_shuffles_are_shared_both_ways() {
    let rng = &mut Rng::with_seed(1);
    for size in [4, 3] {
        let plain = field(rng, 800_004);
        for specs in
            blocked(size).into_iter().chain([vec![optional(SHUFFLE, &[size])], vec![optional(SHUFFLE, &[size * 7]); 2]])
        {
            let (encoded, decoded) = shared_round_trip(&specs, &plain);
            assert!(encoded >= 3 && decoded >= 3, "{specs:?}: {encoded} and {decoded} tasks");
        }
    }
}

#[test]
fn chunk_that_does_not_shrink_is_the_same_with_helpers() {
    let plain = noise(&mut Rng::with_seed(2), 600_000);
    for spec in every_filter(4) {
        shared_round_trip(&[spec], &plain);
    }
}

/// Inflates with zlib, which is stricter than libdeflate in places.
fn inflate(stream: &[u8], len: usize) -> Vec<u8> {
    let (mut dst, mut len) = (vec![0; len], len as _);
    // SAFETY: each pointer comes with the length of its slice.
    let status = unsafe { libz_sys::uncompress(dst.as_mut_ptr(), &raw mut len, stream.as_ptr(), stream.len() as _) };
    assert_eq!((status, len as usize), (libz_sys::Z_OK, dst.len()));
    dst
}

#[test]
fn deflate_in_pieces_is_one_stream_for_zlib() {
    let rng = &mut Rng::with_seed(3);
    for (level, plain) in
        [(1, field(rng, 500_000)), (4, field(rng, 800_000)), (9, noise(rng, 700_001)), (6, vec![7; 3 << 20])]
    {
        let specs = [optional(DEFLATE, &[level])];
        assert!(shared_round_trip(&specs, &plain).0 >= 3, "level {level}");
        assert!(inflate(&encode(&specs, &plain).unwrap().0, plain.len()) == plain, "level {level}");
    }
}

#[test]
fn deflate_pieces_of_any_kind_and_length_join() {
    let (rng, zlib) = (&mut Rng::with_seed(4), &mut Zlib::default());
    for _ in 0..300 {
        let (mut plain, mut pieces) = (Vec::new(), Vec::new());
        for _ in 0..4 {
            let start = plain.len();
            for _ in 0..rng.u8(1..4) {
                let scale = rng.u8(1..16);
                let len = rng.usize(1..1 << scale);
                plain.extend([noise, compressible, field, |_: &mut Rng, len| vec![0; len]][rng.usize(..4)](rng, len));
            }
            pieces.push(start..plain.len());
        }
        let (mut stream, mut room) = (vec![0x78, 1], vec![0xA5; 2 * plain.len() + 100]);
        for piece in pieces {
            let engine = if rng.u8(..8) == 0 { Engine::Zlib(4) } else { Engine::Libdeflate(rng.u32(..7)) };
            let len = zlib.compress(&plain, piece, &mut room, engine).unwrap();
            stream.extend(&room[..len]);
        }
        stream.extend(crate::filter::codec::zlib::adler32(&plain).to_be_bytes());
        assert!(inflate(&stream, plain.len()) == plain);
    }
}

#[test]
fn zstd_in_pieces_is_one_frame_with_its_content_size() {
    let rng = &mut Rng::with_seed(5);
    // Records repeat at a distance that a fresh context takes for a recent one, which a later piece must not.
    let records: Vec<_> = (0..400_000).flat_map(|_| [1, 2, 3, 4, 5, 6, rng.u8(..), rng.u8(..)]).collect();
    let mut like_a_dictionary = field(rng, 2 << 20);
    for block in like_a_dictionary.chunks_mut(4096) {
        block[..4].copy_from_slice(&zstd_sys::ZSTD_MAGIC_DICTIONARY.to_le_bytes());
    }
    for (level, plain) in [(1, &records), (3, &like_a_dictionary), (2, &like_a_dictionary), (5, &records)] {
        let specs = [optional(ZSTD, &[i32::cast_unsigned(level)])];
        assert!(shared_round_trip(&specs, plain).0 >= 3, "level {level}");
        let (stored, _) = encode(&specs, plain).unwrap();
        assert!(stored.len() != zstd_safe::compress(&mut vec![0; 4 << 20][..], plain, level).unwrap(), "level {level}");
        assert_eq!(zstd_safe::find_frame_compressed_size(&stored), Ok(stored.len()));
        assert_eq!(zstd_safe::get_frame_content_size(&stored).unwrap(), Some(plain.len() as u64));

        // A streaming decoder keeps no more than the window that the header declares.
        let (mut context, mut input) = (zstd_safe::DCtx::create(), zstd_safe::InBuffer::around(&stored));
        for expected in plain.chunks(100_000) {
            let mut part = vec![0; expected.len()];
            context.decompress_stream(&mut zstd_safe::OutBuffer::around(&mut part[..]), &mut input).unwrap();
            assert!(part == expected, "level {level}");
        }
    }
}

/// What a fresh scratch holds of the chunk after decoding `ranges`.
fn decode_part(
    specs: &[FilterSpec],
    stored: &[u8],
    len: usize,
    ranges: &[Range<usize>],
) -> Result<Vec<u8>, FilterError> {
    let (pipeline, scratch, mut out) = (Pipeline::new(specs, len).unwrap(), &mut Scratch::default(), vec![0; len]);
    pipeline.decode_part(stored, CHECKED, Some(ranges), scratch, &Threads::new(ranges.len() - 1))?.copy_to(0, &mut out);
    Ok(out)
}

#[test]
fn part_of_a_chunk_decodes_only_its_blocks() {
    let rng = &mut Rng::with_seed(6);
    let plain = compressible(rng, 600_012);
    for specs in [4, 3].into_iter().flat_map(blocked) {
        let (stored, _) = encode(&specs, &plain).unwrap();
        let (start, len) = (rng.usize(..plain.len() / 2), plain.len());
        for ranges in [[0..1, len - 1..len], [start..start + 9000, start + 70_000..start + 70_003]] {
            let part = decode_part(&specs, &stored, len, &ranges).unwrap();
            assert!(ranges.iter().all(|range| part[range.clone()] == plain[range.clone()]), "{specs:?} in {ranges:?}");
            let decoded = part.chunks(100).zip(plain.chunks(100)).filter(|(ours, theirs)| ours == theirs).count();
            assert!(decoded * 100 < len / 2, "{specs:?} decoded {decoded} hundred bytes for {ranges:?}");
        }
    }
}

#[test]
fn checksums_count_outside_the_part_that_is_read() {
    let plain = field(&mut Rng::with_seed(7), 400_000);
    let (sum, lz4) = (mandatory(FLETCHER32, &[]), optional(LZ4, &[5000]));
    for specs in [vec![lz4.clone(), sum.clone()], vec![sum, lz4], vec![optional(BLOSC, &[2, 2, 4, 0, 1, 1, 4])]] {
        let (mut stored, _) = encode(&specs, &plain).unwrap();
        let first = std::slice::from_ref(&(0..8));
        assert_eq!(decode_part(&specs, &stored, plain.len(), first).unwrap()[..8], plain[..8]);
        *stored.last_mut().unwrap() ^= 1;
        assert!(decode_part(&specs, &stored, plain.len(), first).is_err(), "{specs:?}");
    }
}

#[test]
fn truncation_counts_outside_the_part_that_is_read() {
    let plain = field(&mut Rng::with_seed(8), 400_000);
    for specs in blocked(4) {
        let (stored, _) = encode(&specs, &plain).unwrap();
        let outcome = decode_part(&specs, &stored[..stored.len() - 4], plain.len(), std::slice::from_ref(&(0..8)));
        assert!(outcome.is_err(), "{specs:?}");
    }
}
