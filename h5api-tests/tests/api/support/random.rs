//! Seeded generators of datasets and selections.

use std::{env, ops::Range};

use fastrand::Rng;

use super::*;

/// The seeds of a property test. `H5API_TESTS_SEEDS=100..5000` repeats a failure or searches further.
pub fn seeds(usual: u64) -> Range<u64> {
    let Ok(range) = env::var("H5API_TESTS_SEEDS") else { return 0..usual };
    let (first, end) = range.split_once("..").expect("H5API_TESTS_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

/// From one to four dimensions, and a few thousand elements at most.
pub fn shape(rng: &mut Rng) -> Vec<u64> {
    let rank = rng.usize(1..=4);
    (0..rank).map(|_| rng.u64(1..=[3000, 70, 18, 9][rank - 1])).collect()
}

/// A layout for `spec`: mostly chunked, with any index, filters, fill value and allocation time.
pub fn layout(rng: &mut Rng, mut spec: Spec) -> Spec {
    if rng.bool() {
        spec = spec.with_fill_value();
    }
    let allocation = rng.choice([H5D_ALLOC_TIME_DEFAULT, H5D_ALLOC_TIME_EARLY, H5D_ALLOC_TIME_LATE]).unwrap();
    spec = spec.allocation(allocation);
    if rng.u8(..4) == 0 {
        // Without this, what was never written holds whatever the file held there.
        return spec.fill_time(H5D_FILL_TIME_ALLOC);
    }
    let chunk: Vec<_> = spec.shape.iter().map(|&size| rng.u64(size.div_ceil(6)..=size)).collect();
    let limits: Vec<_> =
        spec.shape.iter().map(|&size| rng.choice([size, size, 2 * size, UNLIMITED]).unwrap()).collect();
    let mut filters = [Filter::Shuffle, Filter::Deflate(rng.u32(1..=6)), Filter::Fletcher32];
    rng.shuffle(&mut filters);
    let count = if rng.bool() { 0 } else { rng.usize(1..=3) };
    spec = spec.chunked(&chunk).growing_to(&limits).filtered(&filters[..count]);
    if rng.u8(..6) == 0 { spec.with_unfiltered_edges() } else { spec }
}

pub fn slab(rng: &mut Rng, shape: &[u64]) -> Selection {
    let mut slab = Slab { start: vec![], stride: vec![], count: vec![], block: vec![] };
    for &size in shape {
        let start = if rng.bool() { 0 } else { rng.u64(..size) };
        let room = size - start;
        let block = if rng.bool() { rng.u64(1..=room.min(3)) } else { rng.u64(1..=room) };
        let stride = block + rng.u64(..4);
        let most = (room - block) / stride + 1;
        slab.start.push(start);
        slab.stride.push(stride);
        slab.count.push(if rng.bool() { most } else { rng.u64(1..=most) });
        slab.block.push(block);
    }
    Selection::Slab(slab)
}

fn distinct_points(rng: &mut Rng, shape: &[u64], count: u64) -> Selection {
    let mut indices: Vec<u64> = (0..shape.iter().product()).collect();
    rng.shuffle(&mut indices);
    let coordinates = |&index: &u64| {
        (0..shape.len()).map(|axis| index / shape[axis + 1..].iter().product::<u64>() % shape[axis]).collect()
    };
    Selection::Points(indices[..count as usize].iter().map(coordinates).collect())
}

/// Any selection of `shape` that is not empty.
pub fn selection(rng: &mut Rng, shape: &[u64]) -> Selection {
    use H5S_seloper_t::{H5S_SELECT_AND, H5S_SELECT_NOTA, H5S_SELECT_NOTB, H5S_SELECT_OR, H5S_SELECT_XOR};
    match rng.u8(..10) {
        0 => Selection::All,
        1..=4 => slab(rng, shape),
        5 | 6 => (0..rng.u8(1..4)).fold(slab(rng, shape), |so_far, _| {
            let operations = [H5S_SELECT_OR, H5S_SELECT_XOR, H5S_SELECT_AND, H5S_SELECT_NOTA, H5S_SELECT_NOTB];
            let combined = so_far.clone().combined(rng.choice(operations).unwrap(), slab(rng, shape));
            if combined.count(shape) > 0 { combined } else { so_far }
        }),
        7 | 8 => {
            let count = rng.u64(1..=shape.iter().product::<u64>().min(60));
            distinct_points(rng, shape, count)
        }
        _ => {
            let offset: Vec<_> = shape.iter().map(|&size| rng.i64(0..size as i64)).collect();
            let rest: Vec<_> = shape.iter().zip(&offset).map(|(&size, &offset)| size - offset as u64).collect();
            slab(rng, &rest).shifted(&offset)
        }
    }
}

/// Any place in memory for `count` elements.
fn memory(rng: &mut Rng, count: u64) -> Memory {
    let rows = (1..=rng.u64(1..12)).rfind(|rows| count.is_multiple_of(*rows)).unwrap();
    let (columns, split) = (count / rows, rng.u64(..count));
    match rng.u8(..8) {
        0 => Memory::LikeFile,
        1 => Memory::Block,
        2 => Memory::Selected(vec![3 * count], strided(&[1], &[3], &[count], &[1])),
        3 => Memory::Selected(vec![rows + 2, columns + 3], block(&[1, 2], &[rows, columns])),
        4 => Memory::Selected(vec![rows, 2, columns + 1], block(&[0, 1, 1], &[rows, 1, columns])),
        5 => Memory::Selected(vec![count + 5], block(&[split + 5], &[count - split]).or(block(&[0], &[split]))),
        6 if count < 500 => Memory::Selected(vec![2, count], distinct_points(rng, &[2, count], count)),
        _ => Memory::Packed,
    }
}

pub fn transfer(rng: &mut Rng, shape: &[u64]) -> Transfer {
    if rng.u8(..12) == 0 {
        return Transfer::whole();
    }
    let selection = selection(rng, shape);
    let memory = memory(rng, selection.count(shape));
    Transfer::of(selection).memory(memory)
}
