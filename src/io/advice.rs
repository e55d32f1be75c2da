//! Tells the kernel what is about to be read.

use std::ops::Range;

use super::{File, interposer};

impl File {
    /// Whether reading a range would wait for the device, and [`Self::will_need`] can help.
    pub(crate) fn is_cold(self, range: &Range<u64>) -> bool {
        !interposer::is_present() && !self.is_cached(range)
    }

    /// Starts bringing a range into the page cache, without waiting for it.
    pub(crate) fn will_need(self, range: Range<u64>) {
        /// The kernel cuts each piece of advice to the device's read-ahead, which is usually at least this.
        const STEP: u64 = 128 << 10;
        for start in range.clone().step_by(STEP as usize) {
            let len = STEP.min(range.end - start);
            // SAFETY: the call takes no pointers.
            unsafe { libc::posix_fadvise(self.0, start.cast_signed(), len.cast_signed(), libc::POSIX_FADV_WILLNEED) };
        }
    }
}
