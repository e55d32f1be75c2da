//! Every kind of selection, read and written in each layout.

use H5S_seloper_t::{H5S_SELECT_NOTB, H5S_SELECT_SET, H5S_SELECT_XOR};

use crate::support::*;

/// The chunks divide no dimension, so edge chunks take part throughout.
fn layouts() -> [Spec; 3] {
    Spec::ints(&[13, 22, 31]).with_fill_value().in_each_layout(&[4, 5, 8])
}

#[track_caller]
fn assert_match(sandbox: &Sandbox, transfers: &[Transfer]) {
    for spec in layouts() {
        sandbox.assert_reads_match(&spec, transfers);
        sandbox.assert_writes_match(&spec, transfers);
    }
}

#[track_caller]
fn assert_selections_match<const N: usize>(selections: [Selection; N]) {
    let transfers = selections.map(Transfer::of);
    let in_place = transfers.clone().map(|transfer| transfer.memory(Memory::LikeFile));
    assert_match(&Sandbox::new(), &[transfers, in_place].concat());
}

#[track_caller]
fn assert_match_by_either_route(sandbox: &Sandbox, spec: &Spec, transfers: &[Transfer]) {
    println!("{spec:?}");
    assert_reads_match_by(Route::Either, &Access::direct(), &sandbox.file_with(spec), transfers);
    for transfer in transfers {
        sandbox.assert_write_matches_by(Route::Either, &Access::direct(), spec, Before::Populated, transfer);
    }
}

#[test]
fn everything() {
    let all = || Transfer::of(Selection::All);
    let padded = Transfer::whole().in_memory(&[15, 22, 33], block(&[1, 0, 2], &[13, 22, 31]));
    assert_match(&Sandbox::new(), &[Transfer::whole(), all(), all().memory(Memory::LikeFile), padded]);
}

#[test]
fn blocks() {
    assert_selections_match([
        block(&[0, 0, 0], &[1, 1, 1]),
        block(&[12, 21, 30], &[1, 1, 1]),
        block(&[4, 5, 8], &[4, 5, 8]),
        block(&[3, 4, 7], &[6, 7, 10]),
        block(&[5, 0, 0], &[2, 22, 31]),
        block(&[0, 0, 17], &[13, 22, 1]),
    ]);
}

#[test]
fn regular_hyperslabs() {
    assert_selections_match([
        strided(&[0, 0, 0], &[2, 2, 2], &[7, 11, 16], &[1, 1, 1]),
        strided(&[1, 2, 3], &[5, 7, 9], &[2, 3, 3], &[3, 2, 5]),
        strided(&[0, 1, 0], &[3, 4, 10], &[4, 5, 3], &[3, 4, 10]),
        strided(&[0, 0, 1], &[12, 11, 29], &[2, 2, 2], &[1, 1, 1]),
    ]);
}

#[test]
fn irregular_hyperslabs() {
    let lattice = || strided(&[0, 0, 0], &[3, 3, 3], &[4, 7, 10], &[2, 2, 2]);
    assert_selections_match([
        block(&[8, 10, 20], &[5, 12, 11]).or(block(&[0, 0, 0], &[2, 3, 4])),
        block(&[2, 2, 2], &[6, 6, 6]).or(block(&[4, 4, 4], &[6, 9, 20])),
        block(&[0, 0, 0], &[13, 22, 31]).combined(H5S_SELECT_NOTB, block(&[5, 6, 9], &[1, 1, 1])),
        lattice().combined(H5S_SELECT_XOR, block(&[1, 1, 1], &[9, 9, 19])),
    ]);
}

#[test]
fn points_keep_their_order() {
    assert_selections_match([
        points(&[[7, 7, 7]]),
        points(&[[12, 21, 30], [0, 0, 0], [6, 11, 15], [0, 0, 1], [12, 21, 29]]),
        points(&[[1, 1, 6], [1, 1, 7], [1, 1, 8], [1, 1, 9], [1, 1, 5]]),
    ]);
}

#[test]
fn a_file_point_may_repeat() {
    let repeats = points(&[[1, 2, 3], [9, 9, 9], [1, 2, 3], [1, 2, 3], [9, 9, 10], [9, 9, 9]]);
    assert_match(&Sandbox::new(), &[Transfer::of(repeats)]);
}

#[test]
fn offsets_move_the_file_selection() {
    assert_selections_match([
        block(&[0, 0, 0], &[3, 4, 5]).shifted(&[10, 18, 26]),
        strided(&[6, 8, 10], &[2, 3, 4], &[3, 3, 3], &[1, 2, 3]).shifted(&[-5, 2, -10]),
        block(&[1, 1, 1], &[2, 2, 2]).or(block(&[2, 5, 0], &[4, 1, 9])).shifted(&[3, -1, 7]),
    ]);
}

#[test]
fn offsets_move_file_points() {
    let moved = [Transfer::of(points(&[[5, 6, 9], [4, 5, 8]]).shifted(&[1, 2, 3]))];
    let sandbox = Sandbox::new();
    for spec in layouts() {
        sandbox.assert_reads_match(&spec, &moved);
    }
}

#[test]
fn offsets_move_the_memory_selection() {
    let six = || Transfer::of(block(&[3, 4, 7], &[1, 2, 3]));
    let transfers = [
        six().in_memory(&[9, 9], block(&[1, 4], &[2, 3]).shifted(&[5, -3])),
        six().in_memory(&[40], strided(&[0], &[4], &[3], &[2]).shifted(&[17])),
        six().in_memory(&[20], points(&[[9], [2], [4], [3], [8], [0]]).shifted(&[6])),
    ];
    let sandbox = Sandbox::new();
    let [contiguous, chunked @ ..] = layouts();
    sandbox.assert_reads_match(&contiguous, &transfers);
    sandbox.assert_writes_match(&contiguous, &transfers);
    for spec in chunked {
        assert_match_by_either_route(&sandbox, &spec, &transfers);
    }
}

/// Where the two selections have one shape, HDF5 drops the memory dimensions that the file lacks, with their offsets.
#[test]
fn an_offset_in_a_leading_memory_dimension_is_treated_as_natively() {
    let sandbox = Sandbox::new();
    let row = [Transfer::whole().in_memory(&[3, 12], block(&[0, 0], &[1, 10]).shifted(&[2, 1]))];
    assert_match_by_either_route(&sandbox, &Spec::ints(&[10]), &row);
    let element = [Transfer::whole().in_memory(&[5], block(&[1], &[1]).shifted(&[2]))];
    assert_match_by_either_route(&sandbox, &Spec::ints(&[]), &element);
}

/// For some selections of chunks HDF5 adds the memory offset twice, so the buffers here have room for that.
#[test]
fn a_memory_offset_with_chunks_is_treated_as_natively() {
    let sandbox = Sandbox::new();
    for seed in random::seeds(60) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let shape = random::shape(rng);
        let spec = random::layout(rng, Spec::ints(&shape));
        let (selection, offset) = (random::selection(rng, &shape), vec![1; shape.len()]);
        let roomy: Vec<_> = shape.iter().map(|size| size + 2).collect();
        let count = selection.count(&shape);
        let transfers = [
            Transfer::whole().in_memory(&roomy, block(&vec![0; shape.len()], &shape).shifted(&offset)),
            Transfer::of(selection).in_memory(&[count + 6], block(&[0], &[count]).shifted(&[3])),
        ];
        assert_match_by_either_route(&sandbox, &spec, &transfers);
    }
}

#[test]
fn memory_may_have_another_rank_and_shape() {
    let sixty = || Transfer::of(block(&[2, 3, 6], &[3, 4, 5]));
    let backwards = Selection::Points((0..60).rev().map(|index| vec![index % 7, index / 7]).collect());
    let transfers = [
        sixty().in_memory(&[5, 4, 3], Selection::All),
        sixty().in_memory(&[8, 12], block(&[1, 1], &[6, 10])),
        sixty().in_memory(&[2, 4, 1, 5, 6], block(&[1, 1, 0, 1, 1], &[1, 3, 1, 4, 5])),
        sixty().in_memory(&[200], strided(&[3], &[13], &[15], &[4])),
        sixty().in_memory(&[10, 10], block(&[0, 0], &[4, 10]).or(block(&[5, 2], &[4, 5]))),
        sixty().in_memory(&[7, 9], backwards),
        Transfer::of(block(&[9, 9, 9], &[1, 1, 1])).in_memory(&[], Selection::All),
        Transfer::of(points(&[[9, 0, 9], [0, 9, 0], [3, 3, 30]])).in_memory(&[3, 3], block(&[0, 1], &[3, 1])),
    ];
    assert_match(&Sandbox::new(), &transfers);
}

#[test]
fn h5s_block_packs_the_selection() {
    let transfers = [
        Transfer::whole(),
        Transfer::of(strided(&[1, 2, 3], &[5, 7, 9], &[2, 3, 3], &[3, 2, 5])),
        Transfer::of(points(&[[12, 21, 30], [0, 0, 0]])),
    ];
    assert_match(&Sandbox::new(), &transfers.map(|transfer| transfer.memory(Memory::Block)));
}

#[test]
fn h5s_plist_takes_the_selection_from_the_transfer_list() {
    let sandbox = Sandbox::new();
    let dxpl = Id::list(*H5P_CLS_DATASET_XFER);
    let slab: [[u64; 3]; 4] = [[1, 2, 3], [5, 7, 9], [2, 3, 3], [3, 2, 5]];
    let [start, stride, count, block] = slab.each_ref().map(|values| values.as_ptr());
    h5!(H5Pset_dataset_io_hyperslab_selection(*dxpl, 3, H5S_SELECT_SET, start, stride, count, block));
    let listed = Transfer::listed_in(&dxpl, 6 * 6 * 15);
    assert_match(&sandbox, &[listed.clone().memory(Memory::Block), listed.clone().memory(Memory::LikeFile), listed]);
}

#[test]
fn an_empty_selection_moves_and_allocates_nothing() {
    let sandbox = Sandbox::new();
    let nothing = Transfer::of(Selection::None).memory(Memory::LikeFile);
    let no_blocks = Transfer::of(block(&[1, 1, 1], &[0, 2, 2])).in_memory(&[5], Selection::None);
    let route = Route::Native("empty");
    for spec in layouts() {
        assert_reads_match_by(
            route,
            &Access::direct(),
            &sandbox.file_with(&spec),
            &[nothing.clone(), no_blocks.clone()],
        );
        sandbox.assert_write_matches_by(route, &Access::direct(), &spec, Before::Empty, &nothing);
    }
}

#[test]
fn random_reads_match_native() {
    let sandbox = Sandbox::new();
    let (fixed, numeric) = (types::fixed_size(), types::numeric());
    for seed in random::seeds(400) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let converts = rng.bool();
        let datatype = if converts { rng.choice(&numeric).unwrap().1 } else { **rng.choice(&fixed).unwrap() };
        let shape = random::shape(rng);
        let spec = random::layout(rng, Spec::new(datatype, &shape));
        println!("seed {seed}: {spec:?}");

        let path = sandbox.path("random.h5");
        let access = if rng.bool() { Access::native() } else { Access::native().latest_format() };
        let fcpl = user_block(rng.choice([0, 0, 512, 4096]).unwrap());
        let dataset = access.create_with(&path, *fcpl).create_dataset(DATA, &spec);
        for _ in 0..rng.u8(1..4) {
            dataset.write_sample(&random::transfer(rng, &shape), rng.u64(..));
        }
        drop(dataset);

        let transfer = |_| {
            let memory_type = if converts { rng.choice(&numeric).unwrap().1 } else { datatype };
            let memory_type = if types::converts_directly(datatype, memory_type) { memory_type } else { datatype };
            random::transfer(rng, &shape).typed(memory_type)
        };
        assert_reads_match(&path, &(0..6).map(transfer).collect::<Vec<_>>());
    }
}

#[test]
fn random_writes_match_native() {
    let sandbox = Sandbox::new();
    let (fixed, numeric) = (types::fixed_size(), types::numeric());
    for seed in random::seeds(250) {
        println!("seed {seed}");
        let rng = &mut fastrand::Rng::with_seed(seed);
        let [stored, given] = if rng.bool() {
            [rng.choice(&numeric).unwrap().1, rng.choice(&numeric).unwrap().1]
        } else {
            [**rng.choice(&fixed).unwrap(); 2]
        };
        let given = if types::converts_directly(given, stored) { given } else { stored };
        let shape = random::shape(rng);
        let spec = random::layout(rng, Spec::new(stored, &shape));
        sandbox.assert_writes_match(&spec, &[random::transfer(rng, &shape).typed(given)]);
    }
}
