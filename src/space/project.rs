//! Carrying part of one selection over to another, element by element.

use std::collections::HashSet;
use std::ops::Range;

use super::error::check_rank;
use super::points::Points;
use super::snapshot::{Elements, Selection};
use super::tree::{self, Builder, Node, Tree};
use super::{Error, Result, SelectionKind, SetOp, Slab, Space};

impl Space {
    /// Pairs the elements of this selection with those of `target` in order, and selects in the extent of `target`
    /// the partners of those that `filter` selects too. Offsets are ignored, and the result has none.
    ///
    /// The result is a list of points if this selection or `target` is, unless `filter` is "all".
    /// The time taken follows the number of runs in the intersection, unless all are regular and of one shape.
    ///
    /// ```
    /// use h5bypass_vol::space::{SetOp, Slab, Space};
    ///
    /// let (grid, buffer) = (Space::simple(&[3, 4])?, Space::simple(&[12])?);
    /// let middle_row = grid.with_hyperslab(SetOp::Set, &[Slab::from(1..2), Slab::from(0..4)])?;
    /// assert_eq!(grid.project_intersection(&buffer, &middle_row)?.bounds()?, [4..=7]);
    /// # Ok::<(), h5bypass_vol::space::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `target` selects another number of elements, or `filter` has another rank.
    pub fn project_intersection(&self, target: &Self, filter: &Self) -> Result<Self> {
        if self.selected() != target.selected() {
            return Err(Error::CountMismatch(self.selected(), target.selected()));
        }
        check_rank(self.rank(), filter.rank())?;
        let target = Self { offset: None, ..target.clone() };
        if filter.selection_kind() == SelectionKind::All {
            return Ok(target);
        }
        let (source, filter) = (self.unplaced()?, filter.unplaced()?);
        if let (Elements::Set(from), Elements::Set(to), Elements::Set(filter)) = (&source, target.unplaced()?, &filter)
            && let Some((from_slabs, to_slabs)) = from.slabs().zip(to.slabs()).filter(|_| target.rank() > 0)
            && let Some(part) = tree::combine(from, SetOp::And, filter)?.and_then(|part| part.slabs())
            && let Some(slabs) = project_axes(&from_slabs, &to_slabs, &part)
        {
            return target.with_hyperslab(SetOp::Set, &slabs);
        }
        let ordinals = common_ordinals(&source, &filter)?;
        if ordinals.is_empty() {
            return Ok(target.with_none());
        }
        let each = ordinals.iter().cloned().flatten();
        let rank = target.rank();
        let coordinates = match (target.unplaced()?, source) {
            (Elements::List(points), _) => {
                each.flat_map(|ordinal| &points.flat()[ordinal as usize * rank..][..rank]).copied().collect()
            }
            (Elements::Set(tree), Elements::List(_)) if rank > 0 => each.flat_map(|at| tree.element(at)).collect(),
            (Elements::Set(tree), _) if rank > 0 => return Ok(target.select(pick(&tree, 0, &ordinals)?.into())),
            _ => return Ok(target),
        };
        Ok(target.select(Selection::Points(Points::new(coordinates, rank))))
    }
}

/// Carries `part` of `source` over axis by axis, if `target` has the same shape apart from axes of one element.
fn project_axes(source: &[Slab], target: &[Slab], part: &[Slab]) -> Option<Vec<Slab>> {
    let mut long_axes = source.iter().zip(part).filter(|(from, _)| from.len() > 1);
    let along = |&to: &Slab| {
        if to.len() == 1 {
            return Some(to);
        }
        let (from, part) = long_axes.next().filter(|(from, _)| from.len() == to.len())?;
        if from.count == 1 && to.count == 1 {
            return Some(Slab { start: to.start + (part.start - from.start), ..*part });
        }
        let indices = from.indices_in(&(part.start..part.end()));
        let (_, piece) = to.pieces(indices.clone()).next()?;
        (piece.len() == part.len() && indices.end - indices.start == part.len()).then_some(piece)
    };
    target.iter().map(along).collect()
}

/// The ordinals in `source` of the elements that `filter` has too, as ascending ranges that do not touch.
fn common_ordinals(source: &Elements, filter: &Elements) -> Result<Vec<Range<u64>>> {
    let mut ordinals = Vec::new();
    let mut keep_points = |points: &Points, keep: &dyn Fn(&[u64]) -> bool| {
        for (_, ordinal) in points.iter().zip(0..).filter(|(point, _)| keep(point)) {
            append(&mut ordinals, ordinal, 1);
        }
    };
    match (source, filter) {
        (Elements::Empty, _) | (_, Elements::Empty) => {}
        (Elements::List(points), Elements::List(filter)) => {
            let filter: HashSet<_> = filter.iter().collect();
            keep_points(points, &|point| filter.contains(point));
        }
        (Elements::List(points), Elements::Set(filter)) => {
            keep_points(points, &|point| ordinal_of(filter, point).is_some());
        }
        (Elements::Set(tree), Elements::List(filter)) => {
            let mut found: Vec<_> = filter.iter().filter_map(|point| ordinal_of(tree, point)).collect();
            found.sort_unstable();
            found.dedup();
            for ordinal in found {
                append(&mut ordinals, ordinal, 1);
            }
        }
        (Elements::Set(tree), Elements::Set(filter)) => {
            if let Some(common) = tree::combine(tree, SetOp::And, filter)? {
                subset_ordinals(tree, &common, 0, &mut ordinals);
            }
        }
    }
    Ok(ordinals)
}

fn append(ranges: &mut Vec<Range<u64>>, start: u64, len: u64) {
    match ranges.last_mut() {
        Some(last) if last.end == start => last.end += len,
        _ => ranges.push(start..start + len),
    }
}

fn ordinal_of(node: &Node, point: &[u64]) -> Option<u64> {
    let range = point[0]..point[0].checked_add(1)?;
    let span = node.spans_in(&range).next()?;
    let index = span.slab.indices_in(&range).next()?;
    let inner = span.down.as_ref().map_or(Some(0), |down| ordinal_of(down, &point[1..]))?;
    Some(span.before + index * span.weight() + inner)
}

/// Appends the ordinals that the elements of `part` have in `whole`, whose own start at `base`.
fn subset_ordinals(whole: &Node, part: &Node, base: u64, out: &mut Vec<Range<u64>>) {
    if whole.total() == part.total() {
        return append(out, base, whole.total());
    }
    for (block, down) in part.spans().iter().flat_map(|span| span.slab.blocks().map(|block| (block, &span.down))) {
        for span in whole.spans_in(&block) {
            let (indices, weight) = (span.slab.indices_in(&block), span.weight());
            let first = |index: u64| base + span.before + index * weight;
            match (&span.down, down) {
                (Some(whole), Some(part)) if part.total() < weight => {
                    indices.for_each(|index| subset_ordinals(whole, part, first(index), out));
                }
                _ => append(out, first(indices.start), (indices.end - indices.start) * weight),
            }
        }
    }
}

/// The elements of `node`, whose ordinals start at `base`, that have their ordinal in one of the ranges.
fn pick(node: &Node, base: u64, mut ranges: &[Range<u64>]) -> Result<Option<Tree>> {
    let mut builder = Builder::default();
    let mut at = base;
    loop {
        ranges = &ranges[ranges.iter().take_while(|range| range.end <= at).count()..];
        let Some(range) = ranges.first() else { break };
        at = at.max(range.start);
        if at - base >= node.total() {
            break;
        }
        let span = node.span_at(at - base);
        let ((index, cut), weight) = (span.split(at - base), span.weight());
        let whole_rows = if cut == 0 { ((range.end - at) / weight).min(span.slab.len() - index) } else { 0 };
        let down = match &span.down {
            Some(down) if whole_rows == 0 => pick(down, at - cut, ranges)?,
            down => down.clone(),
        };
        let rows = whole_rows.max(1);
        for (_, piece) in span.slab.pieces(index..index + rows) {
            builder.push(piece, down.as_ref());
        }
        at += rows * weight - cut;
    }
    builder.finish()
}
