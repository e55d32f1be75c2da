//! Choosing the connector and its settings, by property list and by environment.

use std::path::Path;

use crate::support::*;

/// Large enough to be cut into pieces.
fn layouts() -> [Spec; 3] {
    Spec::ints(&[600, 700]).in_each_layout(&[64, 100])
}

/// Writes and reads directly through `access`, in each layout, and checks both against native.
fn exercise(sandbox: &Sandbox, access: &Access) {
    let lattice = Transfer::of(strided(&[1, 2], &[7, 9], &[80, 70], &[2, 3]));
    let transfers = [Transfer::whole(), lattice.clone(), Transfer::of(block(&[0, 350], &[600, 1]))];
    for spec in layouts() {
        sandbox.assert_write_matches_by(Route::Direct, access, &spec, Before::Empty, &Transfer::whole());
        sandbox.assert_write_matches_by(Route::Direct, access, &spec, Before::Populated, &lattice);
        assert_reads_match_by(Route::Direct, access, &sandbox.file_with(&spec), &transfers);
    }
}

fn small_file(sandbox: &Sandbox) -> std::path::PathBuf {
    sandbox.file_with(&Spec::ints(&[100]))
}

#[track_caller]
fn assert_route(route: Route, access: &Access, path: &Path) {
    assert_eq!(access.open(path).connector_name(), "bypass");
    assert_reads_match_by(route, access, path, &[Transfer::whole()]);
}

/// Containers often forbid `io_uring`.
fn kernel_has_io_uring() -> bool {
    let mut parameters = [0_u64; 15];
    let ring = unsafe { libc::syscall(libc::SYS_io_uring_setup, 1, parameters.as_mut_ptr()) };
    ring >= 0 && unsafe { libc::close(ring as c_int) } == 0
}

#[test]
fn each_io_mode_gives_the_same_bytes() {
    if let Some(sandbox) = child::sandbox() {
        exercise(&sandbox, &Access::direct());
        let mode = std::env::var("BYPASS_VOL_IO").unwrap();
        let backend = if mode != "pread" && kernel_has_io_uring() { "io_uring" } else { "pread" };
        assert_eq!(statistics()["io_backend"], backend);
        return;
    }
    let sandbox = Sandbox::new();
    for mode in ["auto", "uring", "pread"] {
        child::run(&sandbox, &[("BYPASS_VOL_IO", mode)]);
    }
}

#[test]
fn uring_and_pread_never_map_the_file() {
    let sandbox = Sandbox::new();
    let path = sandbox.file_with(&Spec::ints(&[1000, 1000]));
    let sparse =
        [Transfer::of(block(&[0, 500], &[1000, 1])), Transfer::of(strided(&[0, 0], &[1, 100], &[1000, 10], &[1, 1]))];
    for mode in ["uring", "pread"] {
        let access = Access::bypass(&format!("route=direct;io={mode};"));
        let ((), counts) = counted(|| assert_reads_match_by(Route::Direct, &access, &path, &sparse));
        assert_eq!(counts["mapped_windows"], 0, "{mode}");
    }
}

#[test]
fn lifeboats_knobs_change_no_result() {
    let sandbox = Sandbox::new();
    for knobs in ["max_nelmts=97;nsteps=1;", "max_nelmts=5000;nsteps=3;nthreads=3;", "nsteps=100000;nthreads=16;"] {
        println!("{knobs}");
        exercise(&sandbox, &Access::bypass(&format!("route=direct;{knobs}")));
    }
}

#[test]
fn one_thread_means_no_workers() {
    let sandbox = Sandbox::new();
    for settings in ["route=direct;nthreads=1;", "route=direct;nthreads=4;no_tpool=true;"] {
        let ((), counts) = counted(|| exercise(&sandbox, &Access::bypass(settings)));
        assert_eq!(counts["worker_tasks"], 0, "{settings}");
    }
}

#[test]
fn lifeboats_environment_works_unchanged() {
    if let Some(sandbox) = child::sandbox() {
        exercise(&sandbox, &Access::by_environment());
        assert_eq!(statistics()["worker_tasks"], 0);
        return;
    }
    let variables = [
        ("HDF5_VOL_CONNECTOR", "bypass under_vol=0;under_info={};"),
        ("BYPASS_VOL_ROUTE", "direct"),
        ("BYPASS_VOL_NTHREADS", "4"),
        ("BYPASS_VOL_NSTEPS", "16"),
        ("BYPASS_VOL_MAX_NELMTS", "1024"),
        ("BYPASS_VOL_NO_TPOOL", "true"),
    ];
    child::run(&Sandbox::new(), &variables);
}

#[test]
fn the_environment_selects_the_connector_with_or_without_an_info_string() {
    if let Some(sandbox) = child::sandbox() {
        assert_route(Route::Direct, &Access::by_environment(), &small_file(&sandbox));
        return;
    }
    let sandbox = Sandbox::new();
    for (connector, route) in [
        ("bypass", "direct"),
        ("bypass under_vol=0;under_info={}", "direct"),
        ("bypass under_vol=0;under_info={};route=direct;", "native"),
    ] {
        let output = child::run(&sandbox, &[("HDF5_VOL_CONNECTOR", connector), ("BYPASS_VOL_ROUTE", route)]);
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "the connector is silent by default");
    }
}

#[test]
fn settings_on_the_list_win_over_the_environment() {
    if let Some(sandbox) = child::sandbox() {
        let path = small_file(&sandbox);
        assert_route(Route::Direct, &Access::bypass("ROUTE=direct"), &path);
        assert_route(Route::Native("setting"), &Access::bypass("nthreads=2;"), &path);
        let unset = Access::by_environment();
        plugin::set_fapl(*unset.0, None).unwrap();
        assert_route(Route::Native("setting"), &unset, &path);
        return;
    }
    child::run(&Sandbox::new(), &[("BYPASS_VOL_ROUTE", "native")]);
}

#[test]
fn settings_belong_to_the_file_handle() {
    let sandbox = Sandbox::new();
    let path = small_file(&sandbox);
    let [direct, relayed] = [Access::direct(), Access::relayed()].map(|access| access.open(&path).dataset(DATA));
    assert_same(&assert_direct(|| direct.read_all()), &assert_native("setting", || relayed.read_all()), "two handles");
}

#[test]
fn settings_survive_copying_the_list_and_asking_the_file_for_it() {
    let sandbox = Sandbox::new();
    let path = small_file(&sandbox);
    for (access, route) in [(Access::direct(), Route::Direct), (Access::relayed(), Route::Native("setting"))] {
        let copy = Access(Id(h5!(H5Pcopy(*access.0))));
        drop(access);
        let file = copy.open(&path);
        let returned = Access(Id(h5!(H5Fget_access_plist(*file.id))));
        drop((file, copy));
        assert_route(route, &returned, &path);
    }
}

#[test]
fn a_bad_setting_is_an_error_that_names_it() {
    let _sandbox = Sandbox::new();
    for setting in ["route=sideways", "nthreads=many", "io=tape", "no_tpool=perhaps", "nsteps=-1", "colour=red"] {
        let error = plugin::set_fapl(*Access::by_environment().0, Some(setting)).expect_err(setting);
        error.assert_mentions(setting.split_once('=').unwrap().0);
    }
}

#[test]
fn a_bad_variable_is_an_error_that_names_it() {
    if let Some(sandbox) = child::sandbox() {
        let (path, access) = (small_file(&sandbox), Access::by_environment());
        let opened = plugin::set_fapl(*access.0, None).and_then(|()| access.try_open(&path, H5F_ACC_RDONLY));
        opened.err().expect("the bad value was accepted").assert_mentions("BYPASS_VOL_NTHREADS");
        return;
    }
    child::run(&Sandbox::new(), &[("BYPASS_VOL_NTHREADS", "many")]);
}

#[test]
fn the_log_tells_the_route() {
    if let Some(sandbox) = child::sandbox() {
        assert_route(Route::Native("setting"), &Access::relayed(), &small_file(&sandbox));
        return;
    }
    let output = child::run(&Sandbox::new(), &[("BYPASS_VOL_LOG", "trace")]);
    let log = String::from_utf8_lossy(&output.stderr).to_lowercase();
    assert!(log.contains("native") && log.contains("setting"), "{log}");
}

#[test]
fn h5pset_vol_takes_null_info_or_either_native_id() {
    /// `H5VL_bypass_info_t`.
    #[repr(C)]
    struct Info(hid_t, *const c_void);

    if let Some(sandbox) = child::sandbox() {
        let (path, by_name) = (small_file(&sandbox), native_connector());
        let infos = [Info(*by_name, null()), Info(h5vl_native(), null())];
        for info in [null(), &raw const infos[0], &raw const infos[1]] {
            let access = Access::by_environment();
            h5!(H5Pset_vol(*access.0, plugin::register(), info.cast()));
            assert_route(Route::Direct, &access, &path);
        }
        return;
    }
    child::run(&Sandbox::new(), &[("BYPASS_VOL_ROUTE", "direct")]);
}

#[test]
fn the_connector_has_lifeboats_value_and_adds_the_thread_safe_flag() {
    const THREADSAFE: u64 = 1;
    let _sandbox = Sandbox::new();
    let flags = |access: &Access| {
        let mut flags = 0;
        h5!(H5Pget_vol_cap_flags(*access.0, &raw mut flags));
        flags
    };
    let wanted = flags(&Access::native()) | THREADSAFE;
    assert_eq!(flags(&Access::direct()) & wanted, wanted);
    plugin::register();
    assert_eq!(h5!(H5VLis_connector_registered_by_value(518)), 1);
}
