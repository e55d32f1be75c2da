//! A selection cut by a regular grid.

mod list;
mod set;

use super::error::check_rank;
use super::extent::volume;
use super::snapshot::Elements;
use super::stripe::Joiner;
use super::{Error, Result, Space, Stripe};
use list::TiledList;
use set::TiledSet;

/// The tiles that a selection touches, numbered from zero in row-major order of the grid.
///
/// Methods that take such an index require it to be below [`Self::len`].
#[derive(Debug)]
pub(crate) struct Tiling(Form);

#[derive(Debug)]
enum Form {
    Set(TiledSet),
    List(TiledList),
}

/// One axis of the grid.
#[derive(Clone, Copy, Debug)]
struct Axis {
    /// The size of a tile.
    size: u64,
    /// The number of tiles, counting a partial one.
    tiles: u64,
    /// The distance within a tile between neighbours along this axis.
    pitch: u64,
}

impl Tiling {
    /// Fails if the selection leaves its extent, or if `tile_dims` has another rank, a zero or an overflowing product.
    pub(crate) fn new(space: &Space, tile_dims: &[u64]) -> Result<Self> {
        check_rank(space.rank(), tile_dims.len())?;
        if let Some(axis) = tile_dims.iter().position(|&size| size == 0) {
            return Err(Error::BadSize(axis));
        }
        let tile_dims = if tile_dims.is_empty() { &[1] } else { tile_dims };
        let mut pitch = volume(tile_dims)?;
        let axes = tile_dims.iter().zip(space.extent.dims_or_unit()).map(|(&size, extent)| {
            pitch /= size;
            Axis { size, tiles: extent.div_ceil(size), pitch }
        });
        let axes: Box<[Axis]> = axes.collect();
        Ok(Self(match space.placed()? {
            Elements::Empty => Form::List(TiledList::EMPTY),
            Elements::List(points) => Form::List(TiledList::new(&points, &axes)?),
            Elements::Set(tree) => Form::Set(TiledSet::new(tree, tile_dims, axes)?),
        }))
    }

    /// The number of tiles that hold a selected element.
    pub(crate) fn len(&self) -> u64 {
        match &self.0 {
            Form::Set(set) => set.len(),
            Form::List(list) => list.len(),
        }
    }

    /// The row-major position of a touched tile in the whole grid.
    pub(crate) fn tile(&self, index: u64) -> u64 {
        debug_assert!(index < self.len());
        match &self.0 {
            Form::Set(set) => set.tile(index),
            Form::List(list) => list.tile(index),
        }
    }

    /// The number of selected elements in a touched tile. A repeated point counts each time.
    pub(crate) fn selected_in(&self, index: u64) -> u64 {
        debug_assert!(index < self.len());
        match &self.0 {
            Form::Set(set) => set.selected_in(index),
            Form::List(list) => list.selected_in(index),
        }
    }

    /// Visits the selected elements of a touched tile by ascending offset, and repeated points by ascending ordinal.
    /// Offsets are row-major within a full tile, even at the edge of the extent. Allocates nothing.
    pub(crate) fn stripes(&self, index: u64, visit: &mut impl FnMut(Stripe)) {
        debug_assert!(index < self.len());
        let mut out = Joiner::new(visit);
        match &self.0 {
            Form::Set(set) => set.stripes(index, &mut out),
            Form::List(list) => list.stripes(index, &mut out),
        }
        out.finish();
    }
}
