//! The part of a read or write call that goes to the under connector.

use super::Operation;
use crate::direction::Direction;
use crate::dispatch::{Arguments, Dispatch};
use crate::host::abi::{self, Hid, Ptr};
use crate::host::{Result, Under, check};
use crate::lock::Guard;
use crate::reason::Reason;
use crate::vol::handle::Handle;

impl Operation {
    /// The exclusive lock, for a change to these datasets.
    pub(super) fn exclusively(&self, handles: &[&Handle]) -> Result<Guard<'static>> {
        let guard = self.call.connector.exclusively()?;
        for handle in handles {
            self.call.connector.handles.note_change(handle);
        }
        Ok(guard)
    }

    /// To be called before a request is relayed.
    #[inline]
    pub(super) fn fall_back(&self, handle: &Handle, dispatch: &Dispatch<'_>, reason: Reason) -> Result<()> {
        tracing::debug!(direction = ?self.direction, bytes = dispatch.bytes(), reason = reason.key(), "native");
        self.call.connector.statistics.count_native(self.direction, dispatch.bytes(), reason);
        dispatch.fall_back(reason, &|| self.exclusively(&[handle]))
    }

    /// Counts a transfer of another connector. Its size is known only where the program gave a selection.
    pub(super) fn count_relayed(&self, Arguments { memory_type, memory_space, file_space, .. }: Arguments) {
        let api = &self.call.connector.host.api;
        let space =
            [memory_space, file_space].into_iter().find(|&space| (api.H5Iget_type)(space) == abi::H5I_DATASPACE);
        let space = space.filter(|_| (api.H5Iget_type)(memory_type) == abi::H5I_DATATYPE);
        let elements = space.map_or(0, |space| (api.H5Sget_select_npoints)(space).try_into().unwrap_or(0_u64));
        let bytes = if elements == 0 { 0 } else { elements.saturating_mul((api.H5Tget_size)(memory_type) as u64) };
        self.call.connector.statistics.count_native(self.direction, bytes, Reason::UnderConnector);
    }

    /// Gives these datasets to the under connector in one call.
    pub(super) fn relay(&mut self, handles: &[&Handle], arguments: &[Arguments]) -> Result<()> {
        let (connector, context) = (self.call.connector, &handles[0].context);
        self.has_begun = true;
        let _exclusive = (self.direction == Direction::Write).then(|| self.exclusively(handles)).transpose()?;
        match self.direction {
            Direction::Read => connector.handles.catalog.range_locks().wait_for_writes(),
            Direction::Write => handles.iter().for_each(|handle| handle.attachment.invalidate()),
        }
        let function = if self.direction == Direction::Read { Under::dataset_read } else { Under::dataset_write };
        let call = |objects: &[Ptr], types: &[Hid], memory: &[Hid], file: &[Hid], buffers: &[Ptr]| {
            let (types, memory, file, buffers) = (types.as_ptr(), memory.as_ptr(), file.as_ptr(), buffers.as_ptr());
            let (under, count, objects) = (context.under(), objects.len(), objects.as_ptr());
            // SAFETY: these are some of the entries that HDF5 passed, with the under connector's objects.
            unsafe { function(&under, count, objects, types, memory, file, self.dxpl, buffers, self.req) }
        };
        check(if let ([handle], [one]) = (handles, arguments) {
            call(&[handle.object()?], &[one.memory_type], &[one.memory_space], &[one.file_space], &[one.buffer])
        } else {
            let ids = |field: fn(&Arguments) -> Hid| arguments.iter().map(field).collect::<Vec<_>>();
            let objects = handles.iter().map(|handle| handle.object()).collect::<Result<Vec<_>>>()?;
            let buffers: Vec<_> = arguments.iter().map(|each| each.buffer).collect();
            call(
                &objects,
                &ids(|each| each.memory_type),
                &ids(|each| each.memory_space),
                &ids(|each| each.file_space),
                &buffers,
            )
        })?;
        // SAFETY: `req` is as HDF5 passed it.
        unsafe { connector.handles.wrap_request(context, self.req) }
    }
}
