//! Datasets. All but reading and writing is relayed, with an eye on what it changes.

use super::forward::{relay, relay_close, relay_open};
use super::guard::Access::{Exclusive, Shared};
use super::guard::{Access, operation, with_handle};
use super::read_write::{self, Arrays};
use crate::direction::Direction;
use crate::host::abi::{self, DatasetClass, Herr, Hid, Loc, Op, Ptr, Req, Str};
use crate::host::check;

pub(super) const fn class<const H: usize>() -> DatasetClass {
    DatasetClass {
        create: Some(create::<H>),
        open: Some(open::<H>),
        read: Some(read::<H>),
        write: Some(write::<H>),
        get: Some(get::<H>),
        specific: Some(specific::<H>),
        optional: Some(optional::<H>),
        close: Some(close::<H>),
    }
}

unsafe extern "C" fn create<const H: usize>(
    obj: Ptr,
    loc: Loc,
    name: Str,
    lcpl: Hid,
    ty: Hid,
    space: Hid,
    dcpl: Hid,
    dapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Ptr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        relay_open(H, (Exclusive, &abi::H5I_DATASET), obj, req, &mut |under, obj| {
            under.dataset_create(obj, loc, name, lcpl, ty, space, dcpl, dapl, dxpl, req)
        })
    }
}

unsafe extern "C" fn open<const H: usize>(obj: Ptr, loc: Loc, name: Str, dapl: Hid, dxpl: Hid, req: Req) -> Ptr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        relay_open(H, (Shared, &abi::H5I_DATASET), obj, req, &mut |under, obj| {
            under.dataset_open(obj, loc, name, dapl, dxpl, req)
        })
    }
}

unsafe extern "C" fn read<const H: usize>(
    count: usize,
    objs: *const Ptr,
    types: *const Hid,
    memory: *const Hid,
    file: *const Hid,
    dxpl: Hid,
    bufs: *const Ptr,
    req: Req,
) -> Herr {
    let arrays = Arrays { count, handles: objs, types, memory, file, buffers: bufs };
    // SAFETY: these are the arguments of the callback.
    unsafe { read_write::callback(H, Direction::Read, &arrays, dxpl, req) }
}

unsafe extern "C" fn write<const H: usize>(
    count: usize,
    objs: *const Ptr,
    types: *const Hid,
    memory: *const Hid,
    file: *const Hid,
    dxpl: Hid,
    bufs: *const Ptr,
    req: Req,
) -> Herr {
    let arrays = Arrays { count, handles: objs, types, memory, file, buffers: bufs };
    // SAFETY: these are the arguments of the callback.
    unsafe { read_write::callback(H, Direction::Write, &arrays, dxpl, req) }
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        if operation(args) != Some(abi::H5VL_DATASET_GET_DAPL) {
            // The other two queries write out dirty chunks.
            let queries = [abi::H5VL_DATASET_GET_SPACE, abi::H5VL_DATASET_GET_TYPE, abi::H5VL_DATASET_GET_DCPL];
            let access = Access::shared_for(args, &queries);
            return relay(H, access, obj, req, &mut |under, obj| under.dataset_get(obj, args, dxpl, req));
        }
        with_handle(H, Shared, (obj, req), &mut |connector, handle| {
            check(handle.context.under().dataset_get(handle.object()?, args, dxpl, req))?;
            handle.attachment.conceal_enlargement(connector.host, (*args.cast::<Op<Hid>>()).args);
            Ok(0)
        })
    }
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        with_handle(H, Exclusive, (obj, req), &mut |_, handle| {
            if operation(args) != Some(abi::H5VL_DATASET_FLUSH) {
                handle.attachment.invalidate();
            }
            Ok(handle.context.under().dataset_specific(handle.object()?, args, dxpl, req))
        })
    }
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe {
        let queries = [abi::H5VL_NATIVE_DATASET_GET_OFFSET, abi::H5VL_NATIVE_DATASET_GET_CHUNK_INDEX_TYPE];
        with_handle(H, Access::shared_for(args, &queries), (obj, req), &mut |_, handle| {
            if let Some(abi::H5VL_NATIVE_DATASET_CHUNK_WRITE | abi::H5VL_NATIVE_DATASET_FORMAT_CONVERT) =
                operation(args)
            {
                handle.attachment.invalidate();
            }
            Ok(handle.context.under().dataset_optional(handle.object()?, args, dxpl, req))
        })
    }
}

unsafe extern "C" fn close<const H: usize>(obj: Ptr, dxpl: Hid, req: Req) -> Herr {
    // SAFETY: HDF5's arguments go on to the same callback of the under connector.
    unsafe { relay_close(H, Exclusive, obj, req, &mut |under, obj| under.dataset_close(obj, dxpl, req)) }
}
