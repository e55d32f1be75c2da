//! Strings and sequences of variable length. Their elements in a file refer to its heap.

use std::sync::Arc;

use super::{Conversion, Method, Run};

/// What an element of variable length is made of.
#[derive(Clone, PartialEq, Debug)]
pub(crate) enum Items<Base> {
    /// Characters, of the set with this number. In memory they end with a zero.
    Text(i32),
    Sequence(Base),
}

impl<Base> Items<Base> {
    /// A string is a pointer, and a sequence a length and a pointer.
    pub(crate) fn size_in_memory(&self) -> usize {
        size_of::<usize>() * if matches!(self, Self::Text(_)) { 1 } else { 2 }
    }
}

/// Follows references into the heap of one file.
pub(crate) trait Heap: Send + Sync + std::fmt::Debug {
    /// Gives each destination element the items that its source refers to, in memory from `malloc`.
    ///
    /// # Safety
    /// As for [`Conversion::run`].
    unsafe fn fetch(&self, run: Run, items: &Items<Box<Conversion>>);
}

impl Conversion {
    /// A conversion of variable-length data must be given the heap before it runs.
    pub(crate) fn use_heap(&mut self, heap: &Arc<dyn Heap>) {
        match &mut self.method {
            Method::Variable(items, own) => {
                *own = Some(Arc::clone(heap));
                if let Items::Sequence(base) = items {
                    base.use_heap(heap);
                }
            }
            Method::Array { base, .. } => base.use_heap(heap),
            Method::Parts(parts) => parts.iter_mut().for_each(|part| part.conversion.use_heap(heap)),
            Method::Copy | Method::Number(_) | Method::Text(..) | Method::Word(_) => {}
        }
    }
}
