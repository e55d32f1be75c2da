//! Sets of coordinates as trees of strided spans, with one level for each axis.
//!
//! Trees are canonical: blocks that touch and select the same below them are joined, and then equally spaced
//! blocks are folded into strides from the left. So equal sets have equal trees, and a set is a regular hyperslab
//! exactly when each of its nodes has one span. An empty set has no tree.

mod blocks;
mod builder;
mod coarsen;
mod combine;

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

pub(super) use blocks::{Blocks, count_blocks, from_blocks};
pub(super) use builder::Builder;
pub(super) use coarsen::coarsen;
pub(super) use combine::combine;

use super::{Error, Result, Slab};

pub(super) type Tree = Arc<Node>;

/// What is selected along the later axes: nothing more to say on the last one.
pub(super) type Down = Option<Tree>;

/// Coordinates along one axis that all select the same along the later axes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) slab: Slab,
    /// The elements in the earlier spans of the node.
    pub(super) before: u64,
    pub(super) down: Down,
}

impl Span {
    /// The elements under each coordinate.
    pub(super) fn weight(&self) -> u64 {
        self.down.as_ref().map_or(1, |down| down.total)
    }

    /// Splits an ordinal of the node into a position in the slab and an ordinal of the subtree.
    pub(super) fn split(&self, ordinal: u64) -> (u64, u64) {
        let ordinal = ordinal - self.before;
        self.down.as_ref().map_or((ordinal, 0), |down| (ordinal / down.total, ordinal % down.total))
    }
}

/// Keeps a lone span inline, so that a regular hyperslab takes one allocation for each axis.
#[derive(Debug, PartialEq, Eq)]
enum Spans {
    One(Span),
    Many(Box<[Span]>),
}

/// Ascending spans whose ranges do not interleave.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Node {
    /// Comes first, so that comparing unequal nodes rarely looks further.
    digest: u64,
    total: u64,
    spans: Spans,
}

impl Hash for Node {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.digest);
    }
}

impl Node {
    fn seal(mut spans: Spans) -> Result<Tree> {
        let list = match &mut spans {
            Spans::One(span) => std::slice::from_mut(span),
            Spans::Many(list) => list,
        };
        let (mut total, mut digest) = (0u64, 0u64);
        for span in list {
            span.before = total;
            let elements = span.slab.len().checked_mul(span.weight());
            total = elements.and_then(|elements| elements.checked_add(total)).ok_or(Error::Overflow)?;
            let Slab { start, stride, count, block } = span.slab;
            for word in [start, stride, count, block, span.down.as_ref().map_or(0, |down| down.digest)] {
                digest = (digest.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            }
        }
        Ok(Arc::new(Self { digest, total, spans }))
    }

    /// The product of checked slabs that are not empty.
    pub(super) fn regular(slabs: impl DoubleEndedIterator<Item = Slab>) -> Result<Tree> {
        let mut down = None;
        for slab in slabs.rev() {
            down = Some(Self::seal(Spans::One(Span { slab: slab.normal(), before: 0, down }))?);
        }
        down.ok_or(Error::NoAxes)
    }

    /// Every element of an extent, unless there is none.
    pub(super) fn full(dims: &[u64]) -> Result<Option<Tree>> {
        (!dims.contains(&0)).then(|| Self::regular(dims.iter().map(|&size| Slab::run(0, size)))).transpose()
    }

    /// What [`Self::regular`] would make this tree from, if anything.
    pub(super) fn slabs(&self) -> Option<Vec<Slab>> {
        let levels = std::iter::successors(Some(self), |node| node.spans().first()?.down.as_deref());
        levels.map(|node| if let [span] = node.spans() { Some(span.slab) } else { None }).collect()
    }

    pub(super) fn total(&self) -> u64 {
        self.total
    }

    pub(super) fn spans(&self) -> &[Span] {
        match &self.spans {
            Spans::One(span) => std::slice::from_ref(span),
            Spans::Many(list) => list,
        }
    }

    /// The spans whose ranges meet `range`.
    pub(super) fn spans_in(&self, range: &Range<u64>) -> impl Iterator<Item = &Span> + use<'_> {
        let (spans, end) = (self.spans(), range.end);
        let first = spans.partition_point(|span| span.slab.end() <= range.start);
        spans[first..].iter().take_while(move |span| span.slab.start < end)
    }

    /// The span that holds the element with this ordinal.
    pub(super) fn span_at(&self, ordinal: u64) -> &Span {
        match &self.spans {
            Spans::One(span) => span,
            Spans::Many(list) => &list[list.partition_point(|span| span.before <= ordinal) - 1],
        }
    }

    /// The coordinates of the element with this ordinal.
    pub(super) fn element(&self, mut ordinal: u64) -> impl Iterator<Item = u64> {
        let mut node = Some(self);
        std::iter::from_fn(move || {
            let span = node?.span_at(ordinal);
            let index;
            (index, ordinal) = span.split(ordinal);
            node = span.down.as_deref();
            Some(span.slab.nth(index))
        })
    }

    /// Lowers `low` and raises `high` until they enclose the set, both inclusive.
    pub(super) fn widen(&self, low: &mut [u64], high: &mut [u64]) {
        let mut seen = std::ptr::null();
        for span in self.spans() {
            low[0] = low[0].min(span.slab.start);
            high[0] = high[0].max(span.slab.end() - 1);
            if let Some(down) = span.down.as_ref().filter(|down| Arc::as_ptr(down) != seen) {
                down.widen(&mut low[1..], &mut high[1..]);
                seen = Arc::as_ptr(down);
            }
        }
    }

    /// The set moved by `by`, with the same subtrees shared.
    pub(super) fn shifted(&self, by: &[i128]) -> Result<Tree> {
        self.shift(by, &mut HashMap::new())
    }

    fn shift(&self, by: &[i128], done: &mut HashMap<*const Self, Tree>) -> Result<Tree> {
        if let Some(tree) = done.get(&std::ptr::from_ref(self)) {
            return Ok(tree.clone());
        }
        let mut builder = Builder::default();
        for span in self.spans() {
            let start = shift_coordinate(span.slab.start, by[0])?;
            shift_coordinate(span.slab.end(), by[0])?;
            let down = span.down.as_ref().map(|down| down.shift(&by[1..], done)).transpose()?;
            builder.push(Slab { start, ..span.slab }, down.as_ref());
        }
        let tree = builder.finish()?.ok_or(Error::NothingSelected)?;
        done.insert(self, tree.clone());
        Ok(tree)
    }
}

pub(super) fn shift_coordinate(coordinate: u64, by: i128) -> Result<u64> {
    let moved = i128::from(coordinate) + by;
    u64::try_from(moved).map_err(|_| if moved < 0 { Error::OutsideExtent } else { Error::Overflow })
}
