//! Groups, all relayed.

use crate::host::abi::{self, GroupClass, Herr, Hid, Loc, MountArgs, Op, Ptr, Req, Str};
use crate::vol::connector::Connector;
use crate::vol::forward::{relay, relay_close, relay_open, relay_pair};
use crate::vol::guard::Access::{Exclusive, Shared};
use crate::vol::guard::operation;

pub(in crate::vol) const fn class<const H: usize>() -> GroupClass {
    GroupClass {
        create: Some(create::<H>),
        open: Some(open::<H>),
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
    gcpl: Hid,
    gapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Ptr {
    relay_open(H, (Exclusive, &abi::H5I_GROUP), obj, req, &mut |under, obj| {
        under.group_create(obj, loc, name, lcpl, gcpl, gapl, dxpl, req)
    })
}

unsafe extern "C" fn open<const H: usize>(obj: Ptr, loc: Loc, name: Str, gapl: Hid, dxpl: Hid, req: Req) -> Ptr {
    relay_open(H, (Shared, &abi::H5I_GROUP), obj, req, &mut |under, obj| {
        under.group_open(obj, loc, name, gapl, dxpl, req)
    })
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Shared, obj, req, &mut |under, obj| under.group_get(obj, args, dxpl, req))
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    if operation(args) != Some(abi::H5VL_GROUP_MOUNT) {
        return relay(H, Exclusive, obj, req, &mut |under, obj| under.group_specific(obj, args, dxpl, req));
    }
    Connector::in_slot(H).inspect(|connector| connector.handles.catalog.freed_space.note_mount());
    let mut mount = *args.cast::<Op<MountArgs>>();
    relay_pair(H, [obj, mount.args.child_file], req, &mut |under, obj, child| {
        mount.args.child_file = child;
        under.group_specific(obj, (&raw mut mount).cast(), dxpl, req)
    })
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Exclusive, obj, req, &mut |under, obj| under.group_optional(obj, args, dxpl, req))
}

unsafe extern "C" fn close<const H: usize>(obj: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay_close(H, Exclusive, obj, req, &mut |under, obj| under.group_close(obj, dxpl, req))
}
