//! Objects of any kind, all relayed.

use std::ffi::c_int;

use crate::host::abi::{self, Herr, Hid, Loc, ObjectClass, Ptr, Req, Str};
use crate::vol::forward::{relay, relay_open, relay_pair};
use crate::vol::guard::Access::{Exclusive, Shared};
use crate::vol::guard::{Access, operation, with_handle};

pub(in crate::vol) const fn class<const H: usize>() -> ObjectClass {
    ObjectClass {
        open: Some(open::<H>),
        copy: Some(copy::<H>),
        get: Some(get::<H>),
        specific: Some(specific::<H>),
        optional: Some(optional::<H>),
    }
}

unsafe extern "C" fn open<const H: usize>(obj: Ptr, loc: Loc, kind: *mut c_int, dxpl: Hid, req: Req) -> Ptr {
    relay_open(H, (Shared, kind), obj, req, &mut |under, obj| under.object_open(obj, loc, kind, dxpl, req))
}

unsafe extern "C" fn copy<const H: usize>(
    src: Ptr,
    src_loc: Loc,
    src_name: Str,
    dst: Ptr,
    dst_loc: Loc,
    dst_name: Str,
    ocpypl: Hid,
    lcpl: Hid,
    dxpl: Hid,
    req: Req,
) -> Herr {
    relay_pair(H, [src, dst], req, &mut |under, src, dst| {
        under.object_copy(src, src_loc, src_name, dst, dst_loc, dst_name, ocpypl, lcpl, dxpl, req)
    })
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, loc: Loc, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Shared, obj, req, &mut |under, obj| under.object_get(obj, loc, args, dxpl, req))
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, loc: Loc, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    let access = Access::shared_for(args, &[abi::H5VL_OBJECT_EXISTS, abi::H5VL_OBJECT_LOOKUP]);
    with_handle(H, access, (obj, req), &mut |_, handle| {
        if operation(args) == Some(abi::H5VL_OBJECT_REFRESH) {
            handle.attachment.invalidate();
        }
        Ok(handle.context.under().object_specific(handle.object()?, loc, args, dxpl, req))
    })
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, loc: Loc, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Exclusive, obj, req, &mut |under, obj| under.object_optional(obj, loc, args, dxpl, req))
}
