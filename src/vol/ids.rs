//! A registry with one type of ID.

#![forbid(unsafe_code)]

use crate::id::{Registry, TypeId};

pub(super) struct Ids<T> {
    pub(super) registry: Registry<T>,
    pub(super) kind: TypeId,
}

impl<T: Send + Sync + 'static> Ids<T> {
    pub(super) fn new() -> Self {
        let registry = Registry::new();
        Self { kind: registry.create_type(None).expect("a new registry has room for a type"), registry }
    }
}
