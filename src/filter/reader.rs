//! Checked reading of the headers and blocks in a stored chunk.

use super::Cause;

/// The part of a stored chunk that is still to be read.
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn bytes(&mut self, len: usize) -> Result<&'a [u8], Cause> {
        self.0.split_off(..len).ok_or(Cause::TRUNCATED)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Cause::TRUNCATED)?;
        self.0 = rest;
        Ok(*array)
    }

    pub(super) fn le32(&mut self) -> Result<usize, Cause> {
        Ok(u32::from_le_bytes(self.array()?) as usize)
    }

    pub(super) fn be32(&mut self) -> Result<usize, Cause> {
        Ok(u32::from_be_bytes(self.array()?) as usize)
    }

    pub(super) fn be64(&mut self) -> Result<usize, Cause> {
        Ok(u64::from_be_bytes(self.array()?) as usize)
    }
}

/// The start of `dst`, for a decoded size that a header claims.
pub(super) fn claim(dst: &mut [u8], len: usize) -> Result<&mut [u8], Cause> {
    if len > u32::MAX as usize {
        return Err(Cause::Damaged("its header claims 4 GiB or more"));
    }
    dst.get_mut(..len).ok_or(Cause::Oversized)
}

/// Checks the outcome of decompressing a block whose size the framing has given.
pub(super) fn whole_block(outcome: Result<usize, Cause>, expected: usize) -> Result<(), Cause> {
    match outcome {
        Ok(len) if len == expected => Ok(()),
        Ok(_) | Err(Cause::Oversized) => Err(Cause::Damaged("a block decodes to the wrong size")),
        Err(cause) => Err(cause),
    }
}
