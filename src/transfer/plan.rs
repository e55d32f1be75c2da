//! What a transfer moves, tile by tile, and the one place that touches the user's buffer with the CPU.

use std::cmp::Ordering;
use std::sync::Arc;

use super::moves::{Move, Pairing, Sizes};
use super::{ChunkId, Direction, Grid, stream};
use crate::convert::Conversion;
use crate::space::{self, Locator, Space, Tiling};

/// The memory that the program passed to a read or write.
#[derive(Clone, Copy, Debug)]
pub(crate) struct UserBuffer(*mut u8);

// SAFETY: threads use disjoint elements of the buffer, or only read it.
unsafe impl Send for UserBuffer {}
// SAFETY: as for `Send`.
unsafe impl Sync for UserBuffer {}

impl UserBuffer {
    /// # Safety
    /// Each element of the memory selection that the buffer is planned with must be readable, and for a read writable
    /// and used by nothing else, for as long as the plan is executed.
    pub(crate) unsafe fn new(start: *mut u8) -> Self {
        Self(start)
    }
}

/// What a read gives for storage that was never written: one stored element, or nothing at all.
#[derive(Clone, Debug)]
pub(crate) struct Fill(pub(crate) Option<Arc<[u8]>>);

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) grid: Grid,
    pub(crate) conversion: Conversion,
    pub(crate) direction: Direction,
    pub(super) sizes: Sizes,
    pub(super) elements: u64,
    tiling: Tiling,
    memory: Locator,
    buffer: UserBuffer,
}

impl Plan {
    /// The selections must be of one size. `None` if a read would write to an element twice, as the order then matters.
    pub(crate) fn new(
        direction: Direction,
        grid: Grid,
        (file, memory): (&Space, &Space),
        conversion: Conversion,
        buffer: UserBuffer,
    ) -> space::Result<Option<Self>> {
        let (src, dst) = (conversion.src_size() as u64, conversion.dst_size() as u64);
        let sizes = match direction {
            Direction::Read => Sizes { stored: src, memory: dst },
            Direction::Write => Sizes { stored: dst, memory: src },
        };
        let (elements, memory) = (file.selected(), Locator::new(memory)?);
        let is_addressable =
            memory.span().end.checked_mul(sizes.memory).is_some_and(|end| isize::try_from(end).is_ok());
        if !is_addressable || (direction == Direction::Read && memory.has_duplicates()) {
            return Ok(None);
        }
        let tiling = Tiling::new(file, grid.tile_dims())?;
        Ok(Some(Self { grid, conversion, direction, sizes, elements, tiling, memory, buffer }))
    }

    /// How many tiles the selection touches. They are numbered from zero, in the order of the grid.
    pub(crate) fn tiles(&self) -> u64 {
        self.tiling.len()
    }

    pub(crate) fn chunk(&self, tile: u64) -> ChunkId {
        ChunkId(self.tiling.tile(tile))
    }

    pub(crate) fn tile_bytes(&self) -> usize {
        (self.grid.tile_elements() * self.sizes.stored) as usize
    }

    /// Which of the touched tiles this is.
    pub(crate) fn tile_of(&self, id: ChunkId) -> Option<u64> {
        let mut range = 0..self.tiles();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            match self.chunk(middle).cmp(&id) {
                Ordering::Less => range.start = middle + 1,
                Ordering::Equal => return Some(middle),
                Ordering::Greater => range.end = middle,
            }
        }
        None
    }

    /// Repeated points count each time.
    pub(crate) fn selected_in(&self, tile: u64) -> u64 {
        self.tiling.selected_in(tile)
    }

    /// Whether a write gives every byte of a tile a new value.
    pub(crate) fn replaces(&self, tile: u64) -> bool {
        !self.conversion.keeps_destination() && !self.grid.is_edge(self.chunk(tile)) && self.covers(tile)
    }

    /// Whether the selection takes in everything that a tile holds inside the extent.
    pub(crate) fn covers(&self, tile: u64) -> bool {
        let inside = self.grid.elements_inside(self.chunk(tile));
        let selected = self.tiling.selected_in(tile);
        if selected < inside {
            return false;
        }
        // Points may repeat, so the count is not proof.
        let (mut distinct, mut last) = (0, None);
        self.tiling.stripes(tile, &mut |stripe| {
            distinct += stripe.elements() - u64::from(last == Some(stripe.offset));
            last = Some(stripe.offset + (stripe.count - 1) * stripe.stride + stripe.block - 1);
        });
        distinct == inside
    }

    /// The element with this ordinal in the buffer of a write.
    pub(crate) fn element_in_memory(&self, ordinal: u64) -> &[u8] {
        assert!(self.direction == Direction::Write && ordinal < self.elements);
        let stripe = self.memory.stripe_at(ordinal);
        let (run, within) = ((ordinal - stripe.ordinal) / stripe.block, (ordinal - stripe.ordinal) % stripe.block);
        let offset = (stripe.offset + run * stripe.stride + within) * self.sizes.memory;
        // SAFETY: the element is selected memory, which a write only reads.
        unsafe { std::slice::from_raw_parts(self.buffer.0.add(offset as usize), self.sizes.memory as usize) }
    }

    #[inline]
    pub(super) fn moves(&self, tile: u64, visit: &mut impl FnMut(Move)) {
        let mut pairing = Pairing::new(&self.memory, self.sizes);
        self.tiling.stripes(tile, &mut |stripe| pairing.pair(stripe, visit));
    }

    pub(super) fn in_memory(&self, each: &Move) -> *mut u8 {
        self.buffer.0.wrapping_add(each.memory as usize)
    }

    /// Whether the memory selection is one run of elements in their stored form.
    pub(super) fn is_plain_run_in_memory(&self) -> bool {
        self.conversion.is_copy() && self.memory.contiguous().is_some()
    }

    /// Where a full tile is in the user's buffer, if it is there in one piece and in its stored form.
    pub(super) fn tile_in_memory(&self, tile: u64) -> Option<*mut u8> {
        let elements = self.grid.tile_elements();
        if !self.conversion.is_copy() || self.tiling.selected_in(tile) != elements {
            return None;
        }
        let mut found = None;
        self.moves(tile, &mut |each| found = (each.block == elements).then(|| self.in_memory(&each)));
        found
    }

    /// Performs a move of this plan, converting on the way.
    ///
    /// # Safety
    /// `stored` must be the move's first stored byte, in memory that reaches to its last. A write must be able to change
    /// that memory.
    #[inline]
    pub(super) unsafe fn apply(&self, each: &Move, stored: *mut u8) {
        let stored = Side { start: stored, size: self.sizes.stored as usize, stride: each.stored_stride as usize };
        // SAFETY: the caller's promise.
        unsafe { self.convert(each, stored) }
    }

    /// Gives the selected elements of a tile the fill value.
    pub(super) fn fill(&self, tile: u64, Fill(value): &Fill) {
        let Some(value) = value else { return };
        assert_eq!((value.len() as u64, self.direction), (self.sizes.stored, Direction::Read));
        let is_zeros = self.conversion.is_copy() && value.iter().all(|&byte| byte == 0);
        self.moves(tile, &mut |each| {
            if is_zeros {
                for run in (0..each.count).map(|run| each.runs(run..run + 1)) {
                    // SAFETY: the run is selected memory.
                    unsafe { self.in_memory(&run).write_bytes(0, (run.block * self.sizes.memory) as usize) };
                }
            } else {
                // SAFETY: with no size and stride, every element comes from `value`, which a read leaves alone.
                unsafe { self.convert(&each, Side { start: value.as_ptr().cast_mut(), size: 0, stride: 0 }) };
            }
        });
    }

    /// # Safety
    /// `stored` must describe valid elements for the whole of `each`.
    #[inline]
    unsafe fn convert(&self, each: &Move, stored: Side) {
        let memory =
            Side { start: self.in_memory(each), size: self.sizes.memory as usize, stride: each.memory_stride as usize };
        let (src, dst) = if self.direction == Direction::Read { (stored, memory) } else { (memory, stored) };
        let (block, count) = (each.block as usize, each.count as usize);
        let is_copy = self.conversion.is_copy() && src.size == dst.size;
        // SAFETY: the caller vouches for the stored side and `UserBuffer::new` for the other; each branch visits
        // exactly the elements of the move.
        unsafe {
            if is_copy && self.streams(block * src.size, count) {
                stream::copy_runs((src.start, src.stride), (dst.start, dst.stride), block * src.size, count);
            } else if is_copy {
                Conversion::copy(block * src.size).run(src.start, src.stride, dst.start, dst.stride, count);
            } else if block < count.min(8) {
                for i in 0..block {
                    let (from, to) = (src.start.add(i * src.size), dst.start.add(i * dst.size));
                    self.conversion.run(from, src.stride, to, dst.stride, count);
                }
            } else {
                for i in 0..count {
                    let (from, to) = (src.start.add(i * src.stride), dst.start.add(i * dst.stride));
                    self.conversion.run(from, src.size, to, dst.size, block);
                }
            }
        }
    }

    #[inline]
    fn streams(&self, run_bytes: usize, count: usize) -> bool {
        run_bytes >= stream::SHORTEST_RUN
            && run_bytes * count >= stream::FEWEST_BYTES
            && self.direction == Direction::Read
            && self.elements.saturating_mul(self.sizes.memory) >= stream::SMALLEST_TRANSFER
    }

    /// Copies the selected elements out of a whole tile.
    pub(crate) fn scatter(&self, tile: u64, stored: &[u8]) {
        assert_eq!((stored.len(), self.direction), (self.tile_bytes(), Direction::Read));
        // SAFETY: the moves of a tile lie inside it, and a read leaves it alone.
        self.moves(tile, &mut |each| unsafe {
            self.apply(&each, stored.as_ptr().add(each.stored as usize).cast_mut());
        });
    }

    /// Copies the selected elements into a whole tile.
    pub(crate) fn gather(&self, tile: u64, stored: &mut [u8]) {
        assert_eq!((stored.len(), self.direction), (self.tile_bytes(), Direction::Write));
        let start = stored.as_mut_ptr();
        // SAFETY: the moves of a tile lie inside it.
        self.moves(tile, &mut |each| unsafe { self.apply(&each, start.add(each.stored as usize)) });
    }
}

/// One side of a move: bytes from element to element, and from run to run.
#[derive(Clone, Copy)]
struct Side {
    start: *mut u8,
    size: usize,
    stride: usize,
}
