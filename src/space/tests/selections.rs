use super::model::{
    COMBINING_OPS, Case, Point, apply, elements_of, for_seeds, hyperslab, linear, random_dims, random_slabs, slab,
};
use crate::space::{ExtentKind, PointOp, SelectionKind, SetOp, Slab, Space, UNLIMITED};

fn offsets(space: &Space) -> Vec<u64> {
    space.runs().unwrap().flatten().collect()
}

fn from_elements(dims: &[u64], elements: &[Point]) -> Space {
    let corners: Vec<_> = elements.iter().flat_map(|point| point.repeat(2)).collect();
    Space::simple(dims).unwrap().with_blocks(&corners).unwrap()
}

#[test]
fn queries_describe_the_selected_elements() {
    for_seeds(1500, |rng| {
        let case = Case::random(rng);
        let (space, elements) = (&case.space, &case.elements);
        assert_eq!(offsets(space), case.offsets());
        assert_eq!(space.selected(), elements.len() as u64);
        assert_eq!(space.last_element().as_ref(), elements.last());
        let along = |axis| elements.iter().map(move |point| point[axis]);
        let bounds: Option<Vec<_>> =
            (0..space.rank()).map(|axis| Some(along(axis).min()?..=along(axis).max()?)).collect();
        assert_eq!(space.bounds().ok(), bounds);

        let block: Vec<_> = random_slabs(rng, space.dims()).iter().map(|s| s.start..=s.start + s.block - 1).collect();
        let inside = |point: &Point| point.iter().zip(&block).all(|(at, range)| range.contains(at));
        assert_eq!(space.intersects_block(&block), Ok(elements.iter().any(inside)));
    });
}

#[test]
fn equal_sets_are_equal_however_they_were_built() {
    for_seeds(1000, |rng| {
        let dims = random_dims(rng);
        let Case { space, mut elements } = Case::hyperslab(rng, &dims);
        assert_eq!(from_elements(&dims, &elements), space);
        rng.shuffle(&mut elements);
        assert_eq!(from_elements(&dims, &elements), space);
        if !elements.is_empty() {
            let blocks: Vec<_> = space.blocks().unwrap().collect();
            assert_eq!(space.block_count(), Ok(blocks.len() as u64));
            assert_eq!(space.with_blocks(&blocks.concat()).unwrap(), space);
        }
    });
}

#[test]
fn overlapping_blocks_select_their_union() {
    for_seeds(300, |rng| {
        let dims = random_dims(rng);
        let (mut corners, mut elements) = (Vec::new(), Vec::new());
        for _ in 0..rng.usize(..8) {
            let block: Vec<_> = random_slabs(rng, &dims).into_iter().map(|slab| Slab { count: 1, ..slab }).collect();
            corners.extend(block.iter().map(|slab| slab.start).chain(block.iter().map(|s| s.start + s.block - 1)));
            elements = apply(&elements, SetOp::Or, &elements_of(&block));
        }
        assert_eq!(Space::simple(&dims).unwrap().with_blocks(&corners).unwrap(), from_elements(&dims, &elements));
    });
}

#[test]
fn irregular_selections_combine_as_sets() {
    for_seeds(400, |rng| {
        let dims = random_dims(rng);
        let (a, b) = (Case::hyperslab(rng, &dims), Case::hyperslab(rng, &dims));
        for op in COMBINING_OPS.into_iter().chain([SetOp::Set]) {
            let both = !a.elements.is_empty() && !b.elements.is_empty();
            let expected = both.then(|| from_elements(&dims, &apply(&a.elements, op, &b.elements)));
            assert_eq!(a.space.combine(op, &b.space).ok(), expected, "{op:?}");
        }
    });
}

#[test]
fn long_strided_rows_combine_as_sets() {
    for_seeds(600, |rng| {
        let [a, b] = [(); 2].map(|()| {
            let stride = rng.u64(2..7);
            [slab(rng.u64(..12), stride, rng.u64(20..40), rng.u64(1..stride))]
        });
        for op in COMBINING_OPS {
            let expected = from_elements(&[300], &apply(&elements_of(&a), op, &elements_of(&b)));
            assert_eq!(hyperslab(&[300], &a).with_hyperslab(op, &b).unwrap(), expected, "{op:?}");
        }
    });
}

#[test]
fn strided_operands_stay_patterns() {
    const N: u64 = 6_000_000_000_000;
    let evens = hyperslab(&[N], &[slab(0, 2, N / 2, 1)]);
    let result = |op, other| evens.with_hyperslab(op, &[other]).unwrap().regular_hyperslab().unwrap();
    assert_eq!(result(SetOp::Or, slab(1, 2, N / 2, 1)), [Slab::from(0..N)]);
    assert_eq!(result(SetOp::And, slab(0, 3, N / 3, 1)), [slab(0, 6, N / 6, 1)]);
    assert_eq!(result(SetOp::NotA, Slab::from(0..N)), [slab(1, 2, N / 2, 1)]);
    assert_eq!(result(SetOp::NotB, slab(0, 4, N / 4, 1)), [slab(2, 4, N / 4, 1)]);
    assert_eq!(evens.block_count(), Ok(N / 2));
}

#[test]
fn listed_blocks_fold_into_a_regular_hyperslab() {
    let slabs = [slab(1, 5, 40, 2), slab(0, 3, 50, 1)];
    let corners: Vec<_> = hyperslab(&[300, 300], &slabs).blocks().unwrap().flatten().collect();
    let space = Space::simple(&[300, 300]).unwrap().with_blocks(&corners).unwrap();
    assert_eq!(space.regular_hyperslab().unwrap(), slabs);
    assert_eq!(space.with_hyperslab(SetOp::Or, &[Slab::from(0..1); 2]).unwrap().regular_hyperslab(), None);
}

#[test]
fn batches_keep_their_limits_and_resume() {
    for_seeds(500, |rng| {
        let case = Case::random(rng);
        let mut runs = case.space.runs().unwrap();
        let whole: Vec<_> = runs.clone().collect();
        assert!(whole.windows(2).all(|pair| pair[0].end != pair[1].start));
        for sorted in [false, true] {
            let mut seen = Vec::new();
            while runs.remaining() > 0 {
                let (most_runs, most) = (rng.usize(1..6), rng.u64(1..20));
                let batch =
                    if sorted { runs.next_sorted_batch(most_runs, most) } else { runs.next_batch(most_runs, most) };
                assert!((1..=most_runs).contains(&batch.len()));
                assert!(batch.iter().map(|run| run.end - run.start).sum::<u64>() <= most);
                assert!(!sorted || batch.is_sorted_by_key(|run| run.start));
                seen.extend(batch.into_iter().flatten());
            }
            assert_eq!(seen, case.offsets());
            assert_eq!(runs.next(), None);
            runs.reset();
        }
    });
}

#[test]
fn projection_selects_the_partners_of_the_intersection() {
    for_seeds(1000, |rng| {
        let dims = random_dims(rng);
        let (source, filter) = (Case::unmoved(rng, &dims), Case::unmoved(rng, &dims));
        let count = source.elements.len();
        let target_dims = [count as u64 / 12 + 2, 4, 5];
        let mut partners = elements_of(&target_dims.map(|size| Slab::from(0..size)));
        if rng.bool() {
            rng.shuffle(&mut partners);
        }
        partners.truncate(count);
        let target = if count > 0 && rng.u8(..4) == 0 {
            Space::simple(&target_dims).unwrap().with_points(PointOp::Set, &partners.concat()).unwrap()
        } else {
            partners.sort();
            from_elements(&target_dims, &partners)
        };
        let kept = source.elements.iter().zip(&partners).filter(|(point, _)| filter.elements.contains(point));
        let expected: Vec<_> = kept.map(|(_, partner)| linear(partner, &target_dims)).collect();
        assert_eq!(offsets(&source.space.project_intersection(&target, &filter.space).unwrap()), expected);
    });
}

#[test]
fn shape_survives_moving_and_thin_leading_axes() {
    for_seeds(300, |rng| {
        let dims = random_dims(rng);
        let case = Case::hyperslab(rng, &dims);
        let lift = |point: &Point| [3].into_iter().chain(point.iter().map(|at| at + 2)).collect();
        let mut lifted: Vec<Point> = case.elements.iter().map(lift).collect();
        let lifted_dims = vec![200; dims.len() + 1];
        assert!(case.space.same_shape(&from_elements(&lifted_dims, &lifted)));
        if let [_, .., last] = &mut lifted[..] {
            last[rng.usize(..=dims.len())] += 150;
            assert!(!from_elements(&lifted_dims, &lifted).same_shape(&case.space));
        }
    });
}

#[test]
fn encoding_round_trips() {
    for_seeds(300, |rng| {
        let dims = random_dims(rng);
        let space = Case::unmoved(rng, &dims).space.with_extent(&dims, &vec![UNLIMITED; dims.len()]).unwrap();
        assert_eq!(Space::decode(&space.encode()), Ok(space));
    });
    for space in [Space::null(), Space::scalar(), Space::scalar().with_none()] {
        assert_eq!(Space::decode(&space.encode()), Ok(space));
    }
}

#[test]
fn extents_without_axes_have_one_element_or_none() {
    assert_eq!(Space::simple(&[]), Ok(Space::scalar()));
    assert_eq!((Space::scalar().extent_kind(), offsets(&Space::scalar())), (ExtentKind::Scalar, vec![0]));
    assert_eq!((Space::null().extent_kind(), offsets(&Space::null())), (ExtentKind::Null, vec![]));
    assert_eq!(Space::scalar().last_element(), Some(vec![]));
    assert_eq!(Space::null().last_element(), None);
}

#[test]
fn changing_the_extent_keeps_the_selection_unless_the_rank_changes() {
    let space = hyperslab(&[10], &[Slab::from(4..8)]);
    let shrunk = space.with_extent(&[7], &[7]).unwrap();
    assert_eq!((shrunk.selected(), shrunk.is_valid()), (4, false));
    assert!(shrunk.with_offset(&[-1]).unwrap().is_valid());
    assert_eq!(space.with_extent(&[7, 7], &[7, 7]).unwrap().selection_kind(), SelectionKind::None);
    assert_eq!(space.with_all().with_extent(&[7, 7], &[7, 7]).unwrap().selected(), 49);
    assert_eq!(space.with_all().with_extent_of(&Space::null()), Space::null());
}
