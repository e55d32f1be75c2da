//! Conversion between trees and lists of blocks, each given by its first and its last corner.

use std::collections::HashSet;

use super::combine::union;
use super::{Builder, Tree};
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
