//! Reads of strings and sequences.

use std::path::Path;

use fastrand::Rng;

use crate::support::*;

/// A type in memory, as these tests make and take apart its elements.
#[derive(Clone, Debug)]
enum Kind {
    Number(hid_t),
    Text,
    Sequence(Box<Kind>),
    Pair(Box<Kind>),
    /// The names of its members, which have this many bytes after each.
    Record(Vec<(&'static str, Kind)>, usize),
}

impl Kind {
    fn any(rng: &mut Rng, depth: u32) -> Self {
        match rng.u8(u8::from(depth == 0)..if depth < 2 { 6 } else { 2 }) {
            0 => Self::Number(rng.choice([*H5T_STD_I16LE, *H5T_STD_U8LE, *H5T_STD_I64BE]).unwrap()),
            1 | 2 => Self::Text,
            3 => Self::Sequence(Self::any(rng, depth + 1).into()),
            4 => Self::Pair(Self::Text.into()),
            _ => Self::Record(
                vec![("a", Self::any(rng, depth + 1)), ("b", Self::Text), ("c", Self::any(rng, depth + 1))],
                rng.usize(..3),
            ),
        }
    }

    /// Another type that this one can be read as.
    fn variant(&self, rng: &mut Rng) -> Self {
        match self {
            Self::Number(_) => Self::Number(rng.choice([*H5T_NATIVE_INT32, *H5T_NATIVE_DOUBLE]).unwrap()),
            Self::Sequence(base) => Self::Sequence(base.variant(rng).into()),
            Self::Record(members, _) => {
                let mut members: Vec<_> = members.iter().map(|(name, kind)| (*name, kind.variant(rng))).collect();
                rng.shuffle(&mut members);
                members.truncate(rng.usize(1..4));
                Self::Record(members, rng.usize(..3))
            }
            _ => self.clone(),
        }
    }

    fn size(&self) -> usize {
        match self {
            Self::Number(number) => types::size(*number),
            Self::Text => 8,
            Self::Sequence(_) => 16,
            Self::Pair(base) => 2 * base.size(),
            Self::Record(members, gap) => members.iter().map(|(_, kind)| kind.size() + gap).sum(),
        }
    }

    fn datatype(&self) -> Id {
        match self {
            Self::Number(number) => Id(h5!(H5Tcopy(*number))),
            Self::Text => types::string(H5T_VARIABLE),
            Self::Sequence(base) => Id(h5!(H5Tvlen_create(*base.datatype()))),
            Self::Pair(base) => types::array(*base.datatype(), &[2]),
            Self::Record(members, gap) => {
                let record = types::compound(self.size(), &[]);
                members.iter().fold(0, |offset, (name, kind)| {
                    h5!(H5Tinsert(*record, c_string(name).as_ptr(), offset, *kind.datatype()));
                    offset + kind.size() + gap
                });
                record
            }
        }
    }

    /// Appends an element to `out`. `owned` keeps what it points to.
    fn make(&self, rng: &mut Rng, out: &mut Vec<u8>, owned: &mut Vec<Vec<u8>>) {
        let mut items = Vec::new();
        match self {
            Self::Number(_) => return out.extend((0..self.size()).map(|_| rng.u8(..))),
            Self::Pair(base) => return (0..2).for_each(|_| base.make(rng, out, owned)),
            Self::Record(members, gap) => {
                return members.iter().for_each(|(_, kind)| {
                    kind.make(rng, out, owned);
                    out.extend(vec![0; *gap]);
                });
            }
            Self::Text if rng.u8(..10) == 0 => return out.extend([0; 8]),
            Self::Text => {
                let len = if rng.u16(..500) == 0 { 70_000 } else { rng.usize(..30) };
                items = [vec![rng.u8(b'a'..=b'z'); len], vec![0]].concat();
            }
            Self::Sequence(base) => {
                let len = rng.usize(..4);
                (0..len).for_each(|_| base.make(rng, &mut items, owned));
                out.extend(len.to_ne_bytes());
            }
        }
        out.extend(items.as_ptr().expose_provenance().to_ne_bytes());
        owned.push(items);
    }

    /// Appends all that an element holds to `out`, and frees it as a program would. Gaps count outside sequences.
    fn take(&self, element: &[u8], has_gaps: bool, out: &mut Vec<u8>) {
        let word = |at: usize| usize::from_ne_bytes(element[at..at + 8].try_into().unwrap());
        match self {
            Self::Number(_) => out.extend(element),
            Self::Pair(base) => element.chunks(base.size()).for_each(|item| base.take(item, has_gaps, out)),
            Self::Record(members, gap) => {
                members.iter().fold(0, |offset, (_, kind)| {
                    kind.take(&element[offset..][..kind.size()], has_gaps, out);
                    out.extend(&element[offset + kind.size()..][..if has_gaps { *gap } else { 0 }]);
                    offset + kind.size() + gap
                });
            }
            Self::Text | Self::Sequence(_) => {
                let pointer = std::ptr::with_exposed_provenance_mut::<u8>(word(element.len() - 8));
                out.push(pointer.is_null().into());
                match self {
                    _ if pointer.is_null() => out.extend(element),
                    Self::Sequence(base) => {
                        out.extend(&element[..8]);
                        let items = unsafe { std::slice::from_raw_parts(pointer, word(0) * base.size()) };
                        items.chunks(base.size()).for_each(|item| base.take(item, false, out));
                    }
                    _ => out.extend(unsafe { CStr::from_ptr(pointer.cast()) }.to_bytes_with_nul()),
                }
                unsafe { libc::free(pointer.cast()) };
            }
        }
    }

    fn write(&self, dataset: &Dataset, selection: Selection, rng: &mut Rng) {
        let (mut bytes, mut owned, datatype) = (Vec::new(), Vec::new(), self.datatype());
        (0..selection.count(&dataset.shape())).for_each(|_| self.make(rng, &mut bytes, &mut owned));
        dataset.write(&Transfer::of(selection).typed(*datatype), &bytes);
    }

    /// Reads into zeros, so that elements which are not selected hold nothing. Gives the contents even after a failure.
    fn read(&self, dataset: &Dataset, transfer: &Transfer) -> (bool, Vec<u8>) {
        let datatype = self.datatype();
        let call = transfer.clone().typed(*datatype).arguments(dataset);
        let (mut buffer, mut out) = (vec![0_u8; call.buffer_bytes], Vec::new());
        let start = buffer.as_mut_ptr().cast();
        let outcome = try_h5!(H5Dread(*dataset.id, *datatype, call.memory_space, call.file_space, call.dxpl, start));
        buffer.chunks(self.size()).for_each(|element| self.take(element, true, &mut out));
        (outcome.inspect_err(|error| println!("{error:?}")).is_ok(), out)
    }
}

fn strings(sandbox: &Sandbox, adjust: impl FnOnce(Spec) -> Spec) -> std::path::PathBuf {
    let (path, datatype) = (sandbox.path("strings.h5"), Kind::Text.datatype());
    let dataset = Access::native().create(&path).create_dataset(DATA, &adjust(Spec::new(*datatype, &[20_000])));
    Kind::Text.write(&dataset, block(&[0], &[15_000]), &mut Rng::with_seed(1));
    path
}

#[track_caller]
fn assert_strings_match(route: Route, file: impl FnOnce() -> File, path: &Path, transfer: &Transfer) {
    let expected = Kind::Text.read(&Access::native().open(path).dataset(DATA), transfer);
    let dataset = file().dataset(DATA);
    assert!(expected.0 && route.assert("strings", || Kind::Text.read(&dataset, transfer)) == expected);
}

#[test]
fn random_types_and_selections_read_as_natively() {
    let (sandbox, mut direct, mut total) = (Sandbox::new(), 0, 0);
    for seed in random::seeds(100) {
        let (rng, path) = (&mut Rng::with_seed(seed), sandbox.path("sample.h5"));
        let (kind, shape) = (Kind::any(rng, 0), random::shape(rng));
        println!("seed {seed}: {kind:?}");
        let (datatype, fcpl) = (kind.datatype(), user_block(rng.choice([0, 0, 1024]).unwrap()));
        h5!(H5Pset_sizes(*fcpl, rng.choice([4, 8, 8]).unwrap(), rng.choice([4, 8, 8]).unwrap()));
        let chunk: Vec<_> = shape.iter().map(|&size| rng.u64(size.div_ceil(4)..=size)).collect();
        let plain = Spec::new(*datatype, &shape);
        let specs =
            [plain.clone(), plain.clone().chunked(&chunk), plain.chunked(&chunk).filtered(&[Filter::Deflate(1)])];
        let dataset = Access::native().create_with(&path, *fcpl).create_dataset(DATA, &rng.choice(specs).unwrap());
        for _ in 0..rng.u8(1..4) {
            kind.write(&dataset, if rng.bool() { Selection::All } else { random::slab(rng, &shape) }, rng);
        }
        drop(dataset);

        let any = |_| (if rng.bool() { kind.clone() } else { kind.variant(rng) }, random::transfer(rng, &shape));
        let reads: Vec<_> = (0..5).map(any).collect();
        let outcomes = |access: Access| {
            let dataset = access.open(&path).dataset(DATA);
            reads.iter().map(|(kind, transfer)| kind.read(&dataset, transfer)).collect::<Vec<_>>()
        };
        let (expected, (forced, counts)) = (outcomes(Access::native()), counted(|| outcomes(Access::direct())));
        for actual in [forced, outcomes(Access::by_default())] {
            for ((actual, expected), read) in actual.iter().zip(&expected).zip(&reads) {
                assert_eq!((actual.0, expected.0), (true, true), "{read:?}");
                assert_same(&actual.1, &expected.1, &format!("{read:?}"));
            }
        }
        assert!(counts.reasons.keys().all(|reason| ["selection", "unallocated"].contains(&&**reason)), "{counts:?}");
        (direct, total) = (direct + counts.direct(), total + reads.len() as u64);
    }
    assert!(10 * direct > 9 * total, "{direct} of {total} went direct");
}

#[test]
fn many_strings_go_direct_by_default_and_a_few_do_not() {
    let sandbox = Sandbox::new();
    for chunk in [None, Some(20_000), Some(1000)] {
        let path = strings(&sandbox, |spec| chunk.into_iter().fold(spec, |spec, len| spec.chunked(&[len])));
        let open = || Access::by_default().open(&path);
        assert_strings_match(Route::Direct, open, &path, &Transfer::whole());
        assert_strings_match(Route::Direct, open, &path, &Transfer::of(block(&[700], &[400])));
        assert_strings_match(Route::Native("small"), open, &path, &Transfer::of(block(&[700], &[4])));

        let expected = Kind::Text.read(&Access::native().open(&path).dataset(DATA), &Transfer::whole());
        let dataset = open().dataset(DATA);
        Kind::Text.read(&dataset, &Transfer::of(block(&[700], &[4])));
        assert!(
            assert_direct(|| Kind::Text.read(&dataset, &Transfer::whole())) == expected,
            "after HDF5 has cached a chunk"
        );
    }
}

#[test]
fn a_loop_over_strings_that_are_scattered_is_left_to_hdf5() {
    let sandbox = Sandbox::new();
    let dataset = Access::by_default().open(&strings(&sandbox, |spec| spec)).dataset(DATA);
    let column = |start| Kind::Text.read(&dataset, &Transfer::of(strided(&[start], &[50], &[300], &[1])));
    assert!(assert_direct(|| column(0)) == assert_native("native_cache", || column(0)));
    assert_direct(|| Kind::Text.read(&dataset, &Transfer::whole()));
}

#[test]
fn hdf5_reclaims_what_was_read_directly() {
    let sandbox = Sandbox::new();
    let dataset = Access::by_default().open(&strings(&sandbox, |spec| spec)).dataset(DATA);
    let mut pointers = assert_direct(|| dataset.read_all());
    assert!(pointers.iter().any(|&byte| byte != 0));
    let space = Selection::All.space(&[20_000]);
    h5!(H5Treclaim(*dataset.datatype(), *space, H5P_DEFAULT, pointers.as_mut_ptr().cast()));
}

#[test]
fn a_writable_file_an_allocator_and_a_needed_fill_value_are_left_to_hdf5() {
    unsafe extern "C" fn allocate(size: usize, calls: *mut c_void) -> *mut c_void {
        unsafe {
            *calls.cast::<usize>() += 1;
            libc::malloc(size)
        }
    }

    let sandbox = Sandbox::new();
    let with_fill: fn(hid_t) = |dcpl| {
        let value = c"none".as_ptr();
        h5!(H5Pset_fill_value(dcpl, *Kind::Text.datatype(), (&raw const value).cast()));
    };
    let path = strings(&sandbox, |spec| spec.chunked(&[1000]).adjusted(with_fill));
    let (open, written) = (|| Access::direct().open(&path), Transfer::of(block(&[0], &[15_000])));
    assert_strings_match(Route::Direct, open, &path, &written);
    assert_strings_match(Route::Native("variable_length"), || Access::direct().open_writable(&path), &path, &written);

    let (dxpl, mut calls) = (Id::list(*H5P_CLS_DATASET_XFER), 0_usize);
    h5!(H5Pset_vlen_mem_manager(*dxpl, Some(allocate), (&raw mut calls).cast(), None, null_mut()));
    assert_strings_match(Route::Native("variable_length"), open, &path, &written.using(&dxpl));
    assert!(calls > 20_000, "{calls}");

    // HDF5 puts the fill value in the heap first, which it cannot do in a read-only file.
    let expected = Kind::Text.read(&Access::native().open(&path).dataset(DATA), &Transfer::whole());
    assert!(assert_native("unallocated", || Kind::Text.read(&open().dataset(DATA), &Transfer::whole())) == expected);
}

#[test]
fn a_damaged_heap_gives_what_it_gives_natively() {
    let sandbox = Sandbox::new();
    let path = strings(&sandbox, |spec| spec);
    let sound = std::fs::read(&path).unwrap();
    let collections: Vec<_> = (0..sound.len() - 4).filter(|&at| sound[at..].starts_with(b"GCOL")).collect();
    let mut failures = 0;
    // The signature, the version, the top of the size, and the first object's number and size.
    for (offset, value) in [(1, b'x'), (4, 2), (13, 1), (17, 0x70), (28, 1)] {
        let mut damaged = sound.clone();
        damaged[collections[collections.len() / 2] + offset] = value;
        std::fs::write(&path, damaged).unwrap();
        let read = |access: Access| Kind::Text.read(&access.open(&path).dataset(DATA), &Transfer::whole());
        let (expected, (actual, counts)) = (read(Access::native()), counted(|| read(Access::by_default())));
        assert!(actual == expected && counts.direct() == 1, "damage at {offset}");
        failures += u32::from(!expected.0);
    }
    assert!(failures >= 4);
}
