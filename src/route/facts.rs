//! What the decision can know. `None` stands for a fact that nobody has asked for yet.

#![allow(clippy::struct_excessive_bools)]

use super::{Step, WritePolicy, need};
use crate::direction::Direction;
use crate::reason::Reason;
use crate::settings::Route;

/// A question that the decision can ask. Each is answered in the field of [`Facts`] that it names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fact {
    CachedBox,
    Shape,
    Access,
    HasAddress,
    Converts,
    Heap,
    CheapOnce,
    Layout,
    Capacity,
    Import,
    Coverage,
    /// Answered in `tiles`.
    Plan,
    Caches,
    HasDirty,
    Storage,
    Index,
    /// Answered in `is_located`, or in `index` if that turns out to be unusable.
    Locations(Locator),
    /// Answered in `own_chunks`.
    Destinations(WritePolicy),
    /// The same.
    LossyDestinations,
}

impl Fact {
    /// Whether any other transfer can change the answer.
    pub(crate) fn is_volatile(self) -> bool {
        matches!(
            self,
            Self::Caches
                | Self::HasDirty
                | Self::Storage
                | Self::Index
                | Self::Locations(_)
                | Self::Destinations(_)
                | Self::LossyDestinations
        )
    }
}

/// How the addresses of chunks are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Locator {
    /// From one walk over all of them.
    Index,
    /// By asking HDF5 for each.
    Lookups,
}

#[derive(Clone, Debug)]
pub(crate) struct Facts {
    pub(crate) direction: Direction,
    pub(crate) setting: Route,
    pub(crate) elements: u64,
    /// Bytes in an element in memory. Zero if the type is no type.
    pub(crate) width: u64,
    pub(crate) has_buffer: bool,
    /// Why the handle's last request went native, if that holds for this one too.
    pub(crate) precedent: Option<Reason>,
    /// Whether the handle's last read was a brief one from our cache.
    pub(crate) follows_cache_hit: bool,
    /// What was found, in looking for some fact, that rules the direct route out.
    pub(crate) obstacle: Option<Reason>,

    pub(crate) is_cached_box: Option<bool>,
    pub(crate) shape: Option<Shape>,
    pub(crate) access: Option<Access>,
    /// A quick test for contiguous storage, which may miss storage that is unallocated.
    pub(crate) has_address: Option<bool>,
    pub(crate) converts: Option<bool>,
    pub(crate) heap: Option<Heap>,
    /// Whether this is the dataset's first request, and HDF5 serves it sooner than we could describe the dataset.
    pub(crate) is_cheap_once: Option<bool>,
    pub(crate) layout: Option<Layout>,
    pub(crate) capacity: Option<Capacity>,
    pub(crate) import: Option<Import>,
    pub(crate) coverage: Option<Coverage>,
    /// How many tiles the selection touches.
    pub(crate) tiles: Option<u64>,
    pub(crate) caches: Option<Caches>,
    /// Whether HDF5 holds anything of the dataset that is newer than the file.
    pub(crate) has_dirty: Option<bool>,
    pub(crate) storage: Option<Storage>,
    pub(crate) index: Option<Index>,
    pub(crate) is_located: bool,
    /// How many chunks of a write do not go to HDF5's cache.
    pub(crate) own_chunks: Option<u64>,
}

impl Facts {
    /// For an empty request, of which nothing more is known.
    pub(crate) fn new(direction: Direction, setting: Route) -> Self {
        Self {
            direction,
            setting,
            elements: 0,
            width: 0,
            has_buffer: false,
            precedent: None,
            follows_cache_hit: false,
            obstacle: None,
            is_cached_box: None,
            shape: None,
            access: None,
            has_address: None,
            converts: None,
            heap: None,
            is_cheap_once: None,
            layout: None,
            capacity: None,
            import: None,
            coverage: None,
            tiles: None,
            caches: None,
            has_dirty: None,
            storage: None,
            index: None,
            is_located: false,
            own_chunks: None,
        }
    }

    /// The size of the selection in memory.
    pub(crate) fn bytes(&self) -> u64 {
        self.elements.saturating_mul(self.width)
    }

    pub(super) fn capacity(&self) -> Step<Capacity> {
        need(self.capacity, Fact::Capacity)
    }

    /// Forgets what a change to HDF5's state outdates.
    pub(crate) fn forget_volatile(&mut self) {
        (self.caches, self.storage, self.index, self.is_located, self.own_chunks) = (None, None, None, false, None);
        self.has_dirty = None;
    }
}

/// What a read would need of the file's heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Heap {
    Nothing,
    Neighbours,
    /// The last read took a few strings from each of many collections.
    Scattered,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// Elements in the whole dataset.
    pub(crate) extent: u64,
    /// Elements from the first selected one to the last, in row-major order.
    pub(crate) span: u64,
    /// How many whole rows of its bounding box the selection seems to be.
    pub(crate) rows: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Access {
    pub(crate) is_writable: bool,
    /// Whether the file is writable, and was opened before the fork that made this process.
    pub(crate) is_inherited: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    /// `None` if storage is contiguous or virtual.
    pub(crate) chunks: Option<Chunks>,
    pub(crate) is_virtual: bool,
    pub(crate) has_heap: bool,
    /// The size of the whole dataset.
    pub(crate) bytes: u64,
    pub(crate) has_descriptor: bool,
    pub(crate) sieve_bytes: u64,
    pub(crate) has_own_fill: bool,
    /// Whether HDF5 refuses to read the dataset before it has storage.
    pub(crate) needs_storage: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Chunks {
    /// How many are in the selection's bounding box.
    pub(crate) touched: u64,
    pub(crate) elements_each: u64,
    pub(crate) are_filtered: bool,
    pub(crate) can_encode: bool,
    /// Whether a chunk may read otherwise once it has left HDF5's cache.
    pub(crate) are_lossy: bool,
    /// Whether the first write allocates every chunk.
    pub(crate) allocates_all: bool,
    /// Whether the dataset's last request, or for a read its last read, touched at least half of them.
    pub(crate) are_revisited: bool,
}

/// How many chunks HDF5's cache holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    /// As the program set it up.
    pub(crate) chosen: u64,
    pub(crate) now: u64,
    /// If it were enlarged as far as it may be.
    pub(crate) most: u64,
}

/// What the selections, types and transfer properties came to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Import {
    pub(crate) is_copy: bool,
    /// Whether the conversion leaves some bytes of each element as they were.
    pub(crate) keeps_destination: bool,
    pub(crate) suits_chunked_writes: bool,
    pub(crate) has_points: bool,
    pub(crate) has_filter_callback: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Coverage {
    /// How many chunks the write seems to complete.
    pub(crate) finished: u64,
    /// Whether the program comes back to chunks that it has written in part.
    pub(crate) is_repeated: bool,
}

/// What HDF5 holds of the dataset.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Caches {
    /// Among the touched chunks.
    pub(crate) held_chunks: u64,
    /// Whether the sieve buffer holds any of the selection's span.
    pub(crate) window_overlaps: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Storage {
    pub(crate) is_allocated: bool,
    /// For a write to contiguous storage: whether the file is already long enough.
    pub(crate) reaches_selection: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Index {
    pub(crate) is_built: bool,
    pub(crate) may_build: bool,
    pub(crate) can_look_up: bool,
    /// What it takes HDF5 to iterate over the chunks.
    pub(crate) steps: u64,
    /// The most chunks that the file has room for.
    pub(crate) room: u64,
    /// What the index would have saved the requests before this one.
    pub(crate) forgone: u64,
}
