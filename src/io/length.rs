//! How long a file is, without asking for its status. On a network file system that would force a write-back.

use std::io;

use super::File;

impl File {
    /// Whether the file is at least this long.
    pub(crate) fn reaches(self, end: u64) -> io::Result<bool> {
        let Some(last) = end.checked_sub(1).and_then(|last| i64::try_from(last).ok()) else { return Ok(end == 0) };
        loop {
            let mut byte = 0_u8;
            // SAFETY: `byte` has room for the one byte.
            match unsafe { libc::pread(self.0, (&raw mut byte).cast(), 1, last) } {
                done @ 0.. => return Ok(done == 1),
                _ if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => {}
                _ => return Err(io::Error::last_os_error()),
            }
        }
    }
}
