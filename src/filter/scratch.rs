//! The memory that one thread reuses from chunk to chunk.

use std::alloc::{Layout, alloc_zeroed};
use std::ptr::NonNull;

use super::Cause;
use super::codec::Codecs;

/// Buffers and codec contexts for one thread. Once warm, it allocates and clears nothing.
#[derive(Default)]
pub(crate) struct Scratch {
    /// Filters write to these in turn.
    pub(super) stages: [Buffer; 2],
    pub(super) work: Workspace,
}

impl Scratch {
    /// Frees each buffer and context that is larger than `max_bytes`.
    pub(crate) fn trim(&mut self, max_bytes: usize) {
        let Workspace { block, planes, gathered, codecs } = &mut self.work;
        for buffer in self.stages.iter_mut().chain([block, planes, gathered]) {
            buffer.trim(max_bytes);
        }
        codecs.trim(max_bytes);
    }
}

/// What a filter may use during one call.
#[derive(Default)]
pub(super) struct Workspace {
    /// One block, between its transposition and its compressor.
    pub(super) block: Buffer,
    /// One block, between its byte and its bit transposition.
    pub(super) planes: Buffer,
    /// One block, in its own order, whose bytes lie apart in the chunk.
    pub(super) gathered: Buffer,
    pub(super) codecs: Codecs,
}

/// Bytes that are cleared only when they are allocated.
#[derive(Default)]
pub(super) struct Buffer(Vec<u8>);

impl Buffer {
    /// Gives `len` bytes with arbitrary contents.
    pub(super) fn room(&mut self, len: usize) -> Result<&mut [u8], Cause> {
        if self.0.len() < len {
            // Growing in place would copy contents that nobody needs.
            self.0 = Vec::new();
            self.0 = zeros(len).ok_or(Cause::OutOfMemory)?;
        }
        Ok(&mut self.0[..len])
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn trim(&mut self, max_bytes: usize) {
        if self.0.capacity() > max_bytes {
            self.0 = Vec::new();
        }
    }
}

/// Leaves fresh pages untouched, so that each costs only the thread that uses it, if any does.
#[allow(unsafe_code)]
fn zeros(len: usize) -> Option<Vec<u8>> {
    let layout = Layout::array::<u8>(len).ok().filter(|layout| layout.size() > 0)?;
    // SAFETY: the layout is not empty, and is that of a slice of `len` bytes, all of which are initialised.
    unsafe {
        let bytes = NonNull::slice_from_raw_parts(NonNull::new(alloc_zeroed(layout))?, len);
        Some(Box::from_raw(bytes.as_ptr()).into_vec())
    }
}
