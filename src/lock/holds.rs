//! What the current thread holds, for each lock.

#![allow(clippy::inline_always, reason = "every relayed call takes the lock")]

use std::cell::{RefCell, RefMut};
use std::mem::ManuallyDrop;

use super::gate::Kind;
use super::sync::thread_local;

/// One thread's live guards of one lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Hold {
    pub(super) shared: u32,
    pub(super) exclusive: u32,
    /// Recursive grants that the lock's statistics do not include yet.
    pub(super) recursions: u64,
}

impl Hold {
    const NONE: Self = Self { shared: 0, exclusive: 0, recursions: 0 };

    #[inline]
    fn one(kind: Kind) -> Self {
        Self { shared: (kind == Kind::Shared).into(), exclusive: (kind == Kind::Exclusive).into(), recursions: 0 }
    }

    pub(super) fn kind(&self) -> Option<Kind> {
        match (self.shared, self.exclusive) {
            (0, 0) => None,
            (_, 0) => Some(Kind::Shared),
            _ => Some(Kind::Exclusive),
        }
    }

    pub(super) fn guards(&mut self, kind: Kind) -> &mut u32 {
        match kind {
            Kind::Shared => &mut self.shared,
            Kind::Exclusive => &mut self.exclusive,
        }
    }
}

/// Locks that a thread can hold at once without allocating.
pub(super) const INLINE: usize = 8;

/// The locks held, by key, in no order.
struct Holds {
    len: usize,
    inline: [(usize, Hold); INLINE],
    /// Freed whenever it empties, since nothing frees it when the thread ends.
    spilled: ManuallyDrop<Vec<(usize, Hold)>>,
}

thread_local! {
    static HOLDS: RefCell<Holds> = const {
        RefCell::new(Holds { len: 0, inline: [(0, Hold::NONE); INLINE], spilled: ManuallyDrop::new(Vec::new()) })
    };
}

const _: () = assert!(!std::mem::needs_drop::<Holds>(), "holds must outlive thread-local destructors");

impl Holds {
    #[inline]
    fn at(&mut self, index: usize) -> &mut (usize, Hold) {
        if index < INLINE { &mut self.inline[index] } else { &mut self.spilled[index - INLINE] }
    }

    #[inline]
    fn push(&mut self, entry: (usize, Hold)) {
        match self.inline.get_mut(self.len) {
            Some(free) => *free = entry,
            None => self.spilled.push(entry),
        }
        self.len += 1;
    }

    #[inline]
    fn remove(&mut self, index: usize) {
        self.len -= 1;
        if index != self.len {
            *self.at(index) = *self.at(self.len);
        }
        if self.len == INLINE {
            *self.spilled = Vec::new();
        } else if self.len > INLINE {
            self.spilled.pop();
        }
    }
}

/// This thread's holds. Finding a thread-local takes a call in a shared library, so a guard keeps this.
#[derive(Clone, Copy, Debug)]
pub(super) struct ThisThread(*const RefCell<Holds>);

#[inline]
pub(super) fn this_thread() -> ThisThread {
    ThisThread(HOLDS.with(std::ptr::from_ref))
}

/// Lets `change` see and alter this thread's hold on the lock named `key`. It must not take or drop a lock.
#[inline]
pub(super) fn with<R>(key: usize, change: impl FnOnce(&mut Hold) -> R) -> R {
    this_thread().with(key, change)
}

impl ThisThread {
    #[inline]
    fn holds(&self) -> RefMut<'_, Holds> {
        // SAFETY: the pointer cannot leave its thread, and the holds last as long as that.
        unsafe { &*self.0 }.borrow_mut()
    }

    #[inline]
    pub(super) fn holds_nothing(self) -> bool {
        self.holds().len == 0
    }

    /// Whether the thread has one guard of one lock, and has not re-entered.
    #[inline]
    pub(super) fn holds_only(self, kind: Kind) -> bool {
        let holds = self.holds();
        holds.len == 1 && holds.inline[0].1 == Hold::one(kind)
    }

    /// Records a guard if the thread holds no lock at all, as it nearly always does.
    #[inline(always)]
    pub(super) fn record_first(self, key: usize, kind: Kind) -> bool {
        let mut holds = self.holds();
        let is_first = holds.len == 0;
        if is_first {
            (holds.len, holds.inline[0]) = (1, (key, Hold::one(kind)));
        }
        is_first
    }

    /// Undoes that, if the thread holds nothing else and has not re-entered.
    #[inline]
    pub(super) fn forget_only(self, kind: Kind) -> bool {
        let is_only = self.holds_only(kind);
        if is_only {
            self.forget_all();
        }
        is_only
    }

    /// For a thread that holds no more than one lock.
    #[inline]
    pub(super) fn forget_all(self) {
        self.holds().len = 0;
    }

    #[inline]
    pub(super) fn with<R>(self, key: usize, change: impl FnOnce(&mut Hold) -> R) -> R {
        let holds = &mut *self.holds();
        if holds.len == 0 || (holds.len == 1 && holds.inline[0].0 == key) {
            let only = &mut holds.inline[0];
            if holds.len == 0 {
                *only = (key, Hold::NONE);
            }
            let result = change(&mut only.1);
            holds.len = usize::from(only.1.kind().is_some());
            return result;
        }
        holds.change_any(key, change)
    }
}

impl Holds {
    #[cold]
    fn change_any<R>(&mut self, key: usize, change: impl FnOnce(&mut Hold) -> R) -> R {
        let index = (0..self.len).find(|&index| self.at(index).0 == key);
        let mut hold = index.map_or(Hold::NONE, |index| self.at(index).1);
        let result = change(&mut hold);
        match (index, hold.kind()) {
            (Some(index), Some(_)) => self.at(index).1 = hold,
            (Some(index), None) => self.remove(index),
            (None, Some(_)) => self.push((key, hold)),
            (None, None) => {}
        }
        result
    }
}
