//! A split-ordered hash table (Shalev and Shavit) that chooses its own keys.
//!
//! All nodes are in one list, sorted by their hash with its bits reversed. Each bucket is then a stretch of the
//! list, and doubling the table only adds heads between nodes: nothing moves, and the order never changes.

use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::list::{self, Link, List, Node};
use super::sync::{AtomicPtr, AtomicU8, AtomicU64, Guard};

/// The top bit of a key becomes the bit of the order that tells nodes from heads.
const MAX_KEY: u64 = u64::MAX >> 1;

const UNLINKED: u8 = 0;
const LINKING: u8 = 1;
const LINKED: u8 = 2;

/// Heads lie in the bucket array itself, which saves a cache miss on each lookup.
struct Bucket {
    head: Link,
    state: AtomicU8,
}

/// Keeps the counters that writers change away from what readers need.
#[repr(align(128))]
struct Counts {
    inserted: AtomicU64,
    removed: AtomicU64,
}

pub(super) struct Table<V> {
    /// The head of bucket zero, and of the whole list.
    first: Link,
    /// Segment `n` has buckets `2^n` to `2^(n+1) - 1`, and is allocated on first use.
    segments: [AtomicPtr<Bucket>; 63],
    /// A power of two.
    buckets: AtomicU64,
    counts: Counts,
    owns: PhantomData<V>,
}

/// A bijection that keeps consecutive keys in distinct, nearby buckets, and also spreads keys of a regular stride.
#[inline]
pub(super) fn hash(key: u64) -> u64 {
    [3, 7, 13, 24].iter().fold(key, |hash, shift| hash ^ (hash >> shift))
}

#[inline]
fn order(hash: u64) -> u64 {
    hash.reverse_bits() | 1
}

impl<V: Send + Sync + 'static> Table<V> {
    pub(super) fn new() -> Self {
        Self {
            first: Link::new(0),
            segments: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            buckets: AtomicU64::new(1),
            counts: Counts { inserted: AtomicU64::new(0), removed: AtomicU64::new(0) },
            owns: PhantomData,
        }
    }

    #[inline]
    pub(super) fn buckets(&self) -> u64 {
        self.buckets.load(Relaxed)
    }

    /// Reserves a key that has never been used, and makes room for it. `None` if there is none left.
    pub(super) fn new_key(&self) -> Option<u64> {
        let key = self.counts.inserted.fetch_add(1, Relaxed) + 1;
        let buckets = self.buckets();
        if key.saturating_sub(self.counts.removed.load(Relaxed)) > buckets {
            // Losing means that another thread has doubled it.
            let _ = self.buckets.compare_exchange(buckets, buckets * 2, Relaxed, Relaxed);
        }
        (key <= MAX_KEY).then_some(key)
    }

    /// Adds `value` under a key from [`Table::new_key`].
    pub(super) fn insert<'g>(&'g self, key: u64, value: V, guard: &'g Guard) -> &'g V {
        let hash = hash(key);
        &self.list(hash, guard).insert(order(hash), key, value).value
    }

    #[inline]
    pub(super) fn get<'g>(&'g self, key: u64, guard: &'g Guard) -> Option<&'g V> {
        let hash = hash(key);
        self.list(hash, guard).find(order(hash)).filter(|node| node.key == key).map(|node| &node.value)
    }

    /// Removes the value of a key that was inserted. It is dropped later, on any thread.
    pub(super) fn remove(&self, key: u64, guard: &Guard) {
        let hash = hash(key);
        if self.list(hash, guard).remove(order(hash)) {
            self.counts.removed.fetch_add(1, Relaxed);
        }
    }

    /// The first node that `pick` makes something of, after the place where `key` is or was.
    pub(super) fn find_after<'g, R>(
        &'g self,
        key: Option<u64>,
        guard: &'g Guard,
        pick: impl FnMut(&'g Node<V>) -> Option<R>,
    ) -> Option<R> {
        let hash = key.map(hash);
        self.list(hash.unwrap_or(0), guard).find_after(hash.map_or(0, order), pick)
    }

    #[inline]
    fn list<'g>(&'g self, hash: u64, guard: &'g Guard) -> List<'g, V> {
        self.bucket_list(hash & (self.buckets() - 1), guard)
    }

    #[inline]
    fn bucket_list<'g>(&'g self, index: u64, guard: &'g Guard) -> List<'g, V> {
        let head = match index.checked_ilog2() {
            None => &self.first,
            Some(segment) => {
                let bucket = self.bucket(segment, index);
                if bucket.state.load(Acquire) != LINKED {
                    return self.link_bucket(bucket, index - (1 << segment), guard);
                }
                &bucket.head
            }
        };
        // SAFETY: the head is linked into this table's list, which lives as long as the borrow of the table.
        unsafe { List::new(head, guard) }
    }

    /// Splits `bucket` off its parent. If another thread is at it, the parent's longer stretch serves meanwhile.
    #[cold]
    fn link_bucket<'g>(&'g self, bucket: &'g Bucket, parent: u64, guard: &'g Guard) -> List<'g, V> {
        let list = self.bucket_list(parent, guard);
        if bucket.state.compare_exchange(UNLINKED, LINKING, Relaxed, Relaxed).is_ok() {
            // SAFETY: one thread wins the exchange, an index has no top bit, and segments last as long as the table.
            unsafe { list.insert_head(&bucket.head) };
            bucket.state.store(LINKED, Release);
        }
        list
    }

    #[inline]
    fn bucket(&self, segment: u32, index: u64) -> &Bucket {
        let mut buckets = self.segments[segment as usize].load(Acquire);
        if buckets.is_null() {
            buckets = self.allocate(segment);
        }
        // SAFETY: `segment` is the logarithm of `index`, so the offset is below the segment's length.
        unsafe { &*buckets.add((index - (1 << segment)) as usize) }
    }

    #[cold]
    fn allocate(&self, segment: u32) -> *mut Bucket {
        let bucket = |index: u64| Bucket { head: Link::new(index.reverse_bits()), state: AtomicU8::new(UNLINKED) };
        let new = Box::into_raw((1 << segment..2 << segment).map(bucket).collect::<Box<[_]>>());
        match self.segments[segment as usize].compare_exchange(ptr::null_mut(), new.cast(), AcqRel, Acquire) {
            Ok(_) => new.cast(),
            Err(winner) => {
                // SAFETY: no other thread has seen it.
                drop(unsafe { Box::from_raw(new) });
                winner
            }
        }
    }
}

impl<V> Drop for Table<V> {
    fn drop(&mut self) {
        // SAFETY: nobody borrows the table any more, and the heads are still in place.
        unsafe { list::free::<V>(&self.first) };
        for (segment, buckets) in self.segments.iter().enumerate() {
            let buckets = buckets.load(Relaxed);
            if !buckets.is_null() {
                // SAFETY: `allocate` made it from a box of this length.
                drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(buckets, 1 << segment)) });
            }
        }
    }
}
