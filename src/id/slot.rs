//! An atomic `Option<Arc<T>>` whose object can be dropped at once, though readers take no lock.
//!
//! The slot owns a strong and a weak reference. Readers go through the weak one, so only that has to wait for
//! them, and reclaiming it runs none of `T`'s code.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::{Arc, Weak};

use super::sync::{AtomicPtr, AtomicUsize};

/// The closing thread has taken the strong reference. The bit is free, as an `Arc`'s data follows its counts.
const TAKEN: usize = 1;

pub(super) struct Slot<T> {
    word: AtomicUsize,
    owns: PhantomData<Arc<T>>,
}

/// The weak references of a slot's replaced objects, which readers may still be using.
pub(super) struct Retired<T>(AtomicPtr<Replaced<T>>, PhantomData<Weak<T>>);

struct Replaced<T> {
    _weak: Weak<T>,
    next: *mut Self,
}

/// What a reader found.
pub(super) enum Content<T> {
    Object(Arc<T>),
    Empty,
    /// The object was dropped under the reader, by a close or after a substitution.
    Gone,
}

/// Why a slot was not written.
pub(super) enum Refusal {
    Taken,
    Empty,
    Occupied,
}

impl<T> Slot<T> {
    #[inline]
    pub(super) fn new(object: Option<Arc<T>>) -> Self {
        let word = object.map_or(0, |object| {
            let word = address(&object);
            surrender(Arc::downgrade(&object), object);
            word
        });
        Self { word: AtomicUsize::new(word), owns: PhantomData }
    }

    /// Starts loading the counts of the object that a slot may have. A load that follows an atomic change of the same cache
    /// line has to wait for it, and then no two lookups overlap.
    ///
    /// # Safety
    ///
    /// The memory must be readable, whatever it holds and whoever is writing it.
    #[inline]
    pub(super) unsafe fn prefetch(slot: *const Self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the caller's promise. To the processor the load is no race, and a prefetch cannot fault.
        unsafe {
            std::arch::asm!("mov {0}, [{0}]", "prefetchw [{0} - 16]", inout(reg) slot => _, options(nostack, readonly, preserves_flags));
        }
        let _ = slot;
    }

    #[inline]
    pub(super) fn read(&self) -> Content<T> {
        let word = self.word.load(Acquire) & !TAKEN;
        if word == 0 {
            return Content::Empty;
        }
        // SAFETY: the slot's weak reference is released only once no other thread is using the slot.
        let weak = ManuallyDrop::new(unsafe { Weak::from_raw(pointer::<T>(word)) });
        weak.upgrade().map_or(Content::Gone, Content::Object)
    }

    /// # Safety
    ///
    /// The object must be neither taken nor replaced while the result is in use.
    #[inline]
    pub(super) unsafe fn peek(&self) -> Option<&T> {
        let word = self.word.load(Acquire);
        // SAFETY: the slot has its strong reference, and the caller vouches that it keeps it.
        (word & TAKEN == 0).then(|| unsafe { pointer::<T>(word).as_ref() })?
    }

    /// Fills an empty slot with a clone of `object`.
    pub(super) fn define(&self, object: &Arc<T>) -> Result<(), Refusal> {
        self.write(object, |word| word == 0).map(drop)
    }

    /// Puts a clone of `object` into a full slot, and returns what was there.
    ///
    /// # Safety
    ///
    /// `is_alone` may say so only if no other thread is using the slot, and later ones will see the change. `retired` must
    /// be the same each time, and last until no thread is using the slot.
    pub(super) unsafe fn replace(
        &self,
        object: &Arc<T>,
        retired: &Retired<T>,
        is_alone: impl Fn() -> bool,
    ) -> Result<Arc<T>, Refusal> {
        let old = pointer::<T>(self.write(object, |word| word != 0)?);
        // SAFETY: the exchange made both references of the old object ours, and a swap gives the list to one thread.
        unsafe {
            retired.keep(Box::into_raw(Box::new(Replaced { _weak: Weak::from_raw(old), next: ptr::null_mut() })));
            // Another thread may come between the look and the swap.
            if is_alone() {
                let list = retired.0.swap(ptr::null_mut(), Acquire);
                let is_unused = is_alone();
                for each in entries(list) {
                    if is_unused { drop(Box::from_raw(each)) } else { retired.keep(each) }
                }
            }
            Ok(Arc::from_raw(old))
        }
    }

    fn write(&self, object: &Arc<T>, accepts: impl Fn(usize) -> bool) -> Result<usize, Refusal> {
        // Both references must exist before another thread can find them.
        let (weak, strong) = (Arc::downgrade(object), Arc::clone(object));
        let exchange = |word| (word & TAKEN == 0 && accepts(word)).then(|| address(object));
        let old = self.word.fetch_update(AcqRel, Acquire, exchange).map_err(|word| match word {
            0 => Refusal::Empty,
            _ if word & TAKEN != 0 => Refusal::Taken,
            _ => Refusal::Occupied,
        })?;
        surrender(weak, strong);
        Ok(old)
    }

    /// Takes the strong reference and bars writers. Readers still find the object for as long as it lives.
    pub(super) fn take(&self) -> Option<Arc<T>> {
        let word = self.word.fetch_or(TAKEN, AcqRel);
        // SAFETY: whoever sets the bit owns the slot's strong reference.
        (word != 0 && word & TAKEN == 0).then(|| unsafe { Arc::from_raw(pointer(word)) })
    }

    /// The strong reference of a slot that nobody else can reach.
    #[inline]
    pub(super) fn into_object(self) -> Option<Arc<T>> {
        let word = self.word.load(Relaxed);
        self.word.store(word | TAKEN, Relaxed);
        // SAFETY: as for `take`.
        (word != 0 && word & TAKEN == 0).then(|| unsafe { Arc::from_raw(pointer(word)) })
    }

    /// Undoes [`Slot::take`].
    ///
    /// # Safety
    ///
    /// `object` is what the call of `take` that barred the slot returned.
    pub(super) unsafe fn put_back(&self, object: Option<Arc<T>>) {
        mem::forget(object);
        self.word.fetch_and(!TAKEN, Release);
    }
}

impl<T> Drop for Slot<T> {
    #[inline]
    fn drop(&mut self) {
        let word = self.word.load(Relaxed);
        if word & !TAKEN == 0 {
            return;
        }
        let object = pointer::<T>(word & !TAKEN);
        // SAFETY: a full slot owns a weak reference, and a strong one unless that was taken.
        unsafe {
            drop(Weak::from_raw(object));
            if word & TAKEN == 0 {
                drop(Arc::from_raw(object));
            }
        }
    }
}

impl<T> Retired<T> {
    /// # Safety
    ///
    /// `replaced` is a box, and in no list.
    unsafe fn keep(&self, replaced: *mut Replaced<T>) {
        let _ = self.0.fetch_update(Release, Relaxed, |next| {
            // SAFETY: the caller's promise.
            unsafe { (*replaced).next = next };
            Some(replaced)
        });
    }
}

impl<T> Default for Retired<T> {
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T> Drop for Retired<T> {
    fn drop(&mut self) {
        // SAFETY: no other thread can reach the list.
        unsafe { entries(self.0.load(Relaxed)).for_each(|each| drop(Box::from_raw(each))) };
    }
}

/// The entries of a list. Each may be freed or moved once it has been given.
///
/// # Safety
///
/// The list is the caller's alone.
unsafe fn entries<T>(mut first: *mut Replaced<T>) -> impl Iterator<Item = *mut Replaced<T>> {
    // SAFETY: the caller's promise.
    std::iter::from_fn(move || unsafe { first.as_ref() }.map(|entry| std::mem::replace(&mut first, entry.next)))
}

/// Hands a pair of references over to the slot that has their address.
fn surrender<T>(weak: Weak<T>, strong: Arc<T>) {
    let _ = (Weak::into_raw(weak), Arc::into_raw(strong));
}

fn address<T>(object: &Arc<T>) -> usize {
    Arc::as_ptr(object).expose_provenance()
}

fn pointer<T>(word: usize) -> *const T {
    ptr::with_exposed_provenance(word)
}
