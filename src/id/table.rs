//! A lock-free table that chooses its own keys, and so needs no hashing.
//!
//! A key is the number of a cell, and above that how many values the cell has held before. A thread pins a cell while it
//! uses the value, and the last one to leave a removed value drops it.

use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::arena::{Apart, Arena};
use super::sync::{AtomicU32, AtomicU64};

/// Keys are below two to the power of this. A cell that has run out of generations is not used again.
pub(crate) const KEY_BITS: u32 = 56;

// A cell's state has the generation where a key has it, and these below.
const GENERATION: u64 = 1 << 32;
const LIVE: u64 = 1 << 31;
/// The value may no longer be as it was inserted.
const CHANGED: u64 = 1 << 30;
const PINS: u64 = CHANGED - 1;

/// On a cache line of its own, which is all that a lookup needs of the table.
#[repr(align(64))]
struct Cell<V> {
    state: AtomicU64,
    /// Set while the cell is live or pinned.
    value: UnsafeCell<MaybeUninit<V>>,
    next_vacant: AtomicU32,
}

// SAFETY: the value is shared by the threads that pin it, and written and dropped by any one thread while none does.
unsafe impl<V: Send + Sync> Sync for Cell<V> {}

impl<V> Default for Cell<V> {
    fn default() -> Self {
        Self { state: AtomicU64::new(0), value: UnsafeCell::new(MaybeUninit::uninit()), next_vacant: AtomicU32::new(0) }
    }
}

impl<V> Drop for Cell<V> {
    fn drop(&mut self) {
        if self.state.load(Relaxed) & (LIVE | PINS) != 0 {
            // SAFETY: the state says that there is a value.
            unsafe { self.value.get_mut().assume_init_drop() };
        }
    }
}

/// What a thread may do with a value through its own atomics.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Look,
    Change,
}

impl Intent {
    fn flag(self) -> u64 {
        if self == Self::Change { CHANGED } else { 0 }
    }
}

pub(super) struct Table<V> {
    cells: Arena<Cell<V>>,
    /// The number of the first vacant cell, or zero. Above it is a count of changes, which tells a cell that has left and
    /// come back.
    vacant: Apart<AtomicU64>,
}

// The state is consistent between any two steps, so a panic leaves nothing half done.
impl<V: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for Cell<V> {}

fn generation(word: u64) -> u64 {
    word & !(GENERATION - 1)
}

impl<V> Table<V> {
    pub(super) fn new() -> Self {
        Self { cells: Arena::new(), vacant: Apart(AtomicU64::new(0)) }
    }

    /// The most values that it has held at once.
    pub(super) fn capacity(&self) -> u32 {
        self.cells.last()
    }

    /// Gives a key that has never been used, or `None` if there is none left. After [`Intent::Change`],
    /// [`Self::take_unchanged`] will not give the value.
    #[inline]
    pub(super) fn insert(&self, value: V, intent: Intent) -> Option<u64> {
        let (number, cell) = self.take_vacant().or_else(|| self.cells.issue())?;
        let generation = cell.state.load(Relaxed);
        // SAFETY: the cell is this thread's until the store below.
        unsafe { (*cell.value.get()).write(value) };
        cell.state.store(generation | LIVE | intent.flag(), Release);
        Some(generation | u64::from(number))
    }

    #[inline]
    pub(super) fn pin(&self, key: u64, intent: Intent) -> Option<Pinned<'_, V>> {
        let cell = self.cells.get(key as u32)?;
        let pin = |state| {
            let is_there = state & !(CHANGED | PINS) == generation(key) | LIVE;
            is_there.then_some((state | intent.flag()) + 1)
        };
        cell.state.fetch_update(Acquire, Relaxed, pin).ok().map(|_| Pinned { table: self, cell, key })
    }

    /// # Safety
    ///
    /// No thread may remove the value while the result is in use.
    #[inline]
    pub(super) unsafe fn peek(&self, key: u64) -> Option<&V> {
        let cell = self.cells.get(key as u32)?;
        let is_there = cell.state.load(Acquire) & !(CHANGED | PINS) == generation(key) | LIVE;
        // SAFETY: a live cell has a value, and the caller vouches that it stays.
        is_there.then(|| unsafe { (*cell.value.get()).assume_init_ref() })
    }

    /// Removes a value in one step, if no thread has it pinned and none has ever meant to change it.
    #[inline]
    pub(super) fn take_unchanged(&self, key: u64) -> Option<V> {
        let cell = self.cells.get(key as u32)?;
        cell.state.compare_exchange(generation(key) | LIVE, generation(key), Acquire, Relaxed).ok()?;
        // SAFETY: the cell was live, and is now out of every other thread's reach.
        Some(unsafe { self.vacate(cell, key) })
    }

    /// The values in the cells that follow that of `key`. Zero comes before all.
    pub(super) fn after(&self, key: u64, intent: Intent) -> impl Iterator<Item = Pinned<'_, V>> {
        (key as u32..self.capacity()).filter_map(move |before| {
            let state = self.cells.get(before + 1)?.state.load(Relaxed);
            self.pin(generation(state) | u64::from(before + 1), intent)
        })
    }

    #[inline]
    fn take_vacant(&self) -> Option<(u32, &Cell<V>)> {
        let mut head = self.vacant.0.load(Acquire);
        loop {
            let cell = self.cells.get(head as u32)?;
            let rest = generation(head).wrapping_add(GENERATION) | u64::from(cell.next_vacant.load(Relaxed));
            match self.vacant.0.compare_exchange(head, rest, Acquire, Acquire) {
                Ok(_) => return Some((head as u32, cell)),
                Err(now) => head = now,
            }
        }
    }

    /// # Safety
    ///
    /// The cell must hold the value of `key`, and be neither live nor pinned. Only one thread may call this for it.
    #[inline]
    unsafe fn vacate(&self, cell: &Cell<V>, key: u64) -> V {
        // SAFETY: the caller's promise.
        let value = unsafe { (*cell.value.get()).assume_init_read() };
        let next = generation(key) + GENERATION;
        cell.state.store(next, Relaxed);
        if next < 1 << KEY_BITS {
            let _ = self.vacant.0.fetch_update(Release, Relaxed, |head| {
                cell.next_vacant.store(head as u32, Relaxed);
                Some(generation(head) | u64::from(key as u32))
            });
        }
        value
    }
}

/// A value that stays in place, even if it is removed meanwhile.
pub(super) struct Pinned<'t, V> {
    table: &'t Table<V>,
    cell: &'t Cell<V>,
    key: u64,
}

impl<V> Pinned<'_, V> {
    pub(super) fn key(&self) -> u64 {
        self.key
    }

    /// If this is the only pin, later ones see all that this thread has done so far.
    pub(super) fn is_alone(&self) -> bool {
        self.cell.state.fetch_add(0, AcqRel) & PINS == 1
    }

    /// Makes the key stale. Only one thread may do so.
    #[inline]
    pub(super) fn remove(self) {
        ManuallyDrop::new(self).leave(LIVE + 1);
    }

    #[inline]
    fn leave(&self, amount: u64) {
        if (self.cell.state.fetch_sub(amount, AcqRel) - amount) & (LIVE | PINS) == 0 {
            // SAFETY: this was the last pin of a removed value.
            drop(unsafe { self.table.vacate(self.cell, self.key) });
        }
    }
}

impl<V> Deref for Pinned<'_, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        // SAFETY: a pinned cell has a value.
        unsafe { (*self.cell.value.get()).assume_init_ref() }
    }
}

impl<V> Drop for Pinned<'_, V> {
    #[inline]
    fn drop(&mut self) {
        self.leave(1);
    }
}

#[cfg(test)]
impl<V> Table<V> {
    /// Makes it seem that a vacant cell has held so many values.
    #[allow(dead_code, reason = "the model checker's copy has no use for it")]
    pub(super) fn age(&self, number: u32, values: u64) {
        self.cells.get(number).unwrap().state.store(values * GENERATION, Relaxed);
    }
}
