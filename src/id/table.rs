//! A lock-free table that chooses its own keys, and so needs no hashing.
//!
//! A key is the number of a cell, and above that how many values the cell has held before. A thread pins a cell while it
//! uses the value, and the last one to leave a removed value drops it. What few values need is in an annex, so that the
//! cells stay small.

use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::arena::{Apart, Arena};
use super::sync::AtomicU64;

/// Keys are below two to the power of this. A cell that has run out of generations is not used again.
pub(crate) const KEY_BITS: u32 = 56;

// A cell's state has the generation where a key has it.
const GENERATION: u64 = 1 << 32;
const LIVE: u64 = 1 << 63;
/// The value may no longer be as it was inserted, and may have an annex.
const CHANGED: u64 = 1 << 62;
/// In a vacant cell, these bits hold the number of the next vacant one.
const PINS: u64 = GENERATION - 1;

/// All that a lookup needs of the table, within one cache line.
#[repr(align(32))]
struct Cell<V> {
    state: AtomicU64,
    /// Set while the cell is live or pinned.
    value: UnsafeCell<MaybeUninit<V>>,
}

/// It has its default unless its cell has a changed value.
#[derive(Default)]
struct Annex<A>(UnsafeCell<A>);

// SAFETY: as for its cell.
unsafe impl<A: Send + Sync> Sync for Annex<A> {}

// SAFETY: the value is shared by the threads that pin it, and written and dropped by any one thread while none does.
unsafe impl<V: Send + Sync> Sync for Cell<V> {}

impl<V> Default for Cell<V> {
    fn default() -> Self {
        Self { state: AtomicU64::new(0), value: UnsafeCell::new(MaybeUninit::uninit()) }
    }
}

impl<V> Drop for Cell<V> {
    fn drop(&mut self) {
        if self.state.load(Relaxed) & LIVE != 0 {
            // SAFETY: a live cell has a value.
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

pub(super) struct Table<V, A: Default> {
    cells: Arena<Cell<V>>,
    /// By the cell's number.
    annexes: Arena<Annex<A>>,
    /// The number of the first vacant cell, or zero. Above it is a count of changes, which tells a cell that has left and
    /// come back.
    vacant: Apart<AtomicU64>,
}

// The state is consistent between any two steps, so a panic leaves nothing half done.
impl<V: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for Cell<V> {}

impl<A: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for Annex<A> {}

fn generation(word: u64) -> u64 {
    word & !(LIVE | CHANGED | PINS)
}

fn holds(state: u64, key: u64) -> bool {
    state & !(CHANGED | PINS) == generation(key) | LIVE
}

impl<V, A: Default> Table<V, A> {
    pub(super) fn new() -> Self {
        Self { cells: Arena::new(), annexes: Arena::new(), vacant: Apart(AtomicU64::new(0)) }
    }

    /// The most values that it has held at once.
    pub(super) fn capacity(&self) -> u32 {
        self.cells.last()
    }

    /// Gives a key that has never been used, or `None` if there is none left. After [`Intent::Change`], or with an annex,
    /// [`Self::take_unchanged`] will not give the value.
    #[inline]
    pub(super) fn insert(&self, value: V, annex: Option<A>, mut intent: Intent) -> Option<u64> {
        let (number, cell) = self.take_vacant().or_else(|| self.cells.issue())?;
        let generation = generation(cell.state.load(Relaxed));
        // SAFETY: the cell and its annex are this thread's until the store below.
        unsafe {
            if let Some(annex) = annex {
                (*self.annexes.make(number).0.get(), intent) = (annex, Intent::Change);
            }
            (*cell.value.get()).write(value);
        }
        cell.state.store(generation | LIVE | intent.flag(), Release);
        Some(generation | u64::from(number))
    }

    #[inline]
    fn cell(&self, key: u64) -> Option<&Cell<V>> {
        self.cells.get(key as u32).filter(|_| key < 1 << KEY_BITS)
    }

    #[inline]
    pub(super) fn pin(&self, key: u64, intent: Intent) -> Option<Pinned<'_, V, A>> {
        let cell = self.cell(key)?;
        let pin = |state| holds(state, key).then_some((state | intent.flag()) + 1);
        cell.state.fetch_update(Acquire, Relaxed, pin).ok().map(|_| Pinned { table: self, cell, key })
    }

    /// Where the value of `key` would be. The memory stays, but another thread may be writing it.
    #[inline]
    pub(super) fn address(&self, key: u64) -> Option<*const V> {
        self.cell(key).map(|cell| cell.value.get().cast_const().cast())
    }

    /// # Safety
    ///
    /// No thread may remove the value while the result is in use.
    #[inline]
    pub(super) unsafe fn peek(&self, key: u64) -> Option<&V> {
        let cell = self.cell(key)?;
        // SAFETY: a live cell has a value, and the caller vouches that it stays.
        holds(cell.state.load(Acquire), key).then(|| unsafe { (*cell.value.get()).assume_init_ref() })
    }

    /// Removes a value in one step, if no thread has it pinned and none has ever meant to change it.
    #[inline]
    pub(super) fn take_unchanged(&self, key: u64) -> Option<V> {
        let cell = self.cell(key)?;
        cell.state.compare_exchange(generation(key) | LIVE, generation(key), Acquire, Relaxed).ok()?;
        // SAFETY: the cell was live, and is now out of every other thread's reach.
        Some(unsafe { self.vacate(cell, key) })
    }

    /// The values in the cells that follow that of `key`. Zero comes before all.
    pub(super) fn after(&self, key: u64, intent: Intent) -> impl Iterator<Item = Pinned<'_, V, A>> {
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
            let rest = (head & !PINS).wrapping_add(GENERATION) | cell.state.load(Relaxed) & PINS;
            match self.vacant.0.compare_exchange(head, rest, Acquire, Acquire) {
                Ok(_) => return Some((head as u32, cell)),
                Err(now) => head = now,
            }
        }
    }

    /// # Safety
    ///
    /// The cell must hold the value of `key`, be neither live nor pinned, and have the default annex. Only one thread may
    /// call this for it.
    #[inline]
    unsafe fn vacate(&self, cell: &Cell<V>, key: u64) -> V {
        // SAFETY: the caller's promise.
        let value = unsafe { (*cell.value.get()).assume_init_read() };
        let next = generation(key) + GENERATION;
        if next < 1 << KEY_BITS {
            let _ = self.vacant.0.fetch_update(Release, Relaxed, |head| {
                cell.state.store(next | head & PINS, Relaxed);
                Some(head & !PINS | key & PINS)
            });
        }
        value
    }

    /// # Safety
    ///
    /// As for [`Self::vacate`], whatever the annex holds.
    #[inline(never)]
    unsafe fn discard(&self, cell: &Cell<V>, key: u64) {
        // SAFETY: the caller's promise.
        unsafe {
            let _annex = self.annexes.get(key as u32).map(|annex| std::mem::take(&mut *annex.0.get()));
            self.vacate(cell, key);
        }
    }
}

/// A value that stays in place, even if it is removed meanwhile.
pub(super) struct Pinned<'t, V, A: Default> {
    table: &'t Table<V, A>,
    cell: &'t Cell<V>,
    key: u64,
}

impl<V, A: Default> Pinned<'_, V, A> {
    pub(super) fn key(&self) -> u64 {
        self.key
    }

    /// `None` stands for the default.
    #[inline]
    pub(super) fn annex(&self) -> Option<&A> {
        // SAFETY: an annex is written only while its cell is neither live nor pinned.
        self.table.annexes.get(self.key as u32).map(|annex| unsafe { &*annex.0.get() })
    }

    /// For a pin with [`Intent::Change`].
    pub(super) fn make_annex(&self) -> &A {
        // SAFETY: as above.
        unsafe { &*self.table.annexes.make(self.key as u32).0.get() }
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
            unsafe { self.table.discard(self.cell, self.key) };
        }
    }
}

impl<V, A: Default> Deref for Pinned<'_, V, A> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        // SAFETY: a pinned cell has a value.
        unsafe { (*self.cell.value.get()).assume_init_ref() }
    }
}

impl<V, A: Default> Drop for Pinned<'_, V, A> {
    #[inline]
    fn drop(&mut self) {
        self.leave(1);
    }
}

#[cfg(test)]
impl<V, A: Default> Table<V, A> {
    /// Makes it seem that a vacant cell has held so many values.
    #[allow(dead_code, reason = "the model checker's copy has no use for it")]
    pub(super) fn age(&self, number: u32, values: u64) {
        self.cells.get(number).unwrap().state.store(values * GENERATION, Relaxed);
    }
}
