//! bzip2 (filter 307): the chunk is one bzip2 stream. The parameter is the size of its blocks, in 100 kB.

use super::codec::bzip2;
use super::{Cause, Filter, Team, Wanted};

#[derive(Debug)]
struct Bzip2 {
    level: u32,
}

#[expect(clippy::unnecessary_wraps, reason = "all filters are built through one signature")]
pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    Some(Box::new(Bzip2 { level: params.first().copied().unwrap_or(9) }))
}

impl Filter for Bzip2 {
    fn max_encoded(&self, len: usize) -> usize {
        len + len / 64 + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, _: &mut Team<'_>) -> Result<usize, Cause> {
        bzip2::decompress(src, dst)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], _: &mut Team<'_>) -> Result<usize, Cause> {
        bzip2::compress(src, dst, self.level)
    }

    fn can_encode(&self) -> bool {
        (1..=9).contains(&self.level)
    }
}
