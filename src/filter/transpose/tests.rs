//! Both sets of kernels against the definitions, written out byte by byte and bit by bit.

use super::*;

fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

fn planes_of(src: &[u8], size: usize) -> Vec<u8> {
    let count = src.len() / size;
    (0..src.len()).map(|at| if at < count * size { src[at % count * size + at / count] } else { src[at] }).collect()
}

fn rows_of(src: &[u8], size: usize) -> Vec<u8> {
    let count = src.len() / size;
    let mut rows = src.to_vec();
    rows[..count * size].fill(0);
    for element in 0..count {
        for bit in 0..8 * size {
            let value = src[element * size + bit / 8] >> (bit % 8) & 1;
            rows[(bit * count + element) / 8] |= value << (element % 8);
        }
    }
    rows
}

fn written(len: usize, kernel: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut padded = vec![0xA5; len + 65];
    kernel(&mut padded[33..][..len]);
    assert!(padded[..33].iter().chain(&padded[33 + len..]).all(|&byte| byte == 0xA5), "wrote outside the slice");
    padded[33..][..len].to_vec()
}

#[test]
fn shuffle_makes_planes_and_keeps_leftovers_at_every_length() {
    for size in [1, 2, 3, 4, 7, 8, 12, 15, 16, 17, 32, 40] {
        for len in (0..70 * size).step_by(size / 4 + 1).chain([600 * size + 1]) {
            let (plain, planes) = (noise(len), planes_of(&noise(len), size));
            assert_eq!(written(len, |dst| shuffle(&plain, dst, size)), planes, "{len} bytes, size {size}");
            assert_eq!(written(len, |dst| unshuffle(&planes, dst, size)), plain, "{len} bytes, size {size}");
        }
    }
}

#[test]
fn chosen_and_portable_kernels_agree_on_every_run_of_elements() {
    fn check<const N: usize>() {
        for count in [5, 32, 33, 100] {
            let plain = noise(count * N);
            let planes = planes_of(&plain, N);
            assert_eq!(written(plain.len(), |dst| portable::split::<N>(&plain, dst)), planes);
            for (first, end) in (0..=count).flat_map(|first| (first..=count).map(move |end| (first, end))) {
                let run = &plain[first * N..end * N];
                assert_eq!(written(run.len(), |dst| interleave(&planes, count, N, first, dst)), run);
                assert_eq!(written(run.len(), |dst| portable::interleave::<N>(&planes, count, first, dst)), run);
            }
        }
    }
    check::<2>();
    check::<4>();
    check::<8>();
    check::<16>();
}

#[test]
fn kernels_for_any_size_agree_on_runs_of_elements() {
    let mut random = fastrand::Rng::with_seed(1);
    for (size, count) in (3..=50).chain([255, 1000]).flat_map(|size| [(size, 37), (size, 300)]) {
        let plain = noise(count * size);
        let planes = planes_of(&plain, size);
        assert_eq!(written(plain.len(), |dst| shuffle(&plain, dst, size)), planes);
        assert_eq!(written(plain.len(), |dst| portable::split_any(&plain, dst, size, 0)), planes);
        for _ in 0..8 {
            let first = random.usize(..count / 2);
            let run = &plain[first * size..random.usize(first..=count) * size];
            assert_eq!(written(run.len(), |dst| interleave(&planes, count, size, first, dst)), run, "size {size}");
            assert_eq!(written(run.len(), |dst| portable::interleave_any(&planes, count, size, first, dst)), run);
        }
    }
}

#[test]
fn bit_shuffle_makes_rows_at_every_length() {
    for size in [1, 2, 3, 4, 8, 16] {
        for count in (0..=if size == 1 { 800 } else { 288 }).step_by(8) {
            let len = count * size + size / 2;
            let (plain, spare) = (noise(len), &mut noise(len));
            let rows = rows_of(&plain, size);
            assert_eq!(written(len, |dst| shuffle_bits(&plain, dst, size, spare)), rows, "{count} of size {size}");
            assert_eq!(written(len, |dst| unshuffle_bits(&rows, dst, size, spare)), plain, "{count} of size {size}");
            if size == 1 {
                assert_eq!(written(len, |dst| portable::plane_to_rows(&plain, dst)), rows);
                assert_eq!(written(len, |dst| portable::rows_to_plane(&rows, dst)), plain);
                assert_eq!(written(len, |dst| best!(plane_to_rows(&plain, dst))), rows);
                assert_eq!(written(len, |dst| best!(rows_to_plane(&rows, dst))), plain);
            }
        }
    }
}
