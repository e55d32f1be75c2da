//! Committed datatypes, all relayed.

use crate::host::abi::{self, DatatypeClass, Herr, Hid, Loc, Ptr, Req, Str};
use crate::vol::forward::{relay, relay_close, relay_open};
use crate::vol::guard::Access::{Exclusive, Shared};

pub(in crate::vol) const fn class<const H: usize>() -> DatatypeClass {
    DatatypeClass {
        commit: Some(commit::<H>),
        open: Some(open::<H>),
        get: Some(get::<H>),
        specific: Some(specific::<H>),
        optional: Some(optional::<H>),
        close: Some(close::<H>),
    }
}

unsafe extern "C" fn commit<const H: usize>(
    obj: Ptr,
    loc: Loc,
    name: Str,
    ty: Hid,
    lcpl: Hid,
    tcpl: Hid,
    tapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Ptr {
    relay_open(H, (Exclusive, &abi::H5I_DATATYPE), obj, req, &mut |under, obj| {
        under.datatype_commit(obj, loc, name, ty, lcpl, tcpl, tapl, dxpl, req)
    })
}

unsafe extern "C" fn open<const H: usize>(obj: Ptr, loc: Loc, name: Str, tapl: Hid, dxpl: Hid, req: Req) -> Ptr {
    relay_open(H, (Shared, &abi::H5I_DATATYPE), obj, req, &mut |under, obj| {
        under.datatype_open(obj, loc, name, tapl, dxpl, req)
    })
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Shared, obj, req, &mut |under, obj| under.datatype_get(obj, args, dxpl, req))
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Exclusive, obj, req, &mut |under, obj| under.datatype_specific(obj, args, dxpl, req))
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Exclusive, obj, req, &mut |under, obj| under.datatype_optional(obj, args, dxpl, req))
}

/// Shared, as no transfer depends on the object, and each `H5Dget_type` of a committed type makes one.
unsafe extern "C" fn close<const H: usize>(obj: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay_close(H, Shared, obj, req, &mut |under, obj| under.datatype_close(obj, dxpl, req))
}
