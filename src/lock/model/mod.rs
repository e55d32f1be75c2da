//! Model checking: the lock's own source files, compiled a second time over loom's primitives.
#![expect(clippy::duplicate_mod, reason = "the second copy is the one under test")]

#[path = "../gate.rs"]
mod gate;
#[path = "../holds.rs"]
mod holds;
#[path = "../recursive.rs"]
mod recursive;
pub(crate) mod sync;

use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::thread;

use super::statistics;
use gate::{Kind, Policy};
use recursive::Lock;

/// Loom fails the test if two accesses, one of them a write, are not ordered by the lock.
struct File(UnsafeCell<Contents>);

#[derive(Default)]
struct Contents {
    written: u32,
    flushed: u32,
}

// SAFETY: loom runs one thread at a time, and panics before an access that would race.
unsafe impl Sync for File {}

impl File {
    fn change(&self, change: impl FnOnce(&mut Contents)) {
        // SAFETY: as for `Sync`.
        self.0.with_mut(|contents| change(unsafe { &mut *contents }));
    }

    fn write(&self) {
        self.change(|contents| contents.written += 1);
    }

    fn read(&self) -> u32 {
        // SAFETY: as for `Sync`.
        let (written, flushed) = self.0.with(|contents| unsafe { ((*contents).written, (*contents).flushed) });
        assert_eq!(written, flushed);
        written
    }
}

/// One thread's part. Returns how often it wrote.
type Role = fn(&'static Lock, &Arc<File>) -> u32;

fn reader(lock: &'static Lock, file: &Arc<File>) -> u32 {
    let outer = lock.shared();
    let inner = lock.exclusive();
    assert!(outer.is_outermost() && inner.kind() == Kind::Shared);
    file.read();
    0
}

fn writer(lock: &'static Lock, file: &Arc<File>) -> u32 {
    let _guard = lock.exclusive();
    file.write();
    1
}

fn upgrader(lock: &'static Lock, file: &Arc<File>) -> u32 {
    let _guard = lock.shared();
    let before = file.read();
    let writes = u32::from(lock.upgrade().map(|_guard| file.write()).is_ok());
    assert_eq!(file.read(), before + writes);
    writes
}

fn background_reader(lock: &'static Lock, file: &Arc<File>) -> u32 {
    let (ticket, file) = (lock.shared().ticket().unwrap(), Arc::clone(file));
    let worker = thread::spawn(move || {
        file.read();
        drop(ticket);
    });
    worker.join().unwrap();
    0
}

/// Under each policy, no schedule of `roles` races, deadlocks, reads unflushed data or loses a write.
fn check(preemptions: usize, roles: &'static [Role]) {
    for policy in [Policy::FavorExclusive, Policy::FavorShared, Policy::Alternate] {
        sync::check(preemptions, move || {
            let file = Arc::new(File(UnsafeCell::new(Contents::default())));
            let flushed = Arc::clone(&file);
            let flush = move || flushed.change(|contents| contents.flushed = contents.written);
            let owner = Box::into_raw(Box::new(Lock::new(policy, flush)));
            // SAFETY: it is freed only after all threads, and their tickets, have ended.
            let lock = unsafe { &*owner };

            let spawn = |&role: &Role| {
                let file = Arc::clone(&file);
                thread::spawn(move || role(lock, &file))
            };
            let others: Vec<_> = roles[1..].iter().map(spawn).collect();
            let writes = roles[0](lock, &file) + others.into_iter().map(|other| other.join().unwrap()).sum::<u32>();

            let end = lock.statistics();
            assert_eq!((end.shared_holders, end.held_exclusively), (0, false));
            assert_eq!(end.shared_grants + end.exclusive_grants, roles.len() as u64);
            assert_eq!(lock.shared().ticket().map(|_ticket| file.read()), Some(writes));
            // SAFETY: see above.
            drop(unsafe { Box::from_raw(owner) });
        });
    }
}

#[test]
fn reader_and_writer_exclude_each_other() {
    check(5, &[reader, writer]);
}

#[test]
fn two_readers_enter_only_after_the_transition() {
    check(2, &[writer, reader, reader]);
}

#[test]
fn two_writers_and_a_reader_all_get_in() {
    check(2, &[reader, writer, writer]);
}

#[test]
fn two_upgraders_do_not_deadlock() {
    check(4, &[upgrader, upgrader]);
}

#[test]
fn no_writer_gets_between_a_shared_hold_and_its_upgrade() {
    check(2, &[upgrader, reader, writer]);
}

#[test]
fn ticket_excludes_writers_and_upgraders() {
    check(2, &[background_reader, writer]);
    check(2, &[background_reader, upgrader]);
}

#[test]
fn turns_exclude_a_ticket_that_ends_without_the_outer_mutex() {
    sync::check(4, || {
        let file = Arc::new(File(UnsafeCell::new(Contents::default())));
        let owner = Box::into_raw(Box::new(Lock::new(Policy::Alternate, || {})));
        // SAFETY: it is freed only after the other thread has ended.
        let (lock, outer) = (unsafe { &*owner }, Arc::new(sync::Mutex::new(())));
        let (other_file, other_outer) = (Arc::clone(&file), Arc::clone(&outer));
        let reader = thread::spawn(move || {
            let inside = other_outer.lock();
            let ticket = lock.shared().ticket();
            drop(inside);
            other_file.read();
            drop(ticket);
        });
        for kind in [Kind::Shared, Kind::Exclusive, Kind::Shared] {
            let _inside = outer.lock();
            // SAFETY: both threads ask under the mutex, and the transition does nothing.
            let _turn = unsafe { lock.in_turn(kind) }.unwrap();
            assert_eq!(lock.held(), Some(kind));
            if kind == Kind::Exclusive {
                file.change(|contents| *contents = Contents { written: 1, flushed: 1 });
            }
        }
        reader.join().unwrap();
        let end = lock.statistics();
        assert_eq!((end.shared_holders, end.held_exclusively), (0, false));
        assert_eq!((end.shared_grants, end.exclusive_grants), (3, 1));
        // SAFETY: see above.
        drop(unsafe { Box::from_raw(owner) });
    });
}
