//! Evenly spaced runs of elements, and where each is in storage and in memory.

#![forbid(unsafe_code)]

use std::ops::Range;

use crate::space::{Locator, Stripe};

/// Bytes in an element, on each side of a transfer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizes {
    pub(super) stored: u64,
    pub(super) memory: u64,
}

/// `count` runs of `block` elements. Positions and strides are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Move {
    /// From the start of the tile, or of the file once the tile's address is added.
    pub(super) stored: u64,
    /// From the start of the user's buffer.
    pub(super) memory: u64,
    pub(super) block: u64,
    pub(super) count: u64,
    pub(super) stored_stride: u64,
    pub(super) memory_stride: u64,
}

impl Move {
    /// Takes positions and strides in elements.
    fn new(sizes: Sizes, (stored, memory): (u64, u64), block: u64, count: u64, strides: (u64, u64)) -> Self {
        let is_one_run = count == 1 || strides == (block, block);
        let (block, count, strides) = if is_one_run { (block * count, 1, (0, 0)) } else { (block, count, strides) };
        Self {
            stored: stored * sizes.stored,
            memory: memory * sizes.memory,
            block,
            count,
            stored_stride: strides.0 * sizes.stored,
            memory_stride: strides.1 * sizes.memory,
        }
    }

    /// One past the last stored byte.
    pub(super) fn stored_end(&self, sizes: Sizes) -> u64 {
        self.stored + (self.count - 1) * self.stored_stride + self.block * sizes.stored
    }

    /// The stored bytes between one run and the next.
    pub(super) fn gap(&self, sizes: Sizes) -> u64 {
        self.stored_stride.saturating_sub(self.block * sizes.stored)
    }

    /// Some consecutive runs.
    pub(super) fn runs(&self, runs: Range<u64>) -> Self {
        Self {
            stored: self.stored + runs.start * self.stored_stride,
            memory: self.memory + runs.start * self.memory_stride,
            count: runs.end - runs.start,
            ..*self
        }
    }

    /// Takes in `next`, if both are single runs and it follows on both sides.
    pub(super) fn absorb(&mut self, next: &Self, sizes: Sizes) -> bool {
        let follows = self.count == 1
            && next.count == 1
            && next.stored == self.stored + self.block * sizes.stored
            && next.memory == self.memory + self.block * sizes.memory;
        self.block += if follows { next.block } else { 0 };
        follows
    }

    /// Visits the parts that lie in `window`, whose ends must not fall inside an element.
    pub(super) fn clip(&self, window: &Range<u64>, sizes: Sizes, visit: &mut impl FnMut(Self)) {
        let (run_bytes, stride) = (self.block * sizes.stored, self.stored_stride.max(1));
        // How many runs start before a position.
        let starting_before = |position: u64| position.saturating_sub(self.stored).div_ceil(stride).min(self.count);
        let mut runs = starting_before((window.start + 1).saturating_sub(run_bytes))..starting_before(window.end);
        let cut = |run: u64| {
            let run = self.runs(run..run + 1);
            let skipped = window.start.saturating_sub(run.stored) / sizes.stored;
            let kept = ((window.end - run.stored) / sizes.stored).min(run.block) - skipped;
            Self {
                stored: run.stored + skipped * sizes.stored,
                memory: run.memory + skipped * sizes.memory,
                block: kept,
                ..run
            }
        };
        if runs.is_empty() {
            return;
        }
        let (head, tail) = (cut(runs.start), cut(runs.end - 1));
        if head.block < self.block {
            visit(head);
            runs.start += 1;
        }
        let has_tail = tail.block < self.block && !runs.is_empty();
        runs.end -= u64::from(has_tail);
        if !runs.is_empty() {
            visit(self.runs(runs));
        }
        if has_tail {
            visit(tail);
        }
    }
}

/// Pairs stripes of the file's selection with the memory selection's elements of the same ordinals.
pub(super) struct Pairing<'a> {
    memory: &'a Locator,
    sizes: Sizes,
    /// Where the memory selection starts, if it is one run.
    contiguous: Option<u64>,
    /// The stripe of memory that was last used.
    cursor: Stripe,
}

impl<'a> Pairing<'a> {
    pub(super) fn new(memory: &'a Locator, sizes: Sizes) -> Self {
        Self { memory, sizes, contiguous: memory.contiguous(), cursor: Stripe::run(0, 0, 0) }
    }

    #[inline]
    pub(super) fn pair(&mut self, file: Stripe, visit: &mut impl FnMut(Move)) {
        match self.contiguous {
            Some(first) => {
                let strides = (file.stride, file.ordinal_stride);
                visit(Move::new(self.sizes, (file.offset, first + file.ordinal), file.block, file.count, strides));
            }
            None => self.pair_scattered(file, visit),
        }
    }

    fn pair_scattered(&mut self, file: Stripe, visit: &mut impl FnMut(Move)) {
        // The next element is number `within` of run `run`.
        let (mut run, mut within) = (0, 0);
        while run < file.count {
            let ordinal = file.ordinal + run * file.ordinal_stride + within;
            if ordinal.wrapping_sub(self.cursor.ordinal) >= self.cursor.elements() {
                self.cursor = self.memory.stripe_at(ordinal);
            }
            let memory = self.cursor;
            let (memory_run, memory_within) =
                ((ordinal - memory.ordinal) / memory.block, (ordinal - memory.ordinal) % memory.block);
            let at =
                (file.offset + run * file.stride + within, memory.offset + memory_run * memory.stride + memory_within);
            let (file_left, memory_left) = (file.block - within, memory.block - memory_within);
            let (file_runs, memory_runs) = (file.count - run, memory.count - memory_run);

            if within == 0 && file_left <= memory_left {
                // Whole runs of the file: either each in its own run of memory, or several in this one.
                let step = if file_runs == 1 { memory.block } else { file.ordinal_stride };
                let (count, memory_stride) = if step % memory.block == 0 {
                    let skip = step / memory.block;
                    ((memory_runs - 1) / skip + 1, skip * memory.stride)
                } else {
                    ((memory_left - file_left) / step + 1, step)
                };
                let count = count.min(file_runs);
                visit(Move::new(self.sizes, at, file.block, count, (file.stride, memory_stride)));
                run += count;
                continue;
            }
            // Whole runs of memory in this run of the file, or else what the two runs have in common.
            let block = file_left.min(memory_left);
            let count = if block == memory.block { (file_left / block).min(memory_runs) } else { 1 };
            visit(Move::new(self.sizes, at, block, count, (block, memory.stride)));
            within += block * count;
            if within == file.block {
                (run, within) = (run + 1, 0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::space::{SetOp, Slab, Space};

    const SIZES: Sizes = Sizes { stored: 2, memory: 3 };

    fn elements(each: &Move) -> impl Iterator<Item = (u64, u64)> {
        let runs = (0..each.count).map(|run| each.runs(run..run + 1));
        runs.flat_map(|run| (0..run.block).map(move |i| (run.stored + i * SIZES.stored, run.memory + i * SIZES.memory)))
    }

    #[test]
    fn clipping_keeps_exactly_the_elements_in_the_window() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let block = random.u64(1..6);
            let strides = (block + random.u64(0..4), block + random.u64(0..3));
            let whole = Move::new(SIZES, (random.u64(0..9), 5), block, random.u64(1..6), strides);
            let start = random.u64(0..30);
            let window = start * SIZES.stored..(start + random.u64(1..30)) * SIZES.stored;
            let mut clipped = Vec::new();
            whole.clip(&window, SIZES, &mut |part| clipped.extend(elements(&part)));
            assert_eq!(clipped, elements(&whole).filter(|(at, _)| window.contains(at)).collect::<Vec<_>>());
        }
    }

    #[test]
    fn pairing_matches_elements_by_ordinal() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..5000 {
            let [rows, columns] = [(); 2].map(|()| {
                let block = random.u64(1..5);
                Slab { start: random.u64(0..3), stride: block + random.u64(0..3), count: 20, block }
            });
            let along = |slab: Slab| {
                (0..slab.count * slab.block).map(move |i| slab.start + i / slab.block * slab.stride + i % slab.block)
            };
            let offsets: Vec<_> =
                along(rows).flat_map(|row| along(columns).map(move |column| row * 200 + column)).collect();
            let memory = Space::simple(&[200, 200]).unwrap().with_hyperslab(SetOp::Set, &[rows, columns]).unwrap();
            let block = random.u64(1..25);
            let (stride, ordinal_stride) = (block + random.u64(0..3), block + random.u64(0..9));
            let file = Stripe {
                offset: 7,
                block,
                stride,
                count: random.u64(1..9),
                ordinal: random.u64(0..99),
                ordinal_stride,
            };

            let mut paired = Vec::new();
            Pairing::new(&Locator::new(&memory).unwrap(), SIZES).pair(file, &mut |each| paired.extend(elements(&each)));
            let expected = (0..file.elements()).map(|i| (i / block, i % block)).map(|(run, within)| {
                let ordinal = file.ordinal + run * ordinal_stride + within;
                ((7 + run * stride + within) * SIZES.stored, offsets[ordinal as usize] * SIZES.memory)
            });
            assert_eq!(paired, expected.collect::<Vec<_>>());
        }
    }
}
