//! Files whose chunk index, chunks or filter parameters are wrong, read under caps on memory and CPU time.
//!
//! They have the oldest format, in which no checksum lets HDF5 notice the damage first.

use std::{
    fs,
    ops::Range,
    path::{Path, PathBuf},
    process::ExitStatus,
};

use Filter::{Deflate, Fletcher32, Shuffle};
use fastrand::Rng;

use super::process::*;
use crate::support::*;

/// Chunks along each axis, and elements along each axis of a chunk. All of them fit in one node of the B-tree.
const GRID: u64 = 8;
const SIDE: u64 = 16;
const CHUNK_BYTES: usize = 4 * 16 * 16;
/// The chunk that is damaged on purpose.
const VICTIM: u64 = 21;

/// A node of a version 1 B-tree has a header, and then a key and an address for each chunk.
const NODE_HEADER: usize = 24;
const ENTRY: usize = 40;
const SIZE_FIELD: usize = 0;
const COORDINATE_FIELDS: Range<usize> = 8..24;
/// One more coordinate, which is always zero and which HDF5's chunk iterator does not report.
const HIDDEN_FIELD: Range<usize> = 24..32;
const ADDRESS_FIELD: usize = 32;

/// How the connector comes to know where a chunk is.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Index,
    /// One chunk of many does not pay for an index, so HDF5 is asked for it.
    Lookup,
    /// The core driver has no descriptor to read from.
    Core,
}

impl Way {
    const ALL: [Self; 3] = [Self::Index, Self::Lookup, Self::Core];

    fn access(self) -> Access {
        match self {
            Self::Index => Access::direct(),
            Self::Lookup => Access::bypass("route=auto;nthreads=4;"),
            Self::Core => Access::direct().core(false),
        }
    }

    fn transfer(self, chunk: u64) -> Transfer {
        if self == Self::Lookup { Transfer::of(block(&origin(chunk), &[SIDE; 2])) } else { Transfer::whole() }
    }
}

/// With `route=auto` a handle's first small read is left to HDF5, so one is spent here, on a chunk other than the victim.
fn open(access: &Access, path: &Path, victim: u64) -> Dataset {
    let dataset = access.open(path).dataset(DATA);
    let _ = dataset.try_read(&Transfer::of(block(&origin((victim + 1) % (GRID * GRID)), &[1, 1])));
    dataset
}

fn origin(chunk: u64) -> [u64; 2] {
    [chunk / GRID * SIDE, chunk % GRID * SIDE]
}

/// The bytes of a file.
#[derive(Clone)]
struct Image(Vec<u8>);

impl Image {
    fn with(sandbox: &Sandbox, filters: &[Filter]) -> Self {
        let spec = Spec::ints(&[GRID * SIDE; 2]).chunked(&[SIDE; 2]).filtered(filters).with_fill_value();
        let path = sandbox.path("sound.h5");
        Access::native().format(H5F_LIBVER_EARLIEST).create(&path).create_dataset(DATA, &spec).populate();
        Self(fs::read(path).unwrap())
    }

    fn find(&self, text: &[u8]) -> usize {
        self.0.windows(text.len()).position(|window| window == text).unwrap()
    }

    fn node(&self) -> usize {
        self.find(b"TREE\x01\x00")
    }

    fn entry(&self, chunk: u64) -> usize {
        self.node() + NODE_HEADER + ENTRY * chunk as usize
    }

    fn stored(&self, chunk: u64) -> Range<usize> {
        let field = |offset| u32::from_le_bytes(*self.0[self.entry(chunk) + offset..].first_chunk().unwrap()) as usize;
        field(ADDRESS_FIELD)..field(ADDRESS_FIELD) + field(SIZE_FIELD)
    }

    fn patched(&self, at: usize, bytes: &[u8]) -> Self {
        let mut image = self.clone();
        image.0[at..][..bytes.len()].copy_from_slice(bytes);
        image
    }

    fn save(&self, sandbox: &Sandbox) -> PathBuf {
        let path = sandbox.path("damaged.h5");
        fs::write(&path, &self.0).unwrap();
        path
    }
}

fn cap_memory_and_time() {
    let mapped: u64 = status_field("/proc/self".as_ref(), "VmSize").parse().unwrap();
    limit(libc::RLIMIT_AS, (mapped << 10) + (1 << 30));
    limit(libc::RLIMIT_CPU, 10);
    limit(libc::RLIMIT_CORE, 0);
}

/// Sound chunks are read directly and by `way`, and the victim is an error that mentions `cause`.
#[track_caller]
fn assert_refused(path: &Path, way: Way, cause: &str, context: &str) {
    let check = Fork::run(|| {
        cap_memory_and_time();
        let sound =
            if way == Way::Lookup { way.transfer(0) } else { Transfer::of(block(&[0, 0], &[SIDE, GRID * SIDE])) };
        let expected = Access::native().open(path).dataset(DATA).read(&sound);
        let dataset = open(&way.access(), path, VICTIM);
        assert_same(&assert_direct(|| dataset.read(&sound)), &expected, "the sound chunks");
        drop(dataset);
        assert_eq!(statistics()["io_backend"] == "none", way == Way::Core);
        let error = open(&way.access(), path, VICTIM).try_read(&way.transfer(VICTIM)).map(drop).unwrap_err();
        error.assert_mentions(cause);
        let peak: u64 = status_field("/proc/self".as_ref(), "VmHWM").parse().unwrap();
        assert!(peak < 200 << 10, "{peak} KiB of memory were used");
    });
    check.assert_passes(&format!("{way:?}, {context}"));
}

/// One small unfiltered chunk, or any behind the core driver, is left to HDF5.
fn images_and_ways(sandbox: &Sandbox) -> Vec<(Image, Way)> {
    let compressed = Image::with(sandbox, &[Shuffle, Deflate(1)]);
    let mut all = Way::ALL.map(|way| (compressed.clone(), way)).to_vec();
    all.push((Image::with(sandbox, &[]), Way::Index));
    all
}

#[test]
fn a_chunk_past_the_end_of_the_file_is_an_error() {
    isolated(|sandbox| {
        for (image, way) in images_and_ways(sandbox) {
            let end = image.0.len() as u64;
            for address in [end - 10, end, 1 << 40, i64::MAX as u64 - 10, 1 << 63, u64::MAX - 10] {
                let path = image.patched(image.entry(VICTIM) + ADDRESS_FIELD, &address.to_le_bytes()).save(sandbox);
                assert_refused(&path, way, "end of the file", &format!("address {address}"));
            }
        }
    });
}

#[test]
fn an_absurd_stored_size_is_refused_before_memory_is_taken() {
    isolated(|sandbox| {
        for (image, way) in images_and_ways(sandbox) {
            for size in [image.0.len() as u32, 900 << 20, i32::MAX as u32, u32::MAX] {
                let path = image.patched(image.entry(VICTIM) + SIZE_FIELD, &size.to_le_bytes()).save(sandbox);
                assert_refused(&path, way, &size.to_string(), &format!("size {size}"));
            }
        }
    });
}

/// What `filters` make of `bytes`.
fn encoded(sandbox: &Sandbox, filters: &[Filter], bytes: &[u8]) -> RawChunk {
    let shape = [bytes.len() as u64];
    let spec = Spec::new(*H5T_NATIVE_UINT8, &shape).chunked(&shape).filtered(filters);
    let dataset = Access::native().create(&sandbox.path("encoded.h5")).create_dataset(DATA, &spec);
    dataset.write(&Transfer::whole(), bytes);
    dataset.read_chunk(&[0])
}

#[test]
fn a_chunk_that_decodes_short_or_far_too_long_is_an_error() {
    isolated(|sandbox| {
        // Deflating twice gets a bomb of 16 MiB into a hundred bytes or so.
        let filters = [Deflate(6), Deflate(6)];
        for length in [1, CHUNK_BYTES - 1, 2 << 20, 16 << 20] {
            let chunk = encoded(sandbox, &filters, &vec![0; length]);
            assert!(chunk.bytes.len() < CHUNK_BYTES);
            let path = Image::with(sandbox, &filters).save(sandbox);
            Access::native().open_writable(&path).dataset(DATA).write_chunk(&origin(VICTIM), &chunk);
            for way in Way::ALL {
                assert_refused(&path, way, "32, 80", &format!("{length} bytes"));
            }
        }
    });
}

#[derive(Debug, PartialEq)]
enum Outcome {
    Data(Vec<u8>),
    Error,
    Death(ExitStatus),
}

/// Reads in a process of its own, because HDF5 itself may crash on a damaged file.
fn outcome(path: &Path, access: &Access, way: Way, victim: u64) -> (Outcome, bool) {
    let report = path.with_extension("outcome");
    let reader = Fork::run(|| {
        cap_memory_and_time();
        let dataset = open(access, path, victim);
        let (read, counts) = counted(|| dataset.try_read(&way.transfer(victim)));
        fs::write(&report, [&[u8::from(counts.is_direct())], &read.unwrap_or_default()[..]].concat()).unwrap();
    });
    let status = reader.wait();
    if !status.success() {
        return (Outcome::Death(status), false);
    }
    let report = fs::read(report).unwrap();
    (if report.len() == 1 { Outcome::Error } else { Outcome::Data(report[1..].to_vec()) }, report[0] == 1)
}

#[test]
fn a_chunk_that_is_padded_or_decodes_a_little_too_long_gets_the_verdict_of_the_host() {
    isolated(|sandbox| {
        let filters = [Deflate(6)];
        let long = [1, 12, 3000].map(|more| encoded(sandbox, &filters, &sample(1, CHUNK_BYTES + more)));
        let padded = [2000, 16_000, 1 << 20].map(|length| {
            let mut chunk = encoded(sandbox, &filters, &sample(1, CHUNK_BYTES));
            chunk.bytes.resize(length, 0);
            chunk
        });
        for (index, chunk) in long.iter().chain(&padded).enumerate() {
            let path = Image::with(sandbox, &filters).save(sandbox);
            Access::native().open_writable(&path).dataset(DATA).write_chunk(&origin(VICTIM), chunk);
            for way in Way::ALL {
                let (expected, _) = outcome(&path, &Access::native(), way, VICTIM);
                assert!(index < long.len() || matches!(expected, Outcome::Data(_)), "HDF5 reads a padded chunk");
                assert!(outcome(&path, &way.access(), way, VICTIM).0 == expected, "{way:?}, chunk {index}");
            }
        }
    });
}

#[test]
fn bad_filter_parameters_give_the_native_result() {
    isolated(|sandbox| {
        let image = Image::with(sandbox, &[Shuffle, Deflate(1)]);
        // The one parameter of each filter follows its name.
        let (width, level) = (image.find(b"shuffle\0") + 8, image.find(b"deflate\0") + 8);
        let widths = [0, 1, 3, 1024, 1025, u32::MAX].map(|value| (width, value, value > 0));
        for (at, value, is_direct) in widths.into_iter().chain([(level, 10, false), (level, u32::MAX, false)]) {
            let path = image.patched(at, &value.to_le_bytes()).save(sandbox);
            for way in Way::ALL {
                let (expected, _) = outcome(&path, &Access::native(), way, VICTIM);
                let actual = outcome(&path, &way.access(), way, VICTIM);
                assert!(actual == (expected, is_direct), "{way:?}, {value} at byte {at}");
            }
        }
    });
}

/// For each seed, changes one byte of the `region` that belongs to a chunk.
fn assert_flips_are_harmless(count: u64, region: fn(&Image, u64, &mut Rng) -> Range<usize>) {
    let seeds = random::seeds(count);
    let (range, seconds) = (format!("{seeds:?}"), WATCHDOG_SECONDS + (seeds.end - seeds.start) as c_uint / 2);
    isolated_with(&[("H5API_TESTS_SEEDS", &range)], seconds, |sandbox| {
        // Deflate has a checksum of its own, so only the last shows whether we check Fletcher32's.
        let pipelines: [&[Filter]; 5] =
            [&[], &[Shuffle], &[Shuffle, Deflate(1)], &[Deflate(1), Fletcher32], &[Fletcher32]];
        let images = pipelines.map(|filters| Image::with(sandbox, filters));
        let (native, accesses) = (Access::native(), Way::ALL.map(Way::access));
        let (mut failures, mut direct_reads) = (Vec::new(), 0);
        statistics();
        for seed in seeds {
            let mut rng = Rng::with_seed(seed);
            let (pipeline, chunk) = (rng.usize(..images.len()), rng.u64(..GRID * GRID));
            let (image, way) = (&images[pipeline], if pipeline == 0 { 0 } else { rng.usize(..3) });
            let (entry, region) = (image.entry(chunk), region(image, chunk, &mut rng));
            let at = rng.usize(region);
            let flip = if rng.bool() { 1 << rng.u8(..8) } else { rng.u8(1..) };
            let path = image.patched(at, &[image.0[at] ^ flip]).save(sandbox);

            let (actual, is_direct) = outcome(&path, &accesses[way], Way::ALL[way], chunk);
            let failure = match (actual, outcome(&path, &native, Way::ALL[way], chunk).0) {
                (Outcome::Death(_), Outcome::Death(_)) => continue,
                (Outcome::Death(status), _) => status.to_string(),
                (Outcome::Data(actual), Outcome::Data(expected)) if is_direct && actual != expected => {
                    "other data".into()
                }
                (Outcome::Data(_), Outcome::Error) => "data where HDF5 gives an error".into(),
                _ => {
                    direct_reads += u32::from(is_direct);
                    continue;
                }
            };
            let (filters, way, offset) = (pipelines[pipeline], Way::ALL[way], at as isize - entry as isize);
            failures
                .push(format!("seed {seed}: {failure}; {filters:?}, {way:?}, chunk {chunk}, entry{offset:+} ^ {flip}"));
        }
        assert!(failures.is_empty(), "{failures:#?}");
        assert!(direct_reads > 0, "no read went direct");
    });
}

#[test]
fn flipped_bytes_in_chunks_and_their_index_cause_no_crash_and_no_data_that_differs_from_native() {
    assert_flips_are_harmless(120, |image, chunk, rng| {
        let (node, entry) = (image.node(), image.entry(chunk));
        match rng.u8(..7) {
            0 => node + 4..node + NODE_HEADER,
            1 | 2 => entry..entry + COORDINATE_FIELDS.start,
            3 | 4 => entry + ADDRESS_FIELD..entry + ENTRY,
            _ => image.stored(chunk),
        }
    });
}

/// HDF5 searches the tree for each chunk, whereas an index comes from a walk over all of it.
#[test]
fn flipped_coordinates_in_the_index_give_no_data_that_differs_from_native() {
    assert_flips_are_harmless(60, |image, chunk, _| {
        image.entry(chunk) + COORDINATE_FIELDS.start..image.entry(chunk) + COORDINATE_FIELDS.end
    });
}

#[test]
fn a_flipped_hidden_coordinate_gives_no_data_that_differs_from_native() {
    assert_flips_are_harmless(30, |image, chunk, _| {
        image.entry(chunk) + HIDDEN_FIELD.start..image.entry(chunk) + HIDDEN_FIELD.end
    });
}
