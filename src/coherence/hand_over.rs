//! Gives HDF5 the part of a transfer that lies in some chunks.

use std::ops::Range;

use super::Target;
use crate::dataset::{Region, export, export_box, volume};
use crate::direction::Direction;
use crate::host::{Result, abi};
use crate::io::Buffer;
use crate::space::{SelectionKind, SetOp, Slab, Space};
use crate::transfer::{ChunkId, ChunkSet};

/// A selection that one hyperslab of HDF5's can express. Its unions have faults, and are slow to build.
fn slabs_of(space: &Space) -> Option<Vec<Slab>> {
    match space.selection_kind() {
        SelectionKind::All => Some(space.dims().iter().map(|&dim| Slab::from(0..dim)).collect()),
        _ => space.regular_hyperslab().filter(|_| space.offset().iter().all(|&by| by == 0)),
    }
}

fn overlap((one, other): (Range<u64>, &Range<u64>)) -> Range<u64> {
    one.start.max(other.start)..one.end.min(other.end)
}

impl Target<'_> {
    /// Reads or writes the selected elements of `chunks` through HDF5's cache. `exists` says whether a chunk is stored
    /// or held.
    ///
    /// With `may_project`, HDF5 moves the program's elements itself where that is quick. Otherwise each chunk passes
    /// through a buffer of ours.
    pub(crate) fn hand_over(
        &self,
        chunks: &ChunkSet,
        may_project: bool,
        exists: impl Fn(ChunkId) -> bool,
    ) -> Result<()> {
        let (grid, mut buffer) = (&self.plan.grid, Buffer::default());
        let is_simple =
            || slabs_of(self.file).and(slabs_of(self.memory)).is_some() && self.file.same_shape(self.memory);
        let mut rest = chunks.ids().to_vec();
        if may_project && !rest.is_empty() && self.plan.conversion.is_copy() && is_simple() {
            let mut left = Vec::new();
            for region in Region::covering(rest.iter().map(|&id| grid.position(id))) {
                if !self.project(&region)? {
                    left.push(region);
                }
            }
            rest.retain(|&id| left.iter().any(|region| region.holds(&grid.position(id))));
        }
        rest.into_iter().try_for_each(|id| self.copy_through(id, exists(id), &mut buffer))
    }

    /// False, with nothing done, if either side of this part is no single hyperslab.
    fn project(&self, region: &Region) -> Result<bool> {
        let axes = region.elements(self.plan.grid.tile_dims()).into_iter().zip(self.bounds);
        let inside: Vec<_> = axes.map(overlap).map(Slab::from).collect();
        let parts = || {
            let file = self.file.with_hyperslab(SetOp::And, &inside).ok()?;
            let memory = self.file.project_intersection(self.memory, &file).ok()?;
            slabs_of(&file).zip(slabs_of(&memory))
        };
        let Some((file, memory)) = parts() else { return Ok(false) };
        let host = self.native.host();
        let (file, memory) = (export(host, self.file.dims(), &file)?, export(host, self.memory.dims(), &memory)?);
        // SAFETY: this is a part of the memory selection that the program passed with the buffer.
        unsafe {
            self.native.move_selection(self.plan.direction, self.memory_type, (memory.id(), file.id()), self.buffer)
        }
        .map(|()| true)
    }

    fn copy_through(&self, id: ChunkId, exists: bool, buffer: &mut Buffer) -> Result<()> {
        let (plan, Some(tile)) = (self.plan, self.plan.tile_of(id)) else { return Ok(()) };
        let part: Vec<_> = plan.grid.ranges(id).into_iter().zip(self.bounds).map(overlap).collect();
        let chunk = self.scratch(buffer, plan.tile_bytes())?;
        if plan.direction == Direction::Read {
            return self.move_part(Direction::Read, &part, chunk).map(|()| plan.scatter(tile, chunk));
        }
        let fills_part = plan.selected_in(tile) == volume(&part)
            && self.file.selection_kind() != SelectionKind::Points
            && !plan.conversion.keeps_destination();
        match (fills_part, exists) {
            (true, _) => {}
            (false, true) => self.move_part(Direction::Read, &part, chunk)?,
            (false, false) => self.description.fill.repeat_over(chunk),
        }
        plan.gather(tile, chunk);
        self.move_part(Direction::Write, &part, chunk)
    }

    /// Has HDF5 allocate a chunked dataset in its own way, by giving it the last element of a write.
    pub(crate) fn allocate_chunks(&self) -> Result<()> {
        let Some(last) = self.file.last_element() else { return Ok(()) };
        let at: Vec<_> = last.into_iter().map(|at| at..at + 1).collect();
        let file = export_box(self.native.host(), self.file.dims(), &at)?;
        // A copy, as HDF5 may have been allowed to convert in place.
        let mut element = self.plan.element_in_memory(self.file.selected() - 1).to_vec();
        let (spaces, element) = ((abi::H5S_BLOCK, file.id()), element.as_mut_ptr().cast());
        // SAFETY: this is one element of the memory type.
        unsafe { self.native.move_selection(Direction::Write, self.memory_type, spaces, element) }
    }
}
