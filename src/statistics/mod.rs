//! What one host has done, as counters and as JSON.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
pub(crate) mod report;
#[allow(unsafe_code)]
mod shards;

use std::fmt::Write;

use crate::direction::Direction;
use crate::reason::Reason;
use shards::Shards;

const DIRECTIONS: [&str; 2] = ["read", "write"];
const WORK: [&str; 8] = [
    "chunks_decoded",
    "chunks_encoded",
    "chunks_read_ahead",
    "chunks_ahead_used",
    "chunks_ahead_wasted",
    "worker_tasks",
    "mapped_windows",
    "ring_writes",
];

// The cells of a shard: those of `WORK`, these two, and then a count and a size for each route and direction.
const RING_USES: usize = WORK.len();
const PREAD_USES: usize = RING_USES + 1;
const TRANSFERS: usize = PREAD_USES + 1;
const CELLS: usize = TRANSFERS + 4 * (1 + Reason::ALL.len());

/// The cell that counts these transfers. The next one holds their bytes. Direct transfers have no reason.
fn transfer_cell(direction: usize, reason: Option<Reason>) -> usize {
    TRANSFERS + 4 * reason.map_or(0, |reason| 1 + reason as usize) + 2 * direction
}

fn cell_names() -> Vec<String> {
    let routes = std::iter::once("direct").chain(Reason::ALL.iter().map(|reason| reason.key()));
    let transfers = routes.flat_map(|route| DIRECTIONS.map(|direction| format!("{route}.{direction}")));
    let transfers = transfers.flat_map(|name| [format!("{name}.count"), format!("{name}.bytes")]);
    WORK.into_iter().chain(["ring_uses", "pread_uses"]).map(String::from).chain(transfers).collect()
}

pub(crate) struct Counter {
    shards: &'static Shards,
    cell: usize,
}

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.shards.own().add(self.cell, amount);
    }
}

pub(crate) struct Statistics {
    shards: &'static Shards,
    pub(crate) chunks_decoded: Counter,
    pub(crate) chunks_encoded: Counter,
    pub(crate) chunks_read_ahead: Counter,
    pub(crate) chunks_ahead_used: Counter,
    pub(crate) chunks_ahead_wasted: Counter,
    pub(crate) worker_tasks: Counter,
    pub(crate) mapped_windows: Counter,
    pub(crate) ring_writes: Counter,
}

/// The counters are never freed, like the connector that they belong to.
impl Default for Statistics {
    fn default() -> Self {
        let shards: &Shards = Box::leak(Box::new(Shards::new()));
        let counter =
            |key| Counter { shards, cell: WORK.iter().position(|&known| known == key).expect("the key is in WORK") };
        Self {
            shards,
            chunks_decoded: counter("chunks_decoded"),
            chunks_encoded: counter("chunks_encoded"),
            chunks_read_ahead: counter("chunks_read_ahead"),
            chunks_ahead_used: counter("chunks_ahead_used"),
            chunks_ahead_wasted: counter("chunks_ahead_wasted"),
            worker_tasks: counter("worker_tasks"),
            mapped_windows: counter("mapped_windows"),
            ring_writes: counter("ring_writes"),
        }
    }
}

impl Statistics {
    #[inline]
    pub(crate) fn count_direct(&self, direction: Direction, bytes: u64) {
        self.count_transfer(transfer_cell(direction as usize, None), bytes);
    }

    #[inline]
    pub(crate) fn count_native(&self, direction: Direction, bytes: u64, reason: Reason) {
        self.count_transfer(transfer_cell(direction as usize, Some(reason)), bytes);
    }

    #[inline]
    fn count_transfer(&self, cell: usize, bytes: u64) {
        self.shards.add_pair(cell, [1, bytes]);
    }

    pub(crate) fn note_backend(&self, has_ring: bool) {
        self.shards.own().add(if has_ring { RING_USES } else { PREAD_USES }, 1);
    }

    /// Lets a [`report`] see that the connector was loaded, even if it never gets a transfer.
    pub(crate) fn note_loaded(&self) {
        self.shards.own();
    }

    /// Starts from zero, so that the child of a `fork` reports only its own work.
    pub(crate) fn reset_in_child(&self) {
        self.shards.reset_in_child();
    }

    /// One line of JSON, without its end. The keys are a public contract.
    pub(crate) fn to_json(&self, (major, minor, release): (u32, u32, u32)) -> String {
        let totals = self.shards.totals();
        let sum = |cells: &mut dyn Iterator<Item = usize>| cells.fold(0, |sum, cell| totals[cell].wrapping_add(sum));
        let version = env!("CARGO_PKG_VERSION");
        let mut json = format!(r#"{{"hdf5_version":"{major}.{minor}.{release}","bypass_version":"{version}""#);
        let native: Vec<_> = Reason::ALL.iter().copied().map(Some).collect();
        for (route, reasons) in [("direct", &[None][..]), ("native", &native)] {
            for (index, direction) in DIRECTIONS.into_iter().enumerate() {
                let [count, bytes] =
                    [0, 1].map(|next| sum(&mut reasons.iter().map(|&reason| transfer_cell(index, reason) + next)));
                let _ = write!(json, r#","{route}_{direction}s":{count},"{route}_{direction}_bytes":{bytes}"#);
            }
        }
        for (key, total) in WORK.into_iter().zip(totals) {
            let _ = write!(json, r#","{key}":{total}"#);
        }
        let backend = match (totals[RING_USES], totals[PREAD_USES]) {
            (1.., _) => "io_uring",
            (0, 1..) => "pread",
            (0, 0) => "none",
        };
        let filters: Vec<_> = crate::filter::ids().map(|id| id.to_string()).collect();
        let _ = write!(json, r#","io_backend":"{backend}","filters":[{}]"#, filters.join(","));
        let reasons = Reason::ALL.iter().filter_map(|&reason| {
            let count = sum(&mut (0..DIRECTIONS.len()).map(|index| transfer_cell(index, Some(reason))));
            (count > 0).then(|| format!(r#""{}":{count}"#, reason.key()))
        });
        let _ = write!(json, r#","native_reasons":{{{}}}}}"#, reasons.collect::<Vec<_>>().join(","));
        json
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_have_the_names_of_what_they_count() {
        let names = cell_names();
        assert_eq!(names.len(), CELLS);
        assert_eq!(names[transfer_cell(Direction::Read as usize, None)], "direct.read.count");
        assert_eq!(names[transfer_cell(Direction::Write as usize, Some(Reason::Swmr)) + 1], "swmr.write.bytes");
    }
}
