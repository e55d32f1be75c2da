//! Dataspaces.
