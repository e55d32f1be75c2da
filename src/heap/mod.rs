//! Reads strings and sequences from a file's global heap, on any thread. Nothing here calls HDF5.
//!
//! An element in the file is a count of items, the address of a collection, and the number of an object in it.

mod cache;
mod collection;

use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};

use cache::Cache;
use collection::{Collection, LEAST_BYTES};

use crate::convert::{Conversion, Heap, Items, Run};
use crate::io::format::{Format, Sizes, number};
use crate::io::{Buffer, File, lock};
use crate::transfer::{Executor, TransferError};

const POINTER: usize = size_of::<usize>();
/// Finding and allocating an element takes as long as copying this many bytes.
const ELEMENT_COST: u64 = 256;
/// A run that costs less is not worth offering to other threads.
const LEAST_SHARED_COST: u64 = 1 << 20;

impl Sizes {
    /// The size of an element in the file.
    pub(crate) fn reference(self) -> usize {
        4 + self.address + 4
    }
}

/// HDF5 gets a try after any of these, and so has the last word.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("a collection of the heap is damaged")]
    Collection,
    #[error("an element refers to an object that the heap lacks, or that has another size")]
    Object,
    #[error("a collection of the heap cannot be read: {0}")]
    Io(std::io::ErrorKind),
    #[error("there is no memory for a string or a sequence")]
    Memory,
}

/// Elements of the destination that have been given memory, or null.
struct Delivered {
    run: Run,
    size: usize,
}

// SAFETY: the elements are used by one thread at a time.
unsafe impl Send for Delivered {}
// SAFETY: threads that share one use separate elements.
unsafe impl Sync for Delivered {}

/// One read's use of the heap.
pub(crate) struct HeapReader {
    file: File,
    format: Format,
    executor: Executor,
    cache: Mutex<Cache>,
    fault: OnceLock<Fault>,
    /// The bytes of the collections loaded, and what the elements that needed them cost in themselves.
    loaded: AtomicU64,
    cost: AtomicU64,
    was_wasteful: Arc<AtomicBool>,
    /// The items of a sequence come before that sequence.
    delivered: Mutex<Vec<Delivered>>,
}

impl std::fmt::Debug for HeapReader {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.format.fmt(formatter)
    }
}

/// The collection that a thread is at, and how many objects it has read there.
struct Cursor<'a>(&'a HeapReader, Option<(u64, Arc<Collection>, usize)>);

impl Cursor<'_> {
    #[inline]
    fn object(&mut self, address: u64, index: u32) -> Result<&[u8], Fault> {
        if self.1.as_ref().is_none_or(|&(at, ..)| at != address) {
            self.leave();
            let known = lock(&self.0.cache).get(address);
            self.1 = Some((address, known.map_or_else(|| self.0.load(address), Ok)?, 0));
        }
        let (_, collection, read) = self.1.as_mut().ok_or(Fault::Object)?;
        *read += 1;
        collection.object(index).ok_or(Fault::Object)
    }

    fn leave(&mut self) {
        if let Some((address, collection, read)) = self.1.take() {
            lock(&self.0.cache).put_back(address, collection, read);
        }
    }
}

impl HeapReader {
    /// When it ends, `was_wasteful` says whether it loaded far more of the heap than it had use for.
    pub(crate) fn new(file: File, format: Format, executor: Executor, was_wasteful: Arc<AtomicBool>) -> Arc<Self> {
        let (cache, fault, loaded, cost, delivered) = Default::default();
        Arc::new(Self { file, format, executor, cache, fault, loaded, cost, was_wasteful, delivered })
    }

    /// Ends a read whose other work came to `outcome`. If either part failed, the program is left nothing to free.
    pub(crate) fn finish(&self, outcome: Result<(), TransferError>) -> Result<(), TransferError> {
        self.was_wasteful.store(self.loaded.load(Relaxed) / 2 > self.cost.load(Relaxed), Relaxed);
        let outcome = outcome.and_then(|()| self.fault.get().map_or(Ok(()), |&fault| Err(fault.into())));
        for Delivered { run, size } in
            std::mem::take(&mut *lock(&self.delivered)).into_iter().filter(|_| outcome.is_err())
        {
            for element in (0..run.count).map(|place| run.dst.wrapping_add(place * run.dst_stride)) {
                // SAFETY: the read has not returned, so this element still ends in what `fetch_each` put there.
                unsafe {
                    libc::free(element.add(size - POINTER).cast::<*mut libc::c_void>().read_unaligned());
                    element.write_bytes(0, size);
                }
            }
        }
        outcome
    }

    fn load(&self, address: u64) -> Result<Arc<Collection>, Fault> {
        let Format { sizes, space, .. } = &self.format;
        let start = space.start.saturating_add(address);
        let read = |skipped: usize, into: &mut [u8]| {
            // SAFETY: `into` is writable.
            let outcome = unsafe { self.file.read(start + skipped as u64, into.as_mut_ptr(), into.len()) };
            outcome.map_err(|error| Fault::Io(error.kind()))
        };
        let (room, mut first, mut bytes) =
            (space.end.saturating_sub(start) as usize, [0; LEAST_BYTES], Buffer::default());
        read(0, &mut first[..room.min(LEAST_BYTES)])?;
        let size = Some(Collection::size(&first, *sizes)?).filter(|&size| size <= room).ok_or(Fault::Collection)?;
        let (head, rest) = bytes.reset(size).or(Err(Fault::Memory))?.split_at_mut(LEAST_BYTES);
        head.copy_from_slice(&first);
        self.loaded.fetch_add(size as u64, Relaxed);
        read(LEAST_BYTES, rest)?;
        Collection::parse(bytes, *sizes).map(Arc::new)
    }

    /// The count of items, the collection and the object that the source element at `place` names.
    ///
    /// # Safety
    /// The run must have that element.
    #[inline]
    unsafe fn reference(&self, run: &Run, place: usize) -> (usize, u64, u32) {
        // SAFETY: the caller's promise.
        let bytes =
            unsafe { std::slice::from_raw_parts(run.src.add(place * run.src_stride), self.format.sizes.reference()) };
        let word = |bytes: Option<&[u8; 4]>| bytes.map_or(0, |bytes| u32::from_le_bytes(*bytes));
        (word(bytes.first_chunk()) as usize, number(&bytes[4..bytes.len() - 4]), word(bytes.last_chunk()))
    }

    /// # Safety
    /// As for [`Heap::fetch`].
    unsafe fn fetch_each(&self, run: Run, items: &Items<Box<Conversion>>) {
        let (mut cursor, size) = (Cursor(self, None), items.size_in_memory());
        for place in 0..run.count {
            // SAFETY: the caller's promise.
            let (count, address, index) = unsafe { self.reference(&run, place) };
            // An element that was never written has no address.
            let made = (address > 0 && self.fault.get().is_none())
                .then(|| cursor.object(address, index).and_then(|object| allocate(object, count, items)))
                .and_then(|made| made.map_err(|fault| self.fault.set(fault)).ok());
            let (len, memory) = made.map_or((0, null_mut()), |memory| (count, memory));
            // SAFETY: the destination element is a pointer, or a length and a pointer.
            unsafe {
                let element = run.dst.add(place * run.dst_stride);
                element.cast::<usize>().write_unaligned(len);
                element.add(size - POINTER).cast::<*mut u8>().write_unaligned(memory);
            }
        }
        cursor.leave();
        lock(&self.delivered).push(Delivered { run, size });
    }
}

/// Memory that the program can `free`, with the `count` items of `object` in it. Null for an empty sequence.
#[inline]
fn allocate(object: &[u8], count: usize, items: &Items<Box<Conversion>>) -> Result<*mut u8, Fault> {
    let base = if let Items::Sequence(base) = items { Some(base) } else { None };
    if count.checked_mul(base.map_or(1, |base| base.src_size())) != Some(object.len()) {
        return Err(Fault::Object);
    }
    let checked =
        |memory: *mut libc::c_void| if memory.is_null() { Err(Fault::Memory) } else { Ok(memory.cast::<u8>()) };
    // SAFETY: each branch writes no more than it has allocated.
    unsafe {
        let Some(base) = base else {
            let text = checked(libc::malloc(count + 1))?;
            text.copy_from_nonoverlapping(object.as_ptr(), count);
            text.add(count).write(0);
            return Ok(text);
        };
        if count == 0 {
            return Ok(null_mut());
        }
        let bytes = count.checked_mul(base.dst_size()).ok_or(Fault::Memory)?;
        let sequence = checked(if base.keeps_destination() { libc::calloc(1, bytes) } else { libc::malloc(bytes) })?;
        base.run(object.as_ptr(), base.src_size(), sequence, base.dst_size(), count);
        Ok(sequence)
    }
}

impl Heap for HeapReader {
    /// One chunk may refer to all of a large heap, so threads that have nothing else to do join in.
    unsafe fn fetch(&self, run: Run, items: &Items<Box<Conversion>>) {
        let item_size = if let Items::Sequence(base) = items { base.src_size() as u64 } else { 1 };
        // SAFETY: the caller's promise.
        let counts = (0..run.count).map(|place| unsafe { self.reference(&run, place) }.0 as u64);
        let cost = counts.fold(0_u64, |cost, count| {
            cost.saturating_add(count.saturating_mul(item_size)).saturating_add(ELEMENT_COST)
        });
        self.cost.fetch_add(cost, Relaxed);
        if cost < LEAST_SHARED_COST {
            // SAFETY: the caller's promise.
            return unsafe { self.fetch_each(run, items) };
        }
        let whole = &Delivered { run, size: 0 };
        self.executor.share(run.count as u64, cost / run.count as u64, &|places| {
            let (first, Run { src, src_stride, dst, dst_stride, .. }) = (places.start as usize, { whole }.run);
            let (src, dst) = (src.wrapping_add(first * src_stride), dst.wrapping_add(first * dst_stride));
            // SAFETY: these are some of the caller's elements, which no other thread has.
            unsafe { self.fetch_each(Run { src, src_stride, dst, dst_stride, count: places.count() }, items) };
        });
    }
}
