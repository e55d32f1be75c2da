use std::collections::HashSet;

use super::model::{Case, expand, for_seeds, hyperslab, slab};
use crate::space::{Locator, PointOp, Slab, Space, Stripe};

#[test]
fn each_ordinal_lies_in_its_stripe() {
    for_seeds(2500, |rng| {
        let case = Case::random(rng);
        let (locator, offsets) = (Locator::new(&case.space).unwrap(), case.offsets());
        for ordinal in 0..offsets.len() as u64 {
            let stripe = locator.stripe_at(ordinal);
            assert_eq!(stripe.ordinal_stride, stripe.block);
            assert!((stripe.ordinal..stripe.ordinal + stripe.elements()).contains(&ordinal));
            if ordinal == stripe.ordinal {
                assert!(expand(stripe).all(|(offset, ordinal)| offsets[ordinal as usize] == offset));
            } else {
                assert_eq!(stripe, locator.stripe_at(ordinal - 1));
            }
        }
        let span = offsets.iter().min().map_or(0, |&low| low)..offsets.iter().max().map_or(0, |high| high + 1);
        assert_eq!(locator.contiguous(), offsets.iter().copied().eq(span.clone()).then_some(span.start));
        assert_eq!(locator.span(), span);
        assert_eq!(locator.has_duplicates(), offsets.iter().collect::<HashSet<_>>().len() < offsets.len());
    });
}

#[test]
fn rows_of_a_rectangle_are_one_stripe() {
    let locator = Locator::new(&hyperslab(&[3, 10, 20], &[1..3, 0..10, 5..9].map(Slab::from))).unwrap();
    let expected = Stripe { offset: 205, block: 4, stride: 20, count: 20, ordinal: 0, ordinal_stride: 4 };
    assert_eq!(locator.stripe_at(57), expected);
}

#[test]
fn stride_that_continues_across_rows_is_one_stripe() {
    let locator = Locator::new(&hyperslab(&[5, 8], &[Slab::from(0..5), slab(1, 2, 4, 1)])).unwrap();
    assert_eq!(
        locator.stripe_at(9),
        Stripe { offset: 1, block: 1, stride: 2, count: 20, ordinal: 0, ordinal_stride: 1 }
    );
}

#[test]
fn equally_spaced_points_are_one_stripe() {
    let space = Space::simple(&[99]).unwrap().with_points(PointOp::Set, &[50, 3, 6, 9, 12, 0]).unwrap();
    let expected = Stripe { offset: 3, block: 1, stride: 3, count: 4, ordinal: 1, ordinal_stride: 1 };
    assert_eq!(Locator::new(&space).unwrap().stripe_at(3), expected);
}

#[test]
fn duplicates_are_found_among_distant_points() {
    let has_duplicates = |points: &[u64]| {
        let space = Space::simple(&[1 << 60]).unwrap().with_points(PointOp::Set, points).unwrap();
        Locator::new(&space).unwrap().has_duplicates()
    };
    assert!(has_duplicates(&[1 << 59, 4, 1 << 59]));
    assert!(!has_duplicates(&[1 << 59, 4, 1 << 58]));
}
