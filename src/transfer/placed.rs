//! Writes whole unfiltered chunks to addresses that HDF5 has given them.

use super::workspace::Workspace;
use super::{Encoding, TransferError};
use crate::io::{File, Span};

/// Neighbours share a write up to this length. The kernel then fills its cache in larger pieces, in half the time.
const LONGEST_WRITE: usize = 2 << 20;
/// The file systems that this is done on take one write at a time. A few threads copy as fast as that goes.
const MOST_COPYING_THREADS: usize = 4;

/// A new chunk whose bytes are still to be written.
#[derive(Clone, Copy)]
pub(crate) struct Placed {
    pub(crate) tile: u64,
    pub(crate) address: u64,
}

impl Encoding {
    /// Makes `chunk` the unfiltered form of a tile that has no earlier contents.
    pub(crate) fn make_new(&self, tile: u64, chunk: &mut [u8]) {
        if !self.plan.replaces(tile) {
            self.fill.repeat_over(chunk);
        }
        self.plan.gather(tile, chunk);
    }

    /// The caller runs `meanwhile` before it joins in.
    pub(crate) fn write_placed(
        &self,
        file: File,
        chunks: &[Placed],
        meanwhile: impl FnOnce(),
    ) -> Result<(), TransferError> {
        let (len, mut executor) = (self.plan.tile_bytes(), self.executor);
        if self.plan.conversion.is_copy() {
            executor.settings.nthreads = executor.settings.nthreads.min(MOST_COPYING_THREADS);
        }
        let runs = chunks.chunk_by(|one, next| one.address + len as u64 == next.address);
        let groups: Vec<_> = runs.flat_map(|run| run.chunks((LONGEST_WRITE / len).max(1))).collect();
        let cost = (chunks.len() * len / groups.len().max(1)) as u64;
        executor.for_each(groups.len() as u64, cost, meanwhile, &|workspace, mut places| {
            places.try_for_each(|place| self.write_group(file, groups[place as usize], workspace))
        })
    }

    /// `group` lies in one piece in the file.
    fn write_group(&self, file: File, group: &[Placed], workspace: &mut Workspace) -> Result<(), TransferError> {
        let (Workspace { channel, staging, lists, .. }, len) = (workspace, self.plan.tile_bytes());
        let lies_at = |start: *mut u8, place: usize| {
            self.plan.tile_in_memory(group[place].tile) == Some(start.wrapping_add(place * len))
        };
        let memory = match self.plan.tile_in_memory(group[0].tile) {
            Some(start) if (1..group.len()).all(|place| lies_at(start, place)) => start,
            _ => {
                let bytes = staging.reset(group.len() * len)?;
                bytes.chunks_mut(len).zip(group).for_each(|(chunk, placed)| self.make_new(placed.tile, chunk));
                bytes.as_mut_ptr()
            }
        };
        lists.reads.push(Span { offset: group[0].address, memory, len: group.len() * len });
        // SAFETY: that is selected memory, which a write only reads, or the staging buffer.
        Ok(unsafe { self.executor.write(channel, file, &mut lists.reads) }?)
    }
}
