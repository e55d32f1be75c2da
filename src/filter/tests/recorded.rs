//! Against chunks of the real filters that we do not link, which `recorded.py` has recorded.

use super::*;

pub(super) struct Record {
    pub(super) spec: FilterSpec,
    pub(super) written: Vec<u8>,
    pub(super) stored: Vec<u8>,
    read: Vec<u8>,
}

pub(super) fn records() -> Vec<Record> {
    let bytes = |hex: &str| (0..hex.len() / 2).map(|at| u8::from_str_radix(&hex[2 * at..][..2], 16).unwrap()).collect();
    let record = |line: &str| {
        let fields: Vec<_> = line.split(' ').collect();
        let params: Vec<_> = fields[1].split(',').map(|param| param.parse().unwrap()).collect();
        let (written, stored, read) = (bytes(fields[2]), bytes(fields[3]), bytes(fields.get(4).unwrap_or(&fields[2])));
        Record { spec: optional(fields[0].parse().unwrap(), &params), written, stored, read }
    };
    include_str!("recorded.txt").lines().map(record).collect()
}

fn records_of(ids: &[u32]) -> Vec<Record> {
    let records: Vec<_> = records().into_iter().filter(|record| ids.contains(&record.spec.id)).collect();
    assert!(ids.iter().all(|&id| records.iter().any(|record| record.spec.id == id)));
    records
}

#[test]
fn chunks_decode_to_what_hdf5_reads_and_only_lossy_ones_have_changed() {
    for Record { spec, written, stored, read } in records_of(&[SZIP, N_BIT, SCALE_OFFSET, ZFP, BLOSC2]) {
        let specs = [spec];
        let pipeline = Pipeline::new(&specs, read.len()).unwrap_or_else(|error| panic!("{specs:?}: {error}"));
        assert!(pipeline.is_lossy() || read == written, "{specs:?}");
        assert_eq!(decode(&specs, &stored, read.len()), Ok(read), "{specs:?}");
    }
}

#[test]
fn n_bit_and_scale_offset_store_the_bytes_that_hdf5_stores() {
    for Record { spec, written, mut stored, .. } in records_of(&[N_BIT, SCALE_OFFSET]) {
        if spec.id == SCALE_OFFSET && spec.params[3] == 1 && !cfg!(target_arch = "x86_64") {
            continue;
        }
        let (ours, mask) = encode(std::slice::from_ref(&spec), &written).unwrap();
        if spec.id == SCALE_OFFSET && stored.len() == 21 + written.len() && u32::from(stored[0]) == 8 * spec.params[4] {
            // Nothing reads the least value of a chunk that is not packed.
            stored[5..13].copy_from_slice(&ours[5..13]);
        }
        assert_eq!((ours, mask), (stored, 0), "{spec:?} on {written:02x?}");
    }
}

#[test]
fn szip_is_as_short_as_libaec() {
    for Record { spec, written, stored, .. } in records_of(&[SZIP]) {
        let (ours, mask) = encode(std::slice::from_ref(&spec), &written).unwrap();
        assert!(mask == 0 && (ours.len() <= stored.len() || stored.len() >= written.len()), "{spec:?}");
    }
}

#[test]
fn floats_that_begin_with_no_number_are_stored_whole() {
    let plain = [f32::NAN, 1.25, 3.0].map(f32::to_le_bytes).concat();
    let specs = [scale_offset(2, [3, 1, 4])];
    if cfg!(target_arch = "x86_64") {
        assert_eq!(decode(&specs, &encode(&specs, &plain).unwrap().0, plain.len()), Ok(plain));
    }
}

/// For a number of elements of a class and a size.
fn scale_offset(factor: u32, [elements, class, size]: [u32; 3]) -> FilterSpec {
    let mut params = vec![2 - 2 * class, factor, elements, class, size, 1, 0, 1];
    params.resize(20, 0);
    optional(SCALE_OFFSET, &params)
}

#[test]
fn pipelines_are_lossy_exactly_if_bytes_can_change() {
    let (integers, sum) = (|bits| scale_offset(bits, [16, 0, 4]), mandatory(FLETCHER32, &[]));
    let n_bit = |keeps_all, precision| optional(N_BIT, &[8, keeps_all, 16, 1, 4, 0, precision, 0]);
    for (specs, is_lossy, can_encode) in [
        (vec![integers(0)], false, true),
        (vec![integers(32)], false, true),
        (vec![integers(31)], true, true),
        (vec![scale_offset(0, [16, 1, 4])], true, cfg!(target_arch = "x86_64")),
        (vec![optional(SHUFFLE, &[4]), integers(0), sum.clone()], false, true),
        (vec![sum, integers(0)], true, false),
        (vec![n_bit(1, 32)], false, true),
        (vec![n_bit(0, 31)], true, true),
        (vec![optional(SZIP, &[169, 8, 16, 32])], false, true),
        (vec![optional(SZIP, &[169, 8, 12, 32])], true, false),
        (vec![optional(BLOSC2, &[1, 0, 4, 64, 5, 2, 1])], false, true),
        (vec![optional(BLOSC2, &[1, 0, 4, 64, 5, 4, 1])], true, false),
    ] {
        let pipeline = Pipeline::new(&specs, 64).unwrap();
        assert_eq!((pipeline.is_lossy(), pipeline.can_encode()), (is_lossy, can_encode), "{specs:?}");
    }
}
