//! Conversions of fixed strings, enumerations and bitfields.

use hdf5_metno_sys::h5t::H5T_str_t::{self, H5T_STR_NULLPAD, H5T_STR_NULLTERM, H5T_STR_SPACEPAD};

use crate::support::*;

const SHAPE: [u64; 2] = [30, 40];

fn text(length: usize, padding: H5T_str_t) -> Id {
    let text = types::string(length);
    h5!(H5Tset_strpad(*text, padding));
    text
}

/// Each value is given by its first byte.
fn labels(base: hid_t, members: &[(&str, u8)]) -> Id {
    let labels = Id(h5!(H5Tenum_create(base)));
    for &(name, byte) in members {
        let mut value = [0; 8];
        value[0] = byte;
        h5!(H5Tenum_insert(*labels, c_string(name).as_ptr(), value.as_ptr().cast()));
    }
    labels
}

/// Elements that are mostly zeros and spaces, so that texts end everywhere and values often have a name.
fn elements(datatype: hid_t, seed: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let bytes = [0, 0, 0, 0, 0, 0, b' ', b' ', 1, 2, b'x', 0xff];
    std::iter::repeat_with(|| bytes[rng.usize(..bytes.len())]).take(1200 * types::size(datatype)).collect()
}

/// Converts by reading and by writing, in each layout, and gives all results.
fn conversions(access: &Access, sandbox: &Sandbox, (source, target): (hid_t, hid_t)) -> Vec<Vec<u8>> {
    let (file, values) = (access.create(&sandbox.path("converted.h5")), elements(source, 1));
    let scattered = Transfer::of(strided(&[1, 2], &[3, 4], &[9, 8], &[2, 3])).memory(Memory::LikeFile);
    let mut results = Vec::new();
    for (index, spec) in Spec::new(source, &SHAPE).in_each_layout(&[10, 20]).into_iter().enumerate() {
        let stored = file.create_dataset(&format!("source {index}"), &spec);
        stored.write(&Transfer::whole(), &values);
        results.extend([Transfer::whole(), scattered.clone()].map(|read| stored.read(&read.typed(target))));
    }
    for (index, spec) in Spec::new(target, &SHAPE).in_each_layout(&[10, 20]).into_iter().enumerate() {
        let stored = file.create_dataset(&format!("target {index}"), &spec);
        stored.write(&Transfer::whole().typed(source), &values);
        results.push(stored.read_all());
    }
    results
}

#[track_caller]
fn assert_converts_directly(sandbox: &Sandbox, pair: (hid_t, hid_t), context: &str) {
    let expected = conversions(&Access::native(), sandbox, pair);
    let actual = Route::Direct.assert(context, || conversions(&Access::direct(), sandbox, pair));
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        assert_same(actual, &expected, &format!("{context}, result {index}"));
    }
}

#[test]
fn strings_take_any_size_and_padding() {
    let sandbox = Sandbox::new();
    let kinds = [1, 3, 11].map(|size| [H5T_STR_NULLTERM, H5T_STR_NULLPAD, H5T_STR_SPACEPAD].map(|pad| (size, pad)));
    for from in kinds.as_flattened() {
        for to in kinds.as_flattened() {
            let (source, target) = (text(from.0, from.1), text(to.0, to.1));
            assert_converts_directly(&sandbox, (*source, *target), &format!("{from:?} to {to:?}"));
        }
    }
}

#[test]
fn bitfields_are_cut_extended_and_swapped() {
    let sandbox = Sandbox::new();
    let kinds =
        [*H5T_STD_B8LE, *H5T_STD_B8BE, *H5T_STD_B16BE, *H5T_STD_B32LE, *H5T_STD_B32BE, *H5T_STD_B64LE, *H5T_STD_B64BE];
    for (from, source) in kinds.into_iter().enumerate() {
        for (to, target) in kinds.into_iter().enumerate() {
            assert_converts_directly(&sandbox, (source, target), &format!("{from} to {to}"));
        }
    }
}

#[test]
fn enumerations_go_by_name_or_become_numbers() {
    let sandbox = Sandbox::new();
    let bases = [*H5T_STD_I8LE, *H5T_STD_U16BE, *H5T_STD_I32LE, *H5T_STD_U64LE];
    // HDF5 finds close values in a table, and others by searching.
    for members in [[("b", 0), ("c", 1), ("a", 2)], [("b", 1), ("c", 0xff), ("a", b' ')]] {
        for (from, base) in bases.into_iter().enumerate() {
            let source = labels(base, &members);
            let renumbered = bases.map(|base| labels(base, &[("a", 0), ("b", 7), ("c", 200)]));
            let targets = renumbered.iter().map(|labels| **labels).chain([base, *H5T_STD_I16LE, *H5T_IEEE_F64LE]);
            for (to, target) in targets.enumerate() {
                assert_converts_directly(&sandbox, (*source, target), &format!("{members:?}, {from} to {to}"));
            }
        }
    }
}

#[test]
fn members_and_arrays_of_them_are_converted() {
    let sandbox = Sandbox::new();
    let (kind, other) = (labels(*H5T_STD_I8LE, &[("a", 0), ("b", 1)]), labels(*H5T_STD_I16LE, &[("b", 0), ("a", 9)]));
    let names = [text(4, H5T_STR_NULLTERM), text(6, H5T_STR_SPACEPAD)].map(|name| types::array(*name, &[2]));
    let source = [("kind", 0, *kind), ("names", 1, *names[0]), ("flags", 9, *H5T_STD_B16BE), ("n", 11, *kind)];
    let target = [("n", 0, *H5T_STD_I32LE), ("flags", 4, *H5T_STD_B8LE), ("names", 5, *names[1]), ("kind", 17, *other)];
    assert_converts_directly(&sandbox, (*types::compound(12, &source), *types::compound(19, &target)), "records");
}

#[test]
fn missing_chunks_read_as_natively_where_zeros_would_change() {
    let sandbox = Sandbox::new();
    let pairs = [
        (text(5, H5T_STR_NULLPAD), text(5, H5T_STR_SPACEPAD)),
        (labels(*H5T_STD_I8LE, &[("a", 0)]), labels(*H5T_STD_I8LE, &[("a", 3)])),
        (labels(*H5T_STD_I8LE, &[("a", 3)]), labels(*H5T_STD_I8LE, &[("a", 0)])),
    ];
    for (source, target) in &pairs {
        let plain = Spec::new(**source, &SHAPE).chunked(&[10, 20]);
        let specs = [plain.clone(), plain.clone().with_fill_value(), plain.fill_time(H5D_FILL_TIME_NEVER)];
        for spec in specs.into_iter().flat_map(|spec| [spec.clone(), spec.compressed()]) {
            sandbox.assert_history_matches(|path, access| {
                let dataset = access.create(path).create_dataset(DATA, &spec);
                let read = Transfer::whole().typed(**target);
                let before = dataset.read(&read);
                dataset.write(
                    &Transfer::of(block(&[0, 0], &[10, 40])),
                    &elements(**source, 2)[..400 * types::size(**source)],
                );
                vec![before, dataset.read(&read)]
            });
        }
    }
}

#[test]
fn what_hdf5_refuses_or_mismatches_is_left_to_it() {
    let sandbox = Sandbox::new();
    let (few, more) = (labels(*H5T_STD_I8LE, &[("b", 0)]), labels(*H5T_STD_I8LE, &[("a", 1), ("b", 2)]));
    let unicode = types::string(4);
    h5!(H5Tset_cset(*unicode, H5T_cset_t::H5T_CSET_UTF8));
    let ascii = types::string(5);
    for (source, target) in [(*few, *more), (*H5T_STD_I8LE, *few), (*ascii, *unicode)] {
        let path = sandbox.file_with(&Spec::new(source, &SHAPE));
        let read = |access: Access| access.open(&path).dataset(DATA).try_read(&Transfer::whole().typed(target)).ok();
        assert_eq!(assert_native("conversion", || read(Access::direct())), read(Access::native()));
    }
}
