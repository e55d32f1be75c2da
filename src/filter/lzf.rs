//! LZF (filter 32000): the chunk is one LZF stream. The parameters are only versions and a size hint.

use super::codec::lzf;
use super::{Cause, Filter, Team, Wanted};

#[derive(Debug)]
struct Lzf;

#[expect(clippy::unnecessary_wraps, reason = "all filters are built through one signature")]
pub(super) fn build(_params: &[u32]) -> Option<Box<dyn Filter>> {
    Some(Box::new(Lzf))
}

impl Filter for Lzf {
    fn max_encoded(&self, len: usize) -> usize {
        len + len / 8 + 64
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, _: &mut Team<'_>) -> Result<usize, Cause> {
        lzf::decompress(src, dst)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        team.work.codecs.lzf.compress(src, dst)
    }

    fn lengthen(&self, src: &[u8], dst: &mut [u8], _: usize) -> Option<usize> {
        lzf::store(src, dst)
    }

    fn must_shrink(&self) -> bool {
        true
    }

    fn encode_room(&self, buffer_len: usize) -> usize {
        buffer_len
    }

    fn keeps_buffer_size(&self) -> bool {
        true
    }
}
