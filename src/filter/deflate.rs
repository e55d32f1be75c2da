//! Deflate (filter 1): the chunk is one zlib stream. The only parameter is the level.

use super::{Cause, Filter, Workspace};

#[derive(Debug)]
struct Deflate {
    level: u32,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let &[level @ 0..=9] = params else { return None };
    Some(Box::new(Deflate { level }))
}

impl Filter for Deflate {
    fn max_encoded(&self, len: usize) -> usize {
        // Fast compressors may spend nine bits on each byte.
        len + len / 4 + 1024
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], work: &mut Workspace) -> Result<usize, Cause> {
        work.codecs.zlib.decompress(src, dst)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], work: &mut Workspace) -> Result<usize, Cause> {
        work.codecs.zlib.compress(src, dst, self.level)
    }

    fn keeps_buffer_size(&self) -> bool {
        true
    }
}
