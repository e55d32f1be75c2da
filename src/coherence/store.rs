//! Stores whole chunks through the native connector, in the order of the grid, while the workers make the next ones.

use super::{Coherence, ProvenPipelines, Stop, Target, has_chunks};
use crate::dataset::Caches;
use crate::direction::Direction;
use crate::host::{self, abi};
use crate::log::Step;
use crate::reason::Reason;
use crate::transfer::{Base, ChunkId, ChunkIndex, ChunkSet, Encoding, Piece};

/// The chunks of one write that we make ourselves. The exclusive lock must be held.
pub(crate) struct Store<'a> {
    pub(crate) target: Target<'a>,
    pub(crate) caches: Caches<'a>,
    pub(crate) encoding: &'a Encoding,
    /// Where the touched chunks were stored when the write began, and which of them HDF5's cache held.
    pub(crate) index: &'a ChunkIndex,
    pub(crate) held: &'a ChunkSet,
    /// The chunks that are not to be stored with a filter skipped.
    pub(crate) unless_declined: &'a ChunkSet,
    /// Whether they are all new and unfiltered, and enough to be given their addresses first.
    pub(crate) places_first: bool,
    pub(crate) coherence: &'a Coherence,
    pub(crate) proven: &'a ProvenPipelines,
}

/// HDF5 remembers its last lookup, and its chunk write leaves that memory wrong twice over: with the old filter mask,
/// and after a failure with an address that the index never got. Looking up another chunk replaces it.
pub(super) struct Decoys {
    /// Positions in the grid that HDF5's cache does not hold, and the chunks there.
    positions: Vec<(Vec<u64>, Option<ChunkId>)>,
    /// Whether the index can be searched even before it has a chunk.
    is_single: bool,
}

impl Decoys {
    fn other_than(&self, id: ChunkId) -> Option<&[u64]> {
        self.positions.iter().find(|(_, other)| *other != Some(id)).map(|(position, _)| &position[..])
    }
}

impl Store<'_> {
    /// Gives the chunks that it has left out, because a filter declined them.
    pub(crate) fn run(&self, tiles: &[u64]) -> Result<Vec<ChunkId>, Stop> {
        let (encoding, decoys) = (self.encoding, self.decoys()?);
        let tiles = if self.places_first { self.place_first(tiles, &decoys)? } else { tiles };
        // Threads idle at the end of each batch, which matters when chunks take long to encode.
        let len =
            encoding.executor.batch_len(encoding.plan.tile_bytes(), if encoding.codec.is_some() { 16 } else { 2 });
        let (mut ready, mut next) = (Vec::<Piece>::new(), Vec::new());
        let mut unproven = self.proven.doubtful_filters(self.target.description);
        let mut declined = Vec::new();
        for batch in tiles.chunks(len as usize).chain([&[][..]]) {
            next.resize_with(batch.len(), Piece::default);
            batch.iter().zip(&mut next).try_for_each(|(&tile, piece)| self.prepare(tile, piece))?;
            let mut stored = Ok(());
            let store = |piece: &Piece| {
                let id = encoding.plan.chunk(piece.tile);
                if piece.mask != 0 && self.unless_declined.contains(id) {
                    declined.push(id);
                    return Ok(());
                }
                self.put(piece, &decoys, &mut unproven)
            };
            let store_ready = || stored = ready.iter().try_for_each(store);
            let encoded = encoding.run(&mut next, store_ready);
            stored?;
            encoded.map_err(|error| self.target.stop(&error))?;
            std::mem::swap(&mut ready, &mut next);
        }
        Ok(declined)
    }

    fn decoys(&self) -> Result<Decoys, Stop> {
        let (plan, kind) = (&self.encoding.plan, self.target.native.index_type()?);
        let grid = &plan.grid;
        let positions = if kind == abi::H5D_CHUNK_IDX_FARRAY {
            let (ChunkId(last), mut positions) = (plan.chunk(plan.tiles() - 1), Vec::new());
            for id in (last..grid.tiles()).chain(0..last).map(ChunkId) {
                // SAFETY: the cache holds a chunk, and this one is inside the extent.
                if self.caches.held_chunks() == 0 || !unsafe { self.caches.look_up(&grid.position(id)) }?.is_held {
                    positions.push((grid.position(id), Some(id)));
                }
                if positions.len() == 2 {
                    break;
                }
            }
            positions
        } else {
            let axis = self.target.file.maxima().iter().position(|&most| most == abi::H5S_UNLIMITED).unwrap_or(0);
            let mut beyond = vec![0; grid.dims().len()];
            beyond[axis] = grid.dims()[axis].div_ceil(grid.tile_dims()[axis]);
            vec![(beyond, None)]
        };
        Ok(Decoys { positions, is_single: kind == abi::H5D_CHUNK_IDX_SINGLE })
    }

    /// Has HDF5 look up another chunk than this one.
    pub(super) fn forget_lookup(&self, decoys: &Decoys, id: ChunkId) -> host::Result<()> {
        let may_search =
            |decoy: &&[u64]| decoys.is_single || has_chunks(&self.target.native, Some(self.caches), decoy.len());
        // SAFETY: there is an index, and only one that has no fixed size is asked for a chunk beyond the extent.
        decoys
            .other_than(id)
            .filter(may_search)
            .map(|decoy| unsafe { self.caches.look_up(decoy) })
            .transpose()
            .map(drop)
    }

    /// Gets whatever of the old chunk the new one needs.
    fn prepare(&self, tile: u64, piece: &mut Piece) -> Result<(), Stop> {
        let (target, plan) = (&self.target, &self.encoding.plan);
        let id = plan.chunk(tile);
        piece.tile = tile;
        piece.base = if plan.replaces(tile) {
            Base::Irrelevant
        } else if self.held.contains(id) {
            let chunk = target.scratch(&mut piece.bytes, plan.tile_bytes())?;
            self.encoding.fill.repeat_over(chunk);
            target.move_chunk(Direction::Read, id, chunk)?;
            Base::Plain
        } else if self.index.get(id).is_some() {
            self.read_stored(id, piece)?
        } else {
            Base::Fill
        };
        Ok(())
    }

    fn read_stored(&self, id: ChunkId, piece: &mut Piece) -> Result<Base, Stop> {
        let (native, grid) = (&self.target.native, &self.encoding.plan.grid);
        let most = self.encoding.codec.as_ref().map_or(0, |codec| codec.pipeline.max_stored_bytes());
        // SAFETY: the dataset has this chunk. HDF5's own search has the last word on its size.
        let found = unsafe { self.caches.look_up(&grid.position(id)) }?;
        let Some(stored) = found.stored.filter(|&stored| !found.is_held && Some(stored) == self.index.get(id)) else {
            return Err(Reason::Metadata.into());
        };
        self.index.checked(id, (1, most)).map_err(|fault| self.target.stop(&grid.fault(id, fault)))?;
        // SAFETY: the chunk is not held, and has just been looked up.
        Ok(Base::Stored(unsafe { native.read_chunk(&grid.origin(id), stored.size.into(), &mut piece.bytes) }?))
    }

    fn put(&self, piece: &Piece, decoys: &Decoys, unproven: &mut u32) -> Result<(), Stop> {
        let _step = Step::new("store");
        let (native, grid) = (&self.target.native, &self.encoding.plan.grid);
        let (id, bytes) = (self.encoding.plan.chunk(piece.tile), self.encoding.result(piece));
        if decoys.other_than(id).is_none() {
            return Ok(self.give_to_cache(piece)?);
        }
        let (old, is_held) = (self.index.get(id), self.held.contains(id));
        let mask_may_change = old.map_or(piece.mask != 0, |old| is_held || old.mask != piece.mask);
        let is_filtered = self.encoding.codec.as_ref().is_some_and(|codec| !codec.skips(grid, id));
        let write = || {
            // HDF5 records a new mask only if the size changes too.
            if is_filtered && mask_may_change && old.is_some_and(|old| old.size as usize == bytes.len()) {
                native.write_chunk(&grid.origin(id), piece.mask, &[0; 2][..if bytes.len() == 1 { 2 } else { 1 }])?;
            }
            native.write_chunk(&grid.origin(id), piece.mask, bytes)
        };
        let forget_lookup = || self.forget_lookup(decoys, id);
        let outcome = if is_filtered && *unproven & !piece.mask != 0 {
            self.witness(piece, unproven)
        } else {
            write().and_then(|()| if mask_may_change { forget_lookup() } else { Ok(()) }).map_err(Stop::from)
        };
        if let Err(Stop::Failed(_)) = outcome {
            // The chunk may have held earlier writes, which natively would still be waiting for a flush.
            let restore = || if is_held && old.is_none() { self.give_to_cache(piece) } else { Ok(()) };
            // The call fails whatever becomes of this, and the first error is its cause.
            drop(native.host().keeping_errors(|| forget_lookup().and_then(|()| restore())));
        }
        outcome
    }

    /// An ordinary native write of a whole piece.
    pub(super) fn give_to_cache(&self, piece: &Piece) -> host::Result<()> {
        let chunk = self.encoding.unfiltered(piece.tile, (self.encoding.result(piece), piece.mask));
        let mut chunk = chunk.map_err(|error| self.target.failure(error))?;
        self.target.move_chunk(Direction::Write, self.encoding.plan.chunk(piece.tile), &mut chunk)
    }
}
