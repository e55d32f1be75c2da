//! Ending IDs and types: the closing-thread protocol.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::kernel::Kernel;
use super::registry::{Entry, Registry};
use super::sync::{Guard, fence, pin};
use super::types::{Clear, FreeFn, Id, IdError, RefCounts, RefKind, TypeId};

/// This thread's sole right to end an ID. Dropping it unfinished gives the ID back, so a panic is a failure.
struct Claim<'r, T: Send + Sync + 'static> {
    registry: &'r Registry<T>,
    id: Id,
    /// `None` for an undefined future.
    object: Option<Arc<T>>,
    on_failure: Kernel,
}

impl<'r, T: Send + Sync + 'static> Claim<'r, T> {
    /// Hides the ID from other threads, unless its kernel is no longer `seen`.
    fn new(registry: &'r Registry<T>, id: Id, entry: &Entry<T>, seen: Kernel) -> Option<Self> {
        entry.exchange_kernel(seen, seen.closing()).then(|| Self {
            registry,
            id,
            object: entry.slot.take(),
            on_failure: seen,
        })
    }

    /// Ends the ID, and returns its object.
    fn finish(self, guard: Guard) -> Option<Arc<T>> {
        let mut claim = ManuallyDrop::new(self);
        let future = claim.registry.entry(claim.id, &guard).ok().and_then(|entry| {
            entry.kernel.store(Kernel::CLOSED.0, Release);
            entry.future.clone()
        });
        claim.registry.entries.remove(claim.id.to_raw(), &guard);
        drop(guard);
        if let Some(future) = future {
            future.settle();
        }
        claim.object.take()
    }

    /// Ends the ID if `free` succeeds.
    fn free<E>(self, free: impl FnOnce(&Arc<T>) -> Result<(), E>) -> Result<(), E> {
        self.object.as_ref().map_or(Ok(()), free)?;
        self.finish(pin());
        Ok(())
    }
}

impl<T: Send + Sync + 'static> Drop for Claim<'_, T> {
    fn drop(&mut self) {
        let guard = pin();
        let Ok(entry) = self.registry.entry(self.id, &guard) else { return };
        // SAFETY: the object came from this slot, and only the holder of the claim takes from it.
        unsafe { entry.slot.put_back(self.object.take()) };
        entry.kernel.store(self.on_failure.0, Release);

        // `destroy_type` passes over claimed IDs. With its fence: either it sees this one back, or we see its flag.
        fence(SeqCst);
        if self.registry.live_type(entry.type_id, &guard).is_err()
            && let Some(orphan) = self.registry.seize(self.id, entry, Clear::All)
        {
            orphan.finish(guard);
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
    pub fn dec_ref(&self, id: Id, kind: RefKind) -> Result<RefCounts, IdError> {
        let guard = pin();
        // Found before the claim, since the type may be destroyed at any time after it.
        let free_function = |entry: &Entry<T>| {
            self.types.get(entry.type_id.0, &guard).map(|found| found.free.clone()).ok_or_else(|| IdError::Stale(id))
        };
        match self.release(id, kind, &guard, free_function)? {
            Released::Remaining(counts) => return Ok(counts),
            Released::Last(claim, None) => drop(claim.finish(guard)),
            Released::Last(mut claim, Some(free)) => {
                drop(guard);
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
        let released = self.release(id, RefKind::Application, &pin(), |_| Ok(()));
        match released? {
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
    pub fn remove(&self, id: Id) -> Result<Option<Arc<T>>, IdError> {
        let guard = pin();
        let entry = self.entry(id, &guard)?;
        loop {
            let seen = entry.kernel();
            seen.check_closable(id)?;
            if let Some(claim) = Claim::new(self, id, entry, seen) {
                return Ok(claim.finish(guard));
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
        let free = self.live_type(type_id, &pin())?.free.clone();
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
        let free = {
            let guard = pin();
            let id_type = self.live_type(type_id, &guard)?;
            if id_type.destroyed.swap(true, Relaxed) {
                return Err(IdError::StaleType(type_id));
            }
            id_type.free.clone()
        };
        fence(SeqCst);
        let swept = self.sweep(type_id, Clear::All, free.as_deref());
        self.types.remove(type_id.0, &pin());
        swept.map_or_else(|panic| resume_unwind(panic), |_| Ok(()))
    }

    /// Drops a reference. If it is the last, calls `prepare` and then claims the ID.
    fn release<P>(
        &self,
        id: Id,
        kind: RefKind,
        guard: &Guard,
        prepare: impl Fn(&Entry<T>) -> Result<P, IdError>,
    ) -> Result<Released<'_, T, P>, IdError> {
        let entry = self.entry(id, guard)?;
        loop {
            let seen = entry.kernel();
            if let Some(fewer) = seen.decremented(id, kind)? {
                if entry.exchange_kernel(seen, fewer) {
                    return Ok(Released::Remaining(fewer.counts()));
                }
            } else {
                let prepared = prepare(entry)?;
                if let Some(claim) = Claim::new(self, id, entry, seen) {
                    return Ok(Released::Last(claim, prepared));
                }
            }
        }
    }

    /// Claims an ID that `which` covers, even one that is stuck with another thread.
    fn seize(&self, id: Id, entry: &Entry<T>, which: Clear) -> Option<Claim<'_, T>> {
        loop {
            let seen = entry.kernel();
            if !(seen.is_open() || seen.is_stuck()) || (which == Clear::Unshared && seen.is_shared()) {
                return None;
            }
            if let Some(claim) = Claim::new(self, id, entry, seen) {
                return Some(claim);
            }
        }
    }

    /// Returns the number of IDs closed, or the first panic of `free`.
    fn sweep(&self, type_id: TypeId, which: Clear, free: Option<&FreeFn<T>>) -> std::thread::Result<usize> {
        let (mut position, mut closed, mut first_panic) = (None, 0, None);
        loop {
            let next = self.entries.find_after(position, &pin(), |node| {
                (node.value.type_id == type_id).then(|| self.seize(Id::from_raw(node.key), &node.value, which))?
            });
            let Some(claim) = next else { return first_panic.map_or(Ok(closed), Err) };
            position = Some(claim.id.to_raw());
            let run = || free.zip(claim.object.as_ref()).is_none_or(|(free, object)| free(object).is_ok());
            let freed = catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
                first_panic.get_or_insert(panic);
                false
            });
            if freed || which == Clear::All {
                claim.finish(pin());
                closed += 1;
            }
        }
    }
}
