use std::collections::BTreeMap;

use super::model::{Case, expand, for_seeds, hyperslab, linear, slab};
use crate::space::{PointOp, Slab, Space, Stripe, Tiling};

fn stripes(tiling: &Tiling, index: u64) -> Vec<Stripe> {
    let mut stripes = Vec::new();
    tiling.stripes(index, &mut |stripe| stripes.push(stripe));
    stripes
}

fn stripe(offset: u64, block: u64, stride: u64, count: u64, ordinal: u64, ordinal_stride: u64) -> Stripe {
    Stripe { offset, block, stride, count, ordinal, ordinal_stride }
}

#[test]
fn tiles_hold_each_element_once_in_offset_order() {
    for_seeds(4000, |rng| {
        let case = Case::random(rng);
        let dims = case.space.dims();
        let mut random_size = |size: u64| [size, rng.u64(1..4), rng.u64(1..size + 3)][rng.usize(..3)];
        let tile_dims: Vec<_> = dims.iter().map(|&size| random_size(size)).collect();
        let per_axis = |values: &[u64], op: fn(u64, u64) -> u64| -> Vec<u64> {
            values.iter().zip(&tile_dims).map(|(&value, &size)| op(value, size)).collect()
        };
        let grid = per_axis(dims, u64::div_ceil);
        let mut expected = BTreeMap::<u64, Vec<(u64, u64)>>::new();
        for (point, ordinal) in case.elements.iter().zip(0..) {
            let tile = linear(&per_axis(point, |at, size| at / size), &grid);
            expected
                .entry(tile)
                .or_default()
                .push((linear(&per_axis(point, |at, size| at % size), &tile_dims), ordinal));
        }

        let tiling = Tiling::new(&case.space, &tile_dims).unwrap();
        assert_eq!(tiling.len(), expected.len() as u64);
        for ((tile, mut elements), index) in expected.into_iter().zip(0..) {
            elements.sort_unstable();
            assert_eq!(tiling.tile(index), tile);
            assert_eq!(tiling.selected_in(index), elements.len() as u64);
            assert_eq!(stripes(&tiling, index).into_iter().flat_map(expand).collect::<Vec<_>>(), elements);
        }
    });
}

#[test]
fn whole_tile_with_consecutive_ordinals_is_one_run() {
    let tiling = Tiling::new(&Space::simple(&[8, 64, 100]).unwrap(), &[2, 64, 100]).unwrap();
    assert_eq!(stripes(&tiling, 1), [Stripe::run(0, 12_800, 12_800)]);
}

#[test]
fn tile_of_a_wider_selection_is_one_stripe() {
    let tiling = Tiling::new(&Space::simple(&[512, 1000]).unwrap(), &[256, 256]).unwrap();
    assert_eq!(stripes(&tiling, 1), [stripe(0, 256, 256, 256, 256, 1000)]);
    assert_eq!(stripes(&tiling, 7), [stripe(0, 232, 256, 256, 256_768, 1000)]);
}

#[test]
fn plane_across_the_last_axis_is_one_stripe_for_each_tile() {
    let plane = hyperslab(&[40, 30, 200], &[0..40, 0..30, 155..156].map(Slab::from));
    let tiling = Tiling::new(&plane, &[10, 30, 50]).unwrap();
    assert_eq!((tiling.len(), tiling.tile(1)), (4, 7));
    assert_eq!(stripes(&tiling, 1), [stripe(5, 1, 50, 300, 300, 1)]);
}

#[test]
fn every_other_row_and_column_is_one_stripe_for_each_row() {
    let tiling = Tiling::new(&hyperslab(&[16, 16], &[slab(0, 2, 8, 1); 2]), &[4, 8]).unwrap();
    assert_eq!(stripes(&tiling, 1), [stripe(0, 1, 2, 4, 4, 1), stripe(16, 1, 2, 4, 12, 1)]);
}

#[test]
fn blocks_cut_by_a_tile_edge_are_stripes_of_their_own() {
    let tiling = Tiling::new(&hyperslab(&[100], &[slab(3, 5, 19, 3)]), &[20]).unwrap();
    assert_eq!(stripes(&tiling, 1), [Stripe::run(0, 1, 11), stripe(3, 3, 5, 3, 12, 3), Stripe::run(18, 2, 21)]);
}

#[test]
fn vast_grids_are_not_enumerated() {
    const G: u64 = 1_000_000_000;
    let sparse = Tiling::new(&hyperslab(&[G * G], &[slab(7, G, G, 1)]), &[1]).unwrap();
    assert_eq!((sparse.len(), sparse.tile(G - 1)), (G, (G - 1) * G + 7));
    assert_eq!(stripes(&sparse, G - 1), [Stripe::run(0, 1, G - 1)]);

    let dense = Tiling::new(&hyperslab(&[G, G], &[slab(0, 2, G / 2, 1); 2]), &[5, 5]).unwrap();
    assert_eq!((dense.len(), dense.selected_in(0), dense.selected_in(dense.len() - 1)), (G * G / 25, 9, 4));
}

#[test]
fn points_in_a_vast_extent_keep_tile_offset_and_ordinal() {
    const SIZE: u64 = u64::MAX - 1;
    let space = Space::simple(&[SIZE]).unwrap().with_points(PointOp::Set, &[SIZE - 1, 5, SIZE - 1]).unwrap();
    let tiling = Tiling::new(&space, &[1000]).unwrap();
    assert_eq!((tiling.len(), tiling.tile(0), tiling.tile(1)), (2, 0, (SIZE - 1) / 1000));
    assert_eq!(stripes(&tiling, 1), [0, 2].map(|ordinal| Stripe::run((SIZE - 1) % 1000, 1, ordinal)));
}

#[test]
fn equally_spaced_points_are_one_stripe() {
    let space = Space::simple(&[20]).unwrap().with_points(PointOp::Set, &[1, 2, 5, 6, 9, 10]).unwrap();
    assert_eq!(stripes(&Tiling::new(&space, &[20]).unwrap(), 0), [stripe(1, 2, 4, 3, 0, 2)]);
}

#[test]
fn scalar_is_one_tile_and_empty_spaces_have_none() {
    let scalar = Tiling::new(&Space::scalar(), &[]).unwrap();
    assert_eq!((scalar.len(), scalar.tile(0), stripes(&scalar, 0)), (1, 0, vec![Stripe::run(0, 1, 0)]));
    assert_eq!(Tiling::new(&Space::null(), &[]).unwrap().len(), 0);
    assert_eq!(Tiling::new(&Space::simple(&[3, 0]).unwrap(), &[2, 2]).unwrap().len(), 0);
}
