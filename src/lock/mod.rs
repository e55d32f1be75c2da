//! The exclusive/shared lock, and virtual locks.
