//! The `space` module against the host's H5S calls: each operation is done on both, and the results compared.

use std::ops::{Range, RangeInclusive};

use fastrand::Rng;
use h5bypass_vol::space::{ExtentKind, PointOp, SelectionKind, SetOp, Slab, Space, UNLIMITED};

use crate::support::*;

const SET_OPS: [(SetOp, H5S_seloper_t); 6] = [
    (SetOp::Set, H5S_SELECT_SET),
    (SetOp::Or, H5S_SELECT_OR),
    (SetOp::And, H5S_SELECT_AND),
    (SetOp::Xor, H5S_SELECT_XOR),
    (SetOp::NotB, H5S_SELECT_NOTB),
    (SetOp::NotA, H5S_SELECT_NOTA),
];

const POINT_OPS: [(PointOp, H5S_seloper_t); 3] =
    [(PointOp::Set, H5S_SELECT_SET), (PointOp::Append, H5S_SELECT_APPEND), (PointOp::Prepend, H5S_SELECT_PREPEND)];

fn for_seeds(seeds: u64, check: impl Fn(&mut Rng)) {
    silence_errors();
    for seed in 0..seeds {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(&mut Rng::with_seed(seed))));
        assert!(outcome.is_ok(), "failed with seed {seed}");
    }
}

fn random_dims(rng: &mut Rng) -> Vec<u64> {
    let rank = rng.usize(1..=4);
    (0..rank).map(|_| rng.u64(1..=[80, 16, 8, 5][rank - 1])).collect()
}

fn random_slabs(rng: &mut Rng, dims: &[u64]) -> Vec<Slab> {
    let random_slab = |&size: &u64| {
        let start = rng.u64(..size).min(rng.u64(..size));
        let longest = if rng.bool() { 2 } else { size };
        let block = rng.u64(1..=longest.min(size - start));
        let stride = block + rng.u64(..4);
        Slab { start, stride, count: rng.u64(1..=(size - start - block) / stride + 1), block }
    };
    dims.iter().map(random_slab).collect()
}

fn random_points(rng: &mut Rng, dims: &[u64]) -> Vec<u64> {
    dims.repeat(rng.usize(1..9)).into_iter().map(|size| rng.u64(..size)).collect()
}

fn random_shift(rng: &mut Rng, rank: usize) -> Vec<i64> {
    (0..rank).map(|_| rng.i64(-2..=2) * rng.i64(0..=1)).collect()
}

fn columns(slabs: &[Slab]) -> [Vec<u64>; 4] {
    [0, 1, 2, 3].map(|field| slabs.iter().map(|s| [s.start, s.stride, s.count, s.block][field]).collect())
}

/// One batch from the host's iterator, over elements of one byte.
fn host_batch(iterator: &Id, max_runs: usize, max_elements: usize) -> Vec<Range<u64>> {
    let (mut starts, mut lens, mut runs, mut elements) = (vec![0; max_runs], vec![0; max_runs], 0, 0);
    let (starts_out, lens_out) = (starts.as_mut_ptr(), lens.as_mut_ptr());
    h5!(H5Ssel_iter_get_seq_list(
        iterator.0,
        max_runs,
        max_elements,
        &raw mut runs,
        &raw mut elements,
        starts_out,
        lens_out
    ));
    starts.into_iter().zip(lens).take(runs).map(|(start, len)| start..start + len as u64).collect()
}

fn host_decode(space: &Space) -> Id {
    let bytes = space.encode();
    Id(h5!(H5Sdecode(bytes.as_ptr().cast())))
}

fn offsets(runs: impl IntoIterator<Item = Range<u64>>) -> Vec<u64> {
    runs.into_iter().flatten().collect()
}

/// The same dataspace, here and in the host.
struct Twin {
    ours: Space,
    host: Id,
}

impl Twin {
    fn simple(dims: &[u64]) -> Self {
        let host = Id(h5!(H5Screate_simple(dims.len() as c_int, dims.as_ptr(), null())));
        Self { ours: Space::simple(dims).unwrap(), host }
    }

    fn regular(dims: &[u64], slabs: &[Slab]) -> Self {
        let mut twin = Self::simple(dims);
        twin.select_hyperslab(SET_OPS[0], slabs);
        twin
    }

    fn hyperslab(rng: &mut Rng, dims: &[u64]) -> Self {
        let mut twin = Self::regular(dims, &random_slabs(rng, dims));
        for _ in 0..rng.usize(..4) {
            twin.select_hyperslab(SET_OPS[rng.usize(1..6)], &random_slabs(rng, dims));
        }
        twin
    }

    /// A valid selection of any kind.
    fn random(rng: &mut Rng, dims: &[u64]) -> Self {
        let mut twin = Self::simple(dims);
        match rng.u8(..8) {
            0 => {}
            1 | 2 => twin.select_points(POINT_OPS[0], &random_points(rng, dims)),
            _ => return Self::hyperslab(rng, dims),
        }
        twin
    }

    fn copy(&self) -> Self {
        Self { ours: self.ours.clone(), host: Id(h5!(H5Scopy(*self.host))) }
    }

    /// Takes on the result of an operation, which must have succeeded on both sides or on neither.
    #[track_caller]
    fn step(&mut self, ours: h5bypass_vol::space::Result<Space>, host: &H5Result<herr_t>) {
        assert_eq!(ours.is_ok(), host.is_ok(), "{ours:?} against {host:?}");
        if let Ok(space) = ours {
            self.ours = space;
        }
    }

    fn select_hyperslab(&mut self, (op, host_op): (SetOp, H5S_seloper_t), slabs: &[Slab]) {
        let columns = columns(slabs);
        let [start, stride, count, block] = columns.each_ref().map(Vec::as_ptr);
        let host = try_h5!(H5Sselect_hyperslab(*self.host, host_op, start, stride, count, block));
        self.step(self.ours.with_hyperslab(op, slabs), &host);
        if op == SetOp::Or {
            self.repair_union();
        }
    }

    /// If one strided operand of a union lies inside the other, the host may keep slabs that stop at the end of the
    /// inner one and contradict its own count. Only that count can be compared; the host then gets a fresh start.
    fn repair_union(&mut self) {
        let selected = h5!(H5Sget_select_npoints(*self.host)) as u64;
        assert_eq!(self.ours.selected(), selected);
        if self.host_slabs().is_some_and(|slabs| slabs.iter().map(|s| s.count * s.block).product::<u64>() < selected) {
            self.host = host_decode(&self.ours);
            self.set_offset(self.ours.clone().offset());
        }
    }

    fn select_points(&mut self, (op, host_op): (PointOp, H5S_seloper_t), points: &[u64]) {
        let host = try_h5!(H5Sselect_elements(*self.host, host_op, points.len() / self.ours.rank(), points.as_ptr()));
        self.step(self.ours.with_points(op, points), &host);
    }

    fn set_offset(&mut self, offset: &[i64]) {
        self.step(self.ours.with_offset(offset), &try_h5!(H5Soffset_simple(*self.host, offset.as_ptr())));
    }

    fn is(&self, kind: SelectionKind) -> bool {
        self.ours.selection_kind() == kind
    }

    fn host_bounds(&self) -> Option<Vec<RangeInclusive<u64>>> {
        let (mut low, mut high) = (vec![0; self.ours.rank()], vec![0; self.ours.rank()]);
        try_h5!(H5Sget_select_bounds(*self.host, low.as_mut_ptr(), high.as_mut_ptr())).ok()?;
        Some(low.into_iter().zip(high).map(|(low, high)| low..=high).collect())
    }

    fn host_slabs(&self) -> Option<Vec<Slab>> {
        if !self.is(SelectionKind::Hyperslab) || h5!(H5Sis_regular_hyperslab(*self.host)) == 0 {
            return None;
        }
        let mut columns = [(); 4].map(|()| vec![0; self.ours.rank()]);
        let [start, stride, count, block] = columns.each_mut().map(Vec::as_mut_ptr);
        h5!(H5Sget_regular_hyperslab(*self.host, start, stride, count, block));
        let [start, stride, count, block] = columns;
        let slab = |i| Slab { start: start[i], stride: stride[i], count: count[i], block: block[i] };
        Some((0..self.ours.rank()).map(slab).collect())
    }

    fn assert_same(&self) {
        self.assert_same_extent();
        self.assert_same_selection();
        if self.is(SelectionKind::Hyperslab) {
            self.assert_same_hyperslab();
        }
    }

    fn assert_same_extent(&self) {
        let (ours, host) = (&self.ours, *self.host);
        let class = match ours.extent_kind() {
            ExtentKind::Null => H5S_NULL,
            ExtentKind::Scalar => H5S_SCALAR,
            ExtentKind::Simple => H5S_SIMPLE,
        };
        assert_eq!(class, unsafe { H5Sget_simple_extent_type(host) });
        assert_eq!(ours.rank(), h5!(H5Sget_simple_extent_ndims(host)) as usize);
        assert_eq!(ours.elements(), h5!(H5Sget_simple_extent_npoints(host)) as u64);
        let (mut dims, mut maxima) = (vec![0; ours.rank()], vec![0; ours.rank()]);
        h5!(H5Sget_simple_extent_dims(host, dims.as_mut_ptr(), maxima.as_mut_ptr()));
        assert_eq!((ours.dims(), ours.maxima()), (&dims[..], &maxima[..]));
    }

    fn assert_same_selection(&self) {
        let (ours, host) = (&self.ours, *self.host);
        assert_eq!(ours.selected(), h5!(H5Sget_select_npoints(host)) as u64);
        let kind = match ours.selection_kind() {
            SelectionKind::None => H5S_SEL_NONE,
            SelectionKind::Points => H5S_SEL_POINTS,
            SelectionKind::Hyperslab => H5S_SEL_HYPERSLABS,
            SelectionKind::All => H5S_SEL_ALL,
        };
        assert_eq!(kind, unsafe { H5Sget_select_type(host) });
        if ours.selected() == 0 {
            return;
        }
        let bounds = self.host_bounds();
        assert_eq!(ours.bounds().ok(), bounds);
        // The host lets a point lie one past the end of an axis.
        let at_end =
            bounds.is_some_and(|bounds| bounds.iter().zip(ours.dims()).any(|(range, size)| range.end() == size));
        let host_valid = h5!(H5Sselect_valid(host)) > 0 && !(at_end && kind == H5S_SEL_POINTS);
        assert_eq!(ours.is_valid(), host_valid);
        if host_valid {
            let (iterator, total) = (Id(h5!(H5Ssel_iter_create(host, 1, 0))), ours.selected() as usize);
            assert_eq!(offsets(ours.runs().unwrap()), offsets(host_batch(&iterator, total, total)));
        }
        if let Ok(points) = ours.points() {
            let count = h5!(H5Sget_select_elem_npoints(host)) as u64;
            let mut list = vec![0; count as usize * ours.rank()];
            h5!(H5Sget_select_elem_pointlist(host, 0, count, list.as_mut_ptr()));
            assert!(points.flatten().eq(&list));
        }
    }

    /// The host's blocks and slabs depend on how it got them, so they are compared as sets.
    fn assert_same_hyperslab(&self) {
        let (ours, host) = (&self.ours, *self.host);
        let count = h5!(H5Sget_select_hyper_nblocks(host)) as u64;
        let mut corners = vec![0; 2 * count as usize * ours.rank()];
        h5!(H5Sget_select_hyper_blocklist(host, 0, count, corners.as_mut_ptr()));
        assert_eq!(&ours.with_blocks(&corners).unwrap(), ours);
        assert!(ours.block_count().unwrap() <= count);
        if let Some(slabs) = self.host_slabs() {
            assert_eq!(&ours.with_hyperslab(SetOp::Set, &slabs).unwrap(), ours);
            assert_eq!(&ours.with_hyperslab(SetOp::Set, &ours.regular_hyperslab().unwrap()).unwrap(), ours);
        }
    }

    fn host_encoding(&self, fapl: hid_t) -> Vec<u8> {
        let mut len = 0;
        h5!(H5Sencode2(*self.host, null_mut(), &raw mut len, fapl));
        let mut bytes = vec![0u8; len];
        h5!(H5Sencode2(*self.host, bytes.as_mut_ptr().cast(), &raw mut len, fapl));
        bytes
    }
}

fn without_axes() -> [Twin; 2] {
    [(Space::null(), H5S_NULL), (Space::scalar(), H5S_SCALAR)]
        .map(|(ours, class)| Twin { ours, host: Id(h5!(H5Screate(class))) })
}

#[test]
fn sequences_of_selections_and_offsets_agree() {
    for_seeds(1500, |rng| {
        let dims = random_dims(rng);
        let mut twin = Twin::simple(&dims);
        for _ in 0..8 {
            match rng.u8(..16) {
                0 => twin.step(Ok(twin.ours.with_all()), &try_h5!(H5Sselect_all(*twin.host))),
                1 => twin.step(Ok(twin.ours.with_none()), &try_h5!(H5Sselect_none(*twin.host))),
                2 | 3 => twin.select_points(POINT_OPS[rng.usize(..3)], &random_points(rng, &dims)),
                4 => twin.set_offset(&random_shift(rng, dims.len())),
                choice => {
                    let mut slabs = random_slabs(rng, &dims);
                    let slab = &mut slabs[rng.usize(..dims.len())];
                    match choice {
                        5 => slab.count = 0,
                        6 => slab.stride = 1,
                        7 => slab.start += 3,
                        _ => {}
                    }
                    twin.select_hyperslab(SET_OPS[rng.usize(..6)], &slabs);
                }
            }
            twin.assert_same();
        }
    });
}

#[test]
fn combined_selections_agree() {
    for_seeds(1000, |rng| {
        let dims = random_dims(rng);
        let (a, b) = (Twin::random(rng, &dims), Twin::hyperslab(rng, &dims));
        let (op, host_op) = SET_OPS[rng.usize(1..6)];
        let mut modified = a.copy();
        modified.step(a.ours.combine(op, &b.ours), &try_h5!(H5Smodify_select(*modified.host, host_op, *b.host)));
        let mut results = vec![modified];
        // On 1.14, `H5Scombine_select` crashes if the result is empty.
        if let Some(ours) = a.ours.combine(op, &b.ours).ok().filter(|ours| ours.selected() > 0) {
            results.push(Twin { ours, host: Id(h5!(H5Scombine_select(*a.host, host_op, *b.host))) });

            // `H5Scombine_hyperslab` needs the span tree of `a`, which the call above has made the host build.
            let slabs = random_slabs(rng, &dims);
            let columns = columns(&slabs);
            let [start, stride, count, block] = columns.each_ref().map(Vec::as_ptr);
            let host = Id(h5!(H5Scombine_hyperslab(*a.host, host_op, start, stride, count, block)));
            results.push(Twin { ours: a.ours.with_hyperslab(op, &slabs).unwrap(), host });
        }
        for mut twin in results {
            twin.repair_union();
            twin.assert_same();
        }
    });
}

#[test]
fn regular_hyperslab_lists_the_same_blocks() {
    for_seeds(300, |rng| {
        let dims = random_dims(rng);
        let slabs: Vec<_> = random_slabs(rng, &dims).into_iter().map(|s| Slab { stride: s.stride + 1, ..s }).collect();
        let Twin { ours, host } = Twin::regular(&dims, &slabs);
        assert_eq!(ours.regular_hyperslab().is_some(), h5!(H5Sis_regular_hyperslab(*host)) > 0);
        let count = h5!(H5Sget_select_hyper_nblocks(*host)) as u64;
        assert_eq!(ours.block_count(), Ok(count));
        let mut corners = vec![0; 2 * count as usize * dims.len()];
        h5!(H5Sget_select_hyper_blocklist(*host, 0, count, corners.as_mut_ptr()));
        assert!(ours.blocks().unwrap().flatten().eq(corners));
    });
}

#[test]
fn iterators_give_the_same_batches() {
    for_seeds(600, |rng| {
        let dims = random_dims(rng);
        let twin = Twin::random(rng, &dims);
        let sorted = rng.bool();
        let iterator = Id(h5!(H5Ssel_iter_create(*twin.host, 1, u32::from(sorted) * H5S_SEL_ITER_GET_SEQ_LIST_SORTED)));
        let mut runs = twin.ours.runs().unwrap();
        for _ in 0..2 {
            while runs.remaining() > 0 {
                // The host does not join all runs that touch, so only the limit on elements cuts both alike.
                let most = rng.usize(1..40);
                let ours =
                    if sorted { runs.next_sorted_batch(64, most as u64) } else { runs.next_batch(64, most as u64) };
                assert_eq!(offsets(ours), offsets(host_batch(&iterator, 64, most)));
            }
            assert_eq!(host_batch(&iterator, 64, 64), []);
            runs.reset();
            h5!(H5Ssel_iter_reset(*iterator, *twin.host));
        }
    });
}

#[test]
fn extent_changes_agree() {
    for_seeds(500, |rng| {
        let dims = random_dims(rng);
        let mut twin = Twin::random(rng, &dims);
        twin.set_offset(&random_shift(rng, dims.len()));
        let mut resized = twin.copy();
        let new_dims: Vec<_> = dims.iter().map(|size| size + rng.u64(..3) - 1).collect();
        let maxima: Vec<_> = new_dims.iter().map(|&size| [size, size + 5, UNLIMITED, 3][rng.usize(..4)]).collect();
        let host =
            try_h5!(H5Sset_extent_simple(*resized.host, dims.len() as c_int, new_dims.as_ptr(), maxima.as_ptr()));
        resized.step(twin.ours.with_extent(&new_dims, &maxima), &host);
        resized.assert_same();
        assert_eq!(twin.ours.same_extent(&resized.ours), h5!(H5Sextent_equal(*twin.host, *resized.host)) > 0);

        twin.step(Ok(twin.ours.with_extent_of(&resized.ours)), &try_h5!(H5Sextent_copy(*twin.host, *resized.host)));
        twin.assert_same();
        twin.step(Ok(twin.ours.with_extent_of(&Space::null())), &try_h5!(H5Sset_extent_none(*twin.host)));
        twin.assert_same_extent();
    });
}

#[test]
fn copied_and_adjusted_selections_agree() {
    for_seeds(600, |rng| {
        let dims = random_dims(rng);
        let mut source = Twin::random(rng, &dims);
        if source.is(SelectionKind::Hyperslab) || source.is(SelectionKind::Points) {
            let origin = random_shift(rng, dims.len());
            source.step(source.ours.relative_to(&origin), &try_h5!(H5Sselect_adjust(*source.host, origin.as_ptr())));
            // The host goes on reporting the slabs and blocks of a regular hyperslab at their old place.
            source.assert_same_selection();
        }
        source.set_offset(&random_shift(rng, dims.len()));
        let mut target = Twin::random(rng, &dims);
        target.step(target.ours.with_selection_of(&source.ours), &try_h5!(H5Sselect_copy(*target.host, *source.host)));
        target.assert_same_extent();
        target.assert_same_selection();
    });
}

#[test]
fn block_intersections_agree() {
    for_seeds(2000, |rng| {
        let dims = random_dims(rng);
        let twin = Twin::random(rng, &dims);
        let block: Vec<_> = random_slabs(rng, &dims).iter().map(|s| s.start..=s.start + s.block - 1).collect();
        let (low, high): (Vec<_>, Vec<_>) = block.iter().map(|range| (*range.start(), *range.end())).unzip();
        let host = h5!(H5Sselect_intersect_block(*twin.host, low.as_ptr(), high.as_ptr())) > 0;
        assert_eq!(twin.ours.intersects_block(&block), Ok(host));
    });
}

#[test]
fn shape_comparisons_agree() {
    for_seeds(6000, |rng| {
        // Small extents, so that equal shapes are common.
        let [a, b] = [(); 2].map(|()| {
            let dims: Vec<_> = (0..rng.usize(1..4)).map(|_| rng.u64(1..5)).collect();
            Twin::random(rng, &dims)
        });
        let mut moved = a.copy();
        if !moved.is(SelectionKind::None) {
            let origin = vec![-3; a.ours.rank()];
            moved.step(a.ours.relative_to(&origin), &try_h5!(H5Sselect_adjust(*moved.host, origin.as_ptr())));
        }
        for other in [b, moved] {
            let host = h5!(H5Sselect_shape_same(*a.host, *other.host)) > 0;
            assert_eq!(a.ours.same_shape(&other.ours), host, "{:?} and {:?}", a.ours, other.ours);
        }
    });
}

#[test]
fn projected_intersections_agree() {
    for_seeds(1000, |rng| {
        let dims = random_dims(rng);
        let (source, mut filter) = (Twin::random(rng, &dims), Twin::random(rng, &dims));
        if filter.is(SelectionKind::Points) {
            // The host misses elements if the filter is points, so it gets the same set as a hyperslab.
            let corners: Vec<_> = filter.ours.points().unwrap().flat_map(|point| point.repeat(2)).collect();
            filter.host = host_decode(&filter.ours.with_blocks(&corners).unwrap());
        }
        let count = source.ours.selected();
        let width = (1..7).rfind(|width| count % width == 0).unwrap();
        let rows = Slab { start: 1, stride: rng.u64(1..3), count: count / width, block: 1 };
        let mut target = Twin::regular(&[2 * count + 2, 9], &[rows, Slab::from(2..2 + width)]);
        if count > 0 && rng.u8(..4) == 0 {
            target.select_points(POINT_OPS[0], &(0..count).flat_map(|i| [count - i, i % 9]).collect::<Vec<_>>());
        }
        let ours = source.ours.project_intersection(&target.ours, &filter.ours).unwrap();
        Twin { ours, host: Id(h5!(H5Sselect_project_intersection(*source.host, *target.host, *filter.host))) }
            .assert_same();
    });
}

#[test]
fn each_side_decodes_what_the_other_encodes() {
    h5!(H5open());
    let formats = [H5F_LIBVER_EARLIEST, H5F_LIBVER_V110, H5F_LIBVER_V112].map(|oldest| {
        let fapl = Id::list(*H5P_CLS_FILE_ACCESS);
        h5!(H5Pset_libver_bounds(*fapl, oldest, H5F_LIBVER_V112));
        fapl
    });
    let exchange = |twin: Twin| {
        for fapl in &formats {
            assert_eq!(Space::decode(&twin.host_encoding(fapl.0)).as_ref(), Ok(&twin.ours));
        }
        Twin { host: host_decode(&twin.ours), ..twin }.assert_same();
    };
    without_axes().into_iter().for_each(exchange);
    for_seeds(400, |rng| {
        let dims = random_dims(rng);
        exchange(Twin::random(rng, &dims));
    });
}

#[test]
fn null_and_scalar_extents_agree() {
    silence_errors();
    for mut twin in without_axes() {
        twin.assert_same();
        twin.select_hyperslab(SET_OPS[0], &[Slab::from(0..1)]);
        twin.set_offset(&[1]);
        twin.step(Ok(twin.ours.with_none()), &try_h5!(H5Sselect_none(*twin.host)));
        twin.assert_same();
    }
}
