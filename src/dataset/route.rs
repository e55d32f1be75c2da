//! Direct or native: the reasons, and the pure functions that weigh the costs.
//!
//! The figures are rough costs on one core with the file in the page cache. They only have to tell a clear gain from
//! a clear loss; in between, the routes are about as fast as each other.

#![forbid(unsafe_code)]

use super::index::Walk;
use super::region::Region;
use crate::settings::Route;
use crate::transfer::Direction;

macro_rules! reasons {
    ($($(#[$doc:meta])* $name:ident = $key:literal,)*) => {
        /// Why a transfer goes to the native connector.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Reason {
            $($(#[$doc])* $name,)*
        }

        impl Reason {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),*];

            /// Its name in the statistics.
            pub(crate) fn key(self) -> &'static str {
                match self {
                    $(Self::$name => $key,)*
                }
            }
        }
    };
}

reasons! {
    Setting = "setting",
    Small = "small",
    Empty = "empty",
    /// References too.
    VariableLength = "variable_length",
    Compact = "compact",
    Virtual = "virtual",
    ExternalStorage = "external_storage",
    Driver = "driver",
    Swmr = "swmr",
    PageBuffer = "page_buffer",
    DataTransform = "data_transform",
    UnderConnector = "under_connector",
    Filter = "filter",
    Conversion = "conversion",
    ConversionCallback = "conversion_callback",
    Selection = "selection",
    /// HDF5 is going to reject the arguments, or could not answer a question about the file.
    Invalid = "invalid",
    Unallocated = "unallocated",
    /// HDF5's own cache would serve better, or cannot be brought into line.
    NativeCache = "native_cache",
    /// The chunks are collecting in HDF5's cache until they are complete.
    PartialChunk = "partial_chunk",
    IndexCost = "index_cost",
}

impl From<crate::host::Error> for Reason {
    fn from(_: crate::host::Error) -> Self {
        Self::Invalid
    }
}

impl From<crate::space::Error> for Reason {
    fn from(_: crate::space::Error) -> Self {
        Self::Selection
    }
}

/// What is cheap to find out about a request.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub(super) direction: Direction,
    pub(super) is_writable: bool,
    pub(super) elements: u64,
    /// Bytes in an element.
    pub(super) width: u64,
    /// Elements in the whole dataset.
    pub(super) extent: u64,
    /// Elements from the first selected one to the last, in row-major order.
    pub(super) span: u64,
    /// How many whole rows of its bounding box the selection seems to be.
    pub(super) rows: Option<u64>,
}

/// The chunks in a selection's bounding box.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chunks {
    pub(super) count: u64,
    pub(super) elements_each: u64,
    pub(super) are_filtered: bool,
    /// Whether the dataset's last request touched at least half of them.
    pub(super) are_revisited: bool,
}

/// Up to here, the native connector moves one range as fast as we can plan it.
const SMALL_BYTES: u64 = 256 << 10;
/// Up to here it is as fast if we must bring its caches into line first, or if it has the data in them.
const MEDIUM_BYTES: u64 = 1 << 20;
/// Up to here, even HDF5's slowest conversions take no longer than planning.
const FEW_ELEMENTS: u64 = 2048;

impl Size {
    fn bytes(&self) -> u64 {
        self.elements.saturating_mul(self.width)
    }

    fn is_small(&self) -> bool {
        self.bytes() < if self.is_writable { MEDIUM_BYTES } else { SMALL_BYTES }
    }

    /// Whether the dataset is too small for any request to gain.
    pub(super) fn is_trivial(&self) -> bool {
        self.extent < FEW_ELEMENTS && self.extent.saturating_mul(self.width) < SMALL_BYTES
    }

    /// Whether the selection is unlikely to touch many chunks.
    pub(super) fn is_compact(&self) -> bool {
        self.span.saturating_mul(self.width) < SMALL_BYTES / 2
    }

    /// Why a request for contiguous storage is best left to the native connector.
    pub(super) fn weigh_contiguous(&self, converts: impl FnOnce() -> bool) -> Result<(), Reason> {
        // HDF5 loads its sieve buffer for each far-off run, and takes a few nanoseconds for each near one.
        let most_rows = if self.is_writable { 16 } else { 4 };
        let has_few_runs = self.span == self.elements
            || (self.elements < FEW_ELEMENTS && self.is_compact())
            || (self.span / self.elements > 8 && self.rows.is_some_and(|rows| (2..most_rows).contains(&rows)));
        self.unless_converting(self.is_small() && has_few_runs, Reason::Small, converts)
    }

    /// Why a request for chunks is best left to the native connector. `fit` says whether HDF5's cache can hold them.
    pub(super) fn weigh_chunks(
        &self,
        chunks: Chunks,
        fit: impl FnOnce() -> bool,
        converts: impl Fn() -> bool,
    ) -> Result<(), Reason> {
        let (is_read, is_medium) = (self.direction == Direction::Read, self.bytes() < MEDIUM_BYTES);
        let is_few = !is_read || chunks.count <= if self.is_writable { 16 } else { 2 };
        self.unless_converting(!chunks.are_filtered && self.is_small() && is_few, Reason::Small, &converts)?;
        // HDF5's cache keeps a chunk through writes. Ours does not, and holds no unfiltered chunks.
        let suits_cache = match (chunks.are_filtered, self.is_writable) {
            (true, true) => {
                is_read
                    && (chunks.are_revisited || self.elements < chunks.count.saturating_mul(chunks.elements_each) / 2)
            }
            (true, false) => false,
            (false, is_writable) => chunks.are_revisited && (is_writable || is_medium),
        };
        self.unless_converting(suits_cache && fit(), Reason::NativeCache, || !is_medium && converts())
    }

    /// HDF5's slower conversions outweigh everything else.
    fn unless_converting(&self, applies: bool, reason: Reason, converts: impl FnOnce() -> bool) -> Result<(), Reason> {
        if applies && (self.elements < FEW_ELEMENTS || !converts()) { Err(reason) } else { Ok(()) }
    }
}

/// Whether so little is moved that further requests of this size need not be looked at, once one has gone native for
/// `reason`.
pub(super) fn is_tiny(elements: u64, bytes: u64, reason: Reason) -> bool {
    // The write that finishes a chunk would be missed, which matters once encoding its bytes takes longer than a look.
    elements < FEW_ELEMENTS && bytes <= if reason == Reason::PartialChunk { 512 } else { 16 << 10 }
}

/// Whether HDF5 loads and decodes a chunk of this stored size in about the time that describing a dataset takes.
pub(super) fn is_quick_to_load(stored_bytes: u64) -> bool {
    stored_bytes <= 64 << 10
}

/// What using the chunk index would save a request, in nanoseconds.
pub(super) fn index_gain(touched_chunks: u64, bytes: u64) -> u64 {
    touched_chunks.saturating_mul(3000).saturating_add(bytes / 16)
}

/// Whether to build the index now. `forgone` is the gain of this request and of those that went without it before:
/// waiting until that has paid for the index is never more than twice as costly as the best choice.
pub(super) fn index_pays(chunks: u64, forgone: u64) -> bool {
    chunks.saturating_mul(130) <= forgone
}

/// Whether iterating over the chunks, which flushing them does too, could take far longer than the file's size suggests.
pub(super) fn is_too_sparse(walk: Walk, route: Route) -> bool {
    walk.steps > walk.room.saturating_mul(8).saturating_add(if route == Route::Direct { 1 << 22 } else { 1 << 12 })
}

/// A write to chunks that HDF5 has to store.
pub(super) struct ChunkWrite<'a> {
    pub(super) route: Route,
    pub(super) is_filtered: bool,
    /// The chunks in the selection's bounding box.
    pub(super) touched: &'a Region,
    /// Those that this write seems to complete.
    pub(super) finished: &'a Region,
    /// Whether we stored one of the touched chunks in the last write.
    pub(super) is_repeated: bool,
    /// How many chunks HDF5's cache holds.
    pub(super) cache_chunks: u64,
}

/// Which chunks of a write we make ourselves. HDF5 collects the rest in its cache, where later writes complete them
/// and every handle sees them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Share {
    Nothing(Reason),
    Finished,
    Everything,
}

pub(super) fn share_of(write: &ChunkWrite<'_>) -> Share {
    let unfinished = write.touched.chunks() - write.finished.chunks();
    let cache_takes_rest = unfinished <= write.cache_chunks;
    let leaves_rest = match write.route {
        Route::Auto if write.is_repeated && write.touched.chunks() <= write.cache_chunks => {
            return Share::Nothing(Reason::NativeCache);
        }
        Route::Auto => cache_takes_rest || !write.is_filtered,
        _ => cache_takes_rest && write.is_repeated && write.is_filtered,
    };
    if unfinished == 0 || !leaves_rest {
        Share::Everything
    } else if write.finished.chunks() == 0 {
        Share::Nothing(Reason::PartialChunk)
    } else {
        Share::Finished
    }
}
