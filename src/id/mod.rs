//! The ID registry.
