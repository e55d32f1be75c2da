//! What it takes to read a file's metadata without HDF5.

#![forbid(unsafe_code)]

use std::ops::Range;

/// How many bytes a file gives to an address and to a length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizes {
    pub(crate) address: usize,
    pub(crate) length: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Format {
    pub(crate) sizes: Sizes,
    /// What addresses are counted from, and where the space in use ends.
    pub(crate) space: Range<u64>,
    /// How many children a node of a chunk B-tree has room for.
    pub(crate) node_children: usize,
}

/// A little-endian number of any width. One that needs more than 64 bits becomes the largest.
#[inline]
pub(crate) fn number(bytes: &[u8]) -> u64 {
    match bytes.split_first_chunk() {
        Some((low, high)) if high.iter().all(|&byte| byte == 0) => u64::from_le_bytes(*low),
        Some(_) => u64::MAX,
        None => bytes.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)),
    }
}
