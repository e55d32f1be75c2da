//! Stores new unfiltered chunks in two steps: HDF5 gives each an address, and then the workers write them.
//!
//! A chunk is in the index before its bytes are in the file. So this is done only where their write cannot fail for lack
//! of room, and beyond all that the file on disk points to. Any other chunk is written before HDF5 enters it.

use std::ops::Range;

use super::driver::Driver;
use super::store::Decoys;
use super::{Stop, Store};
use crate::host::{self, abi::Herr};
use crate::io::{Buffer, File};
use crate::log::Step;
use crate::transfer::{Placed, TransferError};

/// How much is placed at a time for each thread, while the last batch is being written.
const BATCH_SHARE: usize = 16 << 20;
const LONGEST_BATCH: usize = 8 << 10;
const LONGEST_RESERVATION: u64 = 64 << 20;
/// So much may go into holes of the file before it is taken for the rule.
const TOLERATED_BYTES: u64 = 1 << 20;

/// The end of the file, as far as it has been reserved and given to chunks.
struct Tail {
    file: File,
    reserved_end: u64,
    /// Where the file ends, with the chunks that have been admitted.
    end: u64,
    refused_bytes: u64,
    /// Those of the chunks that have not been asked for yet.
    coming_bytes: u64,
    is_usable: bool,
}

impl Tail {
    /// Whether a chunk can be written later.
    fn admit(&mut self, chunk: Range<u64>) -> bool {
        let (len, is_at_end) = (chunk.end - chunk.start, chunk.start >= self.end);
        if is_at_end && self.is_usable && chunk.end > self.reserved_end {
            self.reserved_end = chunk.start + self.coming_bytes.min(LONGEST_RESERVATION).max(len);
            self.is_usable = self.file.secure(&(chunk.start..self.reserved_end));
        }
        self.coming_bytes -= len;
        if is_at_end && self.is_usable {
            self.end = chunk.end;
            return true;
        }
        self.refused_bytes += len;
        self.is_usable &= self.refused_bytes < TOLERATED_BYTES;
        false
    }
}

struct Placer<'a> {
    store: &'a Store<'a>,
    decoys: &'a Decoys,
    driver: Driver,
    tail: Tail,
    /// What HDF5 is given for each chunk. It is never looked at.
    stand_in: Buffer,
    /// For a chunk that this thread has to write. It is there from the start, as no placed chunk may be left unwritten.
    spare: Buffer,
    /// The tiles that HDF5 has not been given yet.
    rest: &'a [u64],
}

impl Store<'_> {
    /// Stores the first of `tiles`, which are all new and unfiltered, as far as it can be done in this way. Gives the rest.
    pub(super) fn place_first<'a>(&'a self, tiles: &'a [u64], decoys: &'a Decoys) -> Result<&'a [u64], Stop> {
        let Some(mut placer) = Placer::new(self, tiles, decoys) else { return Ok(tiles) };
        let (encoding, file, mut ready) = (self.encoding, placer.tail.file, Vec::new());
        let len = (encoding.executor.settings.threads() * (BATCH_SHARE / encoding.plan.tile_bytes()).max(1))
            .min(LONGEST_BATCH);
        let mut outcome = Ok(());
        loop {
            let (mut next, goes_on) = (Vec::new(), outcome.is_ok());
            let place = || {
                if goes_on {
                    outcome = placer.place(len, &mut next);
                }
            };
            if encoding.write_placed(file, &ready, place).is_err() {
                outcome = outcome.and(placer.write_alone(&ready).map_err(|error| self.target.failure(error)));
            }
            if next.is_empty() && (outcome.is_err() || placer.has_ended()) {
                return Ok(outcome.map(|()| placer.rest)?);
            }
            ready = next;
        }
    }
}

impl<'a> Placer<'a> {
    fn new(store: &'a Store<'a>, tiles: &'a [u64], decoys: &'a Decoys) -> Option<Self> {
        let file = store.target.description.file.descriptor.filter(|file| file.can_secure())?;
        // SAFETY: a writable file has a descriptor only with the POSIX driver.
        let driver = unsafe { Driver::of(&store.target.native) }?;
        let (len, end) = (store.encoding.plan.tile_bytes(), driver.end_of_file());
        // They would be reserved too.
        if driver.leaves_gaps(len as u64) {
            return None;
        }
        let (mut stand_in, mut spare) = <(Buffer, Buffer)>::default();
        stand_in.reset(len).and(spare.reset(len)).ok()?;
        let coming_bytes = (tiles.len() * len) as u64;
        let tail = Tail { file, reserved_end: 0, end, refused_bytes: 0, coming_bytes, is_usable: true };
        Some(Self { store, decoys, driver, tail, stand_in, spare, rest: tiles })
    }

    fn has_ended(&self) -> bool {
        self.rest.is_empty() || !self.tail.is_usable
    }

    /// Gives HDF5 up to `count` more chunks. Those that are still to be written go to `placed`, even if it fails.
    fn place(&mut self, count: usize, placed: &mut Vec<Placed>) -> host::Result<()> {
        let _step = Step::new("store");
        let outcome = (0..count).try_for_each(|_| if self.has_ended() { Ok(()) } else { self.place_next(placed) });
        let extended = if placed.is_empty() { Ok(()) } else { self.driver.extend_to(self.tail.end) };
        outcome.and(extended)
    }

    fn place_next(&mut self, placed: &mut Vec<Placed>) -> host::Result<()> {
        let Self { store, tail, spare, stand_in, .. } = self;
        let (native, encoding, tile) = (&store.target.native, store.encoding, self.rest[0]);
        let (id, len) = (encoding.plan.chunk(tile), stand_in.len() as u64);
        self.rest = &self.rest[1..];
        let mut deputy = |address: u64, write: &dyn Fn(&[u8]) -> Herr| {
            if tail.admit(address..address + len) {
                placed.push(Placed { tile, address });
                return 0;
            }
            encoding.make_new(tile, spare);
            write(spare)
        };
        let outcome = self
            .driver
            .divert(stand_in, &mut deputy, || native.write_chunk(&encoding.plan.grid.origin(id), 0, stand_in));
        // The call fails whatever becomes of this, and the first error is its cause.
        outcome.inspect_err(|_| drop(native.host().keeping_errors(|| store.forget_lookup(self.decoys, id))))
    }

    /// After the workers have failed, perhaps only for lack of memory.
    fn write_alone(&mut self, chunks: &[Placed]) -> Result<(), TransferError> {
        chunks.iter().try_for_each(|&Placed { tile, address }| {
            self.store.encoding.make_new(tile, &mut self.spare);
            // SAFETY: the buffer has this length.
            Ok(unsafe { self.tail.file.write(address, self.spare.as_ptr(), self.spare.len()) }?)
        })
    }
}
