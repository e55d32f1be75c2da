//! What n-bit and scale-offset do when their parameters leave nothing to pack.

use super::reader::claim;
use super::{Cause, Filter, Team, Wanted};

#[derive(Debug)]
pub(super) struct Identity;

impl Filter for Identity {
    fn max_encoded(&self, len: usize) -> usize {
        len
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        self.encode(src, dst, team)
    }

    fn decode_in_place(&self, src: &[u8], _: bool) -> Result<Option<usize>, Cause> {
        Ok(Some(src.len()))
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], _: &mut Team<'_>) -> Result<usize, Cause> {
        claim(dst, src.len())?.copy_from_slice(src);
        Ok(src.len())
    }

    fn keeps_buffer_size(&self) -> bool {
        true
    }
}
