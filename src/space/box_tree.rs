//! Finds, among many boxes, those that meet another.

use std::ops::Range;

const FAN_OUT: usize = 16;

pub(crate) fn boxes_meet(one: &[Range<u64>], other: &[Range<u64>]) -> bool {
    one.iter().zip(other).all(|(one, other)| one.start < other.end && other.start < one.end)
}

/// Boxes in the order of their corners, under levels of boxes that each enclose a few of the level below.
pub(crate) struct BoxTree<T> {
    rank: usize,
    values: Vec<T>,
    /// The boxes themselves first. Each takes `rank` ranges.
    levels: Vec<Vec<Range<u64>>>,
}

impl<T: Copy> BoxTree<T> {
    /// Each box has `rank` axes, which must be some.
    pub(crate) fn new(rank: usize, mut boxes: Vec<(Vec<Range<u64>>, T)>) -> Self {
        let corner = |range: &Range<u64>| range.start;
        boxes.sort_by(|(one, _), (other, _)| one.iter().map(corner).cmp(other.iter().map(corner)));
        let values = boxes.iter().map(|&(_, value)| value).collect();
        let enclose = |group: &[Range<u64>]| {
            let along = |axis| {
                let ranges = group[axis..].iter().step_by(rank).cloned();
                ranges.reduce(|one, other| one.start.min(other.start)..one.end.max(other.end))
            };
            (0..rank).filter_map(along).collect::<Vec<_>>()
        };
        let above = |level: &Vec<Range<u64>>| {
            (level.len() > FAN_OUT * rank).then(|| level.chunks(FAN_OUT * rank).flat_map(enclose).collect())
        };
        let leaves = boxes.into_iter().flat_map(|(ranges, _)| ranges).collect();
        Self { rank, values, levels: std::iter::successors(Some(leaves), above).collect() }
    }

    /// The values of the boxes that share an element with `wanted`.
    pub(crate) fn meeting(&self, wanted: &[Range<u64>]) -> Vec<T> {
        let mut found = Vec::new();
        self.search(self.levels.len() - 1, 0, wanted, &mut found);
        found
    }

    fn search(&self, level: usize, first: usize, wanted: &[Range<u64>], found: &mut Vec<T>) {
        let group = self.levels[level][first * self.rank..].chunks(self.rank).take(FAN_OUT);
        for (place, _) in (first..).zip(group).filter(|(_, each)| boxes_meet(each, wanted)) {
            match level.checked_sub(1) {
                Some(below) => self.search(below, place * FAN_OUT, wanted, found),
                None => found.push(self.values[place]),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_exactly_the_boxes_that_meet() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in [0, 1, 16, 17, 256, 257, 1000] {
            let rank = random.usize(1..4);
            let mut any = || (0..rank).map(|_| random.u64(..100)).map(|at| at..at + 1 + at % 13).collect::<Vec<_>>();
            let boxes: Vec<_> = (0..count).map(|value| (any(), value)).collect();
            let tree = BoxTree::new(rank, boxes.clone());
            for wanted in (0..50).map(|_| any()) {
                let mut found = tree.meeting(&wanted);
                found.sort_unstable();
                let shares = |(one, other): (&Range<u64>, &Range<u64>)| one.clone().any(|at| other.contains(&at));
                let expected = boxes.iter().filter(|(each, _)| each.iter().zip(&wanted).all(shares));
                assert_eq!(found, expected.map(|&(_, value)| value).collect::<Vec<_>>());
            }
        }
    }
}
