//! Safe faces of the compressors. Each works from one slice to another and returns the length that it wrote.

mod zlib;

/// The compressors that keep state, each set up on first use.
#[derive(Default)]
pub(super) struct Codecs {
    pub(super) zlib: zlib::Zlib,
}

impl Codecs {
    pub(super) fn trim(&mut self, max_bytes: usize) {
        self.zlib.trim(max_bytes);
    }
}
