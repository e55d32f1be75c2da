//! Random selections, each with the plain list of its elements.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::space::{PointOp, SetOp, Slab, Space, Stripe};

pub(super) type Point = Vec<u64>;

pub(super) const COMBINING_OPS: [SetOp; 5] = [SetOp::Or, SetOp::And, SetOp::Xor, SetOp::NotB, SetOp::NotA];

/// Runs `check` once for each seed, and names the seed if it fails.
pub(super) fn for_seeds(seeds: u64, check: impl Fn(&mut Rng)) {
    for seed in 0..seeds {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(&mut Rng::with_seed(seed))));
        assert!(outcome.is_ok(), "failed with seed {seed}");
    }
}

pub(super) fn slab(start: u64, stride: u64, count: u64, block: u64) -> Slab {
    Slab { start, stride, count, block }
}

pub(super) fn hyperslab(dims: &[u64], slabs: &[Slab]) -> Space {
    Space::simple(dims).unwrap().with_hyperslab(SetOp::Set, slabs).unwrap()
}

pub(super) fn random_dims(rng: &mut Rng) -> Vec<u64> {
    let rank = rng.usize(1..=4);
    (0..rank).map(|_| rng.u64(1..=[120, 20, 8, 5][rank - 1])).collect()
}

pub(super) fn random_slabs(rng: &mut Rng, dims: &[u64]) -> Vec<Slab> {
    let random_slab = |&size: &u64| {
        if rng.u8(..5) == 0 {
            return Slab::from(0..size);
        }
        let start = rng.u64(..size).min(rng.u64(..size));
        let longest = if rng.bool() { 3 } else { size };
        let block = rng.u64(1..=longest.min(size - start));
        let stride = block + rng.u64(..5);
        let most = (size - start - block) / stride + 1;
        slab(start, stride, if rng.bool() { most } else { rng.u64(1..=most) }, block)
    };
    dims.iter().map(random_slab).collect()
}

pub(super) fn elements_of(slabs: &[Slab]) -> Vec<Point> {
    slabs.iter().fold(vec![Vec::new()], |points, slab| {
        let along = || (0..slab.count).flat_map(|i| (0..slab.block).map(move |j| slab.start + i * slab.stride + j));
        points.iter().flat_map(|point| along().map(move |at| [point, &[at][..]].concat())).collect()
    })
}

pub(super) fn apply(a: &[Point], op: SetOp, b: &[Point]) -> Vec<Point> {
    let (a, b): (BTreeSet<_>, BTreeSet<_>) = (a.iter().cloned().collect(), b.iter().cloned().collect());
    let set = match op {
        SetOp::Set => b,
        SetOp::Or => &a | &b,
        SetOp::And => &a & &b,
        SetOp::Xor => &a ^ &b,
        SetOp::NotB => &a - &b,
        SetOp::NotA => &b - &a,
    };
    set.into_iter().collect()
}

pub(super) fn linear(point: &[u64], dims: &[u64]) -> u64 {
    point.iter().zip(dims).fold(0, |offset, (at, size)| offset * size + at)
}

/// The offset and the ordinal of each element of a well-formed stripe.
pub(super) fn expand(stripe: Stripe) -> impl Iterator<Item = (u64, u64)> {
    let Stripe { offset, block, stride, count, ordinal, ordinal_stride } = stripe;
    assert!(block > 0 && count > 0 && stride >= block && ordinal_stride >= block, "{stripe:?}");
    (0..count).flat_map(move |i| (0..block).map(move |j| (offset + i * stride + j, ordinal + i * ordinal_stride + j)))
}

pub(super) struct Case {
    pub(super) space: Space,
    /// In order, with the offset applied.
    pub(super) elements: Vec<Point>,
}

impl Case {
    pub(super) fn hyperslab(rng: &mut Rng, dims: &[u64]) -> Self {
        let slabs = random_slabs(rng, dims);
        let (mut space, mut elements) = (hyperslab(dims, &slabs), elements_of(&slabs));
        for _ in 0..rng.usize(..5) {
            let (op, slabs) = (COMBINING_OPS[rng.usize(..5)], random_slabs(rng, dims));
            space = space.with_hyperslab(op, &slabs).unwrap();
            elements = apply(&elements, op, &elements_of(&slabs));
        }
        Self { space, elements }
    }

    /// Scattered points mixed with patterns.
    pub(super) fn points(rng: &mut Rng, dims: &[u64]) -> Self {
        let (mut space, mut elements) = (Space::simple(dims).unwrap(), Vec::new());
        for _ in 0..rng.usize(1..4) {
            let new = if rng.bool() {
                elements_of(&random_slabs(rng, dims))
            } else {
                (0..rng.usize(1..12)).map(|_| dims.iter().map(|&size| rng.u64(..size)).collect()).collect()
            };
            let op = [PointOp::Set, PointOp::Append, PointOp::Prepend][rng.usize(..3)];
            space = space.with_points(op, &new.concat()).unwrap();
            elements = match op {
                PointOp::Set => new,
                PointOp::Append => [elements, new].concat(),
                PointOp::Prepend => [new, elements].concat(),
            };
        }
        Self { space, elements }
    }

    /// A valid selection of any kind, without an offset.
    pub(super) fn unmoved(rng: &mut Rng, dims: &[u64]) -> Self {
        match rng.u8(..10) {
            0 => {
                let whole: Vec<_> = dims.iter().map(|&size| Slab::from(0..size)).collect();
                Self { space: Space::simple(dims).unwrap(), elements: elements_of(&whole) }
            }
            1 | 2 => Self::points(rng, dims),
            _ => Self::hyperslab(rng, dims),
        }
    }

    /// A valid selection of any kind, sometimes put in its place by an offset.
    pub(super) fn random(rng: &mut Rng) -> Self {
        let dims = random_dims(rng);
        let mut case = Self::unmoved(rng, &dims);
        if let (Ok(bounds), 0) = (case.space.bounds(), rng.u8(..3)) {
            let offset: Vec<_> = bounds.iter().map(|range| rng.i64(-9..=range.start().cast_signed())).collect();
            case.space = case.space.relative_to(&offset).unwrap().with_offset(&offset).unwrap();
        }
        case
    }

    pub(super) fn offsets(&self) -> Vec<u64> {
        self.elements.iter().map(|point| linear(point, self.space.dims())).collect()
    }
}
