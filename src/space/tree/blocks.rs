//! Conversion between trees and lists of blocks, each given by its first and its last corner.

use std::collections::HashSet;

use super::combine::union;
use super::{Builder, Node, Span, Tree};
use crate::space::{Error, Result, Slab};

/// The union of whole corner pairs.
pub(in crate::space) fn from_blocks(corners: &[u64], rank: usize) -> Result<Option<Tree>> {
    Importer { rank, known: HashSet::new() }.node(corners, 0)
}

struct Importer {
    rank: usize,
    known: HashSet<Tree>,
}

impl Importer {
    /// HDF5 lists blocks depth first, so neighbours that agree on an axis are one span and the spans ascend.
    /// Any other list falls into several such stretches, which are then united.
    fn node(&mut self, mut corners: &[u64], axis: usize) -> Result<Option<Tree>> {
        let rank = self.rank;
        let mut builder = Builder::default();
        let mut stretches = Vec::new();
        while !corners.is_empty() {
            let (first, last) = (corners[axis], corners[rank + axis]);
            if first > last {
                return Err(Error::ReversedBlock(axis));
            }
            let end = last.checked_add(1).ok_or(Error::Overflow)?;
            let agree = |block: &&[u64]| block[axis] == first && block[rank + axis] == last;
            let group;
            (group, corners) = corners.split_at(2 * rank * corners.chunks(2 * rank).take_while(agree).count());
            let down = if axis + 1 < rank { self.node(group, axis + 1)?.map(|down| self.share(down)) } else { None };
            if first < builder.end() {
                stretches.extend(std::mem::take(&mut builder).finish()?);
            }
            builder.push(Slab::from(first..end), down.as_ref());
        }
        if stretches.is_empty() {
            return builder.finish();
        }
        stretches.extend(builder.finish()?);
        union(stretches)
    }

    fn share(&mut self, tree: Tree) -> Tree {
        if let Some(known) = self.known.get(&tree) {
            return known.clone();
        }
        self.known.insert(tree.clone());
        tree
    }
}

pub(in crate::space) fn count_blocks(node: &Node) -> u64 {
    node.spans().iter().map(|span| span.slab.count * span.down.as_deref().map_or(1, count_blocks)).sum()
}

/// The blocks of a tree, depth first.
pub(in crate::space) struct Blocks<'a> {
    /// For each axis, the spans that are left and the current block of the first. Empty at the end.
    path: Vec<(&'a [Span], u64)>,
}

impl<'a> Blocks<'a> {
    pub(in crate::space) fn new(root: &'a Node) -> Self {
        let mut blocks = Self { path: vec![(root.spans(), 0)] };
        blocks.descend();
        blocks
    }

    fn descend(&mut self) {
        while let Some(down) = self.path.last().and_then(|&(spans, _)| spans[0].down.as_ref()) {
            self.path.push((down.spans(), 0));
        }
    }
}

impl Iterator for Blocks<'_> {
    type Item = Vec<u64>;

    fn next(&mut self) -> Option<Vec<u64>> {
        if self.path.is_empty() {
            return None;
        }
        let first = self.path.iter().map(|&(spans, block)| spans[0].slab.block_start(block));
        let last = first.clone().zip(&self.path).map(|(start, (spans, _))| start + spans[0].slab.block - 1);
        let corners = first.chain(last).collect();
        while let Some((spans, block)) = self.path.last_mut() {
            *block += 1;
            if *block == spans[0].slab.count {
                (*spans, *block) = (&spans[1..], 0);
            }
            if !spans.is_empty() {
                break;
            }
            self.path.pop();
        }
        self.descend();
        Some(corners)
    }
}
