//! Attributes, all relayed.

use crate::host::abi::{self, AttrClass, Herr, Hid, Loc, Ptr, Req, Str};
use crate::vol::forward::{relay, relay_close, relay_open};
use crate::vol::guard::Access;
use crate::vol::guard::Access::{Exclusive, Shared};

pub(in crate::vol) const fn class<const H: usize>() -> AttrClass {
    AttrClass {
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
    ty: Hid,
    space: Hid,
    acpl: Hid,
    aapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Ptr {
    relay_open(H, (Exclusive, &abi::H5I_ATTR), obj, req, &mut |under, obj| {
        under.attr_create(obj, loc, name, ty, space, acpl, aapl, dxpl, req)
    })
}

unsafe extern "C" fn open<const H: usize>(obj: Ptr, loc: Loc, name: Str, aapl: Hid, dxpl: Hid, req: Req) -> Ptr {
    relay_open(H, (Shared, &abi::H5I_ATTR), obj, req, &mut |under, obj| {
        under.attr_open(obj, loc, name, aapl, dxpl, req)
    })
}

unsafe extern "C" fn read<const H: usize>(obj: Ptr, ty: Hid, buf: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Shared, obj, req, &mut |under, obj| under.attr_read(obj, ty, buf, dxpl, req))
}

unsafe extern "C" fn write<const H: usize>(obj: Ptr, ty: Hid, buf: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Exclusive, obj, req, &mut |under, obj| under.attr_write(obj, ty, buf, dxpl, req))
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Shared, obj, req, &mut |under, obj| under.attr_get(obj, args, dxpl, req))
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, loc: Loc, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Access::shared_for(args, &[abi::H5VL_ATTR_EXISTS]), obj, req, &mut |under, obj| {
        under.attr_specific(obj, loc, args, dxpl, req)
    })
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Exclusive, obj, req, &mut |under, obj| under.attr_optional(obj, args, dxpl, req))
}

unsafe extern "C" fn close<const H: usize>(obj: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay_close(H, Exclusive, obj, req, &mut |under, obj| under.attr_close(obj, dxpl, req))
}
