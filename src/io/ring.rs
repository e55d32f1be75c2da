//! Batches of reads through io_uring, or through `pread` where that is refused or another layer must see them.
//!
//! Writes never come here: the kernel hands a buffered write to a thread of its own, which is slower than `pwrite`.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use io_uring::{IoUring, Probe, opcode, types};

use super::ring_owner::OwnedRing;
use super::{File, interposer};

const DEPTH: usize = 128;
/// A longer read is finished with `pread`.
const LONGEST: usize = 1 << 30;

/// Set once the kernel or a sandbox has said no for good.
static REFUSED: AtomicBool = AtomicBool::new(false);
/// Set once the kernel has said that its rings can read.
static CAN_READ: AtomicBool = AtomicBool::new(false);

/// One range of a file, and where it goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Read {
    pub(crate) offset: u64,
    pub(crate) into: *mut u8,
    pub(crate) len: usize,
}

// SAFETY: a `Read` is only an address; whoever performs it answers for the memory.
unsafe impl Send for Read {}

/// Performs reads for one thread at a time.
#[derive(Default)]
pub(crate) struct Reader {
    ring: Option<OwnedRing>,
    /// Set while a shortage of descriptors or memory is unlikely to have passed.
    gave_up: bool,
}

impl Reader {
    /// Performs all `reads`, with zeros for what lies past the end of the file, and says whether it had a ring. The
    /// list is used up. Even after an error, the kernel is done with the memory.
    ///
    /// # Safety
    /// The memory of each read must be writable, and used by nothing else during the call.
    pub(crate) unsafe fn read_all(&mut self, file: File, reads: &mut [Read], want_ring: bool) -> io::Result<bool> {
        let mut has_ring = false;
        for batch in reads.chunks_mut(DEPTH) {
            if let Some(ring) = want_ring.then(|| self.ring()).flatten() {
                // SAFETY: the caller's promise.
                match unsafe { read_through(ring, file, batch) } {
                    Ok(()) => has_ring = true,
                    Err(error) => self.give_up(&error),
                }
            }
            // Whatever the ring left, short reads and failures included, gets the treatment that HDF5 would give it.
            for read in batch.iter().filter(|read| read.len > 0) {
                // SAFETY: the caller's promise.
                unsafe { file.read(read.offset, read.into, read.len)? };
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
        tracing::info!(%error, "io_uring is not available, so reads use pread");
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

/// Takes what was read off the front of each read. After an error the ring must be dropped, as it may hold requests
/// that the kernel has not seen.
///
/// # Safety
/// As for [`Reader::read_all`].
unsafe fn read_through(ring: &mut IoUring, file: File, reads: &mut [Read]) -> io::Result<()> {
    let mut queued = 0;
    let mut queue = ring.submission();
    for (index, read) in reads.iter().enumerate() {
        let request = opcode::Read::new(types::Fd(file.0), read.into, read.len.min(LONGEST) as u32).offset(read.offset);
        // SAFETY: this function returns only when every request that the kernel took is complete.
        queued += usize::from(unsafe { queue.push(&request.build().user_data(index as u64)) }.is_ok());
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
            let read = &mut reads[completion.user_data() as usize];
            let done = usize::try_from(completion.result()).unwrap_or(0).min(read.len);
            *read =
                Read { offset: read.offset + done as u64, into: read.into.wrapping_add(done), len: read.len - done };
            completed += 1;
        }
    }
    failure.map_or(Ok(()), Err)
}
