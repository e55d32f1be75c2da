//! What we give HDF5 in place of the under connector's objects: IDs from our registry, cast to pointers.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::background::Background;
use super::config::Config;
use super::context::{Contexts, Opening, SharedContext, TAG_BITS};
use super::ids::Ids;
use crate::dataset::Native;
use crate::dispatch::{Attachment, Catalog};
use crate::host::abi::{self, Hid, Ptr, Req};
use crate::host::{Error, Failure, Result, Under};
use crate::id::Id;
use crate::lock::{Violation, VirtualGuard, VirtualLock};

pub(super) struct Handle {
    pub(super) context: SharedContext,
    /// The under connector's object. Null once it is closed.
    slot: AtomicPtr<c_void>,
    /// The object's `H5I_type_t`, or zero.
    kind: c_int,
    /// Whether it has a kind and a plain context. Looking there would be one more load in a long chain.
    is_plain: bool,
    pub(super) attachment: Attachment,
    /// Set in the token of a transfer of ours, which has no object beneath it.
    pub(super) background: Option<Arc<Background>>,
    users: VirtualLock,
}

const _: () = assert!(crate::id::KEY_BITS + TAG_BITS < usize::BITS);

/// A handle is its ID, then its context's tag, then a one. So it is odd, which no object's address is.
fn pointer_of(id: Id, tag: usize) -> Ptr {
    std::ptr::without_provenance_mut(((id.to_raw() as usize) << TAG_BITS | tag) << 1 | 1)
}

fn id_of(pointer: Ptr) -> Id {
    Id::from_raw(if pointer.addr() & 1 == 1 { pointer.addr() as u64 >> (TAG_BITS + 1) } else { 0 })
}

/// Zero unless `pointer` is a handle with a lasting context.
pub(super) fn tag_of(pointer: Ptr) -> usize {
    if pointer.addr() & 1 == 1 { (pointer.addr() >> 1) % (1 << TAG_BITS) } else { 0 }
}

/// Whether `pointer` is an object of the native connector rather than a handle.
///
/// HDF5 keeps an object for each opening of a file, through which it reaches variable-length data. It wraps that for the
/// connector of this opening, but hands it to the connector of the file's first. So that the two may differ, we leave
/// it unwrapped and accept it so.
fn is_bare(pointer: Ptr) -> bool {
    const LOWEST_ADDRESS: usize = 64 << 10;
    pointer.addr() >= LOWEST_ADDRESS && pointer.cast::<usize>().is_aligned()
}

impl Handle {
    fn new(context: SharedContext, object: Ptr) -> Self {
        Self {
            context,
            slot: object.into(),
            kind: 0,
            is_plain: false,
            attachment: Attachment::default(),
            background: None,
            users: VirtualLock::new(),
        }
    }

    #[inline]
    pub(super) fn object(&self) -> Result<Ptr> {
        let object = self.slot.load(Relaxed);
        if object.is_null() { Err(Error::new(Failure::BadValue, "the object has been closed")) } else { Ok(object) }
    }

    /// This dataset, if it is open and the native connector's.
    ///
    /// # Safety
    /// The handle must be a dataset's, and the result be used only while the host mutex stays held.
    #[inline]
    pub(super) unsafe fn native_dataset(&self, dxpl: Hid) -> Option<Native> {
        let (under, object) = (self.context.under(), self.slot.load(Relaxed));
        // SAFETY: the caller's promise.
        (under.is_native() && !object.is_null()).then(|| unsafe { Native::new(under, object, dxpl) })
    }

    fn is_checked(&self) -> bool {
        self.context.settings.check || cfg!(debug_assertions)
    }

    /// Marks the handle as being used by this thread, if misuse is being looked for.
    #[inline]
    pub(super) fn using(&self) -> Result<Option<VirtualGuard<'_>>> {
        self.is_checked().then(|| self.users.read()).transpose().map_err(|violation| self.misuse(violation))
    }

    fn misuse(&self, violation: Violation) -> Error {
        let message = format!("an object was closed while another thread was using it: {violation}");
        debug_assert!(self.context.settings.check, "{message}");
        Error::new(Failure::Other, message)
    }
}

/// The handles of one host.
pub(super) struct Handles {
    ids: Ids<Handle>,
    pub(super) contexts: Contexts,
    pub(super) catalog: Catalog,
    /// For objects that reach us without a handle.
    bare_config: Arc<Config>,
    bare_context: OnceLock<SharedContext>,
}

impl Handles {
    pub(super) fn new(bare_config: Config) -> Self {
        Self {
            ids: Ids::new(),
            contexts: Contexts::new(),
            catalog: Catalog::new(bare_config.under),
            bare_config: Arc::new(bare_config),
            bare_context: OnceLock::new(),
        }
    }

    #[inline]
    pub(super) fn get(&self, pointer: Ptr) -> Result<Arc<Handle>> {
        if is_bare(pointer) { Ok(self.bare_handle(pointer)) } else { Ok(self.ids.registry.get(id_of(pointer))?) }
    }

    /// A handle with a plain context and its object, if `pointer` is an open one.
    ///
    /// # Safety
    /// The host mutex must be held, under which handles end. The result must not be used after a call into HDF5 that
    /// could run the program's code.
    #[inline]
    pub(super) unsafe fn peek_plain(&self, pointer: Ptr) -> Option<(&Handle, Ptr)> {
        // SAFETY: the caller's promise; no handle is ever substituted.
        let handle = unsafe { self.ids.registry.peek(id_of(pointer)) }?;
        let object = handle.slot.load(Relaxed);
        (handle.is_plain && !object.is_null()).then_some((handle, object))
    }

    /// The connector that a bare object belongs to.
    #[inline]
    pub(super) fn under_bare(&self, pointer: Ptr) -> Option<&Under<'static>> {
        is_bare(pointer).then_some(&self.bare_config.under)
    }

    /// A handle for the length of one callback, with the environment's settings.
    fn bare_handle(&self, object: Ptr) -> Arc<Handle> {
        let context = self.bare_context.get_or_init(|| {
            let settings = self.bare_config.choices.resolve().map(|(settings, _)| settings).unwrap_or_default();
            self.contexts.get(&self.bare_config, settings, Opening::default())
        });
        Arc::new(Handle::new(context.clone(), object))
    }

    /// Ends a handle if `close` succeeds. Meanwhile only this thread can use it.
    pub(super) fn end(
        &self,
        pointer: Ptr,
        is_in_callback: bool,
        close: impl FnOnce(&Handle) -> Result<()>,
    ) -> Result<()> {
        if is_bare(pointer) {
            return close(&self.bare_handle(pointer));
        }
        let mut flushed = Ok(());
        self.ids.registry.close_with(id_of(pointer), |handle| {
            self.catalog.detach(&handle.attachment);
            flushed = self.catalog.changed_files.release(handle.slot.load(Relaxed), is_in_callback);
            close(handle).map(|()| handle.slot.store(std::ptr::null_mut(), Relaxed))
        })?;
        flushed
    }

    /// Ends a plain handle whose object has been closed.
    pub(super) fn forget(&self, pointer: Ptr) {
        // A transfer on another thread may still have it.
        if let Ok(Some(handle)) = self.ids.registry.remove(id_of(pointer)) {
            handle.slot.store(std::ptr::null_mut(), Relaxed);
        }
    }

    /// A handle for what the under connector returned. Null means that it failed.
    ///
    /// # Safety
    /// `object` must be null or an open object of this kind, and the host mutex be held.
    #[inline]
    pub(super) unsafe fn add(&self, context: SharedContext, object: Ptr, kind: c_int) -> Result<Ptr> {
        if object.is_null() {
            return Err(Error::Reported);
        }
        let (under, is_plain, room) = (context.under(), context.is_plain && kind != 0, Arc::<Handle>::new_uninit());
        // SAFETY: the caller's promise.
        let native = (kind == abi::H5I_DATASET && under.is_native())
            .then(|| unsafe { Native::new(under, object, under.host.globals.default_dxpl.get()) });
        let attachment = native.map_or_else(Attachment::default, |native| self.catalog.attach(&native));
        // SAFETY: nothing else has the room. Made on the stack, the handle would take as long to copy as to register.
        self.register(unsafe {
            Arc::as_ptr(&room).cast::<Handle>().cast_mut().write(Handle {
                kind,
                is_plain,
                attachment,
                ..Handle::new(context, object)
            });
            room.assume_init()
        })
    }

    pub(super) fn add_token(&self, context: SharedContext, background: Arc<Background>) -> Result<Ptr> {
        self.register(Arc::new(Handle { background: Some(background), ..Handle::new(context, std::ptr::null_mut()) }))
    }

    /// If the under connector has left a token in `req`, puts one of ours in its place.
    ///
    /// # Safety
    /// `req` must be null or writable.
    #[inline]
    pub(super) unsafe fn wrap_request(&self, context: &SharedContext, req: Req) -> Result<()> {
        // SAFETY: the caller's promise.
        if let Some(token) = unsafe { req.as_mut() }.filter(|token| !token.is_null() && !context.under().is_native()) {
            *token = self.register(Arc::new(Handle::new(context.clone(), *token)))?;
        }
        Ok(())
    }

    /// Records that the file behind `handle` changes under the exclusive lock, if it is to be flushed for that.
    #[inline]
    pub(super) fn note_change(&self, handle: &Handle) {
        if handle.context.flushes_on_transition()
            && handle.kind != 0
            && let Ok(object) = handle.object()
        {
            // SAFETY: `end` releases the object before it is closed.
            unsafe { self.catalog.changed_files.note(object, handle.kind) };
        }
    }

    #[inline]
    fn register(&self, handle: Arc<Handle>) -> Result<Ptr> {
        let tag = handle.context.tag;
        Ok(pointer_of(self.ids.registry.register(self.ids.kind, handle)?, tag))
    }

    /// The under object behind `pointer`, which is to be passed to the under connector of `handle`. Null stays null.
    pub(super) fn sibling(&self, handle: &Handle, pointer: Ptr) -> Result<Ptr> {
        if pointer.is_null() {
            return Ok(pointer);
        }
        let other = self.get(pointer)?;
        if other.context.config.under_value != handle.context.config.under_value {
            return Err(Error::new(Failure::BadValue, "the objects have different connectors beneath this one"));
        }
        other.object()
    }

    pub(super) fn misuse_by_closing(&self, pointer: Ptr) -> Result<()> {
        let handle = self.contexts.any_checks().then(|| self.get(pointer).ok()).flatten();
        let check = |handle: Arc<Handle>| handle.users.write().map(drop).map_err(|violation| handle.misuse(violation));
        handle.filter(|handle| handle.is_checked()).map_or(Ok(()), check)
    }
}
