//! Iteration over a selection.

use std::iter::FusedIterator;
use std::ops::Range;
use std::sync::Arc;

use super::{Locator, Result, Space, Stripe};

/// The selected elements in order, as the longest possible ranges of row-major offsets in the extent.
///
/// It keeps the selection as it was when [`Space::runs`] was called. A clone goes on independently from the same place.
#[derive(Clone, Debug)]
#[must_use]
pub struct Runs {
    locator: Arc<Locator>,
    /// The stripe found last, which usually holds the next run too.
    stripe: Option<Stripe>,
    ordinal: u64,
    total: u64,
}

impl Space {
    /// Iterates over the selection, with the offset applied.
    ///
    /// # Errors
    /// If the selection is not [valid](Self::is_valid).
    pub fn runs(&self) -> Result<Runs> {
        Ok(Runs { locator: Arc::new(Locator::new(self)?), stripe: None, ordinal: 0, total: self.selected() })
    }
}

impl Runs {
    /// The number of elements that are still to come.
    #[must_use]
    pub fn remaining(&self) -> u64 {
        self.total - self.ordinal
    }

    /// Goes back to the first element.
    pub fn reset(&mut self) {
        self.ordinal = 0;
    }

    /// The next runs, up to both limits. A run that would exceed `max_elements` is cut, and its rest comes next.
    ///
    /// ```
    /// use h5bypass_vol::space::{PointOp, Space};
    ///
    /// let mut runs = Space::simple(&[10])?.with_points(PointOp::Set, &[7, 2, 3, 4, 9])?.runs()?;
    /// assert_eq!(runs.next_batch(8, 3), [7..8, 2..4]);
    /// assert_eq!(runs.next_batch(8, 3), [4..5, 9..10]);
    /// # Ok::<(), h5bypass_vol::space::Error>(())
    /// ```
    pub fn next_batch(&mut self, max_runs: usize, max_elements: u64) -> Vec<Range<u64>> {
        self.batch(max_runs, max_elements, false)
    }

    /// As [`Self::next_batch`], but stops before a run that starts below the previous one. Only points do that.
    pub fn next_sorted_batch(&mut self, max_runs: usize, max_elements: u64) -> Vec<Range<u64>> {
        self.batch(max_runs, max_elements, true)
    }

    fn batch(&mut self, max_runs: usize, mut max_elements: u64, sorted: bool) -> Vec<Range<u64>> {
        let mut batch: Vec<Range<u64>> = Vec::new();
        while batch.len() < max_runs {
            if sorted && batch.last().zip(self.peek()).is_some_and(|(last, next)| next.start < last.start) {
                break;
            }
            let Some(run) = self.next_up_to(max_elements) else { break };
            max_elements -= run.end - run.start;
            batch.push(run);
        }
        batch
    }

    fn next_up_to(&mut self, mut limit: u64) -> Option<Range<u64>> {
        let start = self.peek()?.start;
        let mut end = start;
        while let Some(next) = self.peek().filter(|next| next.start == end && limit > 0) {
            let len = limit.min(next.end - next.start);
            end += len;
            limit -= len;
            self.ordinal += len;
        }
        (start < end).then_some(start..end)
    }

    /// From the next element to the end of its run in its stripe.
    fn peek(&mut self) -> Option<Range<u64>> {
        if self.ordinal == self.total {
            return None;
        }
        let holds_next = |stripe: &Stripe| (stripe.ordinal..stripe.ordinal + stripe.elements()).contains(&self.ordinal);
        let stripe = self.stripe.filter(holds_next).unwrap_or_else(|| self.locator.stripe_at(self.ordinal));
        self.stripe = Some(stripe);
        let index = self.ordinal - stripe.ordinal;
        let start = stripe.offset + index / stripe.block * stripe.stride;
        Some(start + index % stripe.block..start + stripe.block)
    }
}

impl Iterator for Runs {
    type Item = Range<u64>;

    fn next(&mut self) -> Option<Range<u64>> {
        self.next_up_to(u64::MAX)
    }
}

impl FusedIterator for Runs {}
