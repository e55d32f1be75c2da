//! What a handle's last request came to. In a loop of tiny requests, a full look at each would cost more than it does.

#![forbid(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, AtomicU32, AtomicU64};

use crate::host::abi::Hid;
use crate::io::fork;
use crate::reason::Reason;

/// How many tiny requests go by after one that was looked at.
const CREDIT: u32 = 63;

/// The host mutex orders its users.
#[derive(Default)]
pub(super) struct Precedent {
    /// The last tiny request that went native: its elements, its memory type and that type's size, and why.
    elements: AtomicU64,
    memory_type: AtomicI64,
    width: AtomicU64,
    reason: AtomicU8,
    /// How many more such requests may go by, in which process.
    credit: AtomicU32,
    generation: AtomicU32,
    /// Whether the last read was a brief one from our cache.
    pub(super) hits_cache: AtomicBool,
}

impl Precedent {
    pub(super) fn set(&self, elements: u64, (memory_type, width): (Hid, u64), reason: Reason) {
        self.elements.store(elements, Relaxed);
        self.memory_type.store(memory_type, Relaxed);
        self.width.store(width, Relaxed);
        self.reason.store(reason as u8, Relaxed);
        self.credit.store(CREDIT, Relaxed);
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
