//! A lock-free registry of reference-counted IDs: the core of HDF5's H5I package, for many threads.
//!
//! A [`Registry`] maps each [`Id`] to an `Arc<T>`. IDs are never reused, so a stale one is always an error.
//!
//! ```
//! use h5bypass_vol::id::{IdError, RefKind, Registry};
//! use std::sync::Arc;
//!
//! let registry = Registry::new();
//! let files = registry.create_type(None)?;
//! let id = registry.register(files, Arc::new("data.h5"))?;
//! assert_eq!(*registry.get(id)?, "data.h5");
//!
//! registry.dec_ref(id, RefKind::Application)?;
//! assert!(matches!(registry.get(id), Err(IdError::Stale(_))));
//! # Ok::<(), IdError>(())
//! ```
//!
//! # Closing
//!
//! The thread that drops an ID's last reference becomes its *closing thread*, and runs the free function. Until
//! that returns, the ID is stale to every other thread, so nobody waits and no lock is held: a free function may
//! block, and may use the registry. If it succeeds, the closing thread drops the registry's `Arc` before the call
//! returns. If it fails or panics, the ID lives on: *stuck* with its closing thread after [`Registry::dec_ref`],
//! open to all after [`Registry::close_with`].
//!
//! # Progress and memory
//!
//! No operation waits for another thread, except that future IDs use a mutex to put their readers to sleep and to
//! wake them. All work in exit handlers and thread-local destructors. The table keeps the cells of its largest
//! size, 32 to 64 bytes for each ID, half as much again with futures or substitution, and 16 bytes for each type that
//! there has been. While an ID is open, and until
//! the threads that were looking at it have left, the registry keeps a `Weak` to the object. So use
//! [`Arc::into_inner`] on it rather than [`Arc::get_mut`].
//!
//! [`Arc::into_inner`]: std::sync::Arc::into_inner
//! [`Arc::get_mut`]: std::sync::Arc::get_mut

mod arena;
mod close;
mod future;
mod kernel;
mod registry;
mod slot;
mod sync;
mod table;
mod types;

pub use registry::Registry;
pub(crate) use table::KEY_BITS;
pub use types::{Clear, FreeError, FreeFn, Id, IdError, ProgressError, ProgressFn, RefCounts, RefKind, TypeId};

#[cfg(test)]
mod model;
#[cfg(test)]
mod tests;
