//! Blobs, which hold variable-length data and references. All relayed.

use crate::host::abi::{self, BlobClass, Herr, Ptr};
use crate::vol::forward::relay_element;
use crate::vol::guard::Access;
use crate::vol::guard::Access::{Exclusive, Shared};

pub(in crate::vol) const fn class<const H: usize>() -> BlobClass {
    BlobClass { put: Some(put::<H>), get: Some(get::<H>), specific: Some(specific::<H>), optional: Some(optional::<H>) }
}

unsafe extern "C" fn put<const H: usize>(obj: Ptr, buf: Ptr, size: usize, blob: Ptr, context: Ptr) -> Herr {
    relay_element(H, Exclusive, obj, |under, obj| under.blob_put(obj, buf, size, blob, context))
}

unsafe extern "C" fn get<const H: usize>(obj: Ptr, blob: Ptr, buf: Ptr, size: usize, context: Ptr) -> Herr {
    relay_element(H, Shared, obj, |under, obj| under.blob_get(obj, blob, buf, size, context))
}

unsafe extern "C" fn specific<const H: usize>(obj: Ptr, blob: Ptr, args: Ptr) -> Herr {
    relay_element(H, Access::shared_for(args, &[abi::H5VL_BLOB_ISNULL]), obj, |under, obj| {
        under.blob_specific(obj, blob, args)
    })
}

unsafe extern "C" fn optional<const H: usize>(obj: Ptr, blob: Ptr, args: Ptr) -> Herr {
    relay_element(H, Exclusive, obj, |under, obj| under.blob_optional(obj, blob, args))
}
