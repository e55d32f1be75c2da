//! Our part of a limited address space (`ulimit -v`), which batch systems use as a limit on memory.

/// Each use that we could do without takes at most one part in this many.
const PARTS: u64 = 16;
/// glibc reserves an arena of 64 MiB for each thread that allocates, and never returns it. The rest is its stack and
/// usual buffers.
const WORKER_BYTES: u64 = 72 << 20;

/// How many bytes the workers may take together, and the cache likewise. `None` if there is no limit.
pub(crate) fn allowance() -> Option<u64> {
    Some(super::limits::address_space()).filter(|&limit| limit != u64::MAX).map(|limit| limit / PARTS)
}

pub(super) fn most_workers() -> usize {
    allowance().map_or(usize::MAX, |bytes| (bytes / WORKER_BYTES) as usize)
}
