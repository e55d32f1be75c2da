//! HDF5 IDs that close on drop.

use super::abi::Hid;
use super::{Error, Host, Result};

/// One reference to an ID. Keep it no longer than a callback, unless the ID is a connector's: programs count their
/// open IDs, and `H5close` ends them behind our back.
pub(crate) struct Owned<'h> {
    host: &'h Host,
    id: Hid,
}

impl Host {
    /// Takes over the ID that a call returned.
    pub(crate) fn own(&self, id: Hid) -> Result<Owned<'_>> {
        if id < 0 { Err(Error::Reported) } else { Ok(Owned { host: self, id }) }
    }

    /// Takes a further reference to an ID of someone else's.
    pub(crate) fn share(&self, id: Hid) -> Result<Owned<'_>> {
        super::check(self.keeping_errors(|| (self.api.H5Iinc_ref)(id)))?;
        self.own(id)
    }
}

impl Owned<'_> {
    pub(crate) fn id(&self) -> Hid {
        self.id
    }

    /// Hands the reference on.
    pub(crate) fn into_id(self) -> Hid {
        std::mem::ManuallyDrop::new(self).id
    }
}

impl Drop for Owned<'_> {
    fn drop(&mut self) {
        self.host.keeping_errors(|| (self.host.api.H5Idec_ref)(self.id));
    }
}
