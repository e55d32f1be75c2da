//! HDF5 IDs that close on drop.

use std::{ops::Deref, thread};

use super::*;

#[derive(Debug)]
pub struct Id(pub hid_t);

impl Id {
    /// A new property list of `class`.
    pub fn list(class: hid_t) -> Self {
        Self(h5!(H5Pcreate(class)))
    }
}

impl Deref for Id {
    type Target = hid_t;

    fn deref(&self) -> &hid_t {
        &self.0
    }
}

impl Drop for Id {
    fn drop(&mut self) {
        let closed = try_h5!(H5Idec_ref(self.0));
        if !thread::panicking() {
            closed.expect("closing an ID");
        }
    }
}
