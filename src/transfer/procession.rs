//! Recognises reads of one shape that move through a virtual dataset by equal steps.

#![forbid(unsafe_code)]

use std::ops::{Range, RangeInclusive};

/// So many equal steps in a row are no accident.
const CONVINCING_RUN: u32 = 2;

#[derive(Default)]
pub(crate) struct Procession {
    last: Vec<Range<u64>>,
    step: Vec<i64>,
    run: u32,
    /// How many steps past the last read have been given out.
    announced: u64,
}

impl Procession {
    /// Takes the box around a read. Gives the step, and which of the next `depth` steps it has not given before.
    pub(crate) fn follow(&mut self, bounds: &[Range<u64>], depth: u64) -> Option<(Vec<i64>, RangeInclusive<u64>)> {
        let along = |(old, new): (&Range<u64>, &Range<u64>)| {
            (new.end - new.start == old.end - old.start).then_some(new.start.wrapping_sub(old.start).cast_signed())
        };
        let step = self.last.iter().zip(bounds).map(along).collect::<Option<Vec<_>>>().unwrap_or_default();
        bounds.clone_into(&mut self.last);
        if step != self.step || step.iter().all(|&by| by == 0) {
            (self.step, self.run, self.announced) = (step, 1, 0);
            return None;
        }
        self.run = self.run.saturating_add(1);
        let first = self.announced.max(1);
        self.announced = depth.max(first - 1);
        (self.run >= CONVINCING_RUN).then_some((step, first..=depth))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_coming_step_is_announced_once() {
        let mut procession = Procession::default();
        let mut read = |frame: u64| procession.follow(&[frame..frame + 1, 0..9], 3);
        assert_eq!([read(8), read(6)], [None, None]);
        assert_eq!(read(4), Some((vec![-2, 0], 1..=3)));
        assert_eq!(read(2), Some((vec![-2, 0], 3..=3)));
        assert_eq!([read(2), read(2), read(7), read(1)], [None, None, None, None]);
    }
}
