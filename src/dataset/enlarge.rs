//! HDF5's chunk cache: how much it holds, and making it hold more.
//!
//! Unfinished chunks wait there rather than with us, so that every handle sees them and flushing needs nothing from us.
//! A program that appends across more chunks than the cache holds would have each compressed again for every row. The
//! size of the cache is fixed while a dataset is open, so we reopen the dataset behind its handle.

use std::ffi::CStr;
use std::ptr::null_mut;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::description::Chunking;
use super::native::BY_SELF;
use super::state::Dataset;
use super::{Native, Reason, Stop, Transfer};
use crate::host::abi::{self, Hid, LocParams, Ptr};
use crate::host::{self, Error, Host, check};
use crate::transfer::cache;

/// What all enlarged caches may hold together. It is kept under the limit of our own cache.
static ENLARGED_BYTES: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, PartialEq)]
struct CacheSettings {
    slots: usize,
    bytes: usize,
    preemption: f64,
}

impl CacheSettings {
    fn of(native: &Native) -> host::Result<Self> {
        let (mut cache, dapl) = (Self { slots: 0, bytes: 0, preemption: 0.0 }, native.get(abi::H5VL_DATASET_GET_DAPL)?);
        check((native.host().api.H5Pget_chunk_cache)(
            dapl.id(),
            &mut cache.slots,
            &mut cache.bytes,
            &mut cache.preemption,
        ))?;
        Ok(cache)
    }

    fn set(self, host: &Host, dapl: Hid) -> host::Result<()> {
        check((host.api.H5Pset_chunk_cache)(dapl, self.slots, self.bytes, self.preemption)).map(drop)
    }
}

/// One dataset's chunk cache in HDF5.
pub(super) struct NativeCache {
    chosen: CacheSettings,
    actual: CacheSettings,
    /// Its part of [`ENLARGED_BYTES`].
    charge: u64,
    /// Set once reopening has proved of no use.
    is_fixed: bool,
}

impl NativeCache {
    pub(super) fn restore(&self, host: &Host, dapl: Hid) {
        if self.actual != self.chosen {
            // The values came from such a list, so they are valid.
            let _ = self.chosen.set(host, dapl);
        }
    }
}

impl Drop for NativeCache {
    fn drop(&mut self) {
        ENLARGED_BYTES.fetch_sub(self.charge, Relaxed);
    }
}

impl Dataset {
    /// How many chunks HDF5's cache can hold.
    pub(super) fn cache_chunks(&self, native: &Native, chunking: &Chunking) -> Result<u64, Reason> {
        let known = self.state().native_cache.as_ref().map(|cache| cache.actual);
        let actual = known.map_or_else(|| CacheSettings::of(native), Ok)?;
        self.state().native_cache.get_or_insert(NativeCache { chosen: actual, actual, charge: 0, is_fixed: false });
        Ok((actual.bytes as u64 / chunking.bytes).min(actual.slots as u64))
    }
}

impl Transfer<'_> {
    /// Tries to make HDF5's cache hold `chunks` chunks. That works if this is the dataset's only handle.
    pub(super) fn enlarge_cache(&mut self, chunking: &Chunking, chunks: u64) -> Result<(), Stop> {
        let bytes = chunks.saturating_mul(chunking.bytes);
        if chunks <= self.dataset.cache_chunks(&self.native, chunking)?
            || !self.request.is_outermost
            || self.walk(chunking)?.is_none()
        {
            return Ok(());
        }
        let Some(mut cache) = self.dataset.state().native_cache.take() else { return Ok(()) };
        let fits = (ENLARGED_BYTES.load(Relaxed) - cache.charge).saturating_add(bytes) <= cache::limit() as u64;
        // HDF5's hash spreads a row of chunks over up to twice its length along each axis.
        let slots = (chunks as usize).saturating_mul(16).max(cache.chosen.slots) | 1;
        let wanted = CacheSettings { slots, bytes: bytes as usize, ..cache.chosen };
        let outcome = if fits && !cache.is_fixed { self.reopen(wanted).map(Some) } else { Ok(None) };
        if let Ok(Some(actual)) = outcome {
            let charge = if actual == wanted { bytes } else { cache.charge };
            ENLARGED_BYTES.fetch_add(charge - cache.charge.min(charge), Relaxed);
            (cache.actual, cache.charge, cache.is_fixed) = (actual, charge.max(cache.charge), actual != wanted);
        }
        self.dataset.state().native_cache = Some(cache);
        Ok(outcome.map(drop)?)
    }

    /// Gives the cache that the dataset has afterwards.
    fn reopen(&mut self, cache: CacheSettings) -> host::Result<CacheSettings> {
        let (old, request) = (self.native, self.request);
        let _exclusive = request.lock.upgrade().map_err(|error| Error::new(host::Failure::Other, error))?;
        if is_corked(&old) {
            return unchanged(&old);
        }
        let dapl = old.get(abi::H5VL_DATASET_GET_DAPL)?;
        cache.set(old.host(), dapl.id())?;
        // A failure to write shows here, while the dataset is still open.
        old.flush_chunks()?;
        let (Some(path), Some(root)) = (old.path(), Root::of(&old)) else { return unchanged(&old) };
        let Some(twin) = root.open(&path, dapl.id()) else { return unchanged(&old) };
        let is_same = twin.location() == old.location();
        close(&twin)?;
        if !is_same {
            return unchanged(&old);
        }
        request.native_slot.store(null_mut(), Relaxed);
        let closed = close(&old);
        self.native = root.open(&path, dapl.id()).ok_or(Error::Reported)?;
        request.native_slot.store(self.native.object, Relaxed);
        closed.and_then(|()| CacheSettings::of(&self.native))
    }
}

fn unchanged(native: &Native) -> host::Result<CacheSettings> {
    native.host().clear_errors();
    CacheSettings::of(native)
}

/// Whether the program has stopped the dataset's metadata from being flushed, which closing it would undo.
fn is_corked(native: &Native) -> bool {
    let mut is_corked = true;
    let mut answer = &raw mut is_corked;
    let mut args = abi::Op { op_type: abi::H5VL_NATIVE_OBJECT_ARE_MDC_FLUSHES_DISABLED, args: &raw mut answer };
    // SAFETY: the operation takes a pointer to its answer.
    unsafe { native.under.object_optional(native.object, &BY_SELF, (&raw mut args).cast(), native.dxpl, null_mut()) };
    is_corked
}

fn close(native: &Native) -> host::Result<()> {
    // SAFETY: the callers do not use the dataset again.
    check(unsafe { native.under.dataset_close(native.object, native.dxpl, null_mut()) }).map(drop)
}

/// The root group above a dataset. It keeps the file open while the dataset is not.
struct Root {
    dataset: Native,
    group: Ptr,
}

impl Root {
    fn of(dataset: &Native) -> Option<Self> {
        let gapl = dataset.host().globals.default_gapl.get();
        // SAFETY: a dataset is a location, and the arguments are those of `H5Gopen`.
        let group = unsafe {
            dataset.under.group_open(dataset.object, &BY_SELF, c"/".as_ptr(), gapl, dataset.dxpl, null_mut())
        };
        (!group.is_null()).then(|| Self { dataset: *dataset, group })
    }

    fn open(&self, path: &CStr, dapl: Hid) -> Option<Native> {
        let (from, Native { under, dxpl, .. }) = (LocParams { obj_type: abi::H5I_GROUP, ..BY_SELF }, self.dataset);
        // SAFETY: the arguments are those of `H5Dopen`.
        let object = unsafe { under.dataset_open(self.group, &raw const from, path.as_ptr(), dapl, dxpl, null_mut()) };
        (!object.is_null()).then_some(Native { under, object, dxpl })
    }
}

impl Drop for Root {
    fn drop(&mut self) {
        // SAFETY: the group is ours, and is not used again.
        unsafe { self.dataset.under.group_close(self.group, self.dataset.dxpl, null_mut()) };
    }
}
