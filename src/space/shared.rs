//! A dataspace that threads share.

use std::sync::Arc;

use arc_swap::ArcSwap;

use super::{Error, Result, Space};

#[derive(Debug)]
struct Versioned {
    version: u64,
    space: Space,
}

/// The current [`Space`] of something that several threads read and change.
///
/// A reader takes a snapshot, which later changes do not affect, and never waits. A writer makes a new `Space` from
/// a snapshot and installs it only if nobody else has in the meantime, so no change is lost. Each change raises the
/// version by one, from zero.
///
/// ```
/// use h5bypass_vol::space::{Dataspace, SetOp, Slab, Space};
///
/// let shared = Dataspace::new(Space::simple(&[40])?.with_none());
/// std::thread::scope(|scope| {
///     for start in [0, 10, 20, 30] {
///         let shared = &shared;
///         scope.spawn(move || shared.update(|space| space.with_hyperslab(SetOp::Or, &[Slab::from(start..start + 5)])));
///     }
/// });
/// assert_eq!(shared.snapshot().selected(), 20);
/// # Ok::<(), h5bypass_vol::space::Error>(())
/// ```
#[derive(Debug)]
pub struct Dataspace {
    current: ArcSwap<Versioned>,
}

impl Dataspace {
    /// Shares `space` as version zero.
    #[must_use]
    pub fn new(space: Space) -> Self {
        Self { current: ArcSwap::from_pointee(Versioned { version: 0, space }) }
    }

    /// The current space.
    pub fn snapshot(&self) -> Space {
        self.current.load().space.clone()
    }

    /// The current version and the space that it stands for.
    pub fn versioned(&self) -> (u64, Space) {
        let current = self.current.load();
        (current.version, current.space.clone())
    }

    /// Installs `space` if the current version is `expected`, and returns the new version.
    ///
    /// # Errors
    /// [`Error::Stale`] if the version is another, even if the space has changed back since.
    pub fn compare_and_swap(&self, expected: u64, space: Space) -> Result<u64> {
        let current = self.current.load();
        if current.version != expected {
            return Err(Error::Stale(current.version));
        }
        // The guard keeps the allocation alive, so an equal pointer is the same version.
        let version = expected + 1;
        let found = self.current.compare_and_swap(&current, Arc::new(Versioned { version, space }));
        if Arc::ptr_eq(&found, &current) { Ok(version) } else { Err(Error::Stale(found.version)) }
    }

    /// Applies `change` atomically, and returns the space that it installed.
    /// `change` runs again on the newer space whenever another writer gets in first.
    ///
    /// # Errors
    /// Whatever `change` returns; the dataspace is then left alone.
    pub fn update(&self, mut change: impl FnMut(&Space) -> Result<Space>) -> Result<Space> {
        loop {
            let (version, old) = self.versioned();
            let new = change(&old)?;
            if self.compare_and_swap(version, new.clone()).is_ok() {
                return Ok(new);
            }
        }
    }
}
