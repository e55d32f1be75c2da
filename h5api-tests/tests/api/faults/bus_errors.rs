//! `SIGBUS` stays the program's, although the connector catches it while it copies from a mapped window.

use std::{
    fs, mem,
    os::{fd::AsRawFd, unix::process::ExitStatusExt},
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    thread,
};

use libc::SIGBUS;

use super::{process::*, workload::*};
use crate::support::*;

static CAUGHT: AtomicUsize = AtomicUsize::new(0);

/// Counts the signal, and mends a fault by putting memory there.
extern "C" fn catch(_: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    CAUGHT.fetch_add(1, SeqCst);
    if unsafe { (*info).si_code } > 0 {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
        unsafe { libc::mmap((*info).si_addr(), 1, libc::PROT_READ, flags, -1, 0) };
    }
}

fn catcher() -> libc::sighandler_t {
    catch as *const () as libc::sighandler_t
}

fn set_handler(handler: libc::sighandler_t, flags: c_int) {
    let action = libc::sigaction { sa_sigaction: handler, sa_flags: flags, ..unsafe { mem::zeroed() } };
    system(unsafe { libc::sigaction(SIGBUS, &raw const action, null_mut()) });
}

fn handler() -> libc::sighandler_t {
    let mut action: libc::sigaction = unsafe { mem::zeroed() };
    system(unsafe { libc::sigaction(SIGBUS, null(), &raw mut action) });
    action.sa_sigaction
}

fn send() {
    unsafe { libc::raise(SIGBUS) };
}

/// Reads past the end of a mapped file of the program's own.
fn fault(sandbox: &Sandbox) {
    fs::write(sandbox.path("empty"), "").unwrap();
    let file = fs::File::open(sandbox.path("empty")).unwrap();
    unsafe {
        libc::mmap(null_mut(), 1, libc::PROT_READ, libc::MAP_SHARED, file.as_raw_fd(), 0).cast::<u8>().read_volatile()
    };
}

fn open(sandbox: &Sandbox) -> (Workload, Dataset) {
    let workload = Workload::new(sandbox, "contiguous", &Spec::ints(&SHAPE));
    let dataset = workload.open(&Access::bypass("nthreads=1"));
    (workload, dataset)
}

fn is_mapped(workload: &Workload, dataset: &Dataset) -> bool {
    let (bytes, counts) = counted(|| assert_direct(|| dataset.read(&columns())));
    assert_same(&bytes, &workload.columns, "the columns");
    counts["mapped_windows"] > 0
}

/// Runs `meanwhile` while another thread is stopped in the middle of a window, and gives what that one read.
fn during_a_window(workload: &Workload, dataset: &Dataset, meanwhile: impl FnOnce()) -> Vec<u8> {
    let (gate, arguments, before) =
        (Gate::holding(&untouched(workload.columns.len())), columns().arguments(dataset), handler());
    let Arguments { memory_type, memory_space, file_space, dxpl, .. } = arguments;
    let id = *dataset.id;
    thread::scope(|scope| {
        scope.spawn(move || h5!(H5Dread(id, memory_type, memory_space, file_space, dxpl, gate.buffer())));
        gate.wait_until_reached();
        assert_ne!(handler(), before, "no window is being copied");
        meanwhile();
        gate.open();
    });
    gate.bytes()
}

#[test]
fn the_programs_handler_gets_its_own_signals_and_none_of_ours() {
    isolated(|sandbox| {
        set_handler(catcher(), libc::SA_SIGINFO);
        let (workload, dataset) = open(sandbox);
        assert!(is_mapped(&workload, &dataset));
        assert_eq!(handler(), catcher());
        let bytes = during_a_window(&workload, &dataset, || {
            send();
            fault(sandbox);
            Fork::run(|| assert_eq!(handler(), catcher())).assert_passes("the handler in a child");
            fs::File::options().write(true).open(&workload.path).unwrap().set_len(0).unwrap();
        });
        assert_same(&bytes, &vec![0; bytes.len()], "what lies past the end of the file");
        assert_eq!((CAUGHT.load(SeqCst), handler()), (2, catcher()));
    });
}

#[test]
fn a_bus_error_that_is_not_ours_ends_the_program_as_it_would_have() {
    isolated(|sandbox| {
        limit(libc::RLIMIT_CORE, 0);
        let (workload, dataset) = open(sandbox);
        let cases: [(_, _, &dyn Fn(), _); 6] = [
            (libc::SIG_DFL, 0, &send, Some(SIGBUS)),
            (libc::SIG_DFL, 0, &|| fault(sandbox), Some(SIGBUS)),
            (libc::SIG_IGN, 0, &send, None),
            (libc::SIG_IGN, 0, &|| fault(sandbox), Some(SIGBUS)),
            (catcher(), libc::SA_SIGINFO | libc::SA_RESETHAND, &send, None),
            (catcher(), libc::SA_SIGINFO | libc::SA_RESETHAND, &|| (0..2).for_each(|_| send()), Some(SIGBUS)),
        ];
        for (case, (handler, flags, cause, expected)) in cases.into_iter().enumerate() {
            let child = Fork::run(|| {
                set_handler(handler, flags);
                assert_same(&during_a_window(&workload, &dataset, cause), &workload.columns, "the columns");
            });
            let status = child.wait();
            assert!(status.signal() == expected && status.success() == expected.is_none(), "{case}: {status}");
        }
    });
}

#[test]
fn a_handler_that_comes_later_stays_and_nothing_is_mapped_from_then_on() {
    isolated(|sandbox| {
        set_handler(libc::SIG_DFL, 0);
        let (workload, dataset) = open(sandbox);
        let bytes = during_a_window(&workload, &dataset, || set_handler(catcher(), libc::SA_SIGINFO));
        assert_same(&bytes, &workload.columns, "the columns");
        assert!(!is_mapped(&workload, &dataset));
        fault(sandbox);
        assert_eq!((CAUGHT.load(SeqCst), handler()), (1, catcher()));
        set_handler(libc::SIG_DFL, 0);
        assert!(!is_mapped(&workload, &dataset));
    });
}

#[test]
fn a_thread_that_blocks_the_signal_maps_nothing() {
    isolated(|sandbox| {
        let (workload, dataset) = open(sandbox);
        assert!(is_mapped(&workload, &dataset));
        unsafe {
            let mut signals = mem::zeroed();
            libc::sigaddset(&raw mut signals, SIGBUS);
            libc::pthread_sigmask(libc::SIG_BLOCK, &raw const signals, null_mut());
        }
        assert!(!is_mapped(&workload, &dataset));
    });
}
