//! Optional operations: our own, which gives the statistics, and the relay for those of no class.

use std::ffi::{c_char, c_int};
use std::sync::atomic::Ordering::Relaxed;

use super::connector::Connector;
use super::forward::relay;
use super::guard::Access;
use crate::host::abi::{self, Herr, Hid, OptionalArgs, Ptr, Req};
use crate::host::{Error, Failure, Result};

/// `H5VL_bypass_statistics_args_t`
#[repr(C)]
struct StatisticsArgs {
    buffer: *mut c_char,
    capacity: usize,
    length: usize,
}

/// The name stays registered until `H5close`, even if the connector does not.
pub(super) fn register(connector: &Connector) {
    let (api, name, mut operation) = (&connector.host.api, c"bypass.statistics".as_ptr(), c_int::MIN);
    // SAFETY: the name is a C string.
    connector.host.quietly(|| unsafe {
        if (api.H5VLregister_opt_operation)(abi::H5VL_SUBCLS_FILE, name, &mut operation) < 0 {
            (api.H5VLfind_opt_operation)(abi::H5VL_SUBCLS_FILE, name, &mut operation);
        }
    });
    connector.statistics_operation.store(operation, Relaxed);
}

pub(super) fn is_ours(connector: &Connector, file_operation: c_int) -> bool {
    file_operation == connector.statistics_operation.load(Relaxed)
}

/// # Safety
/// `args` must be an `H5VL_optional_args_t` as `H5VLbypass.h` describes it.
pub(super) unsafe fn statistics(connector: &Connector, args: Ptr) -> Result<Herr> {
    // SAFETY: the caller's promise.
    let args = unsafe { (*args.cast::<OptionalArgs>()).args.cast::<StatisticsArgs>().as_mut() };
    let args =
        args.ok_or_else(|| Error::new(Failure::BadValue, "the statistics need an H5VL_bypass_statistics_args_t"))?;
    let json = connector.statistics.to_json(connector.host.version);
    args.length = json.len();
    if !args.buffer.is_null() && args.capacity > 0 {
        let len = json.len().min(args.capacity - 1);
        // SAFETY: the buffer has room for `capacity` bytes.
        unsafe {
            args.buffer.copy_from_nonoverlapping(json.as_ptr().cast(), len);
            args.buffer.add(len).write(0);
        }
    }
    Ok(0)
}

pub(super) unsafe extern "C" fn generic<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe { relay(H, Access::Exclusive, obj, req, &mut |under, obj| under.optional(obj, args, dxpl, req)) }
}
