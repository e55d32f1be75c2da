//! An array that grows without moving, for any number of threads.

use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::sync::{AtomicPtr, AtomicU64};

/// Keeps what writers change away from what readers need.
#[repr(align(128))]
pub(super) struct Apart<T>(pub(super) T);

/// Its items are numbered from one, and start as their default.
pub(super) struct Arena<T> {
    /// Segment `n` has the items from `2^n` to `2^(n+1) - 1`, and is allocated on first use.
    segments: [AtomicPtr<T>; 32],
    issued: Apart<AtomicU64>,
    owns: PhantomData<T>,
}

impl<T: Default> Arena<T> {
    pub(super) fn new() -> Self {
        let segments = std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
        Self { segments, issued: Apart(AtomicU64::new(0)), owns: PhantomData }
    }

    /// The highest number that [`Self::issue`] has given.
    pub(super) fn last(&self) -> u32 {
        self.issued.0.load(Relaxed).try_into().unwrap_or(u32::MAX)
    }

    /// An item that no other call gets. `None` if there is none left.
    #[inline]
    pub(super) fn issue(&self) -> Option<(u32, &T)> {
        let number = u32::try_from(self.issued.0.fetch_add(1, Relaxed) + 1).ok()?;
        Some((number, self.make(number)))
    }

    /// The item of this number, which must not be zero, whether or not it has been issued.
    #[inline]
    pub(super) fn make(&self, number: u32) -> &T {
        self.get(number).unwrap_or_else(|| self.allocate(number))
    }

    /// It may give an item that has not been issued.
    #[inline]
    pub(super) fn get(&self, number: u32) -> Option<&T> {
        let segment = number.checked_ilog2()?;
        let items = self.segments[segment as usize].load(Acquire);
        // SAFETY: `segment` is the logarithm of `number`, so the offset is below the segment's length.
        (!items.is_null()).then(|| unsafe { &*items.add((number - (1 << segment)) as usize) })
    }

    #[cold]
    fn allocate(&self, number: u32) -> &T {
        let segment = number.ilog2();
        let new = Box::into_raw((0..1_u32 << segment).map(|_| T::default()).collect::<Box<[_]>>());
        if self.segments[segment as usize].compare_exchange(ptr::null_mut(), new.cast(), AcqRel, Acquire).is_err() {
            // SAFETY: no other thread has seen it.
            drop(unsafe { Box::from_raw(new) });
        }
        self.get(number).expect("the segment has just been allocated")
    }
}

impl<T> Drop for Arena<T> {
    fn drop(&mut self) {
        for (segment, items) in self.segments.iter().enumerate() {
            let items = items.load(Relaxed);
            if !items.is_null() {
                // SAFETY: `allocate` made it from a box of this length.
                drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(items, 1 << segment)) });
            }
        }
    }
}
