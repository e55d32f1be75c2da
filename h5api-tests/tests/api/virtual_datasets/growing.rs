//! Unlimited mappings, and those with numbered names.

use fastrand::Rng;

use super::*;

const WIDTH: u64 = 40;

fn growing(rows: u64) -> Spec {
    Spec::ints(&[rows, WIDTH]).growing_to(&[UNLIMITED, WIDTH]).chunked(&[2, WIDTH]).compressed()
}

fn every(start: u64, stride: u64, rows: u64) -> Selection {
    strided(&[start, 0], &[stride, 1], &[UNLIMITED, 1], &[rows, WIDTH])
}

fn layout() -> Layout {
    Layout::new(Spec::ints(&[0, WIDTH]).growing_to(&[UNLIMITED, WIDTH]).with_fill_value())
}

#[test]
fn random_unlimited_mappings_read_as_natively() {
    let (mut direct, mut total) = (0, 0);
    for seed in random::seeds(60) {
        println!("seed {seed}");
        let (rng, sandbox, layout) = (&mut Rng::with_seed(seed), Sandbox::new(), layout());
        let (writers, rows, path) = (rng.u64(1..4), rng.u64(1..4), sandbox.path("main.h5"));
        for writer in 0..writers {
            let placed = every(writer * rows, writers * rows + seed % 2, rows);
            if rng.bool() {
                layout.map(&placed, (&format!("{writer}.h5"), DATA), &growing(0), &every(0, 1, 1));
                if rng.u8(..8) > 0 {
                    make_source(&sandbox.path(&format!("{writer}.h5")), &growing(rng.u64(1..12)), writer);
                }
            } else {
                let source = Spec::ints(&[rows, WIDTH]);
                layout.map(&placed, (&format!("{writer}-%b.h5"), DATA), &source, &Selection::All);
                for number in (0..rng.u64(1..9)).filter(|_| rng.u8(..5) > 0) {
                    make_source(&sandbox.path(&format!("{writer}-{number}.h5")), &source, 10 * writer + number);
                }
            }
        }
        layout.create(&path);
        let dapl = Id::list(*H5P_CLS_DATASET_ACCESS);
        let views = [H5D_vds_view_t::H5D_VDS_LAST_AVAILABLE, H5D_vds_view_t::H5D_VDS_FIRST_MISSING];
        h5!(H5Pset_virtual_view(*dapl, rng.choice(views).unwrap()));
        h5!(H5Pset_virtual_printf_gap(*dapl, rng.u64(..3)));
        let outcomes = |access: Access, mut rng: Rng| {
            let dataset = access.open(&path).dataset_with(DATA, *dapl);
            let shape = dataset.shape();
            let mut any = |_| dataset.try_read(&Transfer::of(random::slab(&mut rng, &shape))).ok();
            let parts: Vec<_> = (0..shape[0].min(4)).map(&mut any).collect();
            (parts, dataset.try_read(&Transfer::whole()).ok(), shape)
        };
        let expected = outcomes(Access::native(), rng.clone());
        let (actual, counts) = counted(|| outcomes(Access::direct(), rng.clone()));
        assert!(actual == expected && outcomes(Access::by_default(), rng.clone()) == expected);
        (direct, total) = (direct + counts.direct(), total + counts.direct() + counts.native());
    }
    assert!(5 * direct > 4 * total, "{direct} of {total} went direct");
}

#[test]
fn a_read_of_everything_does_not_grow_with_a_new_source() {
    let (sandbox, source) = (Sandbox::new(), Spec::ints(&[100, WIDTH]));
    let path = sandbox.path("main.h5");
    layout().map(&every(0, 100, 100), ("%b.h5", DATA), &source, &Selection::All).create(&path);
    make_source(&sandbox.path("0.h5"), &source, 0);
    let history = |access: Access| {
        let dataset = access.open(&path).dataset(DATA);
        let (before, mut buffer) = (dataset.read_all(), untouched(4 * 200 * WIDTH as usize));
        make_source(&sandbox.path("1.h5"), &source, 1);
        h5!(H5Dread(*dataset.id, *H5T_NATIVE_INT32, H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer.as_mut_ptr().cast()));
        let after = dataset.read_all();
        h5!(H5Drefresh(*dataset.id));
        let refreshed = dataset.read_all();
        std::fs::remove_file(sandbox.path("1.h5")).unwrap();
        [before, buffer, after, refreshed]
    };
    let expected = history(Access::native());
    assert_eq!(expected[2].len(), 2 * expected[0].len());
    assert!(assert_direct(|| history(Access::direct())) == expected);
    assert!(history(Access::by_default()) == expected && history(Access::relayed()) == expected);
}
