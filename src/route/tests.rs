//! The decision as a table. Each row changes one thing about a large, plain request.

use Decision::{Direct, Native};
use Direction::{Read, Write};

use super::*;

const MIB: u64 = 1 << 20;

/// Every fact of a request, as it would be found if asked for.
fn world(direction: Direction, chunks: Option<Chunks>) -> Facts {
    let touched = chunks.map_or(32, |chunks| chunks.touched);
    Facts {
        elements: MIB,
        width: 4,
        has_buffer: true,
        is_cached_box: Some(false),
        shape: Some(Shape { extent: 16 * MIB, span: MIB, rows: Some(1024) }),
        access: Some(Access { is_writable: direction == Write, is_inherited: false }),
        has_address: Some(chunks.is_none()),
        converts: Some(false),
        heap: Some(Heap::Nothing),
        is_cheap_once: Some(false),
        layout: Some(Layout {
            chunks,
            is_virtual: false,
            has_heap: false,
            bytes: 64 * MIB,
            has_descriptor: true,
            sieve_bytes: 64 << 10,
            has_own_fill: false,
            needs_storage: false,
        }),
        capacity: Some(Capacity { chosen: 4, now: 4, most: 500 }),
        import: Some(Import {
            is_copy: true,
            keeps_destination: false,
            suits_chunked_writes: true,
            has_points: false,
            has_filter_callback: false,
        }),
        coverage: Some(Coverage { finished: touched, is_repeated: false }),
        tiles: Some(touched),
        caches: Some(Caches::default()),
        has_dirty: Some(false),
        storage: Some(Storage { is_allocated: true, reaches_selection: true }),
        index: Some(Index { is_built: false, may_build: true, can_look_up: true, steps: 256, room: 256, forgone: 0 }),
        own_chunks: Some(touched),
        ..Facts::new(direction, Route::Auto)
    }
}

fn contiguous(direction: Direction) -> Facts {
    world(direction, None)
}

fn chunked(direction: Direction, are_filtered: bool) -> Facts {
    let (touched, elements_each) = (16, MIB / 16);
    let chunks = Chunks {
        touched,
        elements_each,
        are_filtered,
        can_encode: true,
        are_lossy: false,
        allocates_all: false,
        are_revisited: false,
    };
    world(direction, Some(chunks))
}

/// Decides as the connector does, learning each fact only when it is asked for. Gives the questions too.
fn run(world: &Facts) -> (Decision, Vec<Fact>) {
    let Facts { elements, width, has_buffer, precedent, follows_cache_hit, obstacle, .. } = *world;
    let known = Facts::new(world.direction, world.setting);
    let mut known = Facts { elements, width, has_buffer, precedent, follows_cache_hit, obstacle, ..known };
    let mut asked = Vec::new();
    loop {
        let fact = match decide(&known) {
            Decision::Need(fact) => fact,
            decision => return (decision, asked),
        };
        assert!(!asked.contains(&fact), "{fact:?} was asked for twice");
        asked.push(fact);
        match fact {
            Fact::CachedBox => known.is_cached_box = world.is_cached_box,
            Fact::Shape => known.shape = world.shape,
            Fact::Access => known.access = world.access,
            Fact::HasAddress => known.has_address = world.has_address,
            Fact::Converts => known.converts = world.converts,
            Fact::Heap => known.heap = world.heap,
            Fact::CheapOnce => known.is_cheap_once = world.is_cheap_once,
            Fact::Layout => known.layout = world.layout,
            Fact::Capacity => known.capacity = world.capacity,
            Fact::Import => known.import = world.import,
            Fact::Coverage => known.coverage = world.coverage,
            Fact::Plan => known.tiles = world.tiles,
            Fact::Caches => known.caches = world.caches,
            Fact::HasDirty => known.has_dirty = world.has_dirty,
            Fact::Storage => known.storage = world.storage,
            Fact::Index => known.index = world.index,
            Fact::Locations(_) => known.is_located = true,
            Fact::Destinations(_) | Fact::LossyDestinations => known.own_chunks = world.own_chunks,
        }
    }
}

type Change = fn(&mut Facts);

fn changed(world: &Facts, changes: &[Change]) -> Facts {
    let mut world = world.clone();
    for change in changes {
        change(&mut world);
    }
    world
}

#[track_caller]
fn assert_table(world: &Facts, rows: &[(&[Change], Decision)]) {
    for (row, (changes, expected)) in rows.iter().enumerate() {
        assert_eq!(run(&changed(world, changes)).0, *expected, "row {row}");
    }
}

fn the<T>(fact: &mut Option<T>) -> &mut T {
    fact.as_mut().unwrap()
}

fn chunks(facts: &mut Facts) -> &mut Chunks {
    the(&mut the(&mut facts.layout).chunks)
}

const FORCED: Change = |facts| facts.setting = Route::Direct;
const WRITABLE: Change = |facts| the(&mut facts.access).is_writable = true;
const INHERITED: Change = |facts| facts.access = Some(Access { is_writable: true, is_inherited: true });
const DIRTY: Change = |facts| facts.has_dirty = Some(true);
const TINY: Change = |facts| (facts.elements, the(&mut facts.shape).span) = (64, 64);
const SMALL: Change = |facts| (facts.elements, the(&mut facts.shape).span) = (40_000, 40_000);
const WHOLE: Change = |facts| the(&mut facts.shape).extent = MIB;
const CONVERTS: Change = |facts| (facts.converts, the(&mut facts.import).is_copy) = (Some(true), false);
const UNALLOCATED: Change = |facts| facts.storage = Some(Storage { is_allocated: false, reaches_selection: false });
const OWN_FILL: Change = |facts| the(&mut facts.layout).has_own_fill = true;
const IN_WINDOW: Change = |facts| the(&mut facts.caches).window_overlaps = true;
const ROOMY: Change = |facts| facts.capacity = Some(Capacity { chosen: 64, now: 64, most: 500 });
const REVISITED: Change = |facts| chunks(facts).are_revisited = true;
const ALL_HELD: Change = |facts| the(&mut facts.caches).held_chunks = 16;
const UNFINISHED: Change = |facts| the(&mut facts.coverage).finished = 0;
const REPEATED: Change = |facts| the(&mut facts.coverage).is_repeated = true;
const LATE: Change = |facts| chunks(facts).allocates_all = true;
const NO_LOOKUP: Change = |facts| the(&mut facts.index).can_look_up = false;
const HUGE_INDEX: Change = |facts| (the(&mut facts.index).steps, the(&mut facts.index).room) = (1 << 20, 1 << 20);
const NO_OWN_CHUNKS: Change = |facts| facts.own_chunks = Some(0);

#[test]
fn any_request() {
    for world in [contiguous(Read), contiguous(Write), chunked(Read, true), chunked(Write, false)] {
        assert_table(
            &world,
            &[
                (&[|facts| facts.setting = Route::Native], Native(Reason::Setting)),
                (&[|facts| facts.width = 0], Native(Reason::Invalid)),
                (&[|facts| facts.has_buffer = false], Native(Reason::Invalid)),
                (&[|facts| facts.elements = 0], Native(Reason::Empty)),
                (&[|facts| facts.obstacle = Some(Reason::Virtual), FORCED], Native(Reason::Virtual)),
                (&[|facts| facts.precedent = Some(Reason::PartialChunk)], Native(Reason::PartialChunk)),
                (&[TINY, |facts| the(&mut facts.shape).extent = 1000], Native(Reason::Small)),
            ],
        );
    }
}

#[test]
fn contiguous_reads() {
    let direct = Direct(Strategy::ReadContiguous);
    assert_table(
        &contiguous(Read),
        &[
            (&[], direct),
            (&[TINY], Native(Reason::Small)),
            (&[TINY, FORCED], direct),
            (&[SMALL], Native(Reason::Small)),
            (&[SMALL, CONVERTS], direct),
            (&[WRITABLE, DIRTY, IN_WINDOW], direct),
            (&[TINY, INHERITED], Native(Reason::Small)),
            (&[TINY, INHERITED, DIRTY], direct),
            (&[UNALLOCATED], direct),
            (&[UNALLOCATED, CONVERTS], Native(Reason::Unallocated)),
            (&[UNALLOCATED, |facts| the(&mut facts.layout).needs_storage = true], Native(Reason::Unallocated)),
        ],
    );
}

#[test]
fn contiguous_writes() {
    const FITS_SIEVE: Change = |facts| the(&mut facts.layout).sieve_bytes = 64 * MIB;
    const LARGE_SIEVE: Change = |facts| the(&mut facts.layout).sieve_bytes = 2 * MIB;
    let (direct, allocate) = (Direct(Strategy::WriteContiguous), Direct(Strategy::Allocate));
    assert_table(
        &contiguous(Write),
        &[
            (&[], direct),
            (&[|facts| the(&mut facts.access).is_writable = false], Native(Reason::Invalid)),
            (&[IN_WINDOW, DIRTY], direct),
            (&[FITS_SIEVE], direct),
            (&[FITS_SIEVE, IN_WINDOW, FORCED], Native(Reason::NativeCache)),
            (&[FITS_SIEVE, UNALLOCATED], Native(Reason::NativeCache)),
            (&[LARGE_SIEVE, IN_WINDOW], Native(Reason::NativeCache)),
            (&[LARGE_SIEVE, IN_WINDOW, FORCED], direct),
            (&[UNALLOCATED], allocate),
            (&[UNALLOCATED, OWN_FILL], allocate),
            (&[UNALLOCATED, OWN_FILL, WHOLE], Native(Reason::Unallocated)),
            (&[UNALLOCATED, OWN_FILL, WHOLE, FORCED], allocate),
            (
                &[UNALLOCATED, OWN_FILL, WHOLE, FORCED, |facts| the(&mut facts.import).has_points = true],
                Native(Reason::Unallocated),
            ),
        ],
    );
}

#[test]
fn chunked_reads() {
    const HIT: Change = |facts| (facts.follows_cache_hit, facts.is_cached_box) = (true, Some(true));
    let direct = Direct(Strategy::ReadChunks);
    assert_table(
        &chunked(Read, true),
        &[
            (&[], direct),
            (&[TINY], direct),
            (&[TINY, |facts| facts.is_cheap_once = Some(true)], Native(Reason::Small)),
            (&[TINY, HIT], Direct(Strategy::CopyCachedBox)),
            (&[HIT], direct),
            (&[ROOMY, REVISITED], direct),
            (&[ROOMY, REVISITED, WRITABLE], Native(Reason::NativeCache)),
            (&[REVISITED, WRITABLE, DIRTY], direct),
            (&[ROOMY, REVISITED, INHERITED, DIRTY], direct),
            (&[ALL_HELD], Native(Reason::NativeCache)),
            (&[ALL_HELD, FORCED], direct),
            (&[UNALLOCATED, CONVERTS], Native(Reason::Unallocated)),
            (&[HUGE_INDEX], direct),
            (&[HUGE_INDEX, NO_LOOKUP], Native(Reason::IndexCost)),
            (&[HUGE_INDEX, NO_LOOKUP, FORCED], direct),
        ],
    );
    assert_table(
        &chunked(Read, false),
        &[
            (&[], direct),
            (&[SMALL], direct),
            (&[SMALL, |facts| chunks(facts).touched = 2], Native(Reason::Small)),
            (&[SMALL, ROOMY, REVISITED], Native(Reason::NativeCache)),
        ],
    );
}

#[test]
fn chunked_writes() {
    let (direct, enlarge) = (Direct(Strategy::WriteChunks), Direct(Strategy::EnlargeCache(16)));
    assert_table(
        &chunked(Write, true),
        &[
            (&[], direct),
            (&[|facts| the(&mut facts.layout).has_descriptor = false], Native(Reason::Driver)),
            (&[|facts| the(&mut facts.import).suits_chunked_writes = false], Native(Reason::Conversion)),
            (&[|facts| the(&mut facts.import).has_filter_callback = true], Native(Reason::Filter)),
            (&[|facts| chunks(facts).can_encode = false], Native(Reason::Filter)),
            (&[TINY], direct),
            (&[TINY, |facts| chunks(facts).elements_each = 64], Native(Reason::Small)),
            (&[UNFINISHED], direct),
            (&[UNFINISHED, ROOMY], Native(Reason::PartialChunk)),
            (&[UNFINISHED, ROOMY, FORCED], direct),
            (&[UNFINISHED, ROOMY, FORCED, REPEATED], Native(Reason::PartialChunk)),
            (&[UNFINISHED, REPEATED], enlarge),
            (&[UNFINISHED, UNALLOCATED], enlarge),
            (&[UNFINISHED, REPEATED, |facts| the(&mut facts.capacity).most = 15], direct),
            (&[NO_OWN_CHUNKS], Native(Reason::NativeCache)),
            (&[UNALLOCATED], direct),
            (&[UNALLOCATED, LATE, WHOLE], Direct(Strategy::Allocate)),
        ],
    );
    assert_table(
        &chunked(Write, false),
        &[
            (&[], direct),
            (&[SMALL], Native(Reason::Small)),
            (&[UNFINISHED], direct),
            (&[UNFINISHED, NO_OWN_CHUNKS], Native(Reason::PartialChunk)),
            (&[UNALLOCATED, LATE], Direct(Strategy::Allocate)),
            (&[UNALLOCATED, LATE, WHOLE], Native(Reason::Unallocated)),
        ],
    );
}

#[test]
fn the_index_is_built_once_it_has_paid_for_itself_and_never_over_dirty_chunks() {
    let rows: [(&[Change], Locator); 8] = [
        (&[|facts| facts.tiles = Some(256), DIRTY], Locator::Lookups),
        (&[], Locator::Lookups),
        (&[|facts| facts.tiles = Some(256)], Locator::Index),
        (&[|facts| the(&mut facts.index).forgone = 30_000], Locator::Index),
        (&[HUGE_INDEX, |facts| the(&mut facts.index).is_built = true], Locator::Index),
        (&[NO_LOOKUP], Locator::Index),
        (&[|facts| facts.tiles = Some(256), |facts| the(&mut facts.index).may_build = false], Locator::Lookups),
        (&[|facts| facts.tiles = Some(1 << 20), |facts| the(&mut facts.index).steps = 1 << 20], Locator::Lookups),
    ];
    for (row, (changes, expected)) in rows.into_iter().enumerate() {
        let (_, asked) = run(&changed(&chunked(Read, true), changes));
        assert_eq!(asked.last(), Some(&Fact::Locations(expected)), "row {row}");
    }
}

#[test]
fn a_small_request_is_turned_away_after_the_cheapest_questions() {
    assert_eq!(run(&changed(&contiguous(Read), &[TINY])).1, [Fact::Shape, Fact::Access, Fact::HasAddress]);
    assert_eq!(run(&changed(&contiguous(Read), &[|facts| facts.precedent = Some(Reason::Small)])).1, []);
    let (_, asked) = run(&changed(&chunked(Write, true), &[UNFINISHED, ROOMY]));
    assert!(!asked.contains(&Fact::Plan) && !asked.iter().any(|fact| fact.is_volatile()), "{asked:?}");
}

#[test]
fn where_each_chunk_goes() {
    use Destination::{InPlace, NativeCache, Store, StoreUnlessDeclined};
    let filtered = WritePolicy { is_filtered: true, leaves_unfinished: true, native_capacity: 4, is_enlarged: false };
    let (plain, enlarged) =
        (WritePolicy { is_filtered: false, ..filtered }, WritePolicy { is_enlarged: true, ..filtered });
    let new = Chunk { is_finished: true, is_replaced: true, ..Chunk::default() };
    let (last, early) = (Chunk { is_stored: true, later: 3, ..new }, Chunk { is_stored: true, later: 4, ..new });
    let partial = Chunk { is_finished: false, is_replaced: false, ..new };
    let rows = [
        (filtered, new, StoreUnlessDeclined),
        (filtered, Chunk { is_likely_declined: true, ..new }, NativeCache),
        (filtered, Chunk { is_likely_declined: true, later: 4, ..new }, Store),
        (filtered, Chunk { is_held: true, is_replaced: false, ..new }, StoreUnlessDeclined),
        (filtered, partial, NativeCache),
        (WritePolicy { leaves_unfinished: false, ..filtered }, partial, StoreUnlessDeclined),
        (filtered, last, NativeCache),
        (WritePolicy { native_capacity: 0, ..filtered }, Chunk { later: 0, ..last }, Store),
        (filtered, early, Store),
        (filtered, Chunk { is_held: true, ..early }, NativeCache),
        (enlarged, Chunk { is_held: true, ..early }, Store),
        (filtered, Chunk { is_replaced: false, later_partial: 3, ..early }, NativeCache),
        (filtered, Chunk { is_replaced: false, later_partial: 4, ..early }, Store),
        (filtered, Chunk { may_take_flushed_space: true, ..new }, NativeCache),
        (plain, Chunk { may_take_flushed_space: true, ..new }, NativeCache),
        (plain, new, Store),
        (plain, partial, NativeCache),
        (plain, Chunk { is_stored: true, is_in_file: true, ..partial }, InPlace),
        (plain, Chunk { is_stored: true, is_in_file: true, is_held: true, ..partial }, NativeCache),
        (plain, Chunk { is_in_file: true, is_held: true, ..last }, Store),
        (plain, last, Store),
        (plain, Chunk { is_replaced: false, ..last }, NativeCache),
    ];
    for (row, (policy, chunk, expected)) in rows.into_iter().enumerate() {
        assert_eq!(policy.destination(chunk), expected, "row {row}");
    }
}

#[test]
fn virtual_datasets_are_read_through_their_sources() {
    const VIRTUAL: Change = |facts| (facts.has_address, the(&mut facts.layout).is_virtual) = (Some(false), true);
    let sources = Direct(Strategy::ReadSources);
    assert_table(
        &contiguous(Read),
        &[(&[VIRTUAL], sources), (&[VIRTUAL, TINY], sources), (&[VIRTUAL, WRITABLE], sources)],
    );
    assert_table(
        &contiguous(Write),
        &[(&[VIRTUAL], Native(Reason::Virtual)), (&[VIRTUAL, FORCED], Native(Reason::Virtual))],
    );
}

#[test]
fn variable_length_data_is_weighed_by_its_elements() {
    const HEAP: Change =
        |facts| (facts.width, facts.heap, the(&mut facts.layout).has_heap) = (8, Some(Heap::Neighbours), true);
    const HUNDREDS: Change = |facts| (facts.elements, the(&mut facts.shape).span) = (500, 500);
    let small = Native(Reason::Small);
    let rows: [(&[Change], _); 3] =
        [(&[HUNDREDS], small), (&[HEAP, HUNDREDS], Direct(Strategy::ReadContiguous)), (&[HEAP, TINY], small)];
    assert_table(&contiguous(Read), &rows);
    let scattered = changed(&contiguous(Read), &[HEAP, |facts| facts.heap = Some(Heap::Scattered)]);
    assert_table(
        &scattered,
        &[(&[HUNDREDS], Native(Reason::NativeCache)), (&[WHOLE], Direct(Strategy::ReadContiguous))],
    );
    assert_table(&chunked(Read, true), &[(&[HEAP], Direct(Strategy::ReadChunks)), (&[HEAP, TINY], small)]);
}

#[test]
fn lossy_chunks_are_stored_only_where_hdf5_would_not_keep_them() {
    const LOSSY: Change = |facts| chunks(facts).are_lossy = true;
    let native = Native(Reason::Filter);
    assert_table(
        &chunked(Read, true),
        &[(&[LOSSY], Direct(Strategy::ReadChunks)), (&[LOSSY, WRITABLE, FORCED], native)],
    );
    let rows: [(&[Change], _); 3] = [
        (&[LOSSY], Direct(Strategy::WriteChunks)),
        (&[LOSSY, ROOMY, FORCED], native),
        (&[LOSSY, FORCED, |facts| facts.own_chunks = Some(0)], native),
    ];
    assert_table(&chunked(Write, true), &rows);

    let every_third: Vec<_> = (1..=30).map(|place| place % 3 == 0).collect();
    assert_eq!([0, 2, 20].map(|capacity| lossy_chunks_to_store(&[false; 30], capacity)), [30, 26, 0]);
    assert_eq!([0, 2, 5].map(|capacity| lossy_chunks_to_store(&every_third, capacity)), [30, 16, 0]);
}
