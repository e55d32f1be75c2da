//! Hyperslabs cut into tiles.
//!
//! The touched tiles are themselves a span tree, over grid coordinates, so the tile with a given index is the
//! element of that tree with that ordinal. Its stripes come from walking the selection within the tile's box.

use std::ops::Range;

use super::Axis;
use crate::space::stripe::Joiner;
use crate::space::tree::{Node, Span, Tree, coarsen};
use crate::space::{Error, MAX_RANK, Result, Slab, Stripe};

#[derive(Debug)]
pub(super) struct TiledSet {
    elements: Tree,
    tiles: Tree,
    axes: Box<[Axis]>,
}

impl TiledSet {
    pub(super) fn new(elements: Tree, tile_dims: &[u64], axes: Box<[Axis]>) -> Result<Self> {
        let tiles = coarsen(&elements, tile_dims)?.ok_or(Error::NothingSelected)?;
        Ok(Self { elements, tiles, axes })
    }

    pub(super) fn len(&self) -> u64 {
        self.tiles.total()
    }

    pub(super) fn tile(&self, index: u64) -> u64 {
        self.tiles.element(index).zip(&self.axes).fold(0, |linear, (at, axis)| linear * axis.tiles + at)
    }

    pub(super) fn selected_in(&self, index: u64) -> u64 {
        Window { axes: &self.axes, origin: &self.origin(index) }.count(&self.elements)
    }

    pub(super) fn stripes(&self, index: u64, out: &mut Joiner<'_, impl FnMut(Stripe)>) {
        Window { axes: &self.axes, origin: &self.origin(index) }.emit(&self.elements, 0, 0, out);
    }

    #[inline]
    fn origin(&self, index: u64) -> [u64; MAX_RANK] {
        let mut origin = [0; MAX_RANK];
        for ((at, axis), origin) in self.tiles.element(index).zip(&self.axes).zip(&mut origin) {
            *origin = at * axis.size;
        }
        origin
    }
}

/// What a subtree selects in a tile, with offsets and ordinals relative to the subtree.
#[derive(Clone, Copy)]
enum Pattern {
    Empty,
    One(Stripe),
    Several,
}

/// A tile's box, from some axis on.
#[derive(Clone, Copy)]
struct Window<'a> {
    axes: &'a [Axis],
    origin: &'a [u64],
}

/// Part of a span within a window, as distances in the tile and among the ordinals.
#[derive(Clone, Copy)]
struct Piece {
    slab: Slab,
    offset: u64,
    ordinal: u64,
    pitch: u64,
    weight: u64,
}

impl Piece {
    /// The stripe `inner` at each coordinate of the first block.
    fn over_block(self, inner: Stripe) -> Option<Stripe> {
        inner.repeated(self.slab.block, self.pitch, self.weight)
    }

    /// The stripe `inner` at each coordinate.
    fn over_all(self, inner: Stripe) -> Option<Stripe> {
        let Slab { stride, count, block, .. } = self.slab;
        let whole = self.over_block(inner)?.repeated(count, stride * self.pitch, block * self.weight)?;
        Some(whole.moved(self.offset, self.ordinal))
    }

    /// The offset and ordinal at which each block starts.
    fn blocks(self) -> impl Iterator<Item = (u64, u64)> {
        let (step, ordinal_step) = (self.slab.stride * self.pitch, self.slab.block * self.weight);
        (0..self.slab.count).map(move |block| (self.offset + block * step, self.ordinal + block * ordinal_step))
    }

    /// The offset and ordinal at which each coordinate starts.
    fn rows(self) -> impl Iterator<Item = (u64, u64)> {
        self.blocks().flat_map(move |(offset, ordinal)| {
            (0..self.slab.block).map(move |row| (offset + row * self.pitch, ordinal + row * self.weight))
        })
    }
}

impl Window<'_> {
    fn range(self) -> Range<u64> {
        self.origin[0]..self.origin[0].saturating_add(self.axes[0].size)
    }

    fn inner(self) -> Self {
        Self { axes: &self.axes[1..], origin: &self.origin[1..] }
    }

    #[inline]
    fn pieces(self, span: &Span) -> impl Iterator<Item = Piece> {
        let (origin, pitch, weight) = (self.origin[0], self.axes[0].pitch, span.weight());
        span.slab.pieces(span.slab.indices_in(&self.range())).map(move |(index, slab)| Piece {
            slab,
            offset: (slab.start - origin) * pitch,
            ordinal: span.before + index * weight,
            pitch,
            weight,
        })
    }

    fn count(self, node: &Node) -> u64 {
        let range = self.range();
        let in_span = |span: &Span| {
            let indices = span.slab.indices_in(&range);
            (indices.end - indices.start) * span.down.as_ref().map_or(1, |down| self.inner().count(down))
        };
        node.spans_in(&range).map(in_span).sum()
    }

    #[inline]
    fn pattern_under(self, span: &Span) -> Pattern {
        span.down.as_ref().map_or(Pattern::One(Stripe::UNIT), |down| self.inner().pattern(down))
    }

    fn pattern(self, node: &Node) -> Pattern {
        let mut found = Pattern::Empty;
        for span in node.spans_in(&self.range()) {
            for piece in self.pieces(span) {
                found = match (found, self.pattern_under(span)) {
                    (_, Pattern::Empty) => break,
                    (Pattern::Empty, Pattern::One(inner)) => match piece.over_all(inner) {
                        Some(stripe) => Pattern::One(stripe),
                        None => return Pattern::Several,
                    },
                    _ => return Pattern::Several,
                };
            }
        }
        found
    }

    fn emit(self, node: &Node, offset: u64, ordinal: u64, out: &mut Joiner<'_, impl FnMut(Stripe)>) {
        for span in node.spans_in(&self.range()) {
            let pattern = self.pattern_under(span);
            for piece in self.pieces(span) {
                let piece = Piece { offset: offset + piece.offset, ordinal: ordinal + piece.ordinal, ..piece };
                match (pattern, &span.down) {
                    (Pattern::One(inner), _) => emit_repeats(piece, inner, out),
                    (Pattern::Several, Some(down)) => {
                        piece.rows().for_each(|(offset, ordinal)| self.inner().emit(down, offset, ordinal, out));
                    }
                    _ => break,
                }
            }
        }
    }
}

#[inline]
fn emit_repeats(piece: Piece, inner: Stripe, out: &mut Joiner<'_, impl FnMut(Stripe)>) {
    if let Some(whole) = piece.over_all(inner) {
        out.push(whole);
    } else if let Some(block) = piece.over_block(inner) {
        piece.blocks().for_each(|(offset, ordinal)| out.push(block.moved(offset, ordinal)));
    } else {
        piece.rows().for_each(|(offset, ordinal)| out.push(inner.moved(offset, ordinal)));
    }
}
