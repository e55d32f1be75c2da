//! Relays a read or write that is no larger than the handle's last, which was too small to go direct.

use super::Arrays;
use crate::dataset;
use crate::direction::Direction;
use crate::host::abi::{Herr, Hid, Req};
use crate::io::fork;
use crate::vol::connector::Connector;
use crate::vol::guard::Access;

/// `None`, with nothing done, if the request has to be looked at.
///
/// # Safety
/// The arguments must be those of a dataset read or write callback.
#[inline]
pub(super) unsafe fn relay(
    connector: &'static Connector,
    direction: Direction,
    arrays: &Arrays,
    dxpl: Hid,
    req: Req,
) -> Option<Herr> {
    if arrays.count != 1 || fork::is_under_way() {
        return None;
    }
    // SAFETY: each array has one entry, and the handle is done with before the call.
    unsafe {
        let (pointer, arguments) = arrays.at(0);
        let (handle, object) = connector.plain_handle(pointer)?;
        let elements = || dataset::selected_in(connector.host, arguments.file_space);
        let (reason, bytes) = handle.attachment.follow_precedent(direction, arguments.memory_type, elements)?;
        let is_read = direction == Direction::Read;
        let _guard = connector.try_lock(if is_read { Access::Shared } else { Access::Exclusive })?;
        tracing::debug!(?direction, bytes, reason = reason.key(), "native");
        connector.statistics.count_native(direction, bytes, reason);
        if is_read {
            connector.handles.catalog.range_locks().wait_for_writes();
        }
        let Arrays { types, memory, file, buffers, .. } = *arrays;
        Some(if is_read {
            connector.native.dataset_read(1, &raw const object, types, memory, file, dxpl, buffers, req)
        } else {
            connector.native.dataset_write(1, &raw const object, types, memory, file, dxpl, buffers, req)
        })
    }
}
