use std::thread;

use crate::lock::{Violation, VirtualGuard, VirtualLock};

/// What another thread gets when it reads, and when it writes.
fn elsewhere(lock: &VirtualLock) -> (Option<Violation>, Option<Violation>) {
    thread::scope(|scope| scope.spawn(|| (lock.read().err(), lock.write().err())).join().unwrap())
}

#[test]
fn reader_admits_readers_but_no_writer() {
    static LOCK: VirtualLock = VirtualLock::new();
    let guard: VirtualGuard<'_> = LOCK.read().unwrap();
    assert_eq!(elsewhere(&LOCK), (None, Some(Violation::WriteDuringRead)));
    drop(guard);
    assert_eq!(elsewhere(&LOCK), (None, None));
}

#[test]
fn writer_admits_no_other_thread() {
    let lock = VirtualLock::new();
    let guard = lock.write().unwrap();
    assert_eq!(elsewhere(&lock), (Some(Violation::ReadDuringWrite), Some(Violation::ConcurrentWrites)));
    drop(guard);
    assert_eq!(elsewhere(&lock), (None, None));
}

#[test]
fn thread_re_enters_in_either_mode() {
    let lock = VirtualLock::new();
    let [read, write, read_again, write_again] =
        [lock.read(), lock.write(), lock.read(), lock.write()].map(Result::unwrap);
    drop((read, write));
    assert_eq!(elsewhere(&lock).0, Some(Violation::ReadDuringWrite));
    drop(write_again);
    assert_eq!(elsewhere(&lock), (None, Some(Violation::WriteDuringRead)));
    drop(read_again);
    assert_eq!(elsewhere(&lock), (None, None));
}

#[test]
fn reader_cannot_write_beside_another_reader() {
    let lock = VirtualLock::new();
    let _first = lock.read().unwrap();
    let second = || lock.read().map(|_guard| lock.write().err());
    assert_eq!(thread::scope(|scope| scope.spawn(second).join().unwrap()), Ok(Some(Violation::WriteDuringRead)));
    assert!(lock.write().is_ok());
}
