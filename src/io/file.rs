//! System calls on the descriptor that HDF5's POSIX driver has open.

use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::fd::{BorrowedFd, RawFd};
use std::time::{Duration, SystemTime};

use super::file_system::FileSystem;
use super::{interposer, limits};

/// A borrowed descriptor. The connector's lock keeps it open while a transfer uses it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct File(pub(super) RawFd);

/// A file's size and time of change. Two equal stamps mean that nothing was written in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    size: i64,
    changed: (i64, i64),
}

impl File {
    pub(crate) fn borrow(descriptor: RawFd) -> Self {
        Self(descriptor)
    }

    /// Whether the process was about to run out of descriptors when it got this one, which was the lowest free.
    pub(crate) fn is_among_the_last(self) -> bool {
        u64::from(self.0.cast_unsigned()) + 4 >= limits::descriptors()
    }

    /// Whether the process can have no further descriptor.
    pub(crate) fn cannot_be_cloned(self) -> bool {
        // SAFETY: the descriptor is open.
        unsafe { BorrowedFd::borrow_raw(self.0) }.try_clone_to_owned().is_err()
    }

    /// The same file, opened anew. Unlike a clone, that shares none of this descriptor's locks.
    pub(crate) fn reopen(self) -> io::Result<std::fs::File> {
        std::fs::File::open(format!("/proc/self/fd/{}", self.0))
    }

    /// Fills `len` bytes. What lies past the end of the file reads as zeros, as it does in HDF5.
    ///
    /// # Safety
    /// `into` must be writable for `len` bytes.
    pub(crate) unsafe fn read(self, offset: u64, into: *mut u8, len: usize) -> io::Result<()> {
        let (pread, _) = interposer::calls();
        // SAFETY: the caller's promise covers every suffix.
        unsafe {
            let done = whole(offset, len, |done, at| pread(self.0, into.add(done).cast(), len - done, at))?;
            into.add(done).write_bytes(0, len - done);
        }
        Ok(())
    }

    /// # Safety
    /// `from` must be readable for `len` bytes.
    pub(crate) unsafe fn write(self, offset: u64, from: *const u8, len: usize) -> io::Result<()> {
        let (_, pwrite) = interposer::calls();
        // SAFETY: the caller's promise covers every suffix.
        let done = whole(offset, len, |done, at| unsafe { pwrite(self.0, from.add(done).cast(), len - done, at) })?;
        if done == len { Ok(()) } else { Err(io::ErrorKind::WriteZero.into()) }
    }

    /// `None` if the file changed so lately that another change might get the same time, or if it may be on a
    /// network. There, asking can force a write-back, the answer may be old, and the clock is the server's.
    pub(crate) fn stamp(self) -> Option<Stamp> {
        FileSystem::of(self.0).filter(|kind| kind.is_local())?;
        let status = self.status().ok()?;
        // File systems keep times to the kernel's tick, or else to one or two seconds.
        let granule = Duration::from_millis(if status.st_ctime_nsec == 0 { 2010 } else { 11 });
        let changed = Duration::new(status.st_ctime.try_into().ok()?, status.st_ctime_nsec.try_into().ok()?);
        let settled = SystemTime::UNIX_EPOCH.elapsed().ok()? > changed + granule;
        settled.then_some(Stamp { size: status.st_size, changed: (status.st_ctime, status.st_ctime_nsec) })
    }

    /// Whether a few samples of a range can be read without waiting for the device.
    ///
    /// `mincore` would be simpler, but calls everything cached in a file that the user may not write.
    pub(crate) fn is_cached(self, range: &Range<u64>) -> bool {
        const SAMPLES: u64 = 3;
        (0..SAMPLES).all(|sample| {
            let (at, mut byte) = (range.start + (range.end - range.start) / (2 * SAMPLES) * (2 * sample + 1), 0_u8);
            let into = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
            // SAFETY: `into` describes `byte`.
            let done = unsafe { libc::preadv2(self.0, &raw const into, 1, at.cast_signed(), libc::RWF_NOWAIT) };
            done == 1
                || (io::Error::last_os_error().raw_os_error() == Some(libc::EOPNOTSUPP)
                    && self.is_on(&[FileSystem::TMPFS]))
        })
    }

    /// Has the file system allocate a long range that is about to be written, where that is quicker than page by page.
    /// The file's size and contents stay as they are, and a failure is left for the write to find.
    pub(crate) fn reserve(self, range: &Range<u64>) {
        const SHORTEST: u64 = 1 << 20;
        if range.end - range.start >= SHORTEST && self.is_on(&[FileSystem::EXT4]) {
            self.allocate(range);
        }
    }

    /// Whether [`Self::secure`] can be trusted here. Other file systems lack the call, write zeros for it, or copy on write.
    pub(crate) fn can_secure(self) -> bool {
        !interposer::is_present() && self.is_on(&[FileSystem::EXT4, FileSystem::XFS])
    }

    /// Makes sure that a write of `range` will not fail for lack of room. The file's size and contents stay as they are.
    pub(crate) fn secure(self, range: &Range<u64>) -> bool {
        range.end <= limits::file_size() && self.allocate(range)
    }

    fn allocate(self, range: &Range<u64>) -> bool {
        let (start, len) = (range.start.cast_signed(), (range.end - range.start).cast_signed());
        // SAFETY: `fallocate` takes no pointers.
        unsafe { libc::fallocate(self.0, libc::FALLOC_FL_KEEP_SIZE, start, len) == 0 }
    }

    /// Whether the file system takes the writes to one file one at a time, so that further threads would only spin.
    pub(crate) fn serialises_writes(self) -> bool {
        self.is_on(&[FileSystem::EXT4, FileSystem::XFS, FileSystem::BTRFS, FileSystem::TMPFS])
    }

    fn is_on(self, kinds: &[FileSystem]) -> bool {
        FileSystem::of(self.0).is_some_and(|kind| kinds.contains(&kind))
    }

    fn status(self) -> io::Result<libc::stat> {
        let mut status = MaybeUninit::uninit();
        // SAFETY: `fstat` fills the structure when it succeeds.
        unsafe {
            if libc::fstat(self.0, status.as_mut_ptr()) == 0 {
                Ok(status.assume_init())
            } else {
                Err(io::Error::last_os_error())
            }
        }
    }
}

/// Repeats `call(bytes done, file offset)` until `len` bytes are done or it does nothing. Returns the bytes done.
fn whole(offset: u64, len: usize, mut call: impl FnMut(usize, i64) -> isize) -> io::Result<usize> {
    let mut done = 0;
    while done < len {
        let at =
            offset.checked_add(done as u64).and_then(|at| at.try_into().ok()).ok_or(io::ErrorKind::InvalidInput)?;
        match usize::try_from(call(done, at)).map_err(|_| io::Error::last_os_error()) {
            Ok(0) => break,
            Ok(more) => done += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(done)
}
