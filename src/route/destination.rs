//! Where each chunk of a direct write goes.

#![allow(clippy::struct_excessive_bools)]

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Destination {
    /// The selected elements are written where they are in the file.
    InPlace,
    /// We make the whole chunk, and HDF5's chunk write stores it.
    Store,
    /// The same if every filter takes the chunk, and otherwise [`Self::NativeCache`]. HDF5 keeps a stored chunk's filter
    /// mask when it rewrites it at the same size, so a mask must not reach the file sooner than it would natively.
    StoreUnlessDeclined,
    /// HDF5 gets the selected elements in an ordinary write, and keeps the chunk in its cache.
    NativeCache,
}

/// What holds for all chunks of one write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WritePolicy {
    pub(crate) is_filtered: bool,
    /// Whether unfinished chunks collect in HDF5's cache, where later writes complete them.
    pub(crate) leaves_unfinished: bool,
    /// How many chunks HDF5's cache would hold without us.
    pub(crate) native_capacity: u64,
    pub(crate) is_enlarged: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Chunk {
    /// Whether it has an address in the file.
    pub(crate) is_stored: bool,
    /// Whether it is unfiltered and stored, and the file already reaches to its end.
    pub(crate) is_in_file: bool,
    /// Whether HDF5's cache holds it.
    pub(crate) is_held: bool,
    /// Whether the write seems to complete it.
    pub(crate) is_finished: bool,
    /// Whether the write gives every byte of it a new value.
    pub(crate) is_replaced: bool,
    /// Whether storing it could overwrite flushed data whose space has since been freed, sooner than HDF5 would.
    pub(crate) may_take_flushed_space: bool,
    /// Whether a filter has lately declined the dataset's chunks, so that encoding this one is probably in vain.
    pub(crate) is_likely_declined: bool,
    /// How many chunks of the write come after it, and how many of those are not replaced.
    pub(crate) later: u64,
    pub(crate) later_partial: u64,
}

impl WritePolicy {
    pub(crate) fn destination(self, chunk: Chunk) -> Destination {
        let is_left = (!chunk.is_finished && self.leaves_unfinished) || chunk.may_take_flushed_space;
        if self.is_filtered {
            let would_stay = self.would_stay_in_cache(chunk);
            // Storing frees the old copy while the index on disk still points to it.
            if is_left || (would_stay && (chunk.is_stored || chunk.is_likely_declined)) {
                Destination::NativeCache
            } else if would_stay {
                Destination::StoreUnlessDeclined
            } else {
                Destination::Store
            }
        } else if chunk.is_in_file && !chunk.is_held {
            Destination::InPlace
        } else if !is_left && (chunk.is_replaced || !(chunk.is_stored || chunk.is_held)) {
            Destination::Store
        } else {
            Destination::NativeCache
        }
    }

    /// Whether a native write could leave the chunk in HDF5's cache. That keeps the latest chunks, and prefers those
    /// that were written in part.
    fn would_stay_in_cache(self, chunk: Chunk) -> bool {
        let rivals = if chunk.is_replaced { chunk.later } else { chunk.later_partial };
        rivals < self.native_capacity || (chunk.is_held && !self.is_enlarged)
    }
}

/// Once this many times as many chunks as it holds have gone through HDF5's cache, it no longer shows what came before.
/// Once would do if no two of them shared a slot.
pub(super) const SETTLING_ROUNDS: u64 = 2;

/// How many of the first chunks of a lossy write we can store, if HDF5's cache is empty and gets the others in order.
///
/// `are_edges` says of each chunk whether it reaches past the extent. The cache takes those for unfinished and keeps them
/// longer, so they are counted by themselves.
pub(crate) fn lossy_chunks_to_store(are_edges: &[bool], capacity: u64) -> usize {
    let settling = (SETTLING_ROUNDS * capacity) as usize;
    let edges = (0..are_edges.len()).rev().filter(|&place| are_edges[place]);
    edges.take(settling).last().unwrap_or(are_edges.len()).saturating_sub(settling)
}
