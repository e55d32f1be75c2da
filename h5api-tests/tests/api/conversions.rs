//! Type conversion on the workers, bit for bit as HDF5 does it.

use std::slice;

use crate::support::*;

/// Values around each power of two, where integers overflow and floats round.
fn edge_integers() -> Vec<i128> {
    let near = |power: u32| [-3, -1, 0, 1, 3].map(|step| (1_i128 << power) + step);
    let ties =
        |power: u32| [24, 53].map(|bits| [1, 3].map(|odd| (1_i128 << power) + (odd << power.saturating_sub(bits))));
    let mut values: Vec<_> = [0, 7, 8, 15, 16, 24, 25, 31, 32, 53, 54, 63, 64].into_iter().flat_map(near).collect();
    values
        .extend([26, 30, 31, 55, 62, 63].into_iter().flat_map(ties).flatten().flat_map(|tie| [tie - 1, tie, tie + 1]));
    values.iter().flat_map(|&value| [value, -value]).collect()
}

fn edge_floats() -> Vec<f64> {
    let (largest, smallest) = (f64::from(f32::MAX), f64::from(f32::from_bits(1)));
    let mut values = vec![0.0, 0.49, 0.5, 0.99, 1.5, 2.5, 127.5, 255.5, 65_535.5, 1e30, 1e300, f64::MAX];
    values.extend([largest, largest.next_up(), largest * (1.0 + 2e-8), largest * (1.0 + 4e-8), f64::INFINITY]);
    values.extend([smallest, smallest / 2.0, smallest * 0.75, smallest * 1.5, 1e-40, f32::MIN_POSITIVE.into()]);
    values.extend([5e-324, f64::MIN_POSITIVE, 1.0 + f64::from(f32::EPSILON) / 2.0, 2.0_f64.next_down(), f64::NAN]);
    values.extend(edge_integers().iter().map(|&value| value as f64));
    values.iter().flat_map(|&value| [value, -value]).collect()
}

/// Edge values of a numeric type, in its own bytes.
fn edge_values(datatype: hid_t) -> Vec<u8> {
    let size = types::size(datatype);
    let bits: Vec<u64> = match (unsafe { H5Tget_class(datatype) }, size) {
        // Each list of floats ends with a signalling NaN and one with a payload.
        (H5T_FLOAT, 4) => {
            let narrowed = edge_floats().into_iter().map(|value| (value as f32).to_bits().into());
            narrowed.chain([0x7f80_0001, 0xffc1_2345]).collect()
        }
        (H5T_FLOAT, _) => {
            edge_floats().into_iter().map(f64::to_bits).chain([0x7ff0_0000_0000_0001, 0xfff8_1234_5678_9abc]).collect()
        }
        _ => edge_integers().into_iter().map(|value| value as u64).collect(),
    };
    let big_endian = unsafe { H5Tget_order(datatype) } == H5T_ORDER_BE;
    let bytes = |bits: u64| {
        if big_endian { bits.to_be_bytes()[8 - size..].to_vec() } else { bits.to_le_bytes()[..size].to_vec() }
    };
    bits.into_iter().flat_map(bytes).collect()
}

/// Has `convert` turn edge values of each type into each other type, and reports all the pairs that go wrong.
fn assert_every_pair_matches(convert: impl Fn(&File, &str, &Spec, &[u8], hid_t) -> Vec<u8>) {
    let sandbox = Sandbox::new();
    let (ours, theirs) =
        (Access::direct().create(&sandbox.path("ours.h5")), Access::native().create(&sandbox.path("theirs.h5")));
    let mut faults = Vec::new();
    for (source_name, source) in types::numeric() {
        let (values, source_size) = (edge_values(source), types::size(source));
        let spec = Spec::new(source, &[(values.len() / source_size) as u64]);
        for (target_name, target) in types::numeric() {
            let pair = format!("{source_name} to {target_name}");
            let (actual, counts) = counted(|| convert(&ours, &pair, &spec, &values, target));
            let expected = convert(&theirs, &pair, &spec, &values, target);
            let size = types::size(target);
            let mut results = values.chunks(source_size).zip(actual.chunks(size).zip(expected.chunks(size)));
            if let Some((value, (actual, expected))) = results.find(|(_, (actual, expected))| actual != expected) {
                faults.push(format!("{pair}: {value:02x?} gave {actual:02x?}, natively {expected:02x?}"));
            } else if !counts.is_direct() && types::converts_directly(source, target) {
                faults.push(format!("{pair}: went native for {:?}", counts.reasons));
            }
        }
    }
    assert!(faults.is_empty(), "{} pairs went wrong:\n{}", faults.len(), faults.join("\n"));
}

#[test]
fn every_numeric_pair_is_read_as_natively() {
    assert_every_pair_matches(|file, name, source, values, target| {
        let dataset = file.create_dataset(name, source);
        dataset.write(&Transfer::whole(), values);
        dataset.read(&Transfer::whole().typed(target))
    });
}

#[test]
fn every_numeric_pair_is_written_as_natively() {
    assert_every_pair_matches(|file, name, source, values, target| {
        let dataset = file.create_dataset(name, &Spec::new(target, &source.shape));
        dataset.write(&Transfer::whole().typed(source.datatype), values);
        dataset.read_all()
    });
}

fn transfers(memory_type: hid_t) -> [Transfer; 2] {
    let scattered = Transfer::of(strided(&[1, 2], &[3, 4], &[9, 8], &[2, 3])).memory(Memory::LikeFile);
    [Transfer::whole(), scattered].map(|transfer| transfer.typed(memory_type))
}

#[track_caller]
fn assert_converts_directly(sandbox: &Sandbox, stored: hid_t, in_memory: hid_t) {
    let [contiguous, chunked, compressed] = Spec::new(stored, &[30, 40]).with_fill_value().in_each_layout(&[8, 11]);
    for spec in [contiguous.allocation(H5D_ALLOC_TIME_EARLY), chunked, compressed] {
        sandbox.assert_reads_match(&spec, &transfers(in_memory));
        sandbox.assert_writes_match(&spec, &transfers(in_memory));
    }
}

#[test]
fn conversion_combines_with_selections_and_filters() {
    let sandbox = Sandbox::new();
    assert_converts_directly(&sandbox, *H5T_STD_I16BE, *H5T_NATIVE_DOUBLE);
    assert_converts_directly(&sandbox, *H5T_STD_I64LE, *H5T_NATIVE_UINT8);
}

#[test]
fn megabytes_are_converted_in_pieces() {
    let sandbox = Sandbox::new();
    let widened = Transfer::whole().typed(*H5T_NATIVE_DOUBLE);
    for spec in Spec::new(*H5T_NATIVE_INT16, &[1001, 1003]).in_each_layout(&[300, 1003]) {
        sandbox.assert_reads_match(&spec, slice::from_ref(&widened));
        sandbox.assert_write_matches_by(Route::Direct, &Access::direct(), &spec, Before::Empty, &widened);
    }
}

/// It has no padding, whose bytes HDF5 leaves undefined in a converted write.
fn record() -> Id {
    let name = types::string(5);
    let members =
        [("id", 0, *H5T_STD_I32LE), ("x", 4, *H5T_IEEE_F64LE), ("name", 12, *name), ("n", 17, *H5T_STD_U16BE)];
    types::compound(19, &members)
}

#[test]
fn a_subset_of_members_leaves_the_others_alone() {
    let sandbox = Sandbox::new();
    let leading = types::compound(12, &[("id", 0, *H5T_STD_I32LE), ("x", 4, *H5T_IEEE_F64LE)]);
    let inner = types::compound(5, &[("name", 0, *types::string(5))]);
    for subset in [leading, inner] {
        assert_converts_directly(&sandbox, *record(), *subset);
    }
}

#[test]
fn members_are_matched_by_name_and_converted() {
    let sandbox = Sandbox::new();
    let name = types::string(5);
    let members =
        [("n", 0, *H5T_IEEE_F32LE), ("name", 4, *name), ("x", 16, *H5T_IEEE_F64BE), ("id", 26, *H5T_STD_I8LE)];
    assert_converts_directly(&sandbox, *record(), *types::compound(32, &members));
}

#[test]
fn members_that_the_file_lacks_keep_their_values() {
    let sandbox = Sandbox::new();
    let members = [("extra", 0, *H5T_STD_I64LE), ("x", 8, *H5T_IEEE_F64LE), ("more", 16, *H5T_STD_U8LE)];
    assert_converts_directly(&sandbox, *record(), *types::compound(24, &members));
}

#[test]
fn nested_members_are_converted() {
    let sandbox = Sandbox::new();
    let stored = types::compound(21, &[("tag", 0, *H5T_STD_I16LE), ("record", 2, *record())]);
    let part = types::compound(12, &[("n", 0, *H5T_STD_I32LE), ("id", 4, *H5T_STD_I64LE)]);
    assert_converts_directly(
        &sandbox,
        *stored,
        *types::compound(16, &[("record", 0, *part), ("tag", 12, *H5T_STD_I32BE)]),
    );
}

#[test]
fn unusual_types_are_converted_natively() {
    let sandbox = Sandbox::new();
    let other_bias = Id(h5!(H5Tcopy(*H5T_IEEE_F32LE)));
    h5!(H5Tset_ebias(*other_bias, 120));
    let (route, spec, transfers) =
        (Route::Native("conversion"), Spec::new(*other_bias, &[30, 40]), transfers(*H5T_NATIVE_FLOAT));
    assert_reads_match_by(route, &Access::direct(), &sandbox.file_with(&spec), &transfers);
    sandbox.assert_write_matches_by(route, &Access::direct(), &spec, Before::Populated, &transfers[1]);
}

#[test]
fn a_conversion_callback_is_called() {
    extern "C" fn mark(
        _: H5T_conv_except_t,
        _: hid_t,
        _: hid_t,
        _: *mut c_void,
        to: *mut c_void,
        _: *mut c_void,
    ) -> H5T_conv_ret_t {
        unsafe { to.cast::<u8>().write(42) };
        H5T_conv_ret_t::H5T_CONV_HANDLED
    }

    let sandbox = Sandbox::new();
    let dxpl = Id::list(*H5P_CLS_DATASET_XFER);
    h5!(H5Pset_type_conv_cb(*dxpl, Some(mark), null_mut()));
    let file = Access::direct().create(&sandbox.path("callback.h5"));
    let (values, hooked) = ([7, 1000, -1000].map(i32::to_ne_bytes).concat(), Transfer::whole().using(&dxpl));

    let wide = file.create_dataset("wide", &Spec::ints(&[3]));
    wide.write(&Transfer::whole(), &values);
    assert_eq!(
        assert_native("conversion_callback", || wide.read(&hooked.clone().typed(*H5T_NATIVE_INT8))),
        [7, 42, 42]
    );

    let narrow = file.create_dataset("narrow", &Spec::new(*H5T_NATIVE_INT8, &[3]));
    assert_native("conversion_callback", || narrow.write(&hooked.typed(*H5T_NATIVE_INT32), &values));
    assert_eq!(narrow.read_all(), [7, 42, 42]);
}

#[test]
fn integers_of_odd_precision_convert_as_natively() {
    let sandbox = Sandbox::new();
    for seed in random::seeds(60) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let integers = &types::numeric()[..16];
        let odd = |rng: &mut fastrand::Rng| {
            let odd = Id(h5!(H5Tcopy(rng.choice(integers).unwrap().1)));
            let bits = 8 * types::size(*odd);
            let precision = rng.usize(2..bits);
            h5!(H5Tset_precision(*odd, precision));
            h5!(H5Tset_offset(*odd, rng.usize(..=bits - precision)));
            odd
        };
        let (stored, other) = (odd(rng), odd(rng));
        println!("seed {seed}");
        let spec = Spec::new(*stored, &[3000]).chunked(&[1000]);
        for memory in [*other, rng.choice(integers).unwrap().1] {
            let is_swap = unsafe {
                H5Tget_order(*stored) != H5Tget_order(memory) && H5Tget_offset(*stored) + H5Tget_offset(memory) == 0
            };
            let route = if is_swap && types::size(*stored) == types::size(memory) {
                Route::Native("conversion")
            } else {
                Route::Direct
            };
            let transfer = Transfer::whole().typed(memory);
            assert_reads_match_by(route, &Access::direct(), &sandbox.file_with(&spec), std::slice::from_ref(&transfer));
            sandbox.assert_write_matches_by(route, &Access::direct(), &spec, Before::Empty, &transfer);
        }
    }
}
