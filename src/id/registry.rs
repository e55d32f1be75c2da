//! Creating, finding and changing IDs. Ending them is in `close`.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;

use super::arena::Arena;
use super::future::Future;
use super::kernel::Kernel;
use super::slot::{Content, Refusal, Retired, Slot};
use super::sync::{AtomicU8, AtomicU64, fence, spin_loop};
use super::table::{Intent, Pinned, Table};
use super::types::{FreeFn, Id, IdError, ProgressFn, RefCounts, RefKind, TypeId};

/// Objects by ID, for any number of threads. See the [module](super) for an overview.
///
/// Dropping the registry drops its objects without calling free functions.
pub struct Registry<T> {
    pub(super) entries: Table<Entry<T>, Extras<T>>,
    pub(super) types: Arena<Type<T>>,
}

// The states of a type. It starts and ends in the first.
const ABSENT: u8 = 0;
const WITHOUT_FREE: u8 = 1;
const WITH_FREE: u8 = 2;

pub(super) struct Type<T> {
    state: AtomicU8,
    /// Kept until the type's last sweep is over.
    pub(super) free: ArcSwapOption<FreeFn<T>>,
}

impl<T> Default for Type<T> {
    fn default() -> Self {
        Self { state: AtomicU8::new(ABSENT), free: ArcSwapOption::const_empty() }
    }
}

impl<T> Type<T> {
    fn exists(&self) -> bool {
        self.state.load(Acquire) != ABSENT
    }

    /// Says whether this call was the one to end it.
    pub(super) fn end(&self) -> bool {
        self.state.swap(ABSENT, Relaxed) != ABSENT
    }
}

pub(super) struct Entry<T> {
    pub(super) kernel: AtomicU64,
    pub(super) slot: Slot<T>,
    pub(super) type_number: u32,
    pub(super) has_free: bool,
}

/// What only future IDs and substitutions need.
pub(super) struct Extras<T> {
    future: Option<Arc<Future>>,
    retired: Retired<T>,
}

impl<T> Default for Extras<T> {
    fn default() -> Self {
        Self { future: None, retired: Retired::default() }
    }
}

pub(super) type PinnedEntry<'r, T> = Pinned<'r, Entry<T>, Extras<T>>;

impl<T> PinnedEntry<'_, T> {
    #[inline]
    pub(super) fn future(&self) -> Option<&Arc<Future>> {
        self.annex()?.future.as_ref()
    }
}

impl<T> Entry<T> {
    pub(super) fn type_id(&self) -> TypeId {
        TypeId(self.type_number.into())
    }

    pub(super) fn kernel(&self) -> Kernel {
        Kernel(self.kernel.load(Acquire))
    }

    pub(super) fn exchange_kernel(&self, old: Kernel, new: Kernel) -> bool {
        self.kernel.compare_exchange(old.0, new.0, AcqRel, Relaxed).is_ok()
    }

    fn visible_kernel(&self, id: Id) -> Result<Kernel, IdError> {
        Some(self.kernel()).filter(|kernel| kernel.is_visible()).ok_or_else(|| IdError::Stale(id))
    }

    #[inline]
    fn object(&self, id: Id) -> Result<Option<Arc<T>>, IdError> {
        loop {
            self.visible_kernel(id)?;
            match self.slot.read() {
                Content::Object(object) => return Ok(Some(object)),
                Content::Empty => return Ok(None),
                Content::Gone => spin_loop(),
            }
        }
    }

    fn write<R>(&self, id: Id, write: impl FnOnce(&Slot<T>) -> Result<R, Refusal>) -> Result<R, IdError> {
        let kernel = self.kernel();
        if !kernel.is_open() {
            return Err(kernel.refusal(id));
        }
        write(&self.slot).map_err(|refusal| match refusal {
            Refusal::Taken => IdError::Stale(id),
            Refusal::Empty => IdError::Undefined(id),
            Refusal::Occupied => IdError::AlreadyDefined(id),
        })
    }
}

impl<T: Send + Sync + 'static> Registry<T> {
    /// Makes a registry without types.
    #[must_use]
    pub fn new() -> Self {
        Self { entries: Table::new(), types: Arena::new() }
    }

    /// Adds a type, whose IDs pass their object to `free` when they close.
    ///
    /// `free` itself is dropped some time after the type is destroyed, on any thread.
    ///
    /// # Errors
    ///
    /// [`IdError::Exhausted`].
    pub fn create_type(&self, free: Option<FreeFn<T>>) -> Result<TypeId, IdError> {
        let (number, new) = self.types.issue().ok_or_else(|| IdError::Exhausted)?;
        let state = if free.is_some() { WITH_FREE } else { WITHOUT_FREE };
        new.free.store(free.map(Arc::new));
        new.state.store(state, Release);
        Ok(TypeId(number.into()))
    }

    /// Gives `object` a new ID with one application reference.
    ///
    /// # Errors
    ///
    /// [`IdError::StaleType`] or [`IdError::Exhausted`]. The free function is not called.
    #[inline]
    pub fn register(&self, type_id: TypeId, object: Arc<T>) -> Result<Id, IdError> {
        self.insert(type_id, Some(object), None)
    }

    /// Makes an ID with one application reference, whose object [`Registry::define_future`] supplies later.
    ///
    /// Until then, threads that need the object call `progress` in a loop, or sleep if there is none. Closing an
    /// undefined future calls no free function, and fails those threads.
    ///
    /// ```
    /// # use h5bypass_vol::id::{IdError, Registry};
    /// # use std::sync::Arc;
    /// let registry = Registry::new();
    /// let id = registry.reserve_future(registry.create_type(None)?, None)?;
    /// assert_eq!(registry.try_get(id)?, None);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| registry.define_future(id, Arc::new(42)));
    ///     assert_eq!(*registry.get(id)?, 42);
    ///     Ok::<(), IdError>(())
    /// })?;
    /// # Ok::<(), IdError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`IdError::StaleType`] or [`IdError::Exhausted`].
    pub fn reserve_future(&self, type_id: TypeId, progress: Option<ProgressFn>) -> Result<Id, IdError> {
        self.insert(type_id, None, Some(Arc::new(Future::new(progress))))
    }

    /// Gives a future ID its object, and wakes the threads that wait for it.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`], [`IdError::Closing`] or [`IdError::AlreadyDefined`].
    pub fn define_future(&self, id: Id, object: Arc<T>) -> Result<(), IdError> {
        let entry = self.entry(id, Intent::Change)?;
        entry.write(id, |slot| slot.define(&object))?;
        drop(object);
        if let Some(future) = entry.future() {
            future.settle();
        }
        Ok(())
    }

    /// The object of `id`, waiting if it is an undefined future.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`] or [`IdError::Progress`].
    #[inline]
    pub fn get(&self, id: Id) -> Result<Arc<T>, IdError> {
        match self.try_get(id)? {
            Some(object) => Ok(object),
            None => self.wait(id, None)?.ok_or_else(|| IdError::Undefined(id)),
        }
    }

    /// The object of `id`, or `None` if it is an undefined future. Never waits or calls the progress callback.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`].
    #[inline]
    pub fn try_get(&self, id: Id) -> Result<Option<Arc<T>>, IdError> {
        if let Some(entry) = self.entries.address(id.to_raw()) {
            // SAFETY: this is inside a cell.
            unsafe { Slot::prefetch(&raw const (*entry).slot) };
        }
        self.entry(id, Intent::Look)?.object(id)
    }

    /// The object of an open ID, without any atomic change.
    ///
    /// # Safety
    ///
    /// While the result is in use, the ID must be neither closed nor given another object, by any thread.
    #[inline]
    pub(crate) unsafe fn peek(&self, id: Id) -> Option<&T> {
        // SAFETY: the caller's promise.
        unsafe { self.entries.peek(id.to_raw())?.slot.peek() }
    }

    /// As [`Registry::get`], but `None` if the future is still undefined after `timeout`.
    ///
    /// A progress callback gets at least one call, and is not interrupted.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`] or [`IdError::Progress`].
    pub fn get_timeout(&self, id: Id, timeout: Duration) -> Result<Option<Arc<T>>, IdError> {
        match self.try_get(id)? {
            None => self.wait(id, Instant::now().checked_add(timeout)),
            object => Ok(object),
        }
    }

    /// Replaces the object of `id`, and returns the old one without calling the free function.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`], [`IdError::Closing`] or [`IdError::Undefined`].
    #[expect(clippy::needless_pass_by_value, reason = "takes the object as `register` does")]
    pub fn substitute(&self, id: Id, object: Arc<T>) -> Result<Arc<T>, IdError> {
        let entry = self.entry(id, Intent::Change)?;
        // SAFETY: a slot is used only through a pin of its entry, which keeps the annex too.
        entry.write(id, |slot| unsafe { slot.replace(&object, &entry.make_annex().retired, || entry.is_alone()) })
    }

    /// The type of `id`.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`].
    pub fn type_of(&self, id: Id) -> Result<TypeId, IdError> {
        let entry = self.entry(id, Intent::Look)?;
        entry.visible_kernel(id).map(|_| entry.type_id())
    }

    /// The references to `id`.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`].
    pub fn ref_counts(&self, id: Id) -> Result<RefCounts, IdError> {
        self.entry(id, Intent::Look)?.visible_kernel(id).map(Kernel::counts)
    }

    /// Adds a reference, and returns the new counts.
    ///
    /// # Errors
    ///
    /// [`IdError::Stale`], [`IdError::Closing`] or [`IdError::TooManyReferences`].
    pub fn inc_ref(&self, id: Id, kind: RefKind) -> Result<RefCounts, IdError> {
        let entry = self.entry(id, Intent::Change)?;
        loop {
            let old = entry.kernel();
            let new = old.incremented(id, kind)?;
            if entry.exchange_kernel(old, new) {
                return Ok(new.counts());
            }
        }
    }

    /// The first ID of a type with its object, in the order of [`Registry::iter`].
    ///
    /// # Errors
    ///
    /// [`IdError::StaleType`].
    pub fn get_first(&self, type_id: TypeId) -> Result<Option<(Id, Arc<T>)>, IdError> {
        self.live_type(type_id)?;
        Ok(self.successor(type_id, None))
    }

    /// The ID of a type that follows `after`, which may have closed since, in the order of [`Registry::iter`].
    ///
    /// # Errors
    ///
    /// [`IdError::StaleType`].
    pub fn get_next(&self, type_id: TypeId, after: Id) -> Result<Option<(Id, Arc<T>)>, IdError> {
        self.live_type(type_id)?;
        Ok(self.successor(type_id, Some(after)))
    }

    /// The IDs of a type with their objects, but for undefined futures, in an arbitrary order that never changes.
    ///
    /// The registry may change meanwhile: an ID that is open throughout comes exactly once, any other at most once.
    /// A whole pass takes time in proportion to the most IDs that the registry has held, of all types.
    ///
    /// ```
    /// # use h5bypass_vol::id::{IdError, Registry};
    /// # use std::sync::Arc;
    /// let registry = Registry::new();
    /// let numbers = registry.create_type(None)?;
    /// for number in 1..=4 {
    ///     registry.register(numbers, Arc::new(number))?;
    /// }
    /// for (id, _) in registry.iter(numbers)?.filter(|(_, number)| **number % 2 == 1) {
    ///     registry.remove(id)?;
    /// }
    /// assert_eq!(registry.iter(numbers)?.map(|(_, number)| *number).sum::<i32>(), 6);
    /// # Ok::<(), IdError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`IdError::StaleType`].
    #[expect(clippy::iter_not_returning_iterator, reason = "it does, if the type exists")]
    pub fn iter(&self, type_id: TypeId) -> Result<impl Iterator<Item = (Id, Arc<T>)>, IdError> {
        self.live_type(type_id)?;
        let mut position = None;
        let step = move || self.successor(type_id, position).inspect(|(id, _)| position = Some(*id));
        Ok(std::iter::from_fn(step).fuse())
    }

    #[inline]
    pub(super) fn entry(&self, id: Id, intent: Intent) -> Result<PinnedEntry<'_, T>, IdError> {
        self.entries.pin(id.to_raw(), intent).ok_or_else(|| IdError::Stale(id))
    }

    #[inline]
    pub(super) fn live_type(&self, type_id: TypeId) -> Result<&Type<T>, IdError> {
        let found = type_id.0.try_into().ok().and_then(|number| self.types.get(number));
        found.filter(|found| found.exists()).ok_or_else(|| IdError::StaleType(type_id))
    }

    #[inline]
    fn insert(&self, type_id: TypeId, object: Option<Arc<T>>, future: Option<Arc<Future>>) -> Result<Id, IdError> {
        let id_type = self.live_type(type_id)?;
        // If the type has just ended, the entry is about to be removed.
        let has_free = id_type.state.load(Relaxed) != WITHOUT_FREE;
        // Only an ID with nothing to call, and no extras, can end in one step.
        let intent = if has_free { Intent::Change } else { Intent::Look };
        let (kernel, slot) = (AtomicU64::new(Kernel::NEW.0), Slot::new(object));
        let entry = Entry { kernel, slot, type_number: type_id.0 as u32, has_free };
        let extras = future.map(|future| Extras { future: Some(future), retired: Retired::default() });
        let id = Id::from_raw(self.entries.insert(entry, extras, intent).ok_or_else(|| IdError::Exhausted)?);

        // With the fence in `destroy_type`: either its sweep sees the entry, or we see that the type has ended.
        fence(SeqCst);
        // If the sweep was first it has freed the object, and the ID counts as registered just before.
        if !id_type.exists() && self.remove(id).is_ok() { Err(IdError::StaleType(type_id)) } else { Ok(id) }
    }

    #[cold]
    fn wait(&self, id: Id, deadline: Option<Instant>) -> Result<Option<Arc<T>>, IdError> {
        let future = self.entry(id, Intent::Look)?.future().cloned().ok_or_else(|| IdError::Stale(id))?;
        loop {
            future.advance(id, deadline)?;
            let object = self.try_get(id)?;
            if object.is_some() || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok(object);
            }
        }
    }

    fn successor(&self, type_id: TypeId, after: Option<Id>) -> Option<(Id, Arc<T>)> {
        let entries = self.entries.after(after.map_or(0, Id::to_raw), Intent::Look);
        entries.filter(|entry| entry.type_id() == type_id).find_map(|entry| {
            let id = Id::from_raw(entry.key());
            Some((id, entry.object(id).ok()??))
        })
    }
}

impl<T: Send + Sync + 'static> Default for Registry<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Registry<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").finish_non_exhaustive()
    }
}
