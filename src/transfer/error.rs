//! Why a transfer failed, and whether HDF5 should have a try.

#![forbid(unsafe_code)]

use crate::filter::FilterError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum TransferError {
    #[error("{0}{number}", number = errno(.0))]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Heap(#[from] crate::heap::Fault),
    #[error("the chunk at {origin:?}: {fault}")]
    Chunk { origin: Vec<u64>, is_edge: bool, fault: ChunkFault },
}

/// The form in which h5py finds the number for `OSError.errno`.
fn errno(error: &std::io::Error) -> String {
    error.raw_os_error().map(|number| format!(", errno = {number}")).unwrap_or_default()
}

impl TransferError {
    /// Whether HDF5 may be able to read the chunk, and can try within the limits on memory.
    ///
    /// Before 2.2 it takes a short chunk for a whole one, and reads past its end. That is harmless only for an edge
    /// chunk, which programs that store chunks themselves sometimes leave unpadded.
    pub(crate) fn deserves_native_try(&self) -> bool {
        let Self::Chunk { is_edge, fault, .. } = self else { return matches!(self, Self::Heap(_)) };
        match fault {
            ChunkFault::Filter(error) => *is_edge || !error.is_short(),
            ChunkFault::Size { actual, most } if actual < most => *is_edge,
            ChunkFault::Size { actual, most } => *actual <= 16 * most + (1 << 20),
            ChunkFault::Bomb(_) | ChunkFault::PastEnd { .. } => false,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ChunkFault {
    #[error(transparent)]
    Filter(#[from] FilterError),
    /// It decodes to far more than a chunk, and HDF5 would allocate all of that.
    #[error(transparent)]
    Bomb(FilterError),
    #[error("its {size} bytes at address {address} lie past the end of the file")]
    PastEnd { address: u64, size: u64 },
    #[error("its stored size of {actual} bytes is impossible for a chunk of this dataset")]
    Size { actual: u64, most: u64 },
}
