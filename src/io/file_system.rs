//! What kind of file system a descriptor is on.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

/// A device's number goes to another file system once it is unmounted.
const TRUSTED_FOR: Duration = Duration::from_secs(1);

/// The magic number of `statfs`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct FileSystem(u32);

/// Major and minor number.
type Device = (u32, u32);

thread_local! {
    /// The latest answers, the newest first. On a network, `fstatfs` is a request to the server.
    static KNOWN: Cell<[Option<(Device, FileSystem, Instant)>; 4]> = const { Cell::new([None; 4]) };
}

impl FileSystem {
    pub(super) const BTRFS: Self = Self(0x9123_683e);
    pub(super) const EXT4: Self = Self(0xef53);
    pub(super) const TMPFS: Self = Self(0x0102_1994);
    pub(super) const XFS: Self = Self(0x5846_5342);
    const BCACHEFS: Self = Self(0xca45_1a4e);
    const EROFS: Self = Self(0xe0f5_e1e2);
    const F2FS: Self = Self(0xf2f5_2010);
    const OVERLAY: Self = Self(0x794c_7630);
    const RAMFS: Self = Self(0x8584_58f6);
    const SQUASHFS: Self = Self(0x7371_7368);
    const ZFS: Self = Self(0x2fc1_2fc1);

    pub(super) fn of(descriptor: RawFd) -> Option<Self> {
        let Some(device) = device(descriptor) else { return Self::ask(descriptor) };
        let (mut known, now) = (KNOWN.get(), Instant::now());
        if let Some((_, kind, _)) =
            known.iter().flatten().find(|(each, _, at)| *each == device && now < *at + TRUSTED_FOR)
        {
            return Some(*kind);
        }
        let kind = Self::ask(descriptor)?;
        known.rotate_right(1);
        known[0] = Some((device, kind, now));
        KNOWN.set(known);
        Some(kind)
    }

    fn ask(descriptor: RawFd) -> Option<Self> {
        let mut status = MaybeUninit::<libc::statfs>::uninit();
        // SAFETY: `fstatfs` fills the structure when it succeeds.
        unsafe {
            (libc::fstatfs(descriptor, status.as_mut_ptr()) == 0)
                .then(|| Self(status.assume_init().f_type.cast_unsigned() as u32))
        }
    }

    /// Whether this kernel keeps the files' times, by its own clock. Whatever is not listed may be on a network.
    pub(super) fn is_local(self) -> bool {
        [Self::EXT4, Self::XFS, Self::BTRFS, Self::TMPFS, Self::OVERLAY, Self::ZFS].contains(&self)
            || [Self::F2FS, Self::BCACHEFS, Self::RAMFS, Self::SQUASHFS, Self::EROFS].contains(&self)
    }
}

/// Unlike `fstat`, this asks for nothing that would make a network client write back or call its server.
fn device(descriptor: RawFd) -> Option<Device> {
    let (mut status, flags) = (MaybeUninit::<libc::statx>::uninit(), libc::AT_EMPTY_PATH | libc::AT_STATX_DONT_SYNC);
    // SAFETY: `statx` fills the structure when it succeeds. glibc's wrapper would fall back on `fstat`.
    unsafe {
        (libc::syscall(libc::SYS_statx, descriptor, c"".as_ptr(), flags, 0, status.as_mut_ptr()) == 0)
            .then(|| (status.assume_init().stx_dev_major, status.assume_init().stx_dev_minor))
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsRawFd;

    use super::*;
    use crate::io::File;

    #[test]
    fn a_descriptor_that_is_used_again_gets_the_answer_for_its_new_file() {
        for path in ["/proc/self/status", "/dev/null", env!("CARGO_MANIFEST_PATH")].repeat(2) {
            let file = std::fs::File::open(path).unwrap();
            assert_eq!(FileSystem::of(file.as_raw_fd()).unwrap(), FileSystem::ask(file.as_raw_fd()).unwrap(), "{path}");
        }
    }

    #[test]
    fn only_a_file_on_a_known_local_file_system_has_a_stamp() {
        let unknown = std::fs::File::open("/proc/version").unwrap();
        // SAFETY: the name is a C string, and the descriptor is new.
        let local: std::os::fd::OwnedFd =
            unsafe { std::os::fd::FromRawFd::from_raw_fd(libc::memfd_create(c"local".as_ptr(), 0)) };
        while File::borrow(local.as_raw_fd()).stamp().is_none() {
            assert_eq!(FileSystem::of(local.as_raw_fd()), Some(FileSystem::TMPFS));
            std::thread::sleep(Duration::from_millis(5));
        }
        assert_eq!(File::borrow(unknown.as_raw_fd()).stamp(), None);
    }
}
