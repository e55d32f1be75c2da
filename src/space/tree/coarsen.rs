//! The set of tiles that a set of elements touches.

use std::collections::HashMap;
use std::sync::Arc;

use super::combine::union;
use super::{Builder, Node, Tree};
use crate::space::{Result, Slab};

/// The grid coordinates of the tiles of size `tile` that hold an element of `node`.
pub(in crate::space) fn coarsen(node: &Node, tile: &[u64]) -> Result<Option<Tree>> {
    coarsen_node(node, tile, &mut HashMap::new())
}

fn coarsen_node(node: &Node, tile: &[u64], done: &mut HashMap<*const Node, Option<Tree>>) -> Result<Option<Tree>> {
    let mut row = Row::default();
    for span in node.spans() {
        let down = match &span.down {
            None => None,
            Some(down) if node.spans().len() == 1 => coarsen_node(down, &tile[1..], done)?,
            Some(down) => {
                let key = Arc::as_ptr(down);
                if !done.contains_key(&key) {
                    let tiles = coarsen_node(down, &tile[1..], done)?;
                    done.insert(key, tiles);
                }
                done[&key].clone()
            }
        };
        let (slab, size) = (span.slab, tile[0]);
        let covering = |start: u64, end: u64| Slab::from(start / size..(end - 1) / size + 1);
        if slab.stride - slab.block < size {
            // No gap is wide enough to hold a tile.
            row.push(covering(slab.start, slab.end()), down.as_ref())?;
        } else if slab.stride % size == 0 {
            let first = covering(slab.start, slab.start + slab.block);
            row.push(Slab { stride: slab.stride / size, count: slab.count, ..first }.normal(), down.as_ref())?;
        } else {
            for block in slab.blocks() {
                row.push(covering(block.start, block.end), down.as_ref())?;
            }
        }
    }
    row.close()?;
    row.builder.finish()
}

/// Collects tiles along one axis. A slab may start in the tile where the previous one ended, so that tile is held
/// back until everything under it is known.
#[derive(Default)]
struct Row {
    builder: Builder,
    held: Option<u64>,
    under_held: Option<Tree>,
    also_under_held: Vec<Tree>,
}

impl Row {
    fn push(&mut self, tiles: Slab, down: Option<&Tree>) -> Result<()> {
        let (mut from, last) = (tiles.start, tiles.end() - 1);
        if self.held == Some(from) {
            if down != self.under_held.as_ref() && down != self.also_under_held.last() {
                self.also_under_held.extend(down.cloned());
            }
            if from == last {
                return Ok(());
            }
            from += 1;
        }
        self.close()?;
        for piece in tiles.clip(&(from..last)) {
            self.builder.push(piece, down);
        }
        (self.held, self.under_held) = (Some(last), down.cloned());
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        let Some(tile) = self.held.take() else { return Ok(()) };
        let mut down = self.under_held.take();
        if !self.also_under_held.is_empty() {
            self.also_under_held.extend(down);
            down = union(std::mem::take(&mut self.also_under_held))?;
        }
        self.builder.push(Slab::run(tile, 1), down.as_ref());
        Ok(())
    }
}
