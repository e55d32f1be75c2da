//! Literal results are those of libhdf5 2.2.0 on x86-64.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::number::NumberConversion;
use super::rules::Corners;
use super::types::{Kind, Number};
use super::{Conversion, HostTraits, Member, Order, Type, kernel};

/// Positions among the candidate kernels of a pair.
const HARD: usize = 0;
const SOFT: usize = 1;
/// What destination buffers hold beforehand.
const OLD: u8 = 0xee;

/// From a name such as `>f4` or `<u2`.
fn number(name: &str) -> Number {
    let name = name.as_bytes();
    let kind = match name[1] {
        b'i' => Kind::Signed,
        b'u' => Kind::Unsigned,
        _ => Kind::Float,
    };
    Number { kind, size: usize::from(name[2] - b'0'), order: if name[0] == b'>' { Order::Big } else { Order::Little } }
}

fn ty(name: &str) -> Type {
    number(name).to_type()
}

fn compound(size: usize, members: &[(&str, usize, Type)]) -> Type {
    let member = |(name, offset, ty): (&str, usize, Type)| Member { name: name.into(), offset, ty };
    Type::Compound { size, members: members.iter().cloned().map(member).collect() }
}

fn array(dims: &[u64], base: Type) -> Type {
    Type::Array { dims: dims.to_vec(), base: Box::new(base) }
}

fn candidate(src: Number, dst: Number, which: usize, corners: Corners) -> NumberConversion {
    let kernels = kernel::candidates(src, dst);
    NumberConversion::new(src, dst, kernels[which.min(kernels.len() - 1)], corners)
}

#[track_caller]
fn check(src: &str, dst: &str, which: usize, cases: &[(u64, u64)]) {
    let (values, expected): (Vec<_>, Vec<_>) = cases.iter().copied().unzip();
    let results = candidate(number(src), number(dst), which, Corners::default()).convert_values(&values);
    assert_eq!(results, expected, "{src} to {dst} gave {results:x?}");
}

/// A host that converts a buffer of bit patterns with `convert`.
fn host_with(
    version: (u32, u32, u32),
    convert: impl Fn(Number, Number, &[u64]) -> Vec<u64> + Send + Sync + 'static,
) -> HostTraits {
    HostTraits::new(version, move |src, dst, count, buffer| {
        let (src, dst) = (src.as_number().unwrap(), dst.as_number().unwrap());
        let results = dst.encode(&convert(src, dst, &src.decode(&buffer[..count * src.size])));
        buffer[..results.len()].copy_from_slice(&results);
        true
    })
}

fn by_candidate(which: usize) -> impl Fn(Number, Number, &[u64]) -> Vec<u64> {
    move |src, dst, values| candidate(src, dst, which, Corners::default()).convert_values(values)
}

fn host() -> HostTraits {
    host_with((2, 2, 0), by_candidate(HARD))
}

fn run_strided(conversion: &Conversion, src: &[u8], src_stride: usize, dst_stride: usize) -> Vec<u8> {
    assert!(src_stride >= conversion.src_size() && dst_stride >= conversion.dst_size());
    let count = src.len() / src_stride;
    let mut dst = vec![OLD; count * dst_stride];
    // SAFETY: each buffer holds `count` strides, and an element fits in a stride.
    unsafe { conversion.run(src.as_ptr(), src_stride, dst.as_mut_ptr(), dst_stride, count) };
    dst
}

fn run(conversion: &Conversion, src: &[u8]) -> Vec<u8> {
    run_strided(conversion, src, conversion.src_size(), conversion.dst_size())
}

#[test]
fn integers_saturate() {
    check("<i4", ">i1", HARD, &[(127, 127), (128, 127), (0xffff_ff80, 0x80), (0xffff_ff7f, 0x80)]);
    check(">i2", "<u8", HARD, &[(0xffff, 0), (0x7fff, 0x7fff)]);
    check("<u8", "<i8", HARD, &[(u64::MAX, u64::MAX >> 1)]);
    check(">i1", ">i8", HARD, &[(0xff, u64::MAX)]);
}

#[test]
fn soft_widening_fills_the_mantissa_of_a_nan() {
    let exact = [(1, 0x36a0 << 48), (0x8000_0000, 1 << 63), (0xff80_0000, 0xfff0 << 48)];
    check("<f4", "<f8", HARD, &exact);
    check(">f4", "<f8", SOFT, &exact);
    check("<f4", "<f8", HARD, &[(0xff80_0001, 0xfff8_0000_2000_0000)]);
    check(">f4", "<f8", SOFT, &[(0xff80_0001, u64::MAX), (0x7fc0_0000, u64::MAX >> 1)]);
    check("<f2", "<f4", HARD, &[(1, 0x3380_0000), (0x7c01, 0x7fc0_2000)]);
    check(">f2", "<f4", SOFT, &[(1, 0x3380_0000), (0x7c01, 0x7fff_ffff)]);
}

#[test]
fn ties_round_to_even_when_hard_and_away_when_soft() {
    check("<f8", "<f4", HARD, &[(0x3ff0_0000_1000_0000, 0x3f80_0000)]);
    check(">f8", "<f4", SOFT, &[(0x3ff0_0000_1000_0000, 0x3f80_0001)]);
    check("<f4", "<f2", HARD, &[(0x3f80_1000, 0x3c00), (0x3300_0000, 0)]);
    check(">f4", "<f2", SOFT, &[(0x3f80_1000, 0x3c01), (0x3300_0000, 1), (0x32ff_ffff, 0)]);
}

#[test]
fn just_above_the_largest_float_is_infinite_only_when_hard() {
    check("<f8", "<f4", HARD, &[(0x47ef_ffff_e000_0000, 0x7f7f_ffff), (0x47ef_ffff_e000_0001, 0x7f80_0000)]);
    check(">f8", "<f4", SOFT, &[(0x47ef_ffff_ffff_ffff, 0x7f7f_ffff), (0xc7f0 << 48, 0xff80_0000)]);
}

#[test]
fn soft_denormal_loses_its_carry() {
    check("<f8", "<f4", HARD, &[(0x380f_ffff_ffff_ffff, 0x0080_0000)]);
    check(">f8", "<f4", SOFT, &[(0x380f_ffff_ffff_ffff, 0x0040_0000)]);
}

#[test]
fn integers_overflow_binary16_early_when_hard_and_late_when_soft() {
    check("<i4", "<f2", HARD, &[(2049, 0x6800), (65504, 0x7bff), (65505, 0x7c00), (0x8000_0000, 0xfc00)]);
    check(">i4", "<f2", SOFT, &[(0, 0), (65519, 0x7bff), (65520, 0x7c00), (98304, 0x7e00), (131_072, 0x7c00)]);
}

#[test]
fn undefined_casts_follow_the_host() {
    fn x86(value: f32) -> i32 {
        if value.is_nan() || value.to_bits() == 0x4f00_0000 { i32::MIN } else { value as i32 }
    }
    fn aarch64(value: f32) -> i32 {
        value as i32
    }
    fn portable(value: f32) -> i32 {
        if value < 0.0 && value > -0.5 { i32::MIN } else { value as i32 }
    }

    let values = [f32::NAN, 2_147_483_648.0, 3e9, -0.1, -7.9].map(f32::to_le_bytes);
    for (cast, expected) in [
        (x86 as fn(f32) -> i32, [i32::MIN, i32::MIN, i32::MAX, 0, -7]),
        (aarch64, [0, i32::MAX, i32::MAX, 0, -7]),
        (portable, [0, i32::MAX, i32::MAX, i32::MIN, -7]),
    ] {
        let host = host_with((2, 2, 0), move |_, _, values| {
            values.iter().map(|&bits| cast(f32::from_bits(bits as u32)).cast_unsigned().into()).collect()
        });
        let conversion = Conversion::new(&ty("<f4"), &ty("<i4"), &host).unwrap();
        assert_eq!(run(&conversion, values.as_flattened()), expected.map(i32::to_le_bytes).as_flattened());
    }
}

#[test]
fn byte_swap_ignores_signedness_if_the_host_does() {
    let swapping = host_with((2, 2, 0), |_, _, values| values.to_vec());
    let convert = |host| run(&Conversion::new(&ty(">i2"), &ty("<u2"), host).unwrap(), &[0xff, 0xfe]);
    assert_eq!(convert(&swapping), [0xfe, 0xff]);
    assert_eq!(convert(&host()), [0, 0]);
}

#[test]
fn host_that_matches_no_rule_is_refused() {
    let wrapping = host_with((2, 2, 0), |_, _, values| values.to_vec());
    assert!(Conversion::new(&ty("<i4"), &ty("<i2"), &wrapping).is_none());
    let failing = HostTraits::new((2, 2, 0), |_, _, _, _| false);
    assert!(Conversion::new(&ty("<i4"), &ty(">i4"), &failing).is_none());
}

#[test]
fn host_whose_rounding_changes_after_a_denormal_is_refused() {
    let soft = by_candidate(SOFT);
    let forgetful = host_with((1, 14, 6), move |src, dst, values| {
        let mut after_denormal = false;
        let mut results = soft(src, dst, values);
        for (result, value) in results.iter_mut().zip(values) {
            let exponent = *result >> 23 & 0xff;
            if after_denormal && exponent > 0 && exponent + 896 == (value >> 52 & 0x7ff) + 1 {
                *result -= 1 << 23;
            }
            after_denormal |= exponent == 0 && *result << 33 != 0;
        }
        results
    });
    assert!(Conversion::new(&ty(">f8"), &ty("<f4"), &forgetful).is_none());
    assert!(Conversion::new(&ty(">f8"), &ty("<f4"), &host_with((2, 2, 0), by_candidate(SOFT))).is_some());
}

#[test]
fn host_is_asked_once_for_each_pair() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let host = host_with((2, 2, 0), move |_, _, values| {
        counter.fetch_add(1, Ordering::Relaxed);
        values.to_vec()
    });
    Conversion::new(&ty("<i4"), &ty(">i4"), &host).unwrap();
    assert!(calls.swap(0, Ordering::Relaxed) > 0);
    Conversion::new(&ty("<i4"), &ty(">i4"), &host).unwrap();
    assert_eq!(calls.load(Ordering::Relaxed), 0);
}

#[test]
fn members_match_by_name_and_other_bytes_are_kept() {
    let src = compound(4, &[("a", 0, ty("<u1")), ("dropped", 1, ty("<u1")), ("b", 2, ty(">u2"))]);
    let dst = compound(7, &[("a", 6, ty("<u1")), ("b", 0, ty("<u4")), ("new", 4, ty("<u1"))]);
    let conversion = Conversion::new(&src, &dst, &host()).unwrap();
    assert_eq!(run(&conversion, &[1, 2, 3, 4]), [4, 3, 0, 0, OLD, OLD, 1]);
    assert!(conversion.keeps_destination() && conversion.suits_chunked_writes());
}

#[test]
fn padding_is_copied_only_within_a_shared_prefix() {
    let members = [("a", 1, ty("<u1")), ("b", 3, ty("<u1")), ("c", 4, ty("<u1"))];
    let (long, short) = (compound(5, &members), compound(4, &members[..2]));
    let plan = |src, dst| Conversion::new(src, dst, &host()).unwrap();
    assert_eq!(run(&plan(&long, &short), &[1, 2, 3, 4, 5]), [1, 2, 3, 4]);
    assert!(!plan(&long, &short).keeps_destination());
    assert_eq!(run(&plan(&short, &long), &[1, 2, 3, 4]), [1, 2, 3, 4, OLD]);
    let padded = compound(5, &members[..2]);
    assert_eq!(run(&plan(&short, &padded), &[1, 2, 3, 4]), [OLD, 2, OLD, 4, OLD]);
    assert!(!plan(&padded, &long).suits_chunked_writes());
}

#[test]
fn equal_nested_compound_is_copied_with_its_padding() {
    let (a, b) = (("a", 0, ty("<u1")), ("b", 2, ty("<u1")));
    let src = compound(3, &[("inner", 0, compound(3, &[a.clone(), b.clone()]))]);
    let dst = compound(4, &[("inner", 1, compound(3, &[b, a]))]);
    assert_eq!(run(&Conversion::new(&src, &dst, &host()).unwrap(), &[1, 2, 3]), [OLD, 1, 2, 3]);
}

#[test]
fn gaps_inside_arrays_are_kept_or_refused_on_older_hosts() {
    let src = array(&[2], compound(1, &[("a", 0, ty("<u1"))]));
    let dst = array(&[2], compound(2, &[("a", 1, ty("<u1"))]));
    assert_eq!(run(&Conversion::new(&src, &dst, &host()).unwrap(), &[1, 2]), [OLD, 1, OLD, 2]);
    assert!(Conversion::new(&src, &dst, &host_with((1, 14, 4), by_candidate(HARD))).is_none());
}

#[test]
fn unrelated_and_malformed_types_are_refused() {
    let other = |identity| Type::Other { size: 4, identity, form: super::Form::Unknown };
    let plain = compound(4, &[("a", 0, ty("<u2"))]);
    for (a, b) in [
        (other(1), other(2)),
        (other(1), ty("<u4")),
        (compound(4, &[("a", 0, other(1))]), compound(4, &[("a", 0, other(2))])),
        (array(&[2, 3], ty("<u2")), array(&[3, 2], ty("<u2"))),
        (array(&[0], ty("<u2")), array(&[0], ty(">u2"))),
        (array(&[u64::MAX, 2], ty("<u2")), array(&[u64::MAX, 2], ty(">u2"))),
        (Type::Float { size: 16, order: Order::Little }, ty("<f8")),
        (plain.clone(), ty("<u2")),
        (plain.clone(), compound(4, &[])),
        (plain.clone(), compound(4, &[("a", 3, ty("<u2"))])),
        (plain.clone(), compound(4, &[("a", usize::MAX, ty("<u2"))])),
        (plain.clone(), compound(4, &[("a", 0, ty("<u2")), ("b", 1, ty("<u2"))])),
        (plain, compound(4, &[("a", 0, ty("<u2")), ("a", 2, ty("<u2"))])),
    ] {
        assert!(Conversion::new(&a, &b, &host()).is_none(), "{a:?} to {b:?}");
        assert!(Conversion::new(&b, &a, &host()).is_none(), "{b:?} to {a:?}");
    }
    assert!(Conversion::new(&other(1), &other(1), &host()).unwrap().is_copy());
}

#[test]
fn strided_copies_of_every_size_touch_only_their_elements() {
    for size in 1..=70 {
        let src: Vec<u8> = (0..3 * (size + 1)).map(|i| i as u8).collect();
        let expected: Vec<u8> = src.chunks(size + 1).flat_map(|from| [&from[..size], &[OLD; 2]].concat()).collect();
        assert_eq!(run_strided(&Conversion::copy(size), &src, size + 1, size + 2), expected, "size {size}");
    }
}

#[test]
fn packed_and_strided_runs_equal_one_element_at_a_time() {
    let numbers: Vec<_> = ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"]
        .iter()
        .flat_map(|name| [ty(&format!("<{name}")), ty(&format!(">{name}"))])
        .collect();
    let mut pairs: Vec<_> = numbers.iter().flat_map(|a| numbers.iter().map(|b| (a.clone(), b.clone()))).collect();
    for len in [3, 20] {
        let (src, dst) = (array(&[len], ty(">f4")), array(&[len], ty("<f8")));
        pairs.push((
            compound(90, &[("a", 1, src.clone()), ("b", 85, ty("<i4"))]),
            compound(170, &[("a", 9, dst.clone()), ("b", 0, ty(">i8"))]),
        ));
        pairs.push((src, dst));
    }

    let mut random = fastrand::Rng::with_seed(518);
    for host in [host(), host_with((2, 2, 0), by_candidate(SOFT))] {
        for (src, dst) in &pairs {
            let conversion = Conversion::new(src, dst, &host).unwrap();
            for (src_gap, dst_gap) in [(0, 0), (random.usize(0..3), random.usize(0..3))] {
                let (src_stride, dst_stride) = (src.size() + src_gap, dst.size() + dst_gap);
                // More than a block, unaligned, and rich in special values.
                let byte = |_| [0, 0xff, 0x7f, random.u8(..), random.u8(..)][random.usize(0..5)];
                let input: Vec<u8> = (0..=300 * src_stride).map(byte).collect();
                let singly: Vec<u8> = input[1..]
                    .chunks(src_stride)
                    .flat_map(|one| run_strided(&conversion, one, src_stride, dst_stride))
                    .collect();
                assert_eq!(run_strided(&conversion, &input[1..], src_stride, dst_stride), singly, "{src:?} to {dst:?}");
            }
        }
    }
}

#[test]
fn changed_rounding_mode_is_reported_ignored_and_restored() {
    const TOWARD_ZERO: i32 = if cfg!(target_arch = "x86_64") { 0xc00 } else { 0xc0_0000 };
    unsafe extern "C" {
        fn fesetround(mode: i32) -> i32;
    }

    let rounding = Conversion::new(&ty("<u4"), &ty("<f4"), &host()).unwrap();
    let swapping = Conversion::new(&ty("<f4"), &ty(">f4"), &host()).unwrap();
    assert!(rounding.suits_this_thread());
    // SAFETY: no float is computed outside `run` until the mode is back to the default.
    unsafe { fesetround(TOWARD_ZERO) };
    let result = run(&rounding, &u32::MAX.to_le_bytes());
    let suits = [rounding.suits_this_thread(), swapping.suits_this_thread()];
    // SAFETY: restores the default.
    unsafe { fesetround(0) };
    assert_eq!(result, 4_294_967_296_f32.to_le_bytes());
    assert_eq!(suits, [false, true]);
}
