//! The plain values in the registry's interface.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// Names one object. It has a meaning only in the registry that issued it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Id(u64);

impl Id {
    /// The ID as a number, which for an issued ID is from 1 to `i64::MAX`.
    #[must_use]
    pub const fn to_raw(self) -> u64 {
        self.0
    }

    /// The reverse of [`Id::to_raw`]. Any number is safe: one that was never issued is stale.
    #[must_use]
    pub const fn from_raw(raw: u64) -> Self {
        Self(raw)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Names a group of IDs with one free function. It has a meaning only in the registry that issued it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeId(pub(super) u64);

impl fmt::Display for TypeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// On whose behalf a reference is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefKind {
    /// The application's.
    Application,
    /// The library's own, which the application cannot drop by closing an ID once too often.
    Internal,
}

/// The references to an ID at one instant. It lives while it has any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RefCounts {
    /// References of [`RefKind::Application`].
    pub application: u32,
    /// References of [`RefKind::Internal`].
    pub internal: u32,
}

/// Which IDs to close when clearing a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clear {
    /// Those that have one reference, and whose free function succeeds.
    Unshared,
    /// All, whatever their references and whatever the free function returns.
    All,
}

/// Why a free function failed.
pub type FreeError = Box<dyn Error + Send + Sync>;

/// Releases an object when its ID closes.
pub type FreeFn<T> = Box<dyn Fn(&Arc<T>) -> Result<(), FreeError> + Send + Sync>;

/// Why a progress callback failed.
pub type ProgressError = Box<dyn Error + Send + Sync>;

/// Works towards defining a future ID. Threads that need the object call it repeatedly, perhaps several at once.
pub type ProgressFn = Box<dyn Fn(Id) -> Result<(), ProgressError> + Send + Sync>;

/// Why an operation on a registry failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum IdError {
    /// The ID is closed, was never issued, or is in the hands of another thread that is closing it.
    #[error("ID {0} is not open")]
    Stale(Id),
    /// The type is destroyed, or was never created.
    #[error("ID type {0} does not exist")]
    StaleType(TypeId),
    /// The calling thread is closing the ID, and so may read it but not change it.
    #[error("ID {0} is being closed")]
    Closing(Id),
    /// The ID has no reference of the kind to be dropped.
    #[error("ID {0} has no reference of that kind")]
    NoReference(Id),
    /// The ID has 2^31 - 1 references of that kind already.
    #[error("ID {0} has too many references")]
    TooManyReferences(Id),
    /// The ID is a future without an object.
    #[error("future ID {0} is not defined yet")]
    Undefined(Id),
    /// The ID has an object already.
    #[error("ID {0} is already defined")]
    AlreadyDefined(Id),
    /// The free function of the ID's type failed.
    #[error("cannot free the object of ID {0}")]
    Free(Id, #[source] FreeError),
    /// The progress callback of a future ID failed.
    #[error("cannot make progress on future ID {0}")]
    Progress(Id, #[source] ProgressError),
    /// The registry has issued nearly 2^56 IDs, or has 2^32 - 1 open at once, or has made as many types.
    #[error("no IDs are left")]
    Exhausted,
}
