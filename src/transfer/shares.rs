//! Hands out ranges of items to threads.
//!
//! Each thread has a part of its own, and helps with the others' when that is done. So each reads the file in order,
//! which the kernel's read-ahead needs, and in a loop each fills the same part of the buffer, which stays in its cache.

#![forbid(unsafe_code)]

use std::ops::{Range, RangeInclusive};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// On a cache line of its own.
#[repr(align(128))]
struct Part {
    next: AtomicU64,
    end: u64,
}

pub(super) struct Shares {
    parts: Vec<Part>,
    /// How many items a range may have.
    sizes: RangeInclusive<u64>,
    /// Nothing is handed out from here on.
    limit: AtomicU64,
}

impl Shares {
    pub(super) fn new(items: u64, threads: u64, sizes: RangeInclusive<u64>) -> Self {
        let border = |part: u64| (u128::from(items) * u128::from(part) / u128::from(threads)) as u64;
        let parts = (0..threads).map(|part| Part { next: border(part).into(), end: border(part + 1) }).collect();
        Self { parts, sizes, limit: items.into() }
    }

    /// The ranges for one thread, starting with part number `own`.
    pub(super) fn claims(&self, own: usize) -> impl Iterator<Item = Range<u64>> {
        let parts = self.parts.iter().cycle().skip(own % self.parts.len()).take(self.parts.len());
        parts.flat_map(|part| std::iter::from_fn(|| self.claim(part)))
    }

    fn claim(&self, part: &Part) -> Option<Range<u64>> {
        // Ranges shrink towards the end, so that the threads finish together.
        let end_from = |start: u64| {
            let size = (part.end - start) / if self.parts.len() == 1 { 1 } else { 2 };
            part.end.min(start + size.clamp(*self.sizes.start(), *self.sizes.end()))
        };
        let advance = |start| (start < part.end.min(self.limit.load(Relaxed))).then(|| end_from(start));
        part.next.fetch_update(Relaxed, Relaxed, advance).ok().map(|start| start..end_from(start))
    }

    /// Hands out no more ranges that start at or after `item`.
    pub(super) fn stop_at(&self, item: u64) {
        self.limit.fetch_min(item, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::Shares;

    #[test]
    fn every_item_is_handed_out_once_however_the_threads_take_turns() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let (items, threads, least) = (random.u64(0..300), random.usize(1..6), random.u64(1..9));
            let shares = Shares::new(items, threads as u64, least..=least + random.u64(0..20));
            // Some threads never turn up.
            let mut claims: Vec<_> = (0..random.usize(1..=threads)).map(|own| shares.claims(own)).collect();
            let mut seen = Vec::new();
            while !claims.is_empty() {
                let turn = random.usize(..claims.len());
                match claims[turn].next() {
                    Some(range) => seen.extend(range),
                    None => drop(claims.swap_remove(turn)),
                }
            }
            seen.sort_unstable();
            assert_eq!(seen, (0..items).collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_stop_leaves_the_earlier_items_to_be_done() {
        let shares = Shares::new(100, 4, 1..=1);
        shares.stop_at(60);
        assert_eq!(shares.claims(3).flatten().collect::<Vec<_>>(), (0..60).collect::<Vec<_>>());
    }
}
