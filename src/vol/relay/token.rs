//! Object tokens, all relayed.

use std::ffi::{c_char, c_int};
use std::ptr::null_mut;

use crate::host::abi::{Herr, Ptr, Str, TokenClass};
use crate::vol::forward::relay;
use crate::vol::guard::Access::Shared;
use crate::vol::guard::boundary;

pub(in crate::vol) const fn class<const H: usize>() -> TokenClass {
    TokenClass { cmp: Some(cmp::<H>), to_str: Some(to_str::<H>), from_str: Some(from_str::<H>) }
}

/// Takes no lock: programs compare tokens by the million, and it touches no file.
unsafe extern "C" fn cmp<const H: usize>(obj: Ptr, first: Ptr, second: Ptr, order: *mut c_int) -> Herr {
    boundary(H, &mut |connector| {
        let handle = connector.handles.get(obj)?;
        Ok(handle.context.under().token_cmp(handle.object()?, first, second, order))
    })
}

unsafe extern "C" fn to_str<const H: usize>(obj: Ptr, kind: c_int, token: Ptr, text: *mut *mut c_char) -> Herr {
    relay(H, Shared, obj, null_mut(), &mut |under, obj| under.token_to_str(obj, kind, token, text))
}

unsafe extern "C" fn from_str<const H: usize>(obj: Ptr, kind: c_int, text: Str, token: Ptr) -> Herr {
    relay(H, Shared, obj, null_mut(), &mut |under, obj| under.token_from_str(obj, kind, text, token))
}
