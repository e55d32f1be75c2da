//! Makes whole chunks for HDF5 to store: gathers, converts and encodes each. Spare threads help to encode.

use std::sync::{Arc, Mutex};

use super::decode::DECODING_COST;
use super::workspace::Workspace;
use super::{Codec, Executor, Fill, Plan, TransferError};
use crate::filter::{Helpers, NoHelpers, Scratch};
use crate::io::{Buffer, lock};

/// What a chunk holds before the user's elements go in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Base {
    /// All of it is overwritten.
    #[default]
    Irrelevant,
    Fill,
    /// The piece's bytes, in their stored form with this filter mask.
    Stored(u32),
    /// The piece's bytes as they are.
    Plain,
}

/// One chunk on its way to the file. Its buffers serve chunk after chunk.
#[derive(Default)]
pub(crate) struct Piece {
    pub(crate) tile: u64,
    pub(crate) base: Base,
    pub(crate) bytes: Buffer,
    /// The filter mask of the result.
    pub(crate) mask: u32,
    encoded: Vec<u8>,
    result: Outcome,
}

/// Where the chunk to store is.
#[derive(Default)]
enum Outcome {
    #[default]
    Bytes,
    Encoded,
    UserBuffer,
}

pub(crate) struct Encoding {
    pub(crate) plan: Arc<Plan>,
    pub(crate) executor: Executor,
    pub(crate) codec: Option<Codec>,
    pub(crate) fill: Fill,
}

impl Encoding {
    /// Completes every piece. The caller runs `meanwhile` before it joins in.
    pub(crate) fn run(&self, pieces: &mut [Piece], meanwhile: impl FnOnce()) -> Result<(), TransferError> {
        let cost = self.plan.tile_bytes() as u64 * if self.codec.is_some() { 4 * DECODING_COST } else { 1 };
        let pieces: Vec<_> = pieces.iter_mut().map(Mutex::new).collect();
        let helpers = self.executor.helpers_for(pieces.len() as u64);
        self.executor.for_each(pieces.len() as u64, cost, meanwhile, &|workspace, mut places| {
            places.try_for_each(|place| self.complete(&mut lock(&pieces[place as usize]), workspace, &helpers))
        })
    }

    /// The bytes to store for a completed piece.
    pub(crate) fn result<'a>(&'a self, piece: &'a Piece) -> &'a [u8] {
        match piece.result {
            Outcome::Bytes => &piece.bytes,
            Outcome::Encoded => &piece.encoded,
            Outcome::UserBuffer => self.in_user_buffer(piece.tile).unwrap_or_default(),
        }
    }

    /// A chunk in its stored form, with the filters undone.
    pub(crate) fn unfiltered(&self, tile: u64, stored: (&[u8], u32)) -> Result<Buffer, TransferError> {
        let mut chunk = Buffer::default();
        self.decode(tile, stored, &mut Scratch::default(), &NoHelpers, &mut chunk).map(|()| chunk)
    }

    fn in_user_buffer(&self, tile: u64) -> Option<&[u8]> {
        // SAFETY: these bytes are selected memory, which a write only reads.
        self.plan.tile_in_memory(tile).map(|start| unsafe { std::slice::from_raw_parts(start, self.plan.tile_bytes()) })
    }

    fn decode(
        &self,
        tile: u64,
        (stored, mask): (&[u8], u32),
        filters: &mut Scratch,
        helpers: &dyn Helpers,
        chunk: &mut Buffer,
    ) -> Result<(), TransferError> {
        let (grid, id) = (&self.plan.grid, self.plan.chunk(tile));
        let chunk = chunk.reset(self.plan.tile_bytes())?;
        let Some(codec) = &self.codec else {
            chunk.copy_from_slice(stored);
            return Ok(());
        };
        codec
            .pipeline
            .decode_into(stored, codec.options(grid, id, mask), filters, helpers, chunk)
            .map_err(|error| codec.failure(grid, id, (stored, mask), error))
    }

    fn complete(
        &self,
        piece: &mut Piece,
        Workspace { chunk, filters, .. }: &mut Workspace,
        helpers: &dyn Helpers,
    ) -> Result<(), TransferError> {
        let (plan, id) = (&self.plan, self.plan.chunk(piece.tile));
        let codec = self.codec.as_ref().filter(|codec| !codec.skips(&plan.grid, id));
        let whole = self.in_user_buffer(piece.tile);
        if whole.is_none() {
            match piece.base {
                Base::Irrelevant => drop(chunk.reset(plan.tile_bytes())?),
                Base::Fill => self.fill.repeat_over(chunk.reset(plan.tile_bytes())?),
                Base::Stored(mask) => self.decode(piece.tile, (&piece.bytes, mask), filters, helpers, chunk)?,
                Base::Plain => std::mem::swap(chunk, &mut piece.bytes),
            }
            plan.gather(piece.tile, chunk);
        }
        (piece.mask, piece.result) = match (codec, whole) {
            (Some(codec), _) => {
                self.executor.statistics.chunks_encoded.add(1);
                let mask = codec.pipeline.encode(whole.unwrap_or(chunk), filters, helpers, &mut piece.encoded);
                (mask.map_err(|error| plan.grid.fault(id, error))?, Outcome::Encoded)
            }
            (None, Some(_)) => (0, Outcome::UserBuffer),
            (None, None) => {
                std::mem::swap(chunk, &mut piece.bytes);
                (0, Outcome::Bytes)
            }
        };
        Ok(())
    }
}

impl Fill {
    /// Makes `chunk` what HDF5 makes a new chunk.
    pub(crate) fn repeat_over(&self, chunk: &mut [u8]) {
        match self.0.as_deref().filter(|value| value.iter().any(|&byte| byte != 0)) {
            None => chunk.fill(0),
            Some(value) => {
                chunk[..value.len()].copy_from_slice(value);
                let mut done = value.len();
                while done < chunk.len() {
                    let more = done.min(chunk.len() - done);
                    chunk.copy_within(..more, done);
                    done += more;
                }
            }
        }
    }
}
