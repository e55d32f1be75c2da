//! Mappings of fixed size: gaps, overlaps, missing sources, other types, and many of them.

use fastrand::Rng;

use super::*;

/// A source that has `count` elements in some pattern, and that pattern.
fn source_for(rng: &mut Rng, count: u64, datatype: hid_t) -> (Spec, Selection) {
    let rows = (1..=rng.u64(1..12)).rfind(|rows| count.is_multiple_of(*rows)).unwrap();
    let (shape, taken) = match rng.u8(..4) {
        0 => (vec![count], Selection::All),
        1 => (vec![rows, count / rows], Selection::All),
        2 => (vec![2 * count + 1], strided(&[1], &[2], &[count], &[1])),
        _ => (vec![rows + 2, 2, count / rows + 1], block(&[1, 1, 1], &[rows, 1, count / rows])),
    };
    (random::layout(rng, Spec::new(datatype, &shape)), taken)
}

#[test]
fn random_mappings_read_as_natively() {
    let (sandbox, mut direct, mut total) = (Sandbox::new(), 0, 0);
    for seed in random::seeds(150) {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let (shape, path) = (random::shape(rng), sandbox.path("main.h5"));
        let mut spec = Spec::ints(&shape).fill_time(rng.choice([H5D_FILL_TIME_IFSET, H5D_FILL_TIME_NEVER]).unwrap());
        spec = if rng.bool() { spec.with_fill_value() } else { spec };
        let (layout, main) = (Layout::new(spec), Access::native().latest_format().create(&path));
        for index in 0..rng.u64(..6) {
            let datatype = rng.choice([*H5T_NATIVE_INT32, *H5T_NATIVE_INT32, *H5T_STD_I16BE, *H5T_STD_U64LE]).unwrap();
            let placed = random::slab(rng, &shape);
            let (source, taken) = source_for(rng, placed.count(&shape), datatype);
            let name = format!("{index}.h5");
            make_source(&sandbox.path(&name), &source, index);
            let names = match rng.u8(..10) {
                0 => ("missing.h5", DATA),
                1 => (&*name, "missing"),
                2 => {
                    main.create_dataset(&name, &source).write_sample(&Transfer::whole(), index);
                    (".", &*name)
                }
                _ => (&*name, DATA),
            };
            layout.map(&placed, names, &source, &taken);
        }
        layout.create_in(&main);
        drop(main);

        let memory_types = [*H5T_NATIVE_INT32, *H5T_NATIVE_INT32, *H5T_NATIVE_DOUBLE, *H5T_STD_I8LE];
        let reads: Vec<_> =
            (0..6).map(|_| random::transfer(rng, &shape).typed(rng.choice(memory_types).unwrap())).collect();
        let native = Access::native().open(&path).dataset(DATA);
        let expected: Vec<_> = reads.iter().map(|read| native.try_read(read).ok()).collect();
        drop(native);
        for (access, is_forced) in [(Access::direct(), true), (Access::by_default(), false)] {
            let file = if rng.u8(..4) == 0 { access.open_writable(&path) } else { access.open(&path) };
            let dataset = file.dataset(DATA);
            for (read, expected) in reads.iter().zip(&expected) {
                let (actual, counts) = counted(|| dataset.try_read(read).ok());
                assert_eq!(actual.is_some(), expected.is_some(), "{read:?}");
                assert_same(&actual.unwrap_or_default(), expected.as_deref().unwrap_or_default(), &format!("{read:?}"));
                if is_forced {
                    // Points and offsets are left to HDF5.
                    assert!(counts.reasons.keys().all(|reason| reason == "selection"), "{counts:?} {read:?}");
                    (direct, total) = (direct + counts.direct(), total + 1);
                }
            }
        }
    }
    assert!(2 * direct > total, "{direct} of {total} went direct");
}

#[test]
fn interleaved_sources_go_direct_by_default_and_share_the_threads() {
    let sandbox = Sandbox::new();
    let (source, layout) =
        (Spec::ints(&[4, 128, 128]).chunked(&[4, 128, 128]).compressed(), Layout::new(Spec::ints(&[64, 128, 128])));
    for module in 0..16 {
        let name = format!("{module}.h5");
        make_source(&sandbox.path(&name), &source, module);
        layout.map(
            &strided(&[module, 0, 0], &[16, 1, 1], &[4, 1, 1], &[1, 128, 128]),
            (&name, DATA),
            &source,
            &Selection::All,
        );
    }
    let path = sandbox.path("main.h5");
    layout.create(&path);
    let reads = [Transfer::whole(), Transfer::of(strided(&[3, 5, 0], &[1, 2, 3], &[50, 60, 40], &[1, 1, 1]))];
    assert_reads_match_by(Route::Direct, &Access::by_default(), &path, &reads);
    // Each source is one chunk, which only one thread can inflate.
    let is_shared =
        |_| counted(|| Access::bypass("nthreads=16").open(&path).dataset(DATA).read_all()).1["worker_tasks"] > 1;
    assert!((0..20).any(is_shared));
}

#[test]
fn a_loop_is_read_ahead_from_file_to_file() {
    let sandbox = Sandbox::new();
    let path = series(&sandbox, 12, 1, [512, 1024]);
    let expected = read_natively(&path);
    for order in [(0..12).collect::<Vec<_>>(), (0..12).rev().step_by(2).collect()] {
        let dataset = Access::bypass("nthreads=4").open(&path).dataset(DATA);
        let ((), counts) = counted(|| {
            for &frame in &order {
                let actual = dataset.read(&Transfer::of(block(&[frame, 0, 0], &[1, 512, 1024])));
                assert_same(&actual, expected.chunks(actual.len()).nth(frame as usize).unwrap(), "a frame");
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
        });
        assert!(counts["chunks_ahead_used"] > 0 && counts["chunks_ahead_wasted"] == 0, "{counts:?}");
    }
}

#[test]
fn a_source_that_is_read_ahead_can_still_be_written_and_replaced() {
    let sandbox = Sandbox::new();
    let path = series(&sandbox, 8, 1, [512, 1024]);
    let dataset = Access::bypass("nthreads=4").open(&path).dataset(DATA);
    let read = |frame| assert_direct(|| dataset.read(&Transfer::of(block(&[frame, 0, 0], &[1, 512, 1024]))));
    let is_ahead = counted(|| (0..5).map(read).for_each(|_| std::thread::sleep(std::time::Duration::from_millis(20))));
    assert!(is_ahead.1["chunks_read_ahead"] > 0);
    let written =
        Access::native().open_writable(&sandbox.path("5.h5")).dataset(DATA).write_sample(&Transfer::whole(), 55);
    make_source(&sandbox.path("new.h5"), &Spec::ints(&[1, 512, 1024]).chunked(&[1, 256, 1024]).compressed(), 66);
    std::fs::rename(sandbox.path("new.h5"), sandbox.path("6.h5")).unwrap();
    assert_same(&read(5), &written, "the source that was written");
    assert_same(&read(6), &sample(66, written.len()), "the source that was replaced");
}

#[test]
fn small_sources_are_not_opened_ahead() {
    let sandbox = Sandbox::new();
    let dataset = Access::bypass("nthreads=4").open(&series(&sandbox, 12, 1, [128, 256])).dataset(DATA);
    let read = |frame| assert_direct(|| dataset.read(&Transfer::of(block(&[frame, 0, 0], &[1, 128, 256]))));
    let ((), counts) = counted(|| (0..12).map(read).for_each(drop));
    assert_eq!((counts["chunks_decoded"], counts["chunks_read_ahead"]), (12, 0));
}

#[test]
fn sources_stay_open_while_descriptors_last() {
    isolated(|sandbox| {
        let path = series(sandbox, 170, 1, [16, 64]);
        let expected = read_natively(&path);
        let limit = libc::rlimit { rlim_cur: 190, rlim_max: 190 };
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) }, 0);
        let dataset = Access::bypass("nthreads=2").open(&path).dataset(DATA);
        assert_direct(|| dataset.read_all());
        (0..170).for_each(|file| std::fs::remove_file(sandbox.path(&format!("{file}.h5"))).unwrap());
        assert_same(&dataset.read_all(), &expected, "after the files are gone");
    });
}

#[test]
fn more_sources_than_descriptors_are_all_read() {
    isolated(|sandbox| {
        let path = series(sandbox, 150, 2, [16, 64]);
        let expected = read_natively(&path);
        let limit = libc::rlimit { rlim_cur: 48, rlim_max: 48 };
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) }, 0);
        let dataset = Access::by_default().open(&path).dataset(DATA);
        assert_same(&assert_direct(|| dataset.read_all()), &expected, "at once");
        let read = |frame| dataset.read(&Transfer::of(block(&[frame, 0, 0], &[1, 16, 64])));
        assert_same(&assert_direct(|| (0..300).flat_map(read).collect::<Vec<_>>()), &expected, "frame by frame");
        assert!(std::fs::File::open(&path).is_ok(), "the program is left no descriptor");
    });
}

#[test]
fn a_read_opens_only_the_sources_that_it_touches() {
    let sandbox = Sandbox::new();
    let path = series(&sandbox, 60, 2, [64, 1024]);
    let open_sources = || {
        let targets =
            std::fs::read_dir("/proc/self/fd").unwrap().filter_map(|entry| entry.ok()?.path().read_link().ok());
        targets.filter(|target| target.starts_with(sandbox.path("")) && *target != path).count()
    };
    let dataset = Access::by_default().open(&path).dataset(DATA);
    assert_direct(|| dataset.read(&Transfer::of(block(&[41, 0, 0], &[4, 64, 1024]))));
    assert_eq!(open_sources(), 3);
    drop(dataset);
    assert_eq!(open_sources(), 0);
}

#[test]
fn a_virtual_source_is_followed_and_one_that_cannot_go_direct_takes_the_read_with_it() {
    let sandbox = Sandbox::new();
    let (spec, path) = (Spec::ints(&[6, 32, 32]), sandbox.path("outer.h5"));
    series(&sandbox, 3, 2, [32, 32]);
    let compact = Spec::ints(&[32, 32]).adjusted(|dcpl| _ = h5!(H5Pset_layout(dcpl, H5D_layout_t::H5D_COMPACT)));
    make_source(&sandbox.path("compact.h5"), &compact, 9);
    Layout::new(Spec::ints(&[8, 32, 32]).with_fill_value())
        .map(&block(&[1, 0, 0], &spec.shape), ("main.h5", DATA), &spec, &Selection::All)
        .map(&block(&[7, 0, 0], &[1, 32, 32]), ("compact.h5", DATA), &compact, &Selection::All)
        .create(&path);
    assert_reads_match(&path, &[Transfer::of(block(&[0, 1, 0], &[7, 30, 32]))]);
    assert_reads_match_by(Route::Native("compact"), &Access::direct(), &path, &[Transfer::whole()]);
}

#[test]
fn a_source_shorter_than_its_mapping_goes_direct_as_far_as_it_reaches() {
    let sandbox = Sandbox::new();
    let (declared, path) =
        (Spec::ints(&[10, 64]).growing_to(&[UNLIMITED, 64]).chunked(&[2, 64]), sandbox.path("main.h5"));
    make_source(&sandbox.path("short.h5"), &Spec::ints(&[6, 64]).growing_to(&[UNLIMITED, 64]).chunked(&[2, 64]), 1);
    let all = block(&[0, 0], &[10, 64]);
    Layout::new(Spec::ints(&[10, 64])).map(&all, ("short.h5", DATA), &declared, &all).create(&path);
    assert_reads_match(&path, &[Transfer::of(block(&[1, 0], &[5, 64]))]);
    assert_reads_match_by(Route::Native("virtual"), &Access::direct(), &path, &[Transfer::whole()]);
}

#[test]
fn a_damaged_source_fails_only_the_reads_that_touch_it() {
    let sandbox = Sandbox::new();
    let path = series(&sandbox, 3, 2, [64, 1024]);
    let damaged = Access::native().open_writable(&sandbox.path("1.h5")).dataset(DATA);
    damaged.write_chunk(&[1, 0, 0], &RawChunk { filter_mask: 0, bytes: vec![7; 999] });
    drop(damaged);
    std::fs::write(sandbox.path("2.h5"), b"no HDF5 file").unwrap();
    let reads: Vec<_> = (0..6).map(|frame| Transfer::of(block(&[frame, 0, 0], &[1, 64, 1024]))).collect();
    let outcomes = |access: Access| {
        let dataset = access.open(&path).dataset(DATA);
        reads.iter().map(|read| dataset.try_read(read).ok()).collect::<Vec<_>>()
    };
    let (expected, (actual, counts)) = (outcomes(Access::native()), counted(|| outcomes(Access::by_default())));
    assert!(expected[2].is_some() && expected[3].is_none());
    assert!(actual == expected && counts.direct() >= 3, "{counts:?}");
}

#[test]
fn writes_stay_native_and_show_in_the_next_direct_read() {
    let sandbox = Sandbox::new();
    let path = series(&sandbox, 3, 4, [64, 256]);
    let dataset = Access::direct().open_writable(&path).dataset(DATA);
    let (source, mut expected) =
        (Access::direct().open_writable(&sandbox.path("2.h5")).dataset(DATA), dataset.read_all());
    let frame = expected.len() / 12;
    let written = assert_native("virtual", || dataset.write_sample(&Transfer::of(block(&[3, 0, 0], &[2, 64, 256])), 7));
    expected[3 * frame..5 * frame].copy_from_slice(&written);
    expected[9 * frame..10 * frame]
        .copy_from_slice(&source.write_sample(&Transfer::of(block(&[1, 0, 0], &[1, 64, 256])), 8));
    assert_same(&assert_direct(|| dataset.read_all()), &expected, "through the virtual dataset");
}
