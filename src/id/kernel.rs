//! An ID's reference counts and closing state, in one word so that they change together.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::sync::thread_local;
use super::types::{Id, IdError, RefCounts, RefKind};

/// While an ID is open, its application count is in the low 31 bits and its internal count in the next 31.
const COUNT_BITS: u32 = 31;
const MAX_COUNT: u64 = (1 << COUNT_BITS) - 1;
/// Only the closing thread may see the ID. The word then holds that thread's token in place of the counts.
const HIDDEN: u64 = 1 << 63;
/// With `HIDDEN`: the free function has failed, and is not running.
const STUCK: u64 = 1 << 62;
/// With `HIDDEN`: the last reference is the application's.
const APPLICATION: u64 = 1 << 61;
const TOKEN: u64 = APPLICATION - 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Kernel(pub(super) u64);

impl Kernel {
    /// One application reference.
    pub(super) const NEW: Self = Self(1);
    /// Hidden from all, as no thread has the token zero.
    pub(super) const CLOSED: Self = Self(HIDDEN);

    #[inline]
    pub(super) fn is_open(self) -> bool {
        self.0 & HIDDEN == 0
    }

    pub(super) fn is_stuck(self) -> bool {
        self.0 & STUCK != 0
    }

    #[inline]
    pub(super) fn is_visible(self) -> bool {
        self.is_open() || self.0 & TOKEN == thread_token()
    }

    #[inline]
    pub(super) fn counts(self) -> RefCounts {
        if self.is_open() {
            RefCounts { application: (self.0 & MAX_COUNT) as u32, internal: (self.0 >> COUNT_BITS) as u32 }
        } else {
            let application = u32::from(self.0 & APPLICATION != 0);
            RefCounts { application, internal: 1 - application }
        }
    }

    #[inline]
    pub(super) fn is_shared(self) -> bool {
        let counts = self.counts();
        counts.application + counts.internal > 1
    }

    /// Why this thread may not change an ID that is not open.
    pub(super) fn refusal(self, id: Id) -> IdError {
        if self.is_visible() { IdError::Closing(id) } else { IdError::Stale(id) }
    }

    #[inline]
    pub(super) fn check_closable(self, id: Id) -> Result<(), IdError> {
        if self.is_open() || (self.is_stuck() && self.is_visible()) { Ok(()) } else { Err(self.refusal(id)) }
    }

    pub(super) fn incremented(self, id: Id, kind: RefKind) -> Result<Self, IdError> {
        if !self.is_open() {
            Err(self.refusal(id))
        } else if u64::from(self.count(kind)) == MAX_COUNT {
            Err(IdError::TooManyReferences(id))
        } else {
            Ok(Self(self.0 + unit(kind)))
        }
    }

    /// `None` if the reference is the last.
    #[inline]
    pub(super) fn decremented(self, id: Id, kind: RefKind) -> Result<Option<Self>, IdError> {
        self.check_closable(id)?;
        if self.count(kind) == 0 {
            return Err(IdError::NoReference(id));
        }
        Ok(self.is_shared().then(|| Self(self.0 - unit(kind))))
    }

    /// The kernel while this thread closes the ID.
    #[inline]
    pub(super) fn closing(self) -> Self {
        Self(HIDDEN | if self.counts().application > 0 { APPLICATION } else { 0 } | thread_token())
    }

    /// The kernel after this thread has failed to close the ID.
    #[inline]
    pub(super) fn stuck(self) -> Self {
        Self(self.closing().0 | STUCK)
    }

    #[inline]
    fn count(self, kind: RefKind) -> u32 {
        match kind {
            RefKind::Application => self.counts().application,
            RefKind::Internal => self.counts().internal,
        }
    }
}

#[inline]
fn unit(kind: RefKind) -> u64 {
    match kind {
        RefKind::Application => 1,
        RefKind::Internal => 1 << COUNT_BITS,
    }
}

/// A number that no other thread has ever had, so that none inherits the stuck IDs of a thread that has ended.
#[inline]
fn thread_token() -> u64 {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    thread_local! {
        static OWN: Cell<u64> = const { Cell::new(0) };
    }
    OWN.with(|own| {
        if own.get() == 0 {
            own.set(NEXT.fetch_add(1, Relaxed));
        }
        own.get()
    })
}
