//! Calls into the connector beneath us.
//!
//! The native connector is called through its class table. That costs nothing, and leaves the error stack
//! exactly as it is without us. Any other connector is called through the public `H5VL` functions.

#![allow(non_snake_case, clippy::too_many_arguments)]
#![allow(clippy::inline_always, reason = "a frame for nine arguments shows in a relayed call")]

use std::ffi::{c_char, c_int, c_uint};

use super::abi::{Class, Herr, Hid, Loc, Notify, Ptr, Req, Str};
use super::{Callers, Host, Library, Unsupported};

/// The connector beneath us.
#[derive(Clone, Copy)]
pub(crate) struct Under<'h> {
    pub(crate) host: &'h Host,
    connector: Connector,
}

#[derive(Clone, Copy)]
enum Connector {
    Native(&'static Class),
    Other(Hid),
}

impl<'h> Under<'h> {
    pub(crate) fn native(host: &'h Host, class: &'static Class) -> Self {
        Self { host, connector: Connector::Native(class) }
    }

    pub(crate) fn other(host: &'h Host, id: Hid) -> Self {
        Self { host, connector: Connector::Other(id) }
    }

    pub(crate) fn is_native(&self) -> bool {
        matches!(self.connector, Connector::Native(_))
    }

    pub(crate) fn id(&self) -> Hid {
        match self.connector {
            Connector::Native(_) => self.host.native_id(),
            Connector::Other(id) => id,
        }
    }
}

impl Host {
    /// Whether the read or write under way was called by a connector above us rather than by the program.
    pub(crate) fn is_beneath_a_connector(&self) -> bool {
        let callers = Callers::of_plugin();
        callers.include(self.relay.H5VLdataset_read as usize) || callers.include(self.relay.H5VLdataset_write as usize)
    }
}

/// Declares each relayed call: its entry in the class table, and its public twin. That takes the connector's ID where
/// `@ id` stands.
macro_rules! relay {
    ($($method:ident = $($entry:ident).+ | $public:ident(
        $($before:ident: $before_type:ty),* $(, @ $id:ident $(, $after:ident: $after_type:ty)*)?
    ) -> $result:ty;)*) => {
        /// The public functions that call a connector.
        pub(super) struct Relay {
            $($public: unsafe extern "C" fn($($before_type,)* $(Hid, $($after_type,)*)?) -> $result,)*
        }

        impl Relay {
            pub(super) fn load(library: &Library) -> Result<Self, Unsupported> {
                Ok(Self {
                    $($public: library.function(stringify!($public)).ok_or(Unsupported::Symbol(stringify!($public)))?,)*
                })
            }
        }

        impl Under<'_> {$(
            /// # Safety
            /// The arguments must be what this callback of the under connector takes, and the host mutex must be held.
            #[inline(always)]
            pub(crate) unsafe fn $method(&self, $($before: $before_type,)* $($($after: $after_type,)*)?) -> $result {
                // SAFETY: the caller's promise.
                unsafe {
                    if let Connector::Native(class) = self.connector && let Some(callback) = class.$($entry).+ {
                        return callback($($before,)* $($($after,)*)?);
                    }
                    (self.host.relay.$public)($($before,)* $(self.$id(), $($after,)*)?)
                }
            }
        )*}
    };
}

relay! {
    get_object = wrap.get_object | H5VLget_object(obj: Ptr, @ id) -> Ptr;
    get_wrap_ctx = wrap.get_wrap_ctx | H5VLget_wrap_ctx(obj: Ptr, @ id, context: *mut Ptr) -> Herr;
    wrap_object = wrap.wrap_object | H5VLwrap_object(obj: Ptr, kind: c_int, @ id, context: Ptr) -> Ptr;
    unwrap_object = wrap.unwrap_object | H5VLunwrap_object(obj: Ptr, @ id) -> Ptr;
    free_wrap_ctx = wrap.free_wrap_ctx | H5VLfree_wrap_ctx(context: Ptr, @ id) -> Herr;

    attr_create = attr.create | H5VLattr_create(
        obj: Ptr, loc: Loc, @ id, name: Str, ty: Hid, space: Hid, acpl: Hid, aapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    attr_open = attr.open | H5VLattr_open(obj: Ptr, loc: Loc, @ id, name: Str, aapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    attr_read = attr.read | H5VLattr_read(obj: Ptr, @ id, ty: Hid, buf: Ptr, dxpl: Hid, req: Req) -> Herr;
    attr_write = attr.write | H5VLattr_write(obj: Ptr, @ id, ty: Hid, buf: Ptr, dxpl: Hid, req: Req) -> Herr;
    attr_get = attr.get | H5VLattr_get(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    attr_specific = attr.specific | H5VLattr_specific(obj: Ptr, loc: Loc, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    attr_optional = attr.optional | H5VLattr_optional(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    attr_close = attr.close | H5VLattr_close(obj: Ptr, @ id, dxpl: Hid, req: Req) -> Herr;

    dataset_create = dataset.create | H5VLdataset_create(
        obj: Ptr, loc: Loc, @ id, name: Str, lcpl: Hid, ty: Hid, space: Hid, dcpl: Hid, dapl: Hid, dxpl: Hid, req: Req
    ) -> Ptr;
    dataset_open = dataset.open | H5VLdataset_open(
        obj: Ptr, loc: Loc, @ id, name: Str, dapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    dataset_read = dataset.read | H5VLdataset_read(
        count: usize, objs: *const Ptr, @ id,
        types: *const Hid, memory: *const Hid, file: *const Hid, dxpl: Hid, bufs: *const Ptr, req: Req) -> Herr;
    dataset_write = dataset.write | H5VLdataset_write(
        count: usize, objs: *const Ptr, @ id,
        types: *const Hid, memory: *const Hid, file: *const Hid, dxpl: Hid, bufs: *const Ptr, req: Req) -> Herr;
    dataset_get = dataset.get | H5VLdataset_get(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    dataset_specific = dataset.specific | H5VLdataset_specific(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    dataset_optional = dataset.optional | H5VLdataset_optional(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    dataset_close = dataset.close | H5VLdataset_close(obj: Ptr, @ id, dxpl: Hid, req: Req) -> Herr;

    datatype_commit = datatype.commit | H5VLdatatype_commit(
        obj: Ptr, loc: Loc, @ id, name: Str, ty: Hid, lcpl: Hid, tcpl: Hid, tapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    datatype_open = datatype.open | H5VLdatatype_open(
        obj: Ptr, loc: Loc, @ id, name: Str, tapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    datatype_get = datatype.get | H5VLdatatype_get(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    datatype_specific = datatype.specific | H5VLdatatype_specific(
        obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    datatype_optional = datatype.optional | H5VLdatatype_optional(
        obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    datatype_close = datatype.close | H5VLdatatype_close(obj: Ptr, @ id, dxpl: Hid, req: Req) -> Herr;

    file_create = file.create | H5VLfile_create(
        name: Str, flags: c_uint, fcpl: Hid, fapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    file_open = file.open | H5VLfile_open(name: Str, flags: c_uint, fapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    file_get = file.get | H5VLfile_get(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    file_specific = file.specific | H5VLfile_specific(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    file_optional = file.optional | H5VLfile_optional(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    file_close = file.close | H5VLfile_close(obj: Ptr, @ id, dxpl: Hid, req: Req) -> Herr;

    group_create = group.create | H5VLgroup_create(
        obj: Ptr, loc: Loc, @ id, name: Str, lcpl: Hid, gcpl: Hid, gapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    group_open = group.open | H5VLgroup_open(
        obj: Ptr, loc: Loc, @ id, name: Str, gapl: Hid, dxpl: Hid, req: Req) -> Ptr;
    group_get = group.get | H5VLgroup_get(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    group_specific = group.specific | H5VLgroup_specific(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    group_optional = group.optional | H5VLgroup_optional(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    group_close = group.close | H5VLgroup_close(obj: Ptr, @ id, dxpl: Hid, req: Req) -> Herr;

    link_create = link.create | H5VLlink_create(
        args: Ptr, obj: Ptr, loc: Loc, @ id, lcpl: Hid, lapl: Hid, dxpl: Hid, req: Req) -> Herr;
    link_copy = link.copy | H5VLlink_copy(
        src: Ptr, src_loc: Loc, dst: Ptr, dst_loc: Loc, @ id, lcpl: Hid, lapl: Hid, dxpl: Hid, req: Req) -> Herr;
    link_move = link.r#move | H5VLlink_move(
        src: Ptr, src_loc: Loc, dst: Ptr, dst_loc: Loc, @ id, lcpl: Hid, lapl: Hid, dxpl: Hid, req: Req) -> Herr;
    link_get = link.get | H5VLlink_get(obj: Ptr, loc: Loc, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    link_specific = link.specific | H5VLlink_specific(obj: Ptr, loc: Loc, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    link_optional = link.optional | H5VLlink_optional(obj: Ptr, loc: Loc, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;

    object_open = object.open | H5VLobject_open(obj: Ptr, loc: Loc, @ id, kind: *mut c_int, dxpl: Hid, req: Req) -> Ptr;
    object_copy = object.copy | H5VLobject_copy(
        src: Ptr, src_loc: Loc, src_name: Str, dst: Ptr, dst_loc: Loc, dst_name: Str, @ id,
        ocpypl: Hid, lcpl: Hid, dxpl: Hid, req: Req) -> Herr;
    object_get = object.get | H5VLobject_get(obj: Ptr, loc: Loc, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    object_specific = object.specific | H5VLobject_specific(
        obj: Ptr, loc: Loc, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
    object_optional = object.optional | H5VLobject_optional(
        obj: Ptr, loc: Loc, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;

    introspect_get_conn_cls = introspect.get_conn_cls | H5VLintrospect_get_conn_cls(
        obj: Ptr, @ id, level: c_int, class: *mut *const Class) -> Herr;
    introspect_get_cap_flags = introspect.get_cap_flags | H5VLintrospect_get_cap_flags(
        info: Ptr, @ id, flags: *mut u64) -> Herr;
    introspect_opt_query = introspect.opt_query | H5VLintrospect_opt_query(
        obj: Ptr, @ id, subclass: c_int, operation: c_int, flags: *mut u64) -> Herr;

    request_wait = request.wait | H5VLrequest_wait(obj: Ptr, @ id, timeout: u64, status: *mut c_int) -> Herr;
    request_notify = request.notify | H5VLrequest_notify(obj: Ptr, @ id, callback: Notify, context: Ptr) -> Herr;
    request_cancel = request.cancel | H5VLrequest_cancel(obj: Ptr, @ id, status: *mut c_int) -> Herr;
    request_specific = request.specific | H5VLrequest_specific(obj: Ptr, @ id, args: Ptr) -> Herr;
    request_optional = request.optional | H5VLrequest_optional(obj: Ptr, @ id, args: Ptr) -> Herr;
    request_free = request.free | H5VLrequest_free(obj: Ptr, @ id) -> Herr;

    blob_put = blob.put | H5VLblob_put(obj: Ptr, @ id, buf: Ptr, size: usize, blob: Ptr, context: Ptr) -> Herr;
    blob_get = blob.get | H5VLblob_get(obj: Ptr, @ id, blob: Ptr, buf: Ptr, size: usize, context: Ptr) -> Herr;
    blob_specific = blob.specific | H5VLblob_specific(obj: Ptr, @ id, blob: Ptr, args: Ptr) -> Herr;
    blob_optional = blob.optional | H5VLblob_optional(obj: Ptr, @ id, blob: Ptr, args: Ptr) -> Herr;

    token_cmp = token.cmp | H5VLtoken_cmp(obj: Ptr, @ id, first: Ptr, second: Ptr, order: *mut c_int) -> Herr;
    token_to_str = token.to_str | H5VLtoken_to_str(
        obj: Ptr, kind: c_int, @ id, token: Ptr, text: *mut *mut c_char) -> Herr;
    token_from_str = token.from_str | H5VLtoken_from_str(obj: Ptr, kind: c_int, @ id, text: Str, token: Ptr) -> Herr;

    optional = optional | H5VLoptional(obj: Ptr, @ id, args: Ptr, dxpl: Hid, req: Req) -> Herr;
}
