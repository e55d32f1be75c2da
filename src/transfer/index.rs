//! Where a dataset's chunks are stored.

#![forbid(unsafe_code)]

use super::ChunkId;

/// One stored chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stored {
    /// From the start of the file, user block included.
    pub(crate) address: u64,
    /// `u32::MAX` stands for anything larger, which is too large for the chunks that we handle.
    pub(crate) size: u32,
    pub(crate) mask: u32,
}

impl Stored {
    pub(crate) fn new(address: u64, size: u64, mask: u32) -> Self {
        Self { address, size: size.try_into().unwrap_or(u32::MAX), mask }
    }

    pub(crate) fn end(self) -> u64 {
        self.address.saturating_add(self.size.into())
    }
}

/// All stored chunks of a dataset, or those that one transfer touches.
#[derive(Debug, Default)]
pub(crate) struct ChunkIndex {
    /// Sorted by chunk.
    chunks: Vec<(ChunkId, Stored)>,
    /// Where the file ends, counting space that is allocated but not yet written.
    file_end: u64,
}

impl ChunkIndex {
    pub(crate) fn new(mut chunks: Vec<(ChunkId, Stored)>, file_end: u64) -> Self {
        if !chunks.is_sorted_by_key(|&(id, _)| id) {
            chunks.sort_unstable_by_key(|&(id, _)| id);
        }
        Self { chunks, file_end }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    pub(crate) fn has_duplicates(&self) -> bool {
        self.chunks.windows(2).any(|pair| pair[0].0 == pair[1].0)
    }

    pub(crate) fn get(&self, id: ChunkId) -> Option<Stored> {
        // Where no earlier chunk is missing, a chunk's ID is its place.
        let place = match self.chunks.get(id.0 as usize) {
            Some(&(found, _)) if found == id => id.0 as usize,
            _ => self.chunks.binary_search_by_key(&id, |&(id, _)| id).ok()?,
        };
        Some(self.chunks[place].1)
    }

    /// As [`Self::get`], but fails for a chunk that lies past the end of the file or whose size is not in `sizes`.
    pub(crate) fn checked(&self, id: ChunkId, sizes: (usize, usize)) -> Result<Option<Stored>, super::ChunkFault> {
        self.get(id).map(|stored| self.check(stored, sizes).map(|()| stored)).transpose()
    }

    pub(crate) fn check(&self, stored: Stored, sizes: (usize, usize)) -> Result<(), super::ChunkFault> {
        let Stored { address, size, .. } = stored;
        if stored.end() > self.file_end {
            Err(super::ChunkFault::PastEnd { address, size: size.into() })
        } else if !(sizes.0..=sizes.1).contains(&(size as usize)) {
            Err(super::ChunkFault::Size { actual: size.into(), most: sizes.1 as u64 })
        } else {
            Ok(())
        }
    }
}
