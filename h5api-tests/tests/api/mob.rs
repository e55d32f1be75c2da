//! Many threads that read, write, resize, iterate, open and close in one file.
//!
//! Each thread has a dataset of its own, held against a model. All of them also write to common datasets, a band at a
//! time and with one value throughout, so a band that reads as anything else was not moved atomically.
//!
//! With `BYPASS_VOL_SOAK_SECONDS` set, each test instead runs 32 threads for that long.

use std::{
    env,
    path::Path,
    sync::atomic::{AtomicU32, Ordering::SeqCst},
    thread,
    time::{Duration, Instant},
};

use fastrand::Rng;

use crate::support::*;

const SOAK_VARIABLE: &str = "BYPASS_VOL_SOAK_SECONDS";
const ROUTES: [&str; 4] = [
    "route=direct;nthreads=4;max_nelmts=4096;",
    "route=direct;no_tpool=true;io=pread;",
    "route=native;",
    "route=auto;",
];
const CHUNK: u64 = 2048;
/// Not a multiple of the chunk, so that neighbouring bands share one.
const BAND: u64 = 9000;
const BANDS: u64 = 3;
const LENGTH: u64 = BAND * BANDS;
const STEPS: usize = 640;

/// Layout 0 is contiguous, and the others can be resized.
fn spec(layout: usize) -> Spec {
    let spec = Spec::ints(&[LENGTH]).in_each_layout(&[CHUNK])[layout].clone();
    if layout == 0 { spec } else { spec.growing_to(&[UNLIMITED]) }
}

fn range(start: u64, length: u64) -> Transfer {
    Transfer::of(block(&[start], &[length])).memory(Memory::Packed)
}

fn common_name(layout: usize) -> String {
    format!("common-{layout}")
}

struct Mob<'a> {
    path: &'a Path,
    accesses: [Access; 4],
    /// Handles that all threads use at once.
    common: [Dataset; 3],
    /// The last value that was given out for a band.
    stamp: AtomicU32,
}

struct Member<'a> {
    mob: &'a Mob<'a>,
    random: Rng,
    name: String,
    layout: usize,
    file: File,
    own: Dataset,
    model: Vec<u8>,
}

impl<'a> Member<'a> {
    fn new(mob: &'a Mob<'a>, index: usize) -> Self {
        let (name, layout) = (format!("own-{index}"), (index + 2) % 3);
        let file = mob.accesses[0].open_writable(mob.path);
        let own = file.create_dataset(&name, &spec(layout));
        let model = own.populate();
        Self { mob, random: Rng::with_seed(index as u64), name, layout, file, own, model }
    }

    fn step(&mut self) {
        match self.random.u8(..16) {
            0..3 => self.write_own(),
            3..6 => self.read_own(),
            6 if self.layout > 0 => self.resize_own(),
            7..10 => self.write_band(),
            // The bands stay within the extent.
            10 => self.mob.common[self.random.usize(1..3)].resize(&[self.random.u64(LENGTH..2 * LENGTH)]),
            11 => self.work_inside_iteration(),
            12 => self.reopen(),
            13 => self.read_own_in_background(),
            _ => self.read_band(),
        }
    }

    fn own_range(&mut self) -> (Transfer, std::ops::Range<usize>) {
        let elements = self.model.len() / 4;
        let start = self.random.usize(..elements);
        let end = self.random.usize(start + 1..=elements);
        (range(start as u64, (end - start) as u64), 4 * start..4 * end)
    }

    fn write_own(&mut self) {
        let (transfer, bytes) = self.own_range();
        let written = self.own.write_sample(&transfer, self.random.u64(..));
        self.model[bytes].copy_from_slice(&written);
    }

    fn read_own(&mut self) {
        let (transfer, bytes) = self.own_range();
        assert_same(&self.own.read(&transfer), &self.model[bytes], &self.name);
    }

    fn read_own_in_background(&mut self) {
        let (events, mut bytes) = (Events::new(), untouched(self.model.len()));
        events.read(&[(&self.own, bytes.as_mut_ptr().cast())]);
        assert_eq!(events.wait(), DONE);
        assert_same(&bytes, &self.model, &self.name);
    }

    fn resize_own(&mut self) {
        let elements = self.random.u64(1..2 * LENGTH);
        self.own.resize(&[elements]);
        self.model.resize(4 * elements as usize, 0);
    }

    /// Runs `work` on a band, through the common handle or through one that is opened and closed for it.
    fn with_band(&mut self, work: impl FnOnce(&Dataset, &Transfer)) {
        let layout = self.random.usize(..3);
        let opened = self.random.bool().then(|| self.file.dataset(&common_name(layout)));
        work(opened.as_ref().unwrap_or(&self.mob.common[layout]), &range(self.random.u64(..BANDS) * BAND, BAND));
    }

    fn write_band(&mut self) {
        let stamp = self.mob.stamp.fetch_add(1, SeqCst) + 1;
        self.with_band(|dataset, band| dataset.write(band, &stamp.to_ne_bytes().repeat(BAND as usize)));
    }

    fn read_band(&mut self) {
        let mob = self.mob;
        self.with_band(|dataset, band| {
            let bytes = dataset.read(band);
            assert_same(&bytes, &bytes[..4].repeat(BAND as usize), "a band is all old or all new");
            assert!(u32::from_ne_bytes(bytes[..4].try_into().unwrap()) <= mob.stamp.load(SeqCst));
        });
    }

    fn work_inside_iteration(&mut self) {
        let file = File { id: Id(h5!(H5Freopen(*self.file.id))) };
        inside_iteration(&file, || {
            self.read_band();
            self.write_own();
            self.read_own();
        });
    }

    fn reopen(&mut self) {
        self.file = self.mob.accesses[self.random.usize(..ROUTES.len())].open_writable(self.mob.path);
        // HDF5 forgets what it has cached of a dataset only when the last handle closes.
        self.own = self.file.dataset(&common_name(0));
        self.own = self.file.dataset(&self.name);
    }
}

fn run(sandbox: &Sandbox, stack: Stack, threads: usize, goes_on: impl Fn(usize) -> bool + Sync) {
    let (path, accesses) = (sandbox.path("mob.h5"), ROUTES.map(|route| stack.access(route)));
    let file = accesses[0].create(&path);
    let common = [0, 1, 2].map(|layout| file.create_dataset(&common_name(layout), &spec(layout)));
    for dataset in &common {
        dataset.write(&Transfer::whole(), &vec![0; 4 * LENGTH as usize]);
    }
    let mob = Mob { path: &path, accesses, common, stamp: 0.into() };
    let work = |index| {
        let mut member = Member::new(&mob, index);
        (0..usize::MAX).take_while(|&step| goes_on(step)).for_each(|_| member.step());
        (member.name, member.model)
    };
    let (models, counts) = counted(|| {
        thread::scope(|scope| {
            let members: Vec<_> = (0..threads).map(|index| scope.spawn(move || work(index))).collect();
            members.into_iter().map(|member| member.join().unwrap()).collect::<Vec<_>>()
        })
    });
    stack.assert_routes(&counts);
    assert!(counts["native_reads"] > 0 && counts["native_writes"] > 0, "{counts:?}");

    drop((mob, file));
    let file = Access::native().open(&path);
    for (name, model) in models {
        assert_same(&file.dataset(&name).read_all(), &model, &format!("{name} after {threads} threads"));
    }
}

fn assert_mobs_keep_their_data(stack: Stack) {
    let Ok(text) = env::var(SOAK_VARIABLE) else {
        return isolated(|sandbox| {
            for threads in [1, 2, 8, 32] {
                run(sandbox, stack, threads, |step| step < STEPS / threads);
            }
        });
    };
    let seconds: c_uint = text.parse().expect(SOAK_VARIABLE);
    isolated_with(&[(SOAK_VARIABLE, &text)], seconds + WATCHDOG_SECONDS, |sandbox| {
        let end = Instant::now() + Duration::from_secs(seconds.into());
        run(sandbox, stack, 32, |_| Instant::now() < end);
    });
}

#[test]
fn threads_keep_their_data_with_the_connector_alone() {
    assert_mobs_keep_their_data(Stack::Alone);
}

#[test]
fn threads_keep_their_data_above_the_pass_through() {
    assert_mobs_keep_their_data(Stack::AbovePassThrough);
}

#[test]
fn threads_keep_their_data_below_the_pass_through() {
    assert_mobs_keep_their_data(Stack::BelowPassThrough);
}

#[test]
fn threads_keep_their_data_above_the_connector_itself() {
    assert_mobs_keep_their_data(Stack::AboveItself);
}
