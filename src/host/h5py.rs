//! Recognises h5py's own conversion functions.

#![forbid(unsafe_code)]

use std::path::Path;
use std::sync::OnceLock;

use super::object::Object;

/// Whether the code at `address` is part of the module `h5py._conv`.
pub(crate) fn is_in_h5py_conversions(address: usize) -> bool {
    /// Python never unloads a module.
    static MODULE: OnceLock<Object> = OnceLock::new();
    let is_module = |path: &Path| {
        path.parent().is_some_and(|folder| folder.ends_with("h5py"))
            && path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"_conv."))
    };
    MODULE.get().is_some_and(|module| module.addresses.contains(&address))
        || Object::holding(address)
            .filter(|object| object.path().is_some_and(is_module))
            .map(|found| MODULE.set(found))
            .is_some()
}
