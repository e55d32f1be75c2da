//! Links, all relayed.

use crate::host::abi::{self, HardLinkArgs, Herr, Hid, LinkClass, Loc, Op, Ptr, Req};
use crate::vol::forward::{relay, relay_pair};
use crate::vol::guard::Access::{Exclusive, Shared};
use crate::vol::guard::{Access, operation};

pub(in crate::vol) const fn class<const H: usize>() -> LinkClass {
    LinkClass {
        create: Some(create::<H>),
        copy: Some(copy::<H>),
        r#move: Some(rename::<H>),
        get: Some(get::<H>),
        specific: Some(specific::<H>),
        optional: Some(optional::<H>),
    }
}

unsafe extern "C" fn create<const H: usize>(
    args: Ptr,
    obj: Ptr,
    loc: Loc,
    lcpl: Hid,
    lapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Herr {
    if operation(args) != Some(abi::H5VL_LINK_CREATE_HARD) {
        return relay(H, Exclusive, obj, req, &mut |under, obj| {
            under.link_create(args, obj, loc, lcpl, lapl, dxpl, req)
        });
    }
    let mut hard = args.cast::<Op<HardLinkArgs>>().read();
    relay_pair(H, [obj, hard.args.curr_obj], req, &mut |under, obj, target| {
        hard.args.curr_obj = target;
        under.link_create((&raw mut hard).cast(), obj, loc, lcpl, lapl, dxpl, req)
    })
}

unsafe extern "C" fn copy<const H: usize>(
    src: Ptr,
    src_loc: Loc,
    dst: Ptr,
    dst_loc: Loc,
    lcpl: Hid,
    lapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Herr {
    relay_pair(H, [src, dst], req, &mut |under, src, dst| {
        under.link_copy(src, src_loc, dst, dst_loc, lcpl, lapl, dxpl, req)
    })
}

unsafe extern "C" fn rename<const H: usize>(
    src: Ptr,
    src_loc: Loc,
    dst: Ptr,
    dst_loc: Loc,
    lcpl: Hid,
    lapl: Hid,
    dxpl: Hid,
    req: Req,
) -> Herr {
    relay_pair(H, [src, dst], req, &mut |under, src, dst| {
        under.link_move(src, src_loc, dst, dst_loc, lcpl, lapl, dxpl, req)
    })
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, loc: Loc, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Shared, obj, req, &mut |under, obj| under.link_get(obj, loc, args, dxpl, req))
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, loc: Loc, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Access::shared_for(args, &[abi::H5VL_LINK_EXISTS]), obj, req, &mut |under, obj| {
        under.link_specific(obj, loc, args, dxpl, req)
    })
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, loc: Loc, args: Ptr, dxpl: Hid, req: Req) -> Herr {
    relay(H, Exclusive, obj, req, &mut |under, obj| under.link_optional(obj, loc, args, dxpl, req))
}
