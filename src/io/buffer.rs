//! Reusable memory whose allocation may fail.

use std::alloc::{Layout, alloc_zeroed};
use std::io;

/// Bytes that are cleared only when they are allocated.
#[derive(Default)]
pub(crate) struct Buffer {
    storage: Box<[u8]>,
    len: usize,
}

impl Buffer {
    /// Makes the buffer `len` bytes long. What they hold is arbitrary.
    pub(crate) fn reset(&mut self, len: usize) -> io::Result<&mut [u8]> {
        if len > self.storage.len() {
            *self = Self::default();
            let layout = Layout::array::<u8>(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
            // SAFETY: `len` is not zero. Unlike `Vec`, this both reports failure and leaves fresh pages untouched.
            let start = unsafe { alloc_zeroed(layout) };
            if start.is_null() {
                return Err(io::ErrorKind::OutOfMemory.into());
            }
            // SAFETY: the global allocator gave these `len` initialised bytes, with the layout of a boxed slice.
            self.storage = unsafe { Box::from_raw(std::ptr::slice_from_raw_parts_mut(start, len)) };
        }
        self.len = len;
        Ok(self)
    }

    pub(crate) fn capacity(&self) -> usize {
        self.storage.len()
    }

    /// Frees the memory if it is more than `limit`.
    pub(crate) fn trim(&mut self, limit: usize) {
        if self.capacity() > limit {
            *self = Self::default();
        }
    }
}

impl std::ops::Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[..self.len]
    }
}

impl std::ops::DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[..self.len]
    }
}
