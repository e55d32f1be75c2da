//! System calls that are interrupted, do only a part, or fail.

use std::{
    fs, io, mem,
    os::fd::AsRawFd,
    sync::atomic::{AtomicU32, Ordering::SeqCst},
    thread,
    time::Duration,
};

use super::{
    process::*,
    shim::{Fault, shimmed},
    workload::*,
};
use crate::support::*;

/// The C library's words for `errno`, which HDF5 and the connector both quote.
fn wording(errno: c_int) -> String {
    io::Error::from_raw_os_error(errno).to_string().split(" (").next().unwrap().to_owned()
}

/// Runs `work` while this thread gets ten signals each millisecond, whose handler restarts no call.
fn in_a_storm_of_signals<T>(work: impl FnOnce() -> T) -> T {
    static CAUGHT: AtomicU32 = AtomicU32::new(0);
    extern "C" fn catch(_: c_int) {
        CAUGHT.fetch_add(1, SeqCst);
    }
    let action = libc::sigaction { sa_sigaction: catch as extern "C" fn(c_int) as usize, ..unsafe { mem::zeroed() } };
    system(unsafe { libc::sigaction(libc::SIGUSR1, &raw const action, null_mut()) });
    let mut event: libc::sigevent = unsafe { mem::zeroed() };
    (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, libc::SIGUSR1);
    event.sigev_notify_thread_id = unsafe { libc::gettid() };
    let (mut timer, period) = (null_mut(), libc::timespec { tv_sec: 0, tv_nsec: 100_000 });
    let schedule = libc::itimerspec { it_interval: period, it_value: period };
    system(unsafe { libc::timer_create(libc::CLOCK_MONOTONIC, &raw mut event, &raw mut timer) });
    system(unsafe { libc::timer_settime(timer, 0, &raw const schedule, null_mut()) });
    let caught = CAUGHT.load(SeqCst);
    while CAUGHT.load(SeqCst) == caught {
        thread::yield_now();
    }
    let result = work();
    system(unsafe { libc::timer_delete(timer) });
    result
}

#[test]
fn a_storm_of_signals_changes_nothing() {
    isolated(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let file = fs::File::open(&workload.path).unwrap();
            file.sync_all().unwrap();
            for io in ["uring", "pread", "auto"] {
                // Only a read that waits for the disk can be interrupted.
                assert_eq!(unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) }, 0);
                in_a_storm_of_signals(|| workload.assert_reads(&workload.open(&uncached(io))));
            }
            let copy = workload.copy("written");
            let expected =
                in_a_storm_of_signals(|| Workload::overwrite(&uncached("auto").open_writable(&copy).dataset(DATA)));
            assert_same(&read_natively(&copy), &expected, workload.name);
        }
        assert_eq!(descriptors().rings > 0, has_io_uring(), "a signal is no reason to give up a ring");
    });
}

#[test]
fn short_and_interrupted_calls_are_resumed() {
    shimmed(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let copy = workload.copy("written");
            let file = uncached("pread").open_writable(&copy);
            let dataset = file.dataset(DATA);
            let stutter = Fault::Stutter.inject(descriptor_of(&file));
            workload.assert_reads(&dataset);
            let expected = Workload::overwrite(&dataset);
            drop((dataset, file));
            assert!(stutter.has_struck());
            drop(stutter);
            assert_same(&read_natively(&copy), &expected, workload.name);
        }
    });
}

/// With the fault that `spoil` begins and its result ends, reads fail with `errno`. Afterwards they work.
fn assert_reads_fail<T>(sandbox: &Sandbox, io: &str, errno: c_int, spoil: impl Fn(c_int) -> T) {
    for workload in Workload::in_each_layout(sandbox) {
        let file = uncached(io).open(&workload.path);
        let dataset = file.dataset(DATA);
        // With the index at hand, the calls that fail are the connector's own.
        workload.assert_reads(&dataset);
        let fault = spoil(descriptor_of(&file));
        for transfer in [Transfer::whole(), columns()] {
            let error = assert_direct(|| dataset.try_read(&transfer)).map(drop).expect_err(workload.name);
            error.assert_mentions(&wording(errno));
            error.assert_mentions("/data");
        }
        drop(fault);
        workload.assert_reads(&dataset);
    }
}

/// As `assert_reads_fail`, for writes.
fn assert_writes_fail<T>(sandbox: &Sandbox, io: &str, errno: c_int, spoil: impl Fn(c_int) -> T) {
    for workload in Workload::in_each_layout(sandbox) {
        for (transfer, bytes) in [(Transfer::whole(), &workload.whole), (columns(), &workload.columns)] {
            let copy = workload.copy("written");
            let file = uncached(io).open_writable(&copy);
            let dataset = file.dataset(DATA);
            workload.assert_reads(&dataset);
            let fault = spoil(descriptor_of(&file));
            let (written, counts) = counted(|| dataset.try_write(&transfer, bytes));
            drop(fault);
            written.expect_err(workload.name).assert_mentions(&wording(errno));
            assert_eq!(counts.native(), 0, "{}: {counts:?}", workload.name);
            // HDF5 frees a compressed chunk's space before it writes the new one, and cannot undo that.
            if workload.name != "compressed" {
                let expected = Workload::overwrite(&dataset);
                drop((dataset, file));
                assert_same(&read_natively(&copy), &expected, workload.name);
            }
        }
    }
}

#[test]
fn an_io_error_fails_the_read_and_no_later_one() {
    shimmed(|sandbox| assert_reads_fail(sandbox, "pread", libc::EIO, |file| Fault::Fail(libc::EIO).inject(file)));
}

#[test]
fn an_io_error_or_a_full_disk_fails_the_write() {
    shimmed(|sandbox| {
        for errno in [libc::EIO, libc::ENOSPC] {
            assert_writes_fail(sandbox, "pread", errno, |file| Fault::Fail(errno).inject(file));
        }
    });
}

/// Until it is dropped, a descriptor is open on the same file with another access mode. The kernel itself then
/// refuses, which reaches rings and mappings as no shim can.
struct Reopened {
    descriptor: c_int,
    original: c_int,
}

impl Reopened {
    fn new(descriptor: c_int, options: &fs::OpenOptions) -> Self {
        let other = options.open(format!("/proc/self/fd/{descriptor}")).unwrap();
        let original = system(unsafe { libc::dup(descriptor) });
        system(unsafe { libc::dup2(other.as_raw_fd(), descriptor) });
        Self { descriptor, original }
    }
}

impl Drop for Reopened {
    fn drop(&mut self) {
        system(unsafe { libc::dup2(self.original, self.descriptor) });
        system(unsafe { libc::close(self.original) });
    }
}

#[test]
fn what_the_kernel_refuses_a_ring_or_a_mapping_is_an_error() {
    isolated(|sandbox| {
        for io in ["uring", "auto"] {
            assert_reads_fail(sandbox, io, libc::EBADF, |file| Reopened::new(file, fs::File::options().write(true)));
        }
        assert_writes_fail(sandbox, "uring", libc::EBADF, |file| Reopened::new(file, fs::File::options().read(true)));
        assert_eq!(statistics()["io_backend"] == "io_uring", has_io_uring());
    });
}

#[test]
fn a_failed_call_returns_only_when_the_workers_are_done_with_its_buffer() {
    shimmed(|sandbox| {
        for workload in Workload::in_each_layout(sandbox) {
            let file = uncached("pread").open_writable(&workload.path);
            let (dataset, mut buffer) = (file.dataset(DATA), untouched(BYTES));
            workload.assert_reads(&dataset);

            let fault = Fault::FailBesideOthers.inject(descriptor_of(&file));
            let (read, under_way) = assert_direct(|| (read_into(&dataset, &mut buffer), fault.calls_under_way()));
            buffer.fill(0);
            assert_eq!((read.is_err(), under_way), (true, 0), "reading {}", workload.name);
            thread::sleep(Duration::from_millis(60));
            assert_same(&buffer, &vec![0; BYTES], "the buffer after the failed read");
            drop(fault);

            // Compressed chunks are stored by the caller alone.
            if workload.name != "compressed" {
                let fault = Fault::FailBesideOthers.inject(descriptor_of(&file));
                // Without a conversion, one thread may be enough.
                let swapped = Transfer::whole().typed(*H5T_STD_I32BE);
                let write = || (dataset.try_write(&swapped, &buffer), fault.calls_under_way());
                let (written, under_way) = assert_direct(write);
                assert_eq!((written.is_err(), under_way), (true, 0), "writing {}", workload.name);
            }
        }
    });
}
