//! Recognises reads that move through a dataset, and says which tiles come next.

#![forbid(unsafe_code)]

use std::collections::VecDeque;

use super::{ChunkId, Plan};

/// How many readers of one dataset are followed.
const MOST_READERS: usize = 64;
/// How many reads are looked at together, for readers that share out one sequence.
const WINDOW: usize = 8;
/// So many equal moves in a row are no accident.
const CONVINCING_RUN: u32 = 3;

/// The tiles of one read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Footprint {
    first: u64,
    last: u64,
    /// Whether it has all the tiles in between.
    is_dense: bool,
    /// Whether it has the dataset's last tile.
    is_at_end: bool,
}

impl Footprint {
    pub(crate) fn of(plan: &Plan) -> Self {
        let (ChunkId(first), ChunkId(last)) = (plan.chunk(0), plan.chunk(plan.tiles() - 1));
        Self { first, last, is_dense: last - first + 1 == plan.tiles(), is_at_end: last + 1 == plan.grid.tiles() }
    }

    /// Whether a pass over the whole dataset in that direction would begin here.
    fn is_start_of(self, heading: Heading) -> bool {
        (heading == Heading::Forward && self.first == 0) || (heading == Heading::Backward && self.is_at_end)
    }

    /// `None` if `next` stays where this is.
    fn heading_to(self, next: Self) -> Option<Heading> {
        let are_dense = self.is_dense && next.is_dense;
        if (are_dense && self.first <= next.first && next.last <= self.last) || (!are_dense && self.first == next.first)
        {
            None
        } else if are_dense && (self.first..=self.last + 1).contains(&next.first) {
            Some(Heading::Forward)
        } else if are_dense && (self.first..=self.last + 1).contains(&(next.last + 1)) {
            Some(Heading::Backward)
        } else {
            Some(Heading::Stride(next.first.wrapping_sub(self.first).cast_signed()))
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Heading {
    /// On to the tiles that follow, however many.
    Forward,
    Backward,
    Stride(i64),
}

/// A scan that has just moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Course {
    heading: Heading,
    from: Footprint,
}

impl Course {
    /// The tiles to come after a read of `current`, in their order, in a grid of `tiles`.
    pub(crate) fn upcoming(self, current: &[ChunkId], tiles: u64) -> impl Iterator<Item = ChunkId> {
        let nth = move |place: u64| match self.heading {
            Heading::Forward => (self.from.last + 1).checked_add(place),
            Heading::Backward => self.from.first.checked_sub(place + 1),
            Heading::Stride(stride) => {
                let (steps, ChunkId(id)) = (place / current.len() as u64 + 1, current[place as usize % current.len()]);
                id.checked_add_signed(stride.checked_mul(steps.cast_signed())?)
            }
        };
        (0..).map_while(move |place| nth(place).filter(|&id| id < tiles)).map(ChunkId)
    }
}

/// A handle and a thread.
pub(crate) type ReaderId = (usize, usize);

struct Track {
    at: Footprint,
    heading: Option<Heading>,
    /// How many moves in a row have had that heading, and whether there has been any other.
    run: u32,
    has_turned: bool,
    began: Footprint,
}

impl Track {
    fn new(at: Footprint) -> Self {
        Self { at, heading: None, run: 0, has_turned: false, began: at }
    }

    /// Says whether that was a move.
    fn follow(&mut self, next: Footprint) -> bool {
        let Some(heading) = std::mem::replace(&mut self.at, next).heading_to(next) else { return false };
        let turns = self.heading.replace(heading).is_some_and(|before| before != heading);
        self.run = if turns { 1 } else { self.run.saturating_add(1) };
        self.has_turned |= turns;
        true
    }

    fn is_from_an_end(&self) -> bool {
        !self.has_turned && self.heading.is_some_and(|heading| self.began.is_start_of(heading))
    }

    /// Random reads seldom begin with neighbours, so a track that does is believed sooner.
    fn course(&self) -> Option<Course> {
        let heading = self.heading?;
        let enough = match heading {
            _ if self.is_from_an_end() => 1,
            Heading::Forward | Heading::Backward if !self.has_turned => 2,
            _ => CONVINCING_RUN,
        };
        (self.run >= enough).then_some(Course { heading, from: self.at })
    }
}

/// How a program has gone through its last dataset. One that has many files tends to treat the next in the same way.
///
/// It is used up by a dataset's first read, and renewed by its second. So each wrong guess takes a true scan before it.
#[derive(Default)]
pub(crate) struct LastScan(Option<Heading>);

/// The reads of one dataset.
#[derive(Default)]
pub(crate) struct Scans {
    /// The latest first.
    readers: VecDeque<(ReaderId, Track)>,
    /// All readers as one, and their latest moves.
    everyone: Option<Track>,
    recent: VecDeque<Footprint>,
}

impl Scans {
    pub(crate) fn observe(&mut self, reader: ReaderId, read: Footprint, last_scan: &mut LastScan) -> Option<Course> {
        let known = self.readers.iter().position(|(other, _)| *other == reader).and_then(|at| self.readers.remove(at));
        let mut track = known.map_or_else(|| Track::new(read), |(_, track)| track);
        let own = track.follow(read).then(|| track.course()).flatten();
        self.readers.truncate(MOST_READERS - 1);
        self.readers.push_front((reader, track));

        let Some(everyone) = &mut self.everyone else {
            self.everyone = Some(Track::new(read));
            let heading = last_scan.0.take().filter(|&heading| read.is_dense && read.is_start_of(heading));
            return heading.map(|heading| Course { heading, from: read });
        };
        if !everyone.follow(read) {
            return own;
        }
        last_scan.0 = everyone.heading.filter(|_| everyone.is_from_an_end());
        self.recent.truncate(WINDOW - 1);
        self.recent.push_front(read);
        everyone.course().or(own).or_else(|| self.shared_course())
    }

    /// Threads that take their work from one queue arrive slightly out of order.
    fn shared_course(&self) -> Option<Course> {
        let mut sorted: [Footprint; WINDOW] = self.recent.iter().copied().collect::<Vec<_>>().try_into().ok()?;
        let sum = |reads: &[Footprint]| reads.iter().map(|read| u128::from(read.first)).sum::<u128>();
        let is_forward = sum(&sorted[..WINDOW / 2]) > sum(&sorted[WINDOW / 2..]);
        sorted.sort_unstable_by_key(|read| read.first);
        let are_apart = sorted.windows(2).all(|pair| pair[0].last < pair[1].first);
        let from = Footprint { first: sorted[0].first, is_dense: true, ..sorted[WINDOW - 1] };
        let covered = || sorted.iter().map(|read| read.last - read.first + 1).sum::<u64>();
        let is_cluster =
            are_apart && sorted.iter().all(|read| read.is_dense) && from.last - from.first < covered() + covered() / 4;
        is_cluster.then_some(Course { heading: if is_forward { Heading::Forward } else { Heading::Backward }, from })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes each read, by its reader, in a grid of 1000 tiles. Gives the next three tiles after each.
    fn predictions(reads: impl IntoIterator<Item = (usize, Vec<u64>)>) -> Vec<Vec<u64>> {
        predictions_after(&mut LastScan::default(), reads)
    }

    fn predictions_after(
        last_scan: &mut LastScan,
        reads: impl IntoIterator<Item = (usize, Vec<u64>)>,
    ) -> Vec<Vec<u64>> {
        let mut scans = Scans::default();
        let predict = |(reader, tiles): (usize, Vec<u64>)| {
            let (first, last) = (tiles[0], tiles[tiles.len() - 1]);
            let read =
                Footprint { first, last, is_dense: last - first + 1 == tiles.len() as u64, is_at_end: last == 999 };
            let ids: Vec<_> = tiles.into_iter().map(ChunkId).collect();
            let course = scans.observe((0, reader), read, last_scan);
            course.map(|course| course.upcoming(&ids, 1000).take(3).map(|id| id.0).collect()).unwrap_or_default()
        };
        reads.into_iter().map(predict).collect()
    }

    fn after_single_tiles(tiles: &[u64]) -> Vec<u64> {
        predictions(tiles.iter().map(|&tile| (0, vec![tile]))).pop().unwrap()
    }

    #[test]
    fn one_reader_is_followed_in_any_direction() {
        let rows: [(&[u64], &[u64]); 13] = [
            (&[0], &[]),
            (&[0, 1], &[2, 3, 4]),
            (&[0, 0, 0, 1], &[2, 3, 4]),
            (&[0, 1, 1], &[]),
            (&[40, 41], &[]),
            (&[40, 41, 42], &[43, 44, 45]),
            (&[7, 40, 41, 42], &[]),
            (&[4, 3], &[]),
            (&[4, 3, 2], &[1, 0]),
            (&[999, 998], &[997, 996, 995]),
            (&[10, 20, 30], &[]),
            (&[950, 960, 970, 980], &[990]),
            (&[90, 80, 70, 60], &[50, 40, 30]),
        ];
        for (reads, expected) in rows {
            assert_eq!(after_single_tiles(reads), expected, "{reads:?}");
        }
    }

    #[test]
    fn reads_of_several_tiles_are_followed() {
        let last = |reads: &[&[u64]]| predictions(reads.iter().map(|tiles| (0, tiles.to_vec()))).pop().unwrap();
        assert_eq!(last(&[&[5, 6], &[6, 7], &[8], &[9, 10]]), [11, 12, 13]);
        assert_eq!(last(&[&[0, 100], &[1, 101], &[2, 102], &[3, 103]]), [4, 104, 5]);
    }

    #[test]
    fn interleaved_readers_are_each_followed() {
        let halves = predictions((0..4).flat_map(|step| [(1, vec![step]), (2, vec![500 + step])]));
        assert_eq!(halves[6..], [[4, 5, 6], [504, 505, 506]]);
        let one_queue =
            [0, 2, 1, 3, 5, 4, 7, 6, 8, 10].into_iter().enumerate().map(|(turn, tile)| (turn % 3, vec![tile]));
        assert_eq!(predictions(one_queue).pop().unwrap(), [11, 12, 13]);
    }

    #[test]
    fn shuffled_reads_are_hardly_ever_taken_for_a_scan() {
        let mistakes = (0..50).map(|seed| {
            let mut tiles: Vec<_> = (0..200).collect();
            fastrand::Rng::with_seed(seed).shuffle(&mut tiles);
            predictions(tiles.into_iter().map(|tile| (0, vec![tile]))).iter().filter(|next| !next.is_empty()).count()
        });
        assert!(mistakes.sum::<usize>() <= 1);
    }

    #[test]
    fn a_dataset_is_expected_to_be_scanned_like_the_last_until_one_is_not() {
        let last_scan = &mut LastScan::default();
        let mut first_prediction =
            |tiles: &[u64]| predictions_after(last_scan, tiles.iter().map(|&tile| (0, vec![tile]))).swap_remove(0);
        assert_eq!(first_prediction(&[0, 1, 2]), []);
        assert_eq!(first_prediction(&[0, 1]), [1, 2, 3]);
        assert_eq!(first_prediction(&[0]), [1, 2, 3]);
        assert_eq!(first_prediction(&[0, 1, 7]), []);
        assert_eq!(first_prediction(&[999, 998]), []);
        assert_eq!(first_prediction(&[999, 998]), [998, 997, 996]);
        assert_eq!(first_prediction(&[0, 1]), []);
        assert_eq!(first_prediction(&[500]), []);
    }
}
