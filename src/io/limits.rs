//! The limits that `ulimit` sets for the process. Each is `u64::MAX` if there is none.

fn current(resource: libc::__rlimit_resource_t) -> u64 {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: the structure is writable.
    unsafe { libc::getrlimit(resource, &raw mut limit) };
    limit.rlim_cur
}

/// Writing past it fails, or kills the process.
pub(crate) fn file_size() -> u64 {
    current(libc::RLIMIT_FSIZE)
}

pub(super) fn descriptors() -> u64 {
    current(libc::RLIMIT_NOFILE)
}

pub(super) fn address_space() -> u64 {
    current(libc::RLIMIT_AS)
}
