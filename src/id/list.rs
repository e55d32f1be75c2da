//! The sorted lock-free list under the table (Harris and Michael).
//!
//! A node is removed in two steps: its link is marked, which stops insertions behind it, and then whoever passes
//! unlinks it. Nodes have odd orders. Even orders belong to bucket heads, which are bare links and never removed.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::sync::{AtomicUsize, Guard};

const REMOVED: usize = 1;

pub(super) struct Link {
    order: u64,
    next: AtomicUsize,
}

#[repr(C)]
pub(super) struct Node<V> {
    /// First, so that the address of the link is that of the node.
    link: Link,
    pub(super) key: u64,
    pub(super) value: V,
}

impl Link {
    pub(super) fn new(order: u64) -> Self {
        Self { order, next: AtomicUsize::new(0) }
    }
}

/// The list from one bucket head onwards, while the thread is pinned.
pub(super) struct List<'g, V> {
    head: &'g Link,
    guard: &'g Guard,
    nodes: std::marker::PhantomData<&'g V>,
}

impl<'g, V: Send + 'static> List<'g, V> {
    /// # Safety
    ///
    /// `head` is linked into a list whose nodes all are `Node<V>`, and which is not freed during `'g`.
    pub(super) unsafe fn new(head: &'g Link, guard: &'g Guard) -> Self {
        Self { head, guard, nodes: std::marker::PhantomData }
    }

    /// Finds a node without writing. It may be one whose removal has begun.
    #[inline]
    pub(super) fn find(&self, order: u64) -> Option<&'g Node<V>> {
        let mut address = self.head.next.load(Acquire);
        loop {
            let link = self.link(address)?;
            if link.order >= order {
                return if link.order == order { self.node(address) } else { None };
            }
            address = link.next.load(Acquire) & !REMOVED;
        }
    }

    /// The first node beyond `order` that `pick` makes something of.
    pub(super) fn find_after<R>(&self, order: u64, mut pick: impl FnMut(&'g Node<V>) -> Option<R>) -> Option<R> {
        let mut address = self.head.next.load(Acquire);
        loop {
            let link = self.link(address)?;
            if link.order > order
                && let Some(picked) = self.node(address).and_then(&mut pick)
            {
                return Some(picked);
            }
            address = link.next.load(Acquire) & !REMOVED;
        }
    }

    /// Adds a node, whose `order` is not in the list.
    pub(super) fn insert(&self, order: u64, key: u64, value: V) -> &'g Node<V> {
        let node = Box::into_raw(Box::new(Node { link: Link::new(order | 1), key, value }));
        // SAFETY: the node is freed only after it has been unlinked and this thread has unpinned.
        let shared = unsafe { &*node };
        self.splice(&shared.link, node.expose_provenance());
        shared
    }

    /// Adds a bucket head.
    ///
    /// # Safety
    ///
    /// `head` has an even order, is inserted only once, and stays in place for as long as the list.
    pub(super) unsafe fn insert_head(&self, head: &Link) {
        self.splice(head, ptr::from_ref(head).expose_provenance());
    }

    /// Removes the node of an odd `order`, and tells whether this call was the one to do so.
    pub(super) fn remove(&self, order: u64) -> bool {
        let (previous, address) = self.seek(order);
        let Some(node) = self.node(address).filter(|node| node.link.order == order) else { return false };
        let next = node.link.next.fetch_or(REMOVED, AcqRel);
        if !self.unlink(previous, address, next & !REMOVED) {
            self.seek(order);
        }
        next & REMOVED == 0
    }

    fn splice(&self, link: &Link, address: usize) {
        loop {
            let (previous, next) = self.seek(link.order);
            link.next.store(next, Relaxed);
            if previous.next.compare_exchange(next, address, Release, Relaxed).is_ok() {
                return;
            }
        }
    }

    /// The last link before `order` and the address of its successor. Unlinks removed nodes on the way.
    fn seek(&self, order: u64) -> (&'g Link, usize) {
        'restart: loop {
            let mut previous = self.head;
            let mut address = previous.next.load(Acquire);
            // The successor is often the next bucket's head, whose link there is no need to read.
            while let Some(link) = self.link(address).filter(|link| link.order <= order) {
                let next = link.next.load(Acquire);
                if next & REMOVED != 0 {
                    if !self.unlink(previous, address, next & !REMOVED) {
                        continue 'restart;
                    }
                } else if link.order == order {
                    break;
                } else {
                    previous = link;
                }
                address = next & !REMOVED;
            }
            return (previous, address);
        }
    }

    fn unlink(&self, previous: &Link, address: usize, next: usize) -> bool {
        let unlinked = previous.next.compare_exchange(address, next, Release, Relaxed).is_ok();
        if unlinked {
            let node = ptr::with_exposed_provenance_mut::<Node<V>>(address);
            // SAFETY: only boxed nodes are marked, one thread wins the exchange, and threads that pin from now on
            // cannot reach the node. `V` may be dropped on any thread at any time.
            unsafe { self.guard.defer_unchecked(move || drop(Box::from_raw(node))) };
        }
        unlinked
    }

    #[inline]
    #[expect(clippy::unused_self, reason = "the list is the proof that the thread is pinned")]
    fn link(&self, address: usize) -> Option<&'g Link> {
        // SAFETY: callers pass zero or an address that they read from the list while pinned.
        unsafe { ptr::with_exposed_provenance::<Link>(address).as_ref() }
    }

    #[inline]
    fn node(&self, address: usize) -> Option<&'g Node<V>> {
        // SAFETY: a link of odd order is the start of a `Node<V>`.
        (self.link(address)?.order & 1 == 1).then(|| unsafe { &*ptr::with_exposed_provenance(address) })
    }
}

/// Frees every node that is still linked.
///
/// # Safety
///
/// `first` starts a list of `Node<V>` that nobody uses now or later.
pub(super) unsafe fn free<V>(first: &Link) {
    let mut address = first.next.load(Relaxed);
    while address != 0 {
        let link = ptr::with_exposed_provenance_mut::<Link>(address);
        // SAFETY: what is linked has not been retired, and links of odd order are boxed nodes.
        unsafe {
            address = (*link).next.load(Relaxed) & !REMOVED;
            if (*link).order & 1 == 1 {
                drop(Box::from_raw(link.cast::<Node<V>>()));
            }
        }
    }
}
