//! The adaptive entropy coder of CCSDS 121.0-B, for unsigned samples.
//!
//! A line of samples may first be replaced by its first sample and the errors of predicting each other one by the one
//! before. It is then cut into blocks, each behind the number of the option that codes it:
//!
//! | option | the block |
//! | --- | --- |
//! | 0, then a 0 bit | begins a run of blocks of zeros, whose length follows in unary |
//! | 0, then a 1 bit | is pairs of values, each as its place in a diagonal count of all pairs, in unary |
//! | `k + 1` | is each value without its lowest `k` bits in unary, and then those bits of each |
//! | all ones | is not compressed |
//!
//! This is our own because the crate with libaec needs both `cmake` and libclang to build, and the Rust port that also
//! encodes sets no bound on what a damaged stream makes it allocate.

mod decode;
mod encode;

pub(in crate::filter) use decode::Decoder;
pub(in crate::filter) use encode::Encoder;

/// A run of zeros ends at a multiple of this many blocks.
const SEGMENT_BLOCKS: usize = 64;
/// The code for a run up to the end of its segment or line. Lower ones stand for one more block than they say.
const REST_OF_SEGMENT: usize = 4;
/// libaec reads no pair with a larger sum.
const LARGEST_PAIR: u32 = 12;

#[derive(Debug, Clone, Copy)]
pub(in crate::filter) struct Format {
    /// At most 24.
    pub(in crate::filter) sample_bits: u32,
    /// Even. Lines are whole blocks.
    pub(in crate::filter) block_samples: usize,
    pub(in crate::filter) predicts: bool,
}

impl Format {
    fn option_bits(self) -> u32 {
        match self.sample_bits {
            ..=8 => 3,
            9..=16 => 4,
            _ => 5,
        }
    }

    fn uncompressed_option(self) -> u32 {
        (1 << self.option_bits()) - 1
    }

    fn largest_sample(self) -> u32 {
        (1 << self.sample_bits) - 1
    }
}
