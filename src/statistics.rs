//! What one host has done, as counters and as JSON.

#![forbid(unsafe_code)]

use std::fmt::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::direction::Direction;
use crate::reason::Reason;

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
struct Transfers {
    count: Counter,
    bytes: Counter,
}

impl Transfers {
    fn add(&self, bytes: u64) {
        self.count.add(1);
        self.bytes.add(bytes);
    }
}

#[derive(Default)]
pub(crate) struct Statistics {
    /// By [`Direction`].
    direct: [Transfers; 2],
    native: [Transfers; 2],
    reasons: [Counter; Reason::ALL.len()],
    pub(crate) chunks_decoded: Counter,
    pub(crate) chunks_encoded: Counter,
    pub(crate) chunks_read_ahead: Counter,
    pub(crate) chunks_ahead_used: Counter,
    pub(crate) chunks_ahead_wasted: Counter,
    pub(crate) worker_tasks: Counter,
    pub(crate) mapped_windows: Counter,
    used_ring: AtomicBool,
    used_pread: AtomicBool,
}

impl Statistics {
    pub(crate) fn count_direct(&self, direction: Direction, bytes: u64) {
        self.direct[direction as usize].add(bytes);
    }

    pub(crate) fn count_native(&self, direction: Direction, bytes: u64, reason: Reason) {
        self.native[direction as usize].add(bytes);
        self.reasons[reason as usize].add(1);
    }

    pub(crate) fn note_backend(&self, has_ring: bool) {
        let used = if has_ring { &self.used_ring } else { &self.used_pread };
        if !used.load(Relaxed) {
            used.store(true, Relaxed);
        }
    }

    fn work(&self) -> [(&'static str, &Counter); 7] {
        [
            ("chunks_decoded", &self.chunks_decoded),
            ("chunks_encoded", &self.chunks_encoded),
            ("chunks_read_ahead", &self.chunks_read_ahead),
            ("chunks_ahead_used", &self.chunks_ahead_used),
            ("chunks_ahead_wasted", &self.chunks_ahead_wasted),
            ("worker_tasks", &self.worker_tasks),
            ("mapped_windows", &self.mapped_windows),
        ]
    }

    /// Starts from zero, so that the child of a `fork` reports only its own work.
    pub(crate) fn reset(&self) {
        let transfers = self.direct.iter().chain(&self.native).flat_map(|each| [&each.count, &each.bytes]);
        let work = self.work().map(|(_, counter)| counter);
        transfers.chain(&self.reasons).chain(work).for_each(|counter| counter.0.store(0, Relaxed));
        self.used_ring.store(false, Relaxed);
        self.used_pread.store(false, Relaxed);
    }

    /// One line of JSON, without its end. The keys are a public contract.
    pub(crate) fn to_json(&self, (major, minor, release): (u32, u32, u32)) -> String {
        let mut json = format!(r#"{{"hdf5_version":"{major}.{minor}.{release}""#);
        for (route, transfers) in [("direct", &self.direct), ("native", &self.native)] {
            for (direction, each) in ["read", "write"].into_iter().zip(transfers) {
                let (count, bytes) = (each.count.get(), each.bytes.get());
                let _ = write!(json, r#","{route}_{direction}s":{count},"{route}_{direction}_bytes":{bytes}"#);
            }
        }
        for (key, counter) in self.work() {
            let _ = write!(json, r#","{key}":{}"#, counter.get());
        }
        let backend = match (self.used_ring.load(Relaxed), self.used_pread.load(Relaxed)) {
            (true, _) => "io_uring",
            (false, true) => "pread",
            (false, false) => "none",
        };
        let reasons = Reason::ALL.iter().zip(&self.reasons).filter(|(_, counter)| counter.get() > 0);
        let reasons: Vec<_> =
            reasons.map(|(reason, counter)| format!(r#""{}":{}"#, reason.key(), counter.get())).collect();
        let _ = write!(json, r#","io_backend":"{backend}","native_reasons":{{{}}}}}"#, reasons.join(","));
        json
    }
}
