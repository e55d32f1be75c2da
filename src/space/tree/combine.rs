//! Set operations on trees.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::{Builder, Down, Node, Span, Tree};
use crate::space::{Result, SetOp, Slab};

/// The most blocks in a common period of two strides that is worth examining for a repeating result.
const PERIOD_BLOCKS: u64 = 1024;

pub(in crate::space) fn combine(a: &Tree, op: SetOp, b: &Tree) -> Result<Option<Tree>> {
    Combiner { op, done: HashMap::new() }.trees(a, b)
}

/// Merges in rounds, so that each span takes part in a logarithmic number of merges.
pub(super) fn union(mut trees: Vec<Tree>) -> Result<Option<Tree>> {
    while trees.len() > 1 {
        let mut merged = Vec::with_capacity(trees.len().div_ceil(2));
        for pair in trees.chunks(2) {
            merged.extend(combine(&pair[0], SetOp::Or, &pair[pair.len() - 1])?);
        }
        trees = merged;
    }
    Ok(trees.pop())
}

/// What a set has at one coordinate.
#[derive(Clone, PartialEq)]
enum Cell {
    Empty,
    Filled(Down),
}

impl Cell {
    fn fill(&self, slab: Slab, out: &mut Builder) {
        if let (Self::Filled(down), true) = (self, slab.block > 0) {
            out.push(slab, down.as_ref());
        }
    }
}

/// The span that covers coordinate `at`, if any, and the first coordinate where that changes.
/// Drops the spans that end before `at`.
fn stretch<'a>(spans: &mut &'a [Span], at: u64) -> (Option<&'a Span>, u64) {
    while spans.first().is_some_and(|span| span.slab.end() <= at) {
        *spans = &spans[1..];
    }
    let Some(span) = spans.first() else { return (None, u64::MAX) };
    let slab = span.slab;
    if at < slab.start {
        return (None, slab.start);
    }
    let block = at - (at - slab.start) % slab.stride;
    if at - block < slab.block { (Some(span), block + slab.block) } else { (None, block + slab.stride) }
}

struct Combiner {
    op: SetOp,
    /// Results for pairs of subtrees, which the operands keep alive.
    done: HashMap<(*const Node, *const Node), Option<Tree>>,
}

impl Combiner {
    fn trees(&mut self, a: &Tree, b: &Tree) -> Result<Option<Tree>> {
        if a == b {
            return Ok(self.op.keeps(true, true).then(|| a.clone()));
        }
        let mut out = Builder::default();
        self.sweep(a.spans(), b.spans(), 0..u64::MAX, true, &mut out)?;
        out.finish()
    }

    fn cell(&mut self, a: Option<&Span>, b: Option<&Span>) -> Result<Cell> {
        if let (Some(Span { down: Some(a), .. }), Some(Span { down: Some(b), .. })) = (a, b) {
            let key = (Arc::as_ptr(a), Arc::as_ptr(b));
            if !self.done.contains_key(&key) {
                let tree = self.trees(a, b)?;
                self.done.insert(key, tree);
            }
            return Ok(self.done[&key].clone().map_or(Cell::Empty, |tree| Cell::Filled(Some(tree))));
        }
        let kept = a.or(b).filter(|_| self.op.keeps(a.is_some(), b.is_some()));
        Ok(kept.map_or(Cell::Empty, |span| Cell::Filled(span.down.clone())))
    }

    /// Each step takes the operand that stays the same for longer, and lays a whole span of the other over it.
    fn sweep(
        &mut self,
        mut a: &[Span],
        mut b: &[Span],
        range: Range<u64>,
        seek_periods: bool,
        out: &mut Builder,
    ) -> Result<()> {
        let mut at = range.start;
        let mut examined = None;
        while at < range.end {
            let ((in_a, a_until), (in_b, b_until)) = (stretch(&mut a, at), stretch(&mut b, at));
            if let ([x, ..], [y, ..]) = (a, b)
                && seek_periods
                && at >= x.slab.start.max(y.slab.start)
                && examined.replace((a.len(), b.len())) != Some((a.len(), b.len()))
            {
                at = self.skip_periods(&a[..1], &b[..1], at, out)?;
                continue;
            }
            let a_is_steady = a_until >= b_until;
            let varying = if a_is_steady { b.first() } else { a.first() };
            let mut until = a_until.max(b_until).min(range.end);
            let varying = varying.filter(|span| span.slab.start < until);
            let mut cell = |other| if a_is_steady { self.cell(in_a, other) } else { self.cell(other, in_b) };
            let outside = cell(None)?;
            if let Some(span) = varying {
                until = until.min(span.slab.end());
                let inside = cell(Some(span))?;
                for piece in span.slab.clip(&(at..until)) {
                    outside.fill((at..piece.start).into(), out);
                    overlay(piece, &inside, &outside, out);
                    at = piece.end();
                }
            }
            outside.fill((at..until).into(), out);
            at = until;
        }
        Ok(())
    }

    /// Where two strided spans overlap, the result repeats with their common period. If it is itself one strided
    /// span, this writes it without visiting its blocks. Returns the coordinate that it has reached.
    fn skip_periods(&mut self, a: &[Span], b: &[Span], mut at: u64, out: &mut Builder) -> Result<u64> {
        let (x, y) = (a[0].slab, b[0].slab);
        let end = x.end().min(y.end());
        let common = gcd(x.stride, y.stride);
        let period = (x.stride / common).saturating_mul(y.stride);
        if (end - at) / period < 3 || (x.stride / common).max(y.stride / common) > PERIOD_BLOCKS {
            return Ok(at);
        }
        let window = |this: &mut Self, from: u64| {
            let mut sample = Builder::default();
            this.sweep(a, b, from..from + period, false, &mut sample)?;
            sample.finish()
        };
        let Some(first) = window(self, at)? else { return Ok(end) };
        // Start again after the first block, so that no block straddles the ends of the window.
        let Span { slab, down, .. } = &first.spans()[0];
        out.push(Slab::run(slab.start, slab.block), down.as_ref());
        at = slab.start + slab.block;
        let periods = (end - at) / period;
        let sample = window(self, at)?;
        let Some([Span { slab, down, .. }]) = sample.as_deref().map(Node::spans) else { return Ok(at) };
        let stride = if slab.count == 1 { period } else { slab.stride };
        if stride.checked_mul(slab.count) != Some(period) {
            return Ok(at);
        }
        out.push(Slab { stride, count: slab.count * periods, ..*slab }.normal(), down.as_ref());
        Ok(at + periods * period)
    }
}

/// Writes `inside` on the blocks of the slab and `outside` between them.
fn overlay(slab: Slab, inside: &Cell, outside: &Cell, out: &mut Builder) {
    match slab.gaps() {
        Some(_) if inside == outside => inside.fill((slab.start..slab.end()).into(), out),
        Some(gaps) if *inside == Cell::Empty => outside.fill(gaps, out),
        Some(_) if *outside != Cell::Empty => {
            let mut at = slab.start;
            for block in slab.blocks() {
                outside.fill((at..block.start).into(), out);
                at = block.end;
                inside.fill(block.into(), out);
            }
        }
        _ => inside.fill(slab, out),
    }
}

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}
