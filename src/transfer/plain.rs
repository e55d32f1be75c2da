//! Reads and writes of unfiltered storage, in place.

#![forbid(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use super::batch::{Batch, LONGEST_GAP};
use super::mapped::{Mapper, SPARSENESS};
use super::moves::Move;
use super::workspace::Workspace;
use super::{ChunkIndex, ChunkSet, Direction, Executor, Fill, Plan, TransferError};
use crate::io::File;

/// A chunk larger than this may be shared among threads.
const PART_BYTES: u64 = 1 << 20;

/// Where the tiles are in the file.
pub(crate) enum Placement {
    /// The address of the first element, once storage is allocated.
    Contiguous(Option<u64>),
    Chunks(Arc<ChunkIndex>),
}

pub(crate) struct Plain {
    pub(crate) plan: Arc<Plan>,
    pub(crate) executor: Executor,
    pub(crate) file: File,
    pub(crate) placement: Placement,
    pub(crate) fill: Fill,
    /// Tiles that go through HDF5 instead.
    pub(crate) skipped: ChunkSet,
    /// Whether the file may be mapped.
    pub(crate) mappable: bool,
}

impl Plain {
    pub(super) fn run(&self) -> Result<(), TransferError> {
        let ((items, cost), mut executor) = (self.items(), self.executor);
        if let Some(range) = self.written_range() {
            self.file.reserve(&range);
            executor.settings.no_tpool |= self.plan.is_plain_run_in_memory() && self.file.serialises_writes();
        }
        executor.for_each(items, cost, || {}, &|workspace, items| self.run_items(workspace, items))
    }

    /// Each part walks all moves of its tile, so tiles are split only as far as the threads need.
    fn parts_of_tile(&self) -> u64 {
        let wanted = (8 * self.executor.settings.threads() as u64).div_ceil(self.plan.tiles().max(1));
        (self.plan.tile_bytes() as u64 / PART_BYTES).clamp(1, wanted)
    }

    /// How many items threads can share, and what each costs.
    pub(super) fn items(&self) -> (u64, u64) {
        let (plan, parts) = (&self.plan, self.parts_of_tile());
        let selected = plan.elements / plan.tiles().max(1);
        let loaded = (plan.tile_bytes() as u64).min(selected.saturating_mul(LONGEST_GAP));
        (plan.tiles() * parts, loaded.max(selected.saturating_mul(plan.sizes.memory)) / parts)
    }

    /// The range of contiguous storage that a write fills, if it is one.
    fn written_range(&self) -> Option<Range<u64>> {
        let (plan, mut range) = (&self.plan, None);
        let (Direction::Write, Placement::Contiguous(Some(_))) = (plan.direction, &self.placement) else { return None };
        for tile in [0, plan.tiles() - 1] {
            let address = self.address(tile).ok()??;
            plan.moves(tile, &mut |each| {
                range.get_or_insert(address + each.stored..0).end = address + each.stored_end(plan.sizes);
            });
        }
        range.filter(|range| range.end - range.start == plan.elements * plan.sizes.stored)
    }

    pub(super) fn run_items(&self, workspace: &mut Workspace, items: Range<u64>) -> Result<(), TransferError> {
        let (plan, parts) = (&self.plan, self.parts_of_tile());
        let part_bytes = plan.grid.tile_elements().div_ceil(parts) * plan.sizes.stored;
        let Workspace { channel, staging, lists, mapping, .. } = workspace;
        let mut batch = Batch::new(plan, &self.executor, self.file, (channel, staging, lists));
        let is_sparse = plan.elements / plan.tiles() <= plan.grid.tile_elements() / SPARSENESS;
        let mut mapper = Mapper::new(plan, &self.executor, self.file, mapping, self.mappable && is_sparse);
        let outcome = items.into_iter().try_for_each(|item| {
            let (tile, part) = if parts == 1 { (item, 0) } else { (item / parts, item % parts) };
            if !self.skipped.ids().is_empty() && self.skipped.contains(plan.chunk(tile)) {
                return Ok(());
            }
            let Some(address) = self.address(tile)? else {
                if part == 0 {
                    plan.fill(tile, &self.fill);
                }
                return Ok(());
            };
            batch.enter_tile(address);
            let mut push = |each: Move| mapper.push(Move { stored: address + each.stored, ..each }, &mut batch);
            if parts == 1 {
                plan.moves(tile, &mut push);
            } else {
                let window = part * part_bytes..(part + 1) * part_bytes;
                plan.moves(tile, &mut |each| each.clip(&window, plan.sizes, &mut push));
            }
            Ok(())
        });
        mapper.flush(&mut batch);
        batch.finish()?;
        outcome
    }

    fn address(&self, tile: u64) -> Result<Option<u64>, TransferError> {
        let (plan, id) = (&self.plan, self.plan.chunk(tile));
        match &self.placement {
            Placement::Contiguous(start) => {
                Ok(start.map(|start| start + plan.grid.first_element(id) * plan.sizes.stored))
            }
            Placement::Chunks(index) => {
                let stored = index.checked(id, (plan.tile_bytes(), plan.tile_bytes()));
                Ok(stored.map_err(|fault| plan.grid.fault(id, fault))?.map(|stored| stored.address))
            }
        }
    }
}
