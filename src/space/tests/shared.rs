use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::space::{Dataspace, Error, Locator, PointOp, Runs, SetOp, Slab, Space, Tiling};

const _: () = {
    const fn crosses_threads<T: Send + Sync + 'static>() {}
    crosses_threads::<(Space, Dataspace, Runs, Tiling, Locator)>();
};

#[test]
fn concurrent_updates_are_all_kept_in_each_writers_order() {
    const WRITERS: u64 = 6;
    const EACH: u64 = 150;
    let shared = Dataspace::new(Space::simple(&[WRITERS, EACH]).unwrap());
    thread::scope(|scope| {
        for writer in 0..WRITERS {
            let shared = &shared;
            scope.spawn(move || {
                for step in 0..EACH {
                    drop(shared.update(|space| space.with_points(PointOp::Append, &[writer, step])).unwrap());
                }
            });
        }
    });
    let (version, space) = shared.versioned();
    assert_eq!(version, WRITERS * EACH);
    for writer in 0..WRITERS {
        assert!(space.points().unwrap().filter(|point| point[0] == writer).map(|point| point[1]).eq(0..EACH));
    }
}

#[test]
fn readers_see_extent_selection_and_version_of_one_moment() {
    let shared = Dataspace::new(Space::simple(&[0]).unwrap().with_none());
    let grow = |space: &Space| {
        let size = space.elements() + 1;
        space.with_extent(&[size], &[size])?.with_hyperslab(SetOp::Or, &[Slab::from(size - 1..size)])
    };
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let mut latest = 0;
                while !done.load(Ordering::Acquire) {
                    let (version, space) = shared.versioned();
                    assert!(version >= latest && space.is_valid());
                    assert_eq!((space.elements(), space.selected()), (version, version));
                    latest = version;
                }
            });
        }
        let writers = [(); 3].map(|()| scope.spawn(|| (0..500).all(|_| shared.update(grow).is_ok())));
        let outcomes = writers.map(thread::ScopedJoinHandle::join);
        done.store(true, Ordering::Release);
        assert!(outcomes.into_iter().all(Result::unwrap));
    });
    assert_eq!(shared.snapshot().selected(), 1500);
}

#[test]
fn overtaken_update_runs_again_on_the_newer_space() {
    let shared = Dataspace::new(Space::simple(&[9]).unwrap());
    let mut overtake = true;
    let installed = shared.update(|space| {
        if std::mem::take(&mut overtake) {
            shared.compare_and_swap(0, space.with_points(PointOp::Set, &[4])?)?;
        }
        space.with_points(PointOp::Append, &[7])
    });
    assert_eq!(installed.unwrap().points().unwrap().collect::<Vec<_>>(), [[4], [7]]);
}

#[test]
fn old_version_is_refused_even_if_the_space_changed_back() {
    let shared = Dataspace::new(Space::scalar());
    assert_eq!(shared.compare_and_swap(0, Space::null()), Ok(1));
    assert_eq!(shared.compare_and_swap(1, Space::scalar()), Ok(2));
    assert_eq!(shared.compare_and_swap(0, Space::null()), Err(Error::Stale(2)));
}

#[test]
fn failed_update_changes_nothing() {
    let shared = Dataspace::new(Space::scalar());
    assert_eq!(shared.update(|space| space.with_offset(&[1])), Err(Error::NoAxes));
    assert_eq!(shared.versioned(), (0, Space::scalar()));
}
