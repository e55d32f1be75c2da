//! What a handle's last request came to. In a loop of tiny requests, a full look at each would cost more than it does.

#![forbid(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, AtomicU32, AtomicU64};

use crate::host::abi::Hid;
use crate::io::fork;
use crate::reason::Reason;

/// How many tiny requests go by after one that was looked at.
const CREDIT: u32 = 63;
/// The same for larger ones, once so many in a row have been too small to go direct. It is less, since a request of the
/// same size and another shape may have much to gain.
const STEADY_CREDIT: u32 = 7;

/// The host mutex orders its users.
#[derive(Default)]
pub(super) struct Precedent {
    /// The last request that went native for its size: its elements, its memory type and that type's size, and why.
    elements: AtomicU64,
    memory_type: AtomicI64,
    width: AtomicU64,
    reason: AtomicU8,
    /// How many more such requests may go by, in which process.
    credit: AtomicU32,
    generation: AtomicU32,
    /// How many requests that were looked at have been too small since the last that was not.
    small_in_a_row: AtomicU32,
    /// Whether the last read was a brief one from our cache.
    pub(super) hits_cache: AtomicBool,
}

impl Precedent {
    /// For a request that has been looked at, and has gone direct or set no precedent.
    pub(super) fn interrupt(&self) {
        self.small_in_a_row.store(0, Relaxed);
    }

    /// For one that has gone native, and is tiny or at least small.
    pub(super) fn set(&self, elements: u64, (memory_type, width): (Hid, u64), reason: Reason, is_tiny: bool) {
        let in_a_row = self.small_in_a_row.load(Relaxed).saturating_add(1);
        self.small_in_a_row.store(in_a_row, Relaxed);
        if !is_tiny && in_a_row <= STEADY_CREDIT {
            return;
        }
        self.elements.store(elements, Relaxed);
        self.memory_type.store(memory_type, Relaxed);
        self.width.store(width, Relaxed);
        self.reason.store(reason as u8, Relaxed);
        self.credit.store(if is_tiny { CREDIT } else { STEADY_CREDIT }, Relaxed);
        self.generation.store(fork::generation(), Relaxed);
    }

    #[inline]
    pub(super) fn has_credit(&self) -> bool {
        self.credit.load(Relaxed) > 0
    }

    /// The reason and the type's size, if a request is no larger than the last.
    #[inline]
    pub(super) fn follow(&self, elements: u64, memory_type: Hid) -> Option<(Reason, u64)> {
        let credit = self.credit.load(Relaxed).checked_sub(1)?;
        let applies = (1..=self.elements.load(Relaxed)).contains(&elements)
            && memory_type == self.memory_type.load(Relaxed)
            && fork::generation() == self.generation.load(Relaxed);
        self.credit.store(if applies { credit } else { 0 }, Relaxed);
        applies.then(|| (Reason::ALL[usize::from(self.reason.load(Relaxed))], self.width.load(Relaxed)))
    }
}
