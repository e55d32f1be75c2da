use fastrand::Rng;

use super::model::{COMBINING_OPS, Case, for_seeds, hyperslab, random_dims, slab};
use crate::space::{Error, Locator, PointOp, SelectionKind, SetOp, Slab, Space, Tiling, UNLIMITED};

#[test]
fn impossible_extents_are_refused() {
    assert_eq!(Space::simple(&[1; 33]), Err(Error::RankTooLarge(33)));
    assert_eq!(Space::simple(&[1 << 32, 1 << 32]), Err(Error::Overflow));
    assert_eq!(Space::simple(&[1, UNLIMITED]), Err(Error::BadSize(1)));
    assert_eq!(Space::resizable(&[5], &[4]), Err(Error::BadSize(0)));
    assert_eq!(Space::resizable(&[5], &[]), Err(Error::RankMismatch { expected: 1, found: 0 }));
}

#[test]
fn impossible_selections_are_refused() {
    let space = Space::simple(&[9, 9]).unwrap();
    let set = |slab| space.with_hyperslab(SetOp::Set, &[Slab::from(0..1 << 40), slab]);
    assert_eq!(set(slab(0, 1, 2, 2)), Err(Error::OverlappingBlocks(1)));
    assert_eq!(set(slab(0, 2, UNLIMITED, 1)), Err(Error::UnlimitedSelection));
    assert_eq!(set(slab(u64::MAX, 1, 1, 1)), Err(Error::Overflow));
    assert_eq!(set(Slab::from(0..1 << 40)), Err(Error::Overflow));
    assert_eq!(space.with_blocks(&[0, 3, 0, 2]), Err(Error::ReversedBlock(1)));
    assert_eq!(space.with_blocks(&[0, 0]), Err(Error::BadCoordinateList));
    assert_eq!(space.with_points(PointOp::Set, &[]), Err(Error::BadCoordinateList));
    assert_eq!(Space::scalar().with_points(PointOp::Set, &[0]), Err(Error::NoAxes));
    let points = space.with_points(PointOp::Set, &[1, 1]).unwrap();
    let wrong = Err(Error::WrongSelection(SelectionKind::Points));
    assert_eq!(points.with_hyperslab(SetOp::Or, &[Slab::from(0..1); 2]), wrong);
    assert_eq!(points.relative_to(&[0, 2]), Err(Error::OutsideExtent));
    assert_eq!(points.project_intersection(&space, &space), Err(Error::CountMismatch(1, 81)));
}

#[test]
fn selection_outside_the_extent_cannot_be_transferred() {
    let inside = hyperslab(&[9], &[Slab::from(2..9)]);
    let past_the_end = inside.with_points(PointOp::Set, &[9]).unwrap();
    for space in [inside.with_offset(&[1]).unwrap(), inside.with_offset(&[-3]).unwrap(), past_the_end] {
        assert_eq!(Tiling::new(&space, &[3]).err(), Some(Error::OutsideExtent));
        assert_eq!(Locator::new(&space).err(), Some(Error::OutsideExtent));
    }
    assert_eq!(Tiling::new(&inside, &[0]).err(), Some(Error::BadSize(0)));
}

#[test]
fn damaged_encodings_are_refused_or_stay_consistent() {
    for_seeds(300, |rng| {
        let dims = random_dims(rng);
        let mut bytes = Case::unmoved(rng, &dims).space.encode();
        assert!(matches!(Space::decode(&bytes[..rng.usize(..bytes.len())]), Err(Error::Malformed(_))));
        for _ in 0..10 {
            let at = rng.usize(..bytes.len());
            let old = std::mem::replace(&mut bytes[at], rng.u8(..));
            if let Ok(space) = Space::decode(&bytes) {
                assert_eq!(space.runs().is_ok(), space.is_valid());
            }
            bytes[at] = old;
        }
    });
}

fn extreme(rng: &mut Rng) -> u64 {
    [1, 2, 1 << 31, 1 << 32, 1 << 63, u64::MAX - 3][rng.usize(..6)] + rng.u64(..3) - 1
}

#[test]
fn extreme_numbers_give_errors_or_consistent_answers() {
    for_seeds(30_000, |rng| {
        let rank = rng.usize(1..3);
        let numbers = |rng: &mut Rng| (0..rank).map(|_| extreme(rng)).collect::<Vec<_>>();
        let Ok(mut space) = Space::simple(&numbers(rng)) else { return };
        for op in [SetOp::Set, COMBINING_OPS[rng.usize(..5)]] {
            let slabs: Vec<_> =
                (0..rank).map(|_| slab(extreme(rng), extreme(rng), rng.u64(1..4), extreme(rng))).collect();
            space = space.with_hyperslab(op, &slabs).unwrap_or(space);
        }
        match rng.u8(..6) {
            0 => space = space.with_points(PointOp::Set, &[numbers(rng), numbers(rng)].concat()).unwrap(),
            1 => {
                space = space.with_offset(&numbers(rng).into_iter().map(u64::cast_signed).collect::<Vec<_>>()).unwrap();
            }
            _ => {}
        }
        assert!(space.same_shape(&space));
        assert_eq!(Locator::new(&space).is_ok(), space.is_valid());
        let (Ok(locator), Some(last)) = (Locator::new(&space), space.selected().checked_sub(1)) else { return };
        let stripe = locator.stripe_at(last);
        assert_eq!(stripe.ordinal + stripe.elements(), space.selected());
        if let Ok(tiling) = Tiling::new(&space, &numbers(rng)) {
            let index = tiling.len() - 1;
            let selected = tiling.selected_in(index);
            assert!((1..=space.selected()).contains(&selected));
            if selected < 100 {
                let mut seen = 0;
                tiling.stripes(index, &mut |stripe| seen += stripe.elements());
                assert_eq!(seen, selected);
            }
        }
    });
}
