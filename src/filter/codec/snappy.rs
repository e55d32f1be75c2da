//! Raw Snappy streams, through the `snap` crate.

use snap::raw::{Decoder, Encoder};

use crate::filter::Cause;

pub(in crate::filter) fn decompress(src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
    Decoder::new().decompress(src, dst).map_err(|_| Cause::Damaged("not a valid Snappy stream"))
}

#[derive(Default)]
pub(in crate::filter) struct Compressor(Option<Encoder>);

impl Compressor {
    /// Declines unless `dst` has room for the worst case, a sixth more than `src`.
    pub(in crate::filter) fn compress(&mut self, src: &[u8], dst: &mut [u8]) -> Result<usize, Cause> {
        self.0.get_or_insert_with(Encoder::new).compress(src, dst).map_err(|_| Cause::NO_GAIN)
    }
}
