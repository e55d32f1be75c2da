//! From ordinals to linear offsets.

use std::ops::Range;
use std::sync::OnceLock;

use super::snapshot::{Elements, Selection};
use super::tree::{Node, Tree};
use super::{Result, Space, Stripe};

/// The fewest equally spaced points that are worth remembering as a stripe.
const MIN_PROGRESSION: usize = 4;

/// Finds where in its extent the selected element with a given ordinal lies.
#[derive(Debug)]
pub(crate) struct Locator {
    form: Form,
    span: Range<u64>,
}

#[derive(Debug)]
enum Form {
    /// Every element of the span, in order.
    Contiguous,
    Set {
        tree: Tree,
        /// The distance between neighbours along each axis.
        pitches: Box<[u64]>,
    },
    List(List),
}

impl Locator {
    /// Fails if the selection leaves its extent.
    pub(crate) fn new(space: &Space) -> Result<Self> {
        if matches!(space.selection, Selection::All) {
            return Ok(Self { form: Form::Contiguous, span: 0..space.elements() });
        }
        let dims = space.dims();
        Ok(match space.placed()? {
            Elements::Empty => Self { form: Form::Contiguous, span: 0..0 },
            Elements::Set(tree) => {
                let span = linear(tree.element(0), dims)..linear(tree.element(tree.total() - 1), dims) + 1;
                if span.end - span.start == tree.total() {
                    return Ok(Self { form: Form::Contiguous, span });
                }
                let pitches = (1..=dims.len()).map(|axis| dims[axis..].iter().product()).collect();
                Self { form: Form::Set { tree, pitches }, span }
            }
            Elements::List(points) => {
                let offsets: Vec<u64> = points.iter().map(|point| linear(point.iter().copied(), dims)).collect();
                let (low, high) = offsets.iter().fold((u64::MAX, 0), |(low, high), &at| (at.min(low), at.max(high)));
                let consecutive = offsets.is_sorted_by(|a, b| a + 1 == *b);
                Self {
                    form: if consecutive { Form::Contiguous } else { Form::List(List::new(offsets)) },
                    span: low..high + 1,
                }
            }
        })
    }

    /// The offset of the first element, if each of the others follows its predecessor. Zero for an empty selection.
    pub(crate) fn contiguous(&self) -> Option<u64> {
        matches!(self.form, Form::Contiguous).then_some(self.span.start)
    }

    /// From the lowest selected offset to one past the highest.
    pub(crate) fn span(&self) -> Range<u64> {
        self.span.clone()
    }

    /// Whether an element is selected more than once. The first call on unordered points looks at them all.
    pub(crate) fn has_duplicates(&self) -> bool {
        match &self.form {
            Form::List(list) => *list.duplicates.get_or_init(|| has_duplicates(&list.offsets, &self.span)),
            _ => false,
        }
    }

    /// A stripe that contains `ordinal`, which must be below the number of selected elements.
    /// Its ordinals are consecutive, and may start before the one asked for.
    #[inline]
    pub(crate) fn stripe_at(&self, ordinal: u64) -> Stripe {
        match &self.form {
            Form::Contiguous => Stripe::run(self.span.start, self.span.end - self.span.start, 0),
            Form::Set { tree, pitches } => stripe_in(tree, pitches, ordinal),
            Form::List(list) => list.stripe_at(ordinal as usize),
        }
    }
}

fn linear(coordinates: impl Iterator<Item = u64>, dims: &[u64]) -> u64 {
    coordinates.zip(dims).fold(0, |offset, (at, size)| offset * size + at)
}

/// Finds the stripe in the subtree, then grows it along this axis for as long as it stays a stripe.
fn stripe_in(node: &Node, pitches: &[u64], ordinal: u64) -> Stripe {
    let span = node.span_at(ordinal);
    let (slab, pitch, weight) = (span.slab, pitches[0], span.weight());
    let (index, rest) = span.split(ordinal);
    let inner = span.down.as_ref().map_or(Stripe::UNIT, |down| stripe_in(down, &pitches[1..], rest));
    let (stripe, first) = match inner.repeated(slab.block, pitch, weight).filter(|_| inner.elements() == weight) {
        None => (inner, index),
        Some(block) => match block.repeated(slab.count, slab.stride * pitch, slab.block * weight) {
            None => (block, index - index % slab.block),
            Some(whole) => return whole.moved(slab.start * pitch, span.before),
        },
    };
    stripe.moved(slab.nth(first) * pitch, span.before + first * weight)
}

#[derive(Debug)]
struct List {
    offsets: Vec<u64>,
    /// Disjoint ranges of ordinals whose offsets ascend by equal steps.
    progressions: Vec<Range<usize>>,
    duplicates: OnceLock<bool>,
}

impl List {
    fn new(offsets: Vec<u64>) -> Self {
        let mut progressions = Vec::new();
        let mut start = 0;
        while let [first, second, ..] = offsets[start..] {
            let step = second.saturating_sub(first);
            let is_step = |pair: &&[u64]| step > 0 && pair[1].checked_sub(pair[0]) == Some(step);
            let len = 1 + offsets[start..].windows(2).take_while(is_step).count();
            if len >= MIN_PROGRESSION {
                progressions.push(start..start + len);
                start += len;
            } else {
                start += 1;
            }
        }
        Self { offsets, progressions, duplicates: OnceLock::new() }
    }

    fn stripe_at(&self, ordinal: usize) -> Stripe {
        let next = self.progressions.partition_point(|range| range.end <= ordinal);
        let single = |at: usize| Stripe::run(self.offsets[at], 1, at as u64);
        self.progressions
            .get(next)
            .filter(|range| range.start <= ordinal)
            .and_then(|range| {
                let step = self.offsets[range.start + 1] - self.offsets[range.start];
                single(range.start).repeated(range.len() as u64, step, 1)
            })
            .unwrap_or_else(|| single(ordinal))
    }
}

fn has_duplicates(offsets: &[u64], span: &Range<u64>) -> bool {
    if offsets.is_sorted_by(|a, b| a < b) {
        return false;
    }
    // A bitmap is faster than sorting, and is used wherever it is no larger than the copy that sorting needs.
    let words = (span.end - span.start).div_ceil(64) as usize;
    if words > offsets.len() {
        let mut sorted = offsets.to_vec();
        sorted.sort_unstable();
        return sorted.windows(2).any(|pair| pair[0] == pair[1]);
    }
    let mut seen = vec![0u64; words];
    offsets.iter().map(|offset| offset - span.start).any(|at| {
        let (word, bit) = (&mut seen[(at / 64) as usize], 1 << (at % 64));
        *word ^= bit;
        *word & bit == 0
    })
}
