//! Why a pipeline is not ours to run, and why a chunk failed in it.

use thiserror::Error;

/// A pipeline that must be left to the native connector.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
pub(crate) enum Unsupported {
    #[error("filter {0} is not implemented")]
    Filter(u32),
    #[error("the parameters of the {0} filter are not supported")]
    Parameters(&'static str),
    #[error("the pipeline has more filters than a filter mask has bits")]
    TooManyFilters,
    #[error("chunks are empty, reach 4 GiB, or could grow out of proportion in this pipeline")]
    ChunkSize,
}

/// A chunk that could not be decoded or encoded.
#[derive(Debug, Clone, PartialEq, Eq, Error)]
#[error("{filter} filter: {cause}")]
pub(crate) struct FilterError {
    pub(super) filter: &'static str,
    pub(super) cause: Cause,
}

impl FilterError {
    /// Whether the stored bytes are sound, but hold less than a chunk.
    pub(crate) fn is_short(&self) -> bool {
        matches!(self.cause, Cause::Short { .. })
    }

    pub(crate) fn is_oversized(&self) -> bool {
        self.cause == Cause::Oversized
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Error)]
pub(super) enum Cause {
    #[error("damaged data ({0})")]
    Damaged(&'static str),
    #[error("the checksum does not match the data")]
    Checksum,
    #[error("the data decodes to more bytes than a chunk holds")]
    Oversized,
    #[error("the data decodes to {actual} bytes, but a chunk holds {expected}")]
    Short { actual: usize, expected: usize },
    /// The real filter would fail to encode this input too, so an optional one is skipped.
    #[error("cannot encode the chunk ({0})")]
    Declined(&'static str),
    #[error("out of memory")]
    OutOfMemory,
}

impl Cause {
    pub(super) const TRUNCATED: Self = Self::Damaged("it ends too early");
    pub(super) const NO_GAIN: Self = Self::Declined("it does not shrink");
    pub(super) const WRONG_LENGTH: Self = Self::Declined("the parameters give it another length");
    pub(super) const TOO_LARGE: Self = Self::Declined("it is too large");
}
