//! HDF5 starting and ending the connector.

use std::sync::atomic::Ordering::Relaxed;

use super::guard::boundary;
use super::{optional, process};
use crate::host::abi::{self, Herr, Hid};
use crate::io::lock;

pub(super) unsafe extern "C" fn initialize<const H: usize>(_vipl: Hid) -> Herr {
    boundary(H, &mut |connector| {
        if !connector.is_being_probed() {
            // A bad setting is reported when a file is opened. Failing here would stop HDF5 from starting.
            process::adopt(
                connector,
                crate::settings::Choices::default().resolve().map(|(_, process)| process).unwrap_or_default(),
            );
        }
        optional::register(connector);
        Ok(0)
    })
}

pub(super) unsafe extern "C" fn terminate<const H: usize>() -> Herr {
    boundary(H, &mut |connector| {
        tracing::debug!(lock = ?connector.lock().statistics(), "the connector ends");
        connector.id.store(abi::H5I_INVALID_HID, Relaxed);
        connector.handles.catalog.reset();
        lock(&connector.unsieved).clear();
        Ok(0)
    })
}
