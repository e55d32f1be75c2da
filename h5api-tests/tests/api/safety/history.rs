//! Random histories of a large dataset under the default settings, with faults at random steps.
//!
//! Each runs natively first, which shows that the model promises no more than HDF5 keeps. Where HDF5 2.2 itself loses
//! contiguous data after a full disk, the history is left out.

use std::{fs, path::Path};

use fastrand::Rng;

use super::{killed_after, on_a_full_disk};
use crate::faults::process::{Fork, set_watchdog};
use crate::support::*;

/// Rows that are evenly spaced, and a range of columns.
#[derive(Clone, Copy, Debug)]
struct Area {
    row: u64,
    stride: u64,
    rows: u64,
    column: u64,
    columns: u64,
}

impl Area {
    fn of_rows(row: u64, rows: u64, columns: u64) -> Self {
        Self { row, stride: 1, rows, column: 0, columns }
    }

    fn transfer(self) -> Transfer {
        let selection = strided(&[self.row, self.column], &[self.stride, 1], &[self.rows, self.columns], &[1, 1]);
        Transfer::of(selection).in_memory(&[self.rows, self.columns], Selection::All)
    }

    /// Where each row is in an array of `width` columns, in bytes.
    fn runs(self, width: u64) -> impl Iterator<Item = std::ops::Range<usize>> {
        let start = move |index| 4 * ((self.row + index * self.stride) * width + self.column) as usize;
        (0..self.rows).map(move |index| start(index)..start(index) + 4 * self.columns as usize)
    }

    /// Zeros, noise, or something between that barely compresses.
    fn data(self, seed: u64) -> Vec<u8> {
        let mut bytes = sample(seed, 4 * (self.rows * self.columns) as usize);
        match seed % 4 {
            0 => bytes.fill(seed as u8),
            1 => bytes = noise(seed, bytes.len()),
            _ => {}
        }
        bytes
    }
}

fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut tile = vec![0; length.min(70_001)];
    Rng::with_seed(seed).fill(&mut tile);
    let mut bytes = tile.repeat(length.div_ceil(tile.len()));
    bytes.truncate(length);
    bytes
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// It may reach past the last row, and then appends.
    Write {
        area: Area,
        seed: u64,
        is_disk_full: bool,
    },
    Read(Area),
    ReadOnAFullDisk,
    ReadInAFork,
    Flush,
    SwapHandle,
}

#[derive(Debug)]
struct History {
    spec: Spec,
    width: u64,
    is_latest: bool,
    /// Whether HDF5's cache holds the whole dataset, so that natively only a flush writes chunks.
    has_large_cache: bool,
    steps: Vec<Step>,
    is_killed: bool,
}

fn random_area(rng: &mut Rng, height: u64, width: u64) -> Area {
    let (row, stride) = (if rng.u8(..3) == 0 { 0 } else { rng.u64(..height) }, rng.choice([1, 1, 1, 2, 9]).unwrap());
    let most = (height - row).div_ceil(stride);
    let rows = rng.choice([1, rng.clone().u64(1..=most), most]).unwrap();
    let column = if rng.u8(..3) == 0 { rng.u64(..width) } else { 0 };
    Area {
        row,
        stride,
        rows,
        column,
        columns: if rng.u8(..3) == 0 { rng.u64(1..=width - column) } else { width - column },
    }
}

impl History {
    fn random(rng: &mut Rng) -> Self {
        let (width, mut height) = (rng.u64(700..1100), rng.u64(450..600));
        let mut spec = Spec::ints(&[height, width]).fill_time(H5D_FILL_TIME_ALLOC);
        if rng.u8(..6) > 0 {
            // With other widths, a resize makes chunks collide in HDF5's cache however large it is.
            let chunk =
                [rng.choice([1, 16, 50, 200]).unwrap(), rng.choice([width, width * 2 / 7, width * 2 / 13]).unwrap()];
            let pipelines: [&[Filter]; 4] =
                [&[], &[Filter::Fletcher32], &[Filter::Deflate(1)], &[Filter::Shuffle, Filter::Deflate(1)]];
            spec = spec.chunked(&chunk).growing_to(&[UNLIMITED, width]).filtered(rng.choice(pipelines).unwrap());
        }
        let (has_large_cache, is_killed, mut steps) = (rng.bool(), rng.u8(..3) > 0, vec![Step::Flush]);
        for _ in 0..rng.u8(8..26) {
            // Natively a chunk that cannot be evicted is lost.
            let (seed, is_disk_full) = (rng.u64(..), has_large_cache && rng.u8(..5) == 0);
            match rng.u8(..16) {
                0..4 if spec.chunk.is_some() && height < 1100 => {
                    let rows = rng.choice([1, 1, 7, 60, 390]).unwrap();
                    for seed in (seed..).take(if rows < 10 { 12 } else { 1 }) {
                        steps.push(Step::Write { area: Area::of_rows(height, rows, width), seed, is_disk_full });
                        height += rows;
                    }
                }
                0..7 => steps.push(Step::Write { area: random_area(rng, height, width), seed, is_disk_full }),
                7..10 => steps.push(Step::Read(random_area(rng, height, width))),
                10 => steps.push(Step::ReadOnAFullDisk),
                11 => steps.push(Step::ReadInAFork),
                12 | 13 => steps.push(Step::Flush),
                _ => steps.push(Step::SwapHandle),
            }
        }
        // A killed file of the latest format does not open.
        Self { spec, width, is_latest: !is_killed && rng.bool(), has_large_cache, steps, is_killed }
    }

    fn empty(&self) -> Vec<u8> {
        vec![0; 4 * (self.spec.shape[0] * self.width) as usize]
    }

    fn apply(&self, model: &mut Vec<u8>, area: Area, data: &[u8]) {
        for (run, data) in area.runs(self.width).zip(data.chunks(4 * area.columns as usize)) {
            model.resize(model.len().max(run.end), 0);
            model[run].copy_from_slice(data);
        }
    }

    /// Gives the handles, still open.
    fn run(&self, path: &Path, is_native: bool) -> (File, [Dataset; 2]) {
        let access = if is_native { Access::native() } else { Access::by_default() };
        let access = access.chunk_cache(if self.has_large_cache { 64 << 20 } else { 1 << 20 });
        let access = access.format(if self.is_latest { H5F_LIBVER_LATEST } else { H5F_LIBVER_EARLIEST });
        let (file, mut model) = (access.create(path), self.empty());
        let mut handles = [file.create_dataset(DATA, &self.spec), access.open_writable(path).dataset(DATA)];
        for (index, &step) in self.steps.iter().enumerate() {
            let (dataset, context) = (&handles[index % 2], format!("step {index}"));
            // Natively a large read may have to evict.
            let reads_safely = !is_native || (self.has_large_cache && self.spec.chunk.is_some());
            match step {
                Step::Write { area, seed, is_disk_full } => {
                    let (data, transfer) = (area.data(seed), area.transfer());
                    self.apply(&mut model, area, &data);
                    if self.spec.chunk.is_some() {
                        dataset.resize(&[model.len() as u64 / 4 / self.width, self.width]);
                    }
                    if !is_disk_full || on_a_full_disk(path, || dataset.try_write(&transfer, &data)).is_err() {
                        dataset.write(&transfer, &data);
                    }
                }
                Step::Read(area) => {
                    let expected = area.runs(self.width).map(|run| &model[run]).collect::<Vec<_>>().concat();
                    assert_same(&dataset.read(&area.transfer()), &expected, &context);
                }
                Step::ReadOnAFullDisk if reads_safely => {
                    assert_same(
                        &on_a_full_disk(path, || dataset.try_read(&Transfer::whole())).unwrap(),
                        &model,
                        &context,
                    );
                }
                Step::ReadInAFork if reads_safely => {
                    let before = fs::read(path).unwrap();
                    Fork::run(|| assert_same(&dataset.read_all(), &model, &context)).assert_passes(&context);
                    assert!(fs::read(path).unwrap() == before, "the reader wrote at {context}");
                }
                Step::ReadOnAFullDisk | Step::ReadInAFork => {}
                Step::Flush => file.flush(),
                Step::SwapHandle => handles[index % 2] = file.dataset(DATA),
            }
        }
        (file, handles)
    }

    /// After a kill, what was flushed must be there unless it was written again. With a small cache, that goes for whole
    /// chunks, which HDF5 may have moved.
    fn check(&self, path: &Path, context: &str) {
        let flushed = self.steps.iter().rposition(|step| matches!(step, Step::Flush)).unwrap();
        let (kept, later) = self.steps.split_at(if self.is_killed { flushed } else { self.steps.len() });
        let writes = |steps: &[Step]| -> Vec<_> {
            steps
                .iter()
                .filter_map(|step| if let Step::Write { area, seed, .. } = *step { Some((area, seed)) } else { None })
                .collect()
        };
        let mut model = self.empty();
        for (area, seed) in writes(kept) {
            self.apply(&mut model, area, &area.data(seed));
        }

        let (dataset, row_bytes) = (Access::native().open(path).dataset(DATA), 4 * self.width as usize);
        let (height, band) = ((model.len() / row_bytes) as u64, self.spec.chunk.as_ref().map_or(100, |chunk| chunk[0]));
        let mut is_rewritten = vec![false; height as usize];
        for run in writes(later).into_iter().flat_map(|(area, _)| area.runs(self.width)) {
            is_rewritten.get_mut(run.start / row_bytes).into_iter().for_each(|row| *row = true);
        }
        let is_appended_to = writes(later).iter().any(|(area, _)| area.row + area.rows > height);
        let may_have_moved = !self.has_large_cache && !self.spec.filters.is_empty();
        for start in (0..height).step_by(band as usize) {
            let rows = start as usize..height.min(start + band) as usize;
            if may_have_moved
                && (is_rewritten[rows.clone()].contains(&true) || (is_appended_to && start + band > height))
            {
                continue;
            }
            let read = dataset.try_read(&Area::of_rows(start, rows.len() as u64, self.width).transfer());
            let read = read.unwrap_or_else(|error| panic!("rows {rows:?} are lost: {context}: {error:?}"));
            for (row, actual) in rows.zip(read.chunks(row_bytes)).filter(|&(row, _)| !is_rewritten[row]) {
                assert!(actual == &model[row * row_bytes..][..row_bytes], "row {row} differs: {context}");
            }
        }
    }
}

#[test]
fn whatever_native_keeps_we_keep() {
    let seeds = random::seeds(24);
    let (range, seconds) = (format!("{seeds:?}"), WATCHDOG_SECONDS + 10 * (seeds.end - seeds.start) as c_uint);
    isolated_with(&[("H5API_TESTS_SEEDS", &range)], seconds, |sandbox| {
        let (path, tally) = (sandbox.path("history.h5"), sandbox.path("tally"));
        let mut totals = [0; 3];
        'seeds: for seed in seeds {
            let history = History::random(&mut Rng::with_seed(seed));
            for is_native in [true, false] {
                let context = format!("seed {seed}, {}: {history:?}", if is_native { "natively" } else { "with us" });
                let run = || {
                    set_watchdog(WATCHDOG_SECONDS);
                    let (open, counts) = counted(|| history.run(&path, is_native));
                    let counts =
                        ["direct_reads", "direct_writes", "chunks_encoded"].map(|name| counts[name].min(255) as u8);
                    fs::write(&tally, counts).unwrap();
                    open
                };
                if history.is_killed {
                    killed_after(&context, run);
                } else {
                    Fork::run(|| drop(run())).assert_passes(&context);
                }
                let has_full_disk =
                    history.steps.iter().any(|step| matches!(step, Step::Write { is_disk_full: true, .. }));
                if is_native
                    && has_full_disk
                    && history.spec.chunk.is_none()
                    && !Fork::run(|| history.check(&path, &context)).wait().success()
                {
                    continue 'seeds;
                }
                history.check(&path, &context);
            }
            totals.iter_mut().zip(fs::read(&tally).unwrap()).for_each(|(total, more)| *total += u64::from(more));
        }
        assert!(totals.iter().all(|&total| total > 0), "too little went direct: {totals:?}");
    });
}
