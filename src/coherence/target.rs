//! The request that HDF5 is given parts of.

#![forbid(unsafe_code)]

use crate::dataset::{Bounds, Description, Native};
use crate::direction::Direction;
use crate::host::abi::{Hid, Ptr};
use crate::host::{self, Failure};
use crate::io::Buffer;
use crate::reason::Reason;
use crate::space::Space;
use crate::transfer::{ChunkId, Plan, TransferError};

/// Why a transfer did not go through.
pub(crate) enum Stop {
    /// Nothing is lost; the native connector is to do it all.
    Native(Reason),
    Failed(host::Error),
}

impl Stop {
    /// What becomes of a transfer that ran into `error` before it could do any harm.
    pub(crate) fn after(error: &TransferError, direction: Direction, native: &Native) -> Self {
        if error.deserves_native_try() {
            Reason::Filter.into()
        } else {
            direction.failure(&native.name(), error).into()
        }
    }
}

impl From<Reason> for Stop {
    fn from(reason: Reason) -> Self {
        Self::Native(reason)
    }
}

impl From<host::Error> for Stop {
    fn from(error: host::Error) -> Self {
        Self::Failed(error)
    }
}

impl Direction {
    /// The error of a transfer of the dataset called `name`.
    pub(crate) fn failure(self, name: &str, error: &TransferError) -> host::Error {
        let (failure, verb) = if self == Self::Read { (Failure::Read, "read") } else { (Failure::Write, "write") };
        host::Error::new(failure, format_args!("cannot {verb} dataset {name}: {error}"))
    }
}

/// A request that is going direct. The plan vouches for the buffer.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) native: Native,
    pub(crate) description: &'a Description,
    pub(crate) plan: &'a Plan,
    pub(crate) file: &'a Space,
    pub(crate) memory: &'a Space,
    /// The box around the file selection.
    pub(crate) bounds: &'a Bounds,
    pub(crate) memory_type: Hid,
    pub(crate) buffer: Ptr,
}

impl Target<'_> {
    pub(crate) fn failure(&self, error: impl Into<TransferError>) -> host::Error {
        self.plan.direction.failure(&self.native.name(), &error.into())
    }

    pub(super) fn stop(&self, error: &TransferError) -> Stop {
        Stop::after(error, self.plan.direction, &self.native)
    }

    pub(super) fn scratch<'b>(&self, buffer: &'b mut Buffer, len: usize) -> host::Result<&'b mut [u8]> {
        buffer.reset(len).map_err(|error| self.failure(error))
    }

    /// An ordinary native read or write of a part of a chunk.
    pub(super) fn move_part(&self, direction: Direction, part: &Bounds, chunk: &mut [u8]) -> host::Result<()> {
        self.native.move_in_chunk(direction, (self.file.dims(), self.plan.grid.tile_dims()), part, chunk)
    }

    /// The same for all of it that is inside the extent.
    pub(super) fn move_chunk(&self, direction: Direction, id: ChunkId, chunk: &mut [u8]) -> host::Result<()> {
        self.move_part(direction, &self.plan.grid.ranges(id), chunk)
    }
}
