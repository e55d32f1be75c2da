//! Type conversion.
