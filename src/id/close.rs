//! Ending IDs and types: the closing-thread protocol.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Release, SeqCst};

use super::kernel::Kernel;
use super::registry::{Entry, PinnedEntry, Registry};
use super::sync::fence;
use super::table::Intent;
use super::types::{Clear, FreeFn, Id, IdError, RefCounts, RefKind, TypeId};

/// This thread's sole right to end an ID. Dropping it unfinished gives the ID back, so a panic is a failure.
struct Claim<'r, T: Send + Sync + 'static> {
    registry: &'r Registry<T>,
    /// `None` once it has ended.
    entry: Option<PinnedEntry<'r, T>>,
    /// `None` for an undefined future.
    object: Option<Arc<T>>,
    on_failure: Kernel,
}

impl<'r, T: Send + Sync + 'static> Claim<'r, T> {
    /// For an entry whose kernel this thread has just changed from `seen` to closing.
    fn new(registry: &'r Registry<T>, entry: PinnedEntry<'r, T>, seen: Kernel) -> Self {
        Self { registry, object: entry.slot.take(), entry: Some(entry), on_failure: seen }
    }

    /// Ends the ID, and returns its object.
    fn finish(mut self) -> Option<Arc<T>> {
        let entry = self.entry.take()?;
        entry.kernel.store(Kernel::CLOSED.0, Release);
        let future = entry.future().cloned();
        entry.remove();
        if let Some(future) = future {
            future.settle();
        }
        self.object.take()
    }

    /// Ends the ID if `free` succeeds.
    fn free<E>(self, free: impl FnOnce(&Arc<T>) -> Result<(), E>) -> Result<(), E> {
        self.object.as_ref().map_or(Ok(()), free)?;
        self.finish();
        Ok(())
    }
}

impl<T: Send + Sync + 'static> Drop for Claim<'_, T> {
    fn drop(&mut self) {
        let Some(entry) = self.entry.take() else { return };
        // SAFETY: the object came from this slot, and only the holder of the claim takes from it.
        unsafe { entry.slot.put_back(self.object.take()) };
        entry.kernel.store(self.on_failure.0, Release);

        // `destroy_type` passes over claimed IDs. With its fence: either it sees this one back, or we see that it has ended.
        fence(SeqCst);
        if self.registry.live_type(entry.type_id()).is_err()
            && let Some(orphan) = self.registry.seize(entry, Clear::All)
        {
            orphan.finish();
        }
    }
}

/// What became of a reference.
enum Released<'r, T: Send + Sync + 'static, P> {
    Remaining(RefCounts),
    Last(Claim<'r, T>, P),
}

impl<T: Send + Sync + 'static> Registry<T> {
    /// Drops a reference, and returns those that remain. The last one closes the ID with its type's free function.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`], [`IdError::Closing`] or [`IdError::NoReference`]; or [`IdError::Free`], after which the ID
    /// is stuck: it keeps its reference, and stays hidden from all threads but this one, which may try again. Any
    /// thread can still end it by clearing its type.
    #[inline]
    pub fn dec_ref(&self, id: Id, kind: RefKind) -> Result<RefCounts, IdError> {
        // An entry that was never changed has its one application reference, and no free function.
        if kind == RefKind::Application && self.entries.take_unchanged(id.to_raw()).is_some() {
            return Ok(RefCounts::default());
        }
        self.dec_ref_of_any(id, kind)
    }

    fn dec_ref_of_any(&self, id: Id, kind: RefKind) -> Result<RefCounts, IdError> {
        // Found before the claim, since the type may be destroyed at any time after it.
        let free_function = |entry: &Entry<T>| {
            let load = || self.types.get(entry.type_number)?.free.load_full();
            entry.has_free.then(|| load().ok_or_else(|| IdError::Stale(id))).transpose()
        };
        match self.release(id, kind, free_function)? {
            Released::Remaining(counts) => return Ok(counts),
            Released::Last(claim, None) => drop(claim.finish()),
            Released::Last(mut claim, Some(free)) => {
                claim.on_failure = claim.on_failure.stuck();
                claim.free(&*free).map_err(|error| IdError::Free(id, error))?;
            }
        }
        Ok(RefCounts::default())
    }

    /// Drops an application reference, and returns those that remain. The last one closes the ID with `free`, in
    /// place of its type's free function.
    ///
    /// ```
    /// # use h5bypass_vol::id::{FreeError, Registry};
    /// # use std::sync::Arc;
    /// let registry = Registry::new();
    /// let id = registry.register(registry.create_type(None)?, Arc::new("data.h5"))?;
    ///
    /// assert!(registry.close_with(id, |_| Err(FreeError::from("the disk is full"))).is_err());
    /// assert!(registry.get(id).is_ok());
    ///
    /// registry.close_with(id, |_| Ok::<(), FreeError>(()))?;
    /// assert!(registry.get(id).is_err());
    /// # Ok::<(), FreeError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`], [`IdError::Closing`] or [`IdError::NoReference`]; or the error of `free`, after which the
    /// ID is as it was before the call, and any thread that could close it then can do so again.
    pub fn close_with<E: From<IdError>>(
        &self,
        id: Id,
        free: impl FnOnce(&Arc<T>) -> Result<(), E>,
    ) -> Result<RefCounts, E> {
        match self.release(id, RefKind::Application, |_| Ok(()))? {
            Released::Remaining(counts) => Ok(counts),
            Released::Last(claim, ()) => claim.free(free).map(|()| RefCounts::default()),
        }
    }

    /// Ends `id` whatever its references, without calling the free function. Returns its object, or `None` for an
    /// undefined future.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`] or [`IdError::Closing`].
    #[inline]
    pub fn remove(&self, id: Id) -> Result<Option<Arc<T>>, IdError> {
        self.entries
            .take_unchanged(id.to_raw())
            .map_or_else(|| self.remove_any(id), |entry| Ok(entry.slot.into_object()))
    }

    #[inline(never)]
    fn remove_any(&self, id: Id) -> Result<Option<Arc<T>>, IdError> {
        let entry = self.entry(id, Intent::Change)?;
        loop {
            let seen = entry.kernel();
            seen.check_closable(id)?;
            if entry.exchange_kernel(seen, seen.closing()) {
                return Ok(Claim::new(self, entry, seen).finish());
            }
        }
    }

    /// Closes IDs of a type, stuck ones included, and returns how many.
    ///
    /// It passes over those whose free function is running, and may miss those registered meanwhile. If a free
    /// function panics, that counts as its failure, and the panic continues once the other IDs are done.
    ///
    /// # Errors
    ///
    /// [`IdError::StaleType`].
    pub fn clear_type(&self, type_id: TypeId, which: Clear) -> Result<usize, IdError> {
        let free = self.live_type(type_id)?.free.load_full();
        // It may have been destroyed just before the load.
        self.live_type(type_id)?;
        Ok(self.sweep(type_id, which, free.as_deref()).unwrap_or_else(|panic| resume_unwind(panic)))
    }

    /// Clears a type as [`Clear::All`] does, and ends it.
    ///
    /// No ID outlives it: one whose free function is running ends when that returns, even if it fails.
    ///
    /// # Errors
    ///
    /// [`IdError::StaleType`].
    pub fn destroy_type(&self, type_id: TypeId) -> Result<(), IdError> {
        let id_type = Some(self.live_type(type_id)?).filter(|id_type| id_type.end());
        let id_type = id_type.ok_or_else(|| IdError::StaleType(type_id))?;
        let free = id_type.free.load_full();
        fence(SeqCst);
        let swept = self.sweep(type_id, Clear::All, free.as_deref());
        id_type.free.store(None);
        swept.map_or_else(|panic| resume_unwind(panic), |_| Ok(()))
    }

    /// Drops a reference. If it is the last, calls `prepare` and then claims the ID.
    fn release<P>(
        &self,
        id: Id,
        kind: RefKind,
        prepare: impl Fn(&Entry<T>) -> Result<P, IdError>,
    ) -> Result<Released<'_, T, P>, IdError> {
        let entry = self.entry(id, Intent::Change)?;
        loop {
            let seen = entry.kernel();
            if let Some(fewer) = seen.decremented(id, kind)? {
                if entry.exchange_kernel(seen, fewer) {
                    return Ok(Released::Remaining(fewer.counts()));
                }
            } else {
                let prepared = prepare(&entry)?;
                if entry.exchange_kernel(seen, seen.closing()) {
                    return Ok(Released::Last(Claim::new(self, entry, seen), prepared));
                }
            }
        }
    }

    /// Claims an ID that `which` covers, even one that is stuck with another thread.
    fn seize<'r>(&'r self, entry: PinnedEntry<'r, T>, which: Clear) -> Option<Claim<'r, T>> {
        loop {
            let seen = entry.kernel();
            if !(seen.is_open() || seen.is_stuck()) || (which == Clear::Unshared && seen.is_shared()) {
                return None;
            }
            if entry.exchange_kernel(seen, seen.closing()) {
                return Some(Claim::new(self, entry, seen));
            }
        }
    }

    /// Returns the number of IDs closed, or the first panic of `free`.
    fn sweep(&self, type_id: TypeId, which: Clear, free: Option<&FreeFn<T>>) -> std::thread::Result<usize> {
        let (mut closed, mut first_panic) = (0, None);
        let of_type = self.entries.after(0, Intent::Change).filter(|entry| entry.type_id() == type_id);
        for claim in of_type.filter_map(|entry| self.seize(entry, which)) {
            let run = || free.zip(claim.object.as_ref()).is_none_or(|(free, object)| free(object).is_ok());
            let freed = catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
                first_panic.get_or_insert(panic);
                false
            });
            if freed || which == Clear::All {
                claim.finish();
                closed += 1;
            }
        }
        first_panic.map_or(Ok(closed), Err)
    }
}
