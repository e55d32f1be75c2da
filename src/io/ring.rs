//! Batches of reads or writes through io_uring, or through `pread` and `pwrite` where that is refused or another layer must
//! see them.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use io_uring::{IoUring, Probe, opcode, types};

use super::ring_owner::OwnedRing;
use super::{File, interposer};
use crate::direction::Direction;

const DEPTH: usize = 128;
/// A longer read is finished with a system call.
const LONGEST: usize = 1 << 30;

/// Set once the kernel or a sandbox has said no for good.
static REFUSED: AtomicBool = AtomicBool::new(false);
/// Set once the kernel has said that its rings can read.
static CAN_READ: AtomicBool = AtomicBool::new(false);

/// One range of a file, and its place in memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub(crate) offset: u64,
    pub(crate) memory: *mut u8,
    pub(crate) len: usize,
}

// SAFETY: a `Span` is only an address; whoever performs it answers for the memory.
unsafe impl Send for Span {}

/// Performs batches for one thread at a time.
#[derive(Default)]
pub(crate) struct Channel {
    ring: Option<OwnedRing>,
    /// Set while a shortage of descriptors or memory is unlikely to have passed.
    gave_up: bool,
}

impl Channel {
    /// Reads or writes all `pieces` in any order, and says whether it had a ring. What lies past the end of the file
    /// reads as zeros. The list is used up. Even after an error, the kernel is done with the memory.
    ///
    /// # Safety
    /// The memory of each piece must be readable, and for a read writable and used by nothing else during the call.
    pub(crate) unsafe fn perform(
        &mut self,
        direction: Direction,
        file: File,
        pieces: &mut [Span],
        want_ring: bool,
    ) -> io::Result<bool> {
        let mut has_ring = false;
        for batch in pieces.chunks_mut(DEPTH) {
            if let Some(ring) = want_ring.then(|| self.ring()).flatten() {
                // SAFETY: the caller's promise.
                match unsafe { pass_through(ring, direction, file, batch) } {
                    Ok(()) => has_ring = true,
                    Err(error) => self.give_up(&error),
                }
            }
            // Whatever the ring left, short transfers and failures included, gets the treatment that HDF5 would give it.
            for &Span { offset, memory: into, len } in batch.iter().filter(|piece| piece.len > 0) {
                // SAFETY: the caller's promise.
                unsafe {
                    if direction == Direction::Read {
                        file.read(offset, into, len)
                    } else {
                        file.write(offset, into, len)
                    }
                }?;
            }
        }
        Ok(has_ring)
    }

    fn ring(&mut self) -> Option<&mut IoUring> {
        self.ring.take_if(|ring| !ring.is_ours());
        if self.ring.is_none() && !self.gave_up && !REFUSED.load(Relaxed) && !interposer::is_present() {
            match OwnedRing::new(DEPTH as u32).and_then(able_to_read) {
                Ok(ring) => self.ring = Some(ring),
                Err(error) => self.give_up(&error),
            }
        }
        self.ring.as_mut().map(OwnedRing::get)
    }

    fn give_up(&mut self, error: &io::Error) {
        tracing::info!(%error, "io_uring is not available, so transfers use pread and pwrite");
        *self = Self { ring: None, gave_up: true };
        if matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::Unsupported) {
            REFUSED.store(true, Relaxed);
        }
    }
}

/// Linux 5.1 to 5.5 has rings, but neither their read operation nor the call that lists the operations.
fn able_to_read(mut ring: OwnedRing) -> io::Result<OwnedRing> {
    if !CAN_READ.load(Relaxed) {
        let mut probe = Probe::new();
        if ring.get().submitter().register_probe(&mut probe).is_err() || !probe.is_supported(opcode::Read::CODE) {
            return Err(io::Error::new(io::ErrorKind::Unsupported, "the kernel's rings have no read operation"));
        }
        CAN_READ.store(true, Relaxed);
    }
    Ok(ring)
}

/// Takes what was moved off the front of each piece. After an error the ring must be dropped, as it may hold requests
/// that the kernel has not seen.
///
/// # Safety
/// As for [`Channel::perform`].
unsafe fn pass_through(ring: &mut IoUring, direction: Direction, file: File, pieces: &mut [Span]) -> io::Result<()> {
    let mut queued = 0;
    let mut queue = ring.submission();
    for (index, piece) in pieces.iter().enumerate() {
        let (descriptor, len) = (types::Fd(file.0), piece.len.min(LONGEST) as u32);
        let request = match direction {
            Direction::Read => opcode::Read::new(descriptor, piece.memory, len).offset(piece.offset).build(),
            Direction::Write => opcode::Write::new(descriptor, piece.memory, len).offset(piece.offset).build(),
        };
        // SAFETY: this function returns only when every request that the kernel took is complete.
        queued += usize::from(unsafe { queue.push(&request.user_data(index as u64)) }.is_ok());
    }
    drop(queue);

    let (mut completed, mut failure) = (0, None);
    while completed < queued {
        if failure.is_some() {
            // Completions arrive without our entering the ring, at the latest as a system call returns.
            std::thread::sleep(std::time::Duration::from_micros(100));
        } else if let Err(error) = ring.submit_and_wait(queued - completed)
            && error.kind() != io::ErrorKind::Interrupted
        {
            queued -= ring.submission().len();
            failure = Some(error);
        }
        for completion in ring.completion() {
            let piece = &mut pieces[completion.user_data() as usize];
            let done = usize::try_from(completion.result()).unwrap_or(0).min(piece.len);
            *piece = Span {
                offset: piece.offset + done as u64,
                memory: piece.memory.wrapping_add(done),
                len: piece.len - done,
            };
            completed += 1;
        }
    }
    failure.map_or(Ok(()), Err)
}
