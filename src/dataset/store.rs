//! Stores whole chunks through the native connector, in the order of the grid, while the workers make the next ones.

use super::native::Lookup;
use super::region::Region;
use super::selection::{box_in, select_box};
use super::{Reason, Stop, Transfer};
use crate::host::abi::{self, Hid};
use crate::host::{self, Owned};
use crate::io::Buffer;
use crate::log::Step;
use crate::space::{SelectionKind, SetOp, Slab, Space};
use crate::transfer::{Base, ChunkId, Direction, Encoding, Grid, Piece, TransferError};

/// What a chunk is replacing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Old {
    /// Or nothing that has a filter mask.
    Nothing,
    Stored {
        size: u64,
        mask: u32,
    },
    /// It may be dirty in HDF5's cache, and asking would make HDF5 compress it.
    Unknown,
}

#[derive(Default)]
struct Batch {
    pieces: Vec<Piece>,
    olds: Vec<Old>,
}

struct Store<'a> {
    transfer: &'a Transfer<'a>,
    encoding: &'a Encoding,
    /// Chunks that may be in HDF5's cache, unfinished.
    held: Option<Region>,
    /// Cleared if the dataset turns out to have no chunks at all.
    may_have_chunks: bool,
    /// Where the file ended before the last batch.
    file_end: Option<u64>,
    /// The last two chunks that were stored.
    recent: [Option<ChunkId>; 2],
    /// Whether HDF5 remembers a wrong filter mask for the last.
    remembers_old_mask: bool,
}

impl Transfer<'_> {
    /// Stores the touched chunks that are in `region`, or all of them.
    pub(super) fn store(&self, region: Option<&Region>) -> Result<(), Stop> {
        let plan = self.plan()?;
        let executor = self.request.executor.for_chunks_of(plan.tile_bytes() as u64);
        let encoding = Encoding { plan, executor, codec: self.codec(), fill: self.dataset.description.fill.clone() };
        let _exclusive = self.exclusively()?;
        self.request.catalog.note_change(&self.native);
        let held = self.dataset.state().left_to_native.clone();
        let mut store = Store {
            transfer: self,
            encoding: &encoding,
            held,
            may_have_chunks: true,
            file_end: None,
            recent: [None; 2],
            remembers_old_mask: false,
        };
        let outcome = store.run(region);
        outcome.and(self.native.host().keeping_errors(|| Ok(store.correct_mask()?)))
    }

    /// The memory and file selections of the part of the write that lies outside `region`, if HDF5 can be relied on to
    /// work them out.
    pub(super) fn outside(&self, region: &Region) -> Result<Option<[Owned<'static>; 2]>, Reason> {
        let (host, arguments) = (self.native.host(), self.request.arguments);
        let is_plain = |space: &Space| {
            let is_regular = space.selection_kind() == SelectionKind::All || space.regular_hyperslab().is_some();
            is_regular && space.rank() > 0 && space.offset().iter().all(|&by| by == 0)
        };
        if !is_plain(&self.file) || !is_plain(&self.memory) || arguments.file_space == abi::H5S_PLIST {
            return Ok(None);
        }
        let copy = |space: Hid| host.own((host.api.H5Scopy)(space));
        let file = match arguments.file_space {
            abi::H5S_ALL => self.native.get(abi::H5VL_DATASET_GET_SPACE)?,
            space => copy(space)?,
        };
        let memory = match arguments.memory_space {
            abi::H5S_ALL => copy(file.id())?,
            abi::H5S_BLOCK => box_in(host, self.memory.dims(), std::slice::from_ref(&(0..self.memory.elements())))?,
            space => copy(space)?,
        };
        let (rest, inside) = (copy(file.id())?, region.elements(self.grid().tile_dims()));
        let project = || {
            select_box(host, &rest, abi::H5S_SELECT_NOTB, &inside)?;
            host.own((host.api.H5Sselect_project_intersection)(file.id(), memory.id(), rest.id()))
        };
        let Ok(memory_rest) = host.quietly(project) else { return Ok(None) };
        // Its set operations have faults, so our own count is the check.
        let expected =
            self.file.with_hyperslab(SetOp::NotB, &inside.into_iter().map(Slab::from).collect::<Vec<_>>())?.selected();
        let spaces = [memory_rest, rest];
        Ok(spaces
            .iter()
            .all(|space| (host.api.H5Sget_select_npoints)(space.id()).cast_unsigned() == expected)
            .then_some(spaces))
    }

    /// Gives the native connector a part of the write that [`Self::outside`] has found.
    pub(super) fn write_natively(&self, [memory, file]: &[Owned<'_>; 2]) -> Result<(), Stop> {
        let (arguments, _exclusive) = (self.request.arguments, self.exclusively()?);
        // SAFETY: this is a part of the memory selection that the program passed with the buffer.
        Ok(unsafe {
            self.native.transfer(
                Direction::Write,
                arguments.memory_type,
                (memory.id(), file.id()),
                arguments.buffer.cast(),
            )
        }?)
    }
}

impl Store<'_> {
    fn grid(&self) -> &Grid {
        &self.encoding.plan.grid
    }

    fn run(&mut self, region: Option<&Region>) -> Result<(), Stop> {
        let (encoding, plan) = (self.encoding, &self.encoding.plan);
        let in_region = |&tile: &u64| {
            region.is_none_or(|region| region.holds(&plan.grid.origin(plan.chunk(tile)), plan.grid.tile_dims()))
        };
        let mut tiles = (0..plan.tiles()).filter(in_region);
        // Threads idle at the end of each batch, which matters when chunks take long to encode.
        let len =
            encoding.executor.batch_len(plan.tile_bytes(), if encoding.codec.is_some() { 16 } else { 2 }) as usize;
        let (mut ready, mut next) = (Batch::default(), Batch::default());
        loop {
            next.olds.clear();
            for tile in tiles.by_ref().take(len) {
                if next.pieces.len() == next.olds.len() {
                    next.pieces.push(Piece::default());
                }
                next.olds.push(self.prepare(tile, &mut next.pieces[next.olds.len()])?);
            }
            self.reserve(ready.olds.len() as u64 * plan.tile_bytes() as u64)?;
            let mut stored = Ok(());
            let store_ready =
                || stored = ready.pieces.iter().zip(&ready.olds).try_for_each(|(piece, &old)| self.put(piece, old));
            let encoded = encoding.run(&mut next.pieces[..next.olds.len()], store_ready);
            stored?;
            encoded.map_err(|error| self.transfer.failure(&error))?;
            if next.olds.is_empty() {
                return Ok(());
            }
            std::mem::swap(&mut ready, &mut next);
        }
    }

    /// While unfiltered chunks are going to the end of the file, reserves the room for the next `bytes` of them.
    fn reserve(&mut self, bytes: u64) -> host::Result<()> {
        if let Some(file) = self.transfer.dataset.description.file.descriptor.filter(|_| self.encoding.codec.is_none())
        {
            let end = self.transfer.native.file_end()?;
            if self.file_end.replace(end).is_some_and(|before| end >= before + bytes) {
                file.reserve(&(end..end + bytes));
            }
        }
        Ok(())
    }

    /// Gets whatever of the old chunk the new one needs.
    fn prepare(&mut self, tile: u64, piece: &mut Piece) -> Result<Old, Stop> {
        let (plan, native) = (&self.encoding.plan, &self.transfer.native);
        let id = plan.chunk(tile);
        let is_replaced = plan.covers(tile) && !plan.grid.is_edge(id) && !plan.conversion.keeps_destination();
        (piece.tile, piece.base) = (tile, if is_replaced { Base::Irrelevant } else { Base::Fill });
        if !self.may_have_chunks || (is_replaced && self.encoding.codec.is_none()) {
            return Ok(Old::Nothing);
        }
        let origin = plan.grid.origin(id);
        let is_held = self.held.as_ref().is_some_and(|held| held.holds(&origin, plan.grid.tile_dims()));
        if self.encoding.codec.is_some() && is_held && !plan.covers(tile) {
            return self.read_natively(id, piece).map(|()| Old::Unknown);
        }
        let size = match native.look_up(&origin)? {
            // HDF5 does not tell the true size of an unfiltered chunk, so it cannot safely be read as stored.
            Lookup::Size(_) if self.encoding.codec.is_none() => {
                return self.read_natively(id, piece).map(|()| Old::Nothing);
            }
            Lookup::Size(size) => self.checked(id, size)?,
            lookup => {
                self.may_have_chunks = lookup != Lookup::NoStorage;
                return Ok(Old::Nothing);
            }
        };
        let Some(mask) = native.read_chunk(&origin, size, &mut piece.bytes, !is_replaced)? else {
            return Ok(Old::Nothing);
        };
        if !is_replaced {
            piece.base = Base::Stored(mask);
        }
        Ok(Old::Stored { size, mask })
    }

    fn read_natively(&self, id: ChunkId, piece: &mut Piece) -> Result<(), Stop> {
        let chunk =
            piece.bytes.reset(self.encoding.plan.tile_bytes()).map_err(|error| self.transfer.failure(&error.into()))?;
        self.encoding.fill.repeat_over(chunk);
        piece.base = Base::Plain;
        Ok(self.move_natively(Direction::Read, id, chunk)?)
    }

    fn checked(&self, id: ChunkId, size: u64) -> Result<u64, Stop> {
        let most = self
            .encoding
            .codec
            .as_ref()
            .map_or(self.encoding.plan.tile_bytes(), |codec| codec.pipeline.max_stored_bytes());
        self.transfer.check_size(self.grid(), id, size, most).map(|()| size)
    }

    /// HDF5's chunk write mishandles a change of filter mask twice over. It records the new mask only if the size
    /// changes too, and it goes on remembering the old one until it looks up another chunk.
    fn put(&mut self, piece: &Piece, old: Old) -> Result<(), Stop> {
        let _step = Step::new("store");
        let (native, id, bytes) =
            (&self.transfer.native, self.encoding.plan.chunk(piece.tile), self.encoding.result(piece));
        let (mask_may_change, size_may_stay) = match old {
            Old::Nothing => (piece.mask != 0, false),
            Old::Stored { size, mask } => (piece.mask != mask, size == bytes.len() as u64),
            Old::Unknown => (true, true),
        };
        if mask_may_change && self.grid().tiles() == 1 {
            let failure = |error: TransferError| self.transfer.failure(&error);
            return Ok(self.move_natively(
                Direction::Write,
                id,
                &mut self.encoding.unfiltered(piece).map_err(failure)?,
            )?);
        }
        let origin = self.grid().origin(id);
        if mask_may_change && size_may_stay {
            native.write_chunk(&origin, piece.mask, &[0; 2][..if bytes.len() == 1 { 2 } else { 1 }])?;
        }
        (self.recent, self.remembers_old_mask) = ([self.recent[1], Some(id)], mask_may_change);
        Ok(native.write_chunk(&origin, piece.mask, bytes)?)
    }

    /// Makes HDF5 look up some other chunk in its index.
    fn correct_mask(&self) -> host::Result<()> {
        let ([before, Some(ChunkId(last))], true) = (self.recent, self.remembers_old_mask) else { return Ok(()) };
        let (native, other) = (&self.transfer.native, before.unwrap_or(ChunkId(last.checked_sub(1).unwrap_or(1))));
        let origin = self.grid().origin(other);
        let size = if let Lookup::Size(size) = native.look_up(&origin)? { size } else { 0 };
        // A chunk that we have not just stored may be in HDF5's cache, even if it is missing from the file, and is
        // looked up only once it is evicted.
        if before.is_none() && self.checked(other, size).is_ok() {
            native.read_chunk(&origin, size, &mut Buffer::default(), false)?;
        }
        Ok(())
    }

    /// An ordinary native read or write of the part of a chunk that is inside the extent.
    fn move_natively(&self, direction: Direction, id: ChunkId, chunk: &mut [u8]) -> host::Result<()> {
        assert_eq!(chunk.len(), self.encoding.plan.tile_bytes());
        let (native, ranges) = (&self.transfer.native, self.grid().ranges(id));
        let inside: Vec<_> = ranges.iter().map(|range| 0..range.end - range.start).collect();
        let memory = box_in(native.host(), self.grid().tile_dims(), &inside)?;
        let file: Owned<'_> = native.get(abi::H5VL_DATASET_GET_SPACE)?;
        select_box(native.host(), &file, abi::H5S_SELECT_SET, &ranges)?;
        let ty = native.get(abi::H5VL_DATASET_GET_TYPE)?;
        // SAFETY: `chunk` holds a whole chunk in the dataset's own type.
        unsafe { native.transfer(direction, ty.id(), (memory.id(), file.id()), chunk.as_mut_ptr()) }
    }
}
