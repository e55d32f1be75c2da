//! Zstandard (filter 32015): the chunk is a Zstandard frame. The first parameter, if any, is the level.

use super::{Cause, Filter, Workspace};

#[derive(Debug)]
struct Zstd {
    level: i32,
}

#[expect(clippy::unnecessary_wraps, reason = "all filters are built through one signature")]
pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    // The library takes 0 for its default, and clamps the rest to its range.
    Some(Box::new(Zstd { level: params.first().map_or(0, |level| level.cast_signed()) }))
}

impl Filter for Zstd {
    fn max_encoded(&self, len: usize) -> usize {
        len + len / 16 + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], work: &mut Workspace) -> Result<usize, Cause> {
        work.codecs.zstd.decompress(src, dst)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], work: &mut Workspace) -> Result<usize, Cause> {
        work.codecs.zstd.compress(src, dst, self.level)
    }
}
