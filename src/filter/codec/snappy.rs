//! Raw Snappy streams, decoded through the `snap` crate.

use crate::filter::Cause;

pub(in crate::filter) fn decompress(src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
    snap::raw::Decoder::new().decompress(src, dst).map_err(|_| Cause::Damaged("not a valid Snappy stream"))
}
