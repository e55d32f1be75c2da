//! An atomic `Option<Arc<T>>` whose object can be dropped at once, though readers take no lock.
//!
//! The slot owns a strong and a weak reference. Readers go through the weak one, so only that has to wait for
//! them, and reclaiming it runs none of `T`'s code.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::{Arc, Weak};

use super::sync::{AtomicUsize, Guard};

/// The closing thread has taken the strong reference. The bit is free, as an `Arc`'s data follows its counts.
const TAKEN: usize = 1;

pub(super) struct Slot<T> {
    word: AtomicUsize,
    owns: PhantomData<Arc<T>>,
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
    pub(super) fn new(object: Option<Arc<T>>) -> Self {
        let word = object.map_or(0, |object| {
            let word = address(&object);
            surrender(Arc::downgrade(&object), object);
            word
        });
        Self { word: AtomicUsize::new(word), owns: PhantomData }
    }

    pub(super) fn read(&self, _pinned: &Guard) -> Content<T> {
        let word = self.word.load(Acquire) & !TAKEN;
        if word == 0 {
            return Content::Empty;
        }
        // SAFETY: the slot's weak reference is released only after every thread pinned now has unpinned.
        let weak = ManuallyDrop::new(unsafe { Weak::from_raw(pointer::<T>(word)) });
        weak.upgrade().map_or(Content::Gone, Content::Object)
    }

    /// Fills an empty slot with a clone of `object`.
    pub(super) fn define(&self, object: &Arc<T>) -> Result<(), Refusal> {
        self.write(object, |word| word == 0).map(drop)
    }

    /// Puts a clone of `object` into a full slot, and returns what was there.
    pub(super) fn replace(&self, object: &Arc<T>, guard: &Guard) -> Result<Arc<T>, Refusal> {
        let old = pointer::<T>(self.write(object, |word| word != 0)?);
        // SAFETY: the exchange made both references of the old object ours. Readers may still use the weak one, so
        // it waits for them; dropping it touches no `T`, and so is sound on any thread at any time.
        unsafe {
            guard.defer_unchecked(move || drop(Weak::from_raw(old)));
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
