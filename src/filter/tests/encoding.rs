//! What is written, and when a filter is skipped, against the real libraries where we link them.

#![allow(unsafe_code)]

use super::*;

#[test]
fn filter_that_cannot_shrink_is_skipped_if_optional_and_fails_if_not() {
    let plain = noise(&mut Rng::with_seed(1), 4000);
    for (id, params, name) in [(LZF, &[][..], "LZF"), (BLOSC, &[2, 2, 4, 4000], "Blosc")] {
        let shuffle = optional(SHUFFLE, &[1]);
        assert_eq!(encode(&[shuffle.clone(), optional(id, params)], &plain), Ok((plain.clone(), 0b10)));
        let message = encode(&[shuffle, mandatory(id, params)], &plain).unwrap_err().to_string();
        assert_eq!(message, format!("{name} filter: cannot encode the chunk (it does not shrink)"));
    }
}

#[test]
fn chunk_is_never_as_long_as_with_its_filters_skipped() {
    const LEN: usize = 420;
    let (lzf, sum) = (optional(LZF, &[]), mandatory(FLETCHER32, &[]));
    let blosc = |compressor| optional(BLOSC, &[2, 2, 1, 0, 9, 0, compressor]);
    let (rng, scratch, mut stored) = (&mut Rng::with_seed(7), &mut Scratch::default(), Vec::new());
    for (specs, skipped_len) in [
        (vec![lzf.clone()], LEN),
        (vec![blosc(1)], LEN),
        (vec![blosc(4), sum.clone()], LEN + 4),
        (vec![optional(SHUFFLE, &[1]), lzf.clone(), sum.clone()], LEN + 4),
        (vec![sum.clone(), lzf.clone(), sum.clone()], LEN + 8),
        (vec![blosc(1), lzf.clone()], LEN),
        (vec![lzf.clone(), sum, blosc(1)], LEN + 4),
        (vec![optional(SZIP, &[169, 32, 8, 448])], LEN),
    ] {
        let pipeline = Pipeline::new(&specs, LEN).unwrap();
        let skippable = specs.iter().enumerate().filter(|(_, spec)| [SZIP, LZF, BLOSC].contains(&spec.id));
        let all_skipped: u32 = skippable.map(|(index, _)| 1 << index).sum();
        let mut longer = 0;
        for _ in 0..2000 {
            let (mut plain, start) = (noise(rng, LEN), rng.usize(..LEN - 80));
            plain[start..][..rng.usize(10..60)].fill(0);
            let mask = pipeline.encode(&plain, scratch, &NoHelpers, &mut stored).unwrap();
            assert_eq!(stored.len() == skipped_len, mask == all_skipped, "{specs:?} with mask {mask}");
            longer += usize::from(stored.len() > skipped_len);
            let options = DecodeOptions { mask, verify_checksums: true };
            assert!(decode_both_ways(&pipeline, &stored, options, scratch, LEN) == Ok(plain));
        }
        assert!(longer > 0, "{specs:?} never came to that size");
    }
}

#[test]
fn other_compressors_store_noise_even_though_it_grows() {
    let plain = noise(&mut Rng::with_seed(2), 4000);
    for spec in
        [optional(DEFLATE, &[6]), optional(LZ4, &[]), optional(ZSTD, &[]), optional(BITSHUFFLE, &[0, 4, 4, 0, 2])]
    {
        let (stored, mask) = encode(&[spec], &plain).unwrap();
        assert!(mask == 0 && stored.len() > plain.len());
    }
}

#[test]
fn lzf_may_grow_into_the_buffer_that_deflate_left() {
    let plain = compressible(&mut Rng::with_seed(3), 20_000);
    assert_eq!(encode(&[optional(DEFLATE, &[6]), mandatory(LZF, &[])], &plain).unwrap().1, 0);
}

#[test]
fn bitshuffle_is_skipped_when_its_input_ends_inside_an_element() {
    let specs = [mandatory(FLETCHER32, &[]), optional(BITSHUFFLE, &[0, 4, 8])];
    assert_eq!(encode(&specs, &[7; 64]).unwrap().1, 0b10);
}

#[test]
fn blosc2_leaves_out_zeros_only_if_they_are_whole_elements() {
    let specs = [optional(BLOSC2, &[1, 0, 8, 8000, 5, 1, 1])];
    let [whole, ragged] = [8000, 8004].map(|len| {
        let (stored, _) = encode(&specs, &vec![0; len]).unwrap();
        assert_eq!(decode(&specs, &stored, len), Ok(vec![0; len]));
        stored.len()
    });
    assert!(whole == 172 && ragged > whole);
}

#[test]
fn encoding_does_not_depend_on_earlier_chunks() {
    let (rng, scratch) = (&mut Rng::with_seed(4), &mut Scratch::default());
    for spec in every_filter(4) {
        let specs = [spec];
        for len in [40_000, 3000, 3000, 40_000] {
            let (plain, mut stored) = (compressible(rng, len), Vec::new());
            let mask = Pipeline::new(&specs, len).unwrap().encode(&plain, scratch, &NoHelpers, &mut stored).unwrap();
            assert!(encode(&specs, &plain) == Ok((stored, mask)), "{specs:?}");
        }
    }
}

/// What c-blosc makes of `src` in `room` bytes; empty if that is too little.
pub(super) fn c_blosc(src: &[u8], [size, level, shuffle]: [u32; 3], block_bytes: usize, room: usize) -> Vec<u8> {
    let mut dst = vec![0; room];
    let (level, shuffle, name) = (level.cast_signed(), shuffle.cast_signed(), c"blosclz".as_ptr());
    // SAFETY: each pointer comes with the length of its slice, and the name ends in a NUL.
    let len = unsafe {
        let (from, to) = (src.as_ptr().cast(), dst.as_mut_ptr().cast());
        blosc_src::blosc_compress_ctx(level, shuffle, size as usize, src.len(), from, to, room, name, block_bytes, 1)
    };
    dst.truncate(len.try_into().unwrap());
    dst
}

#[test]
fn blosc_writes_the_same_bytes_as_c_blosc() {
    let rng = &mut Rng::with_seed(6);
    for _ in 0..300 {
        let [size, level, shuffle] =
            [rng.choice([1, 2, 3, 4, 8, 16, 17, 255, 256]).unwrap(), rng.u32(..10), rng.u32(..3)];
        let scale = rng.u8(7..19);
        let len = rng.usize(1..1 << scale);
        let plain = if rng.u8(..8) == 0 { noise(rng, len) } else { compressible(rng, len) };
        let theirs = c_blosc(&plain, [size, level, shuffle], 0, len);
        if theirs.len() == len {
            continue;
        }
        let expected = if theirs.is_empty() { (plain.clone(), 1) } else { (theirs, 0) };
        let specs = [optional(BLOSC, &[2, 2, size, 0, level, shuffle])];
        assert!(encode(&specs, &plain) == Ok(expected), "{specs:?} on {len} bytes");
    }
}
