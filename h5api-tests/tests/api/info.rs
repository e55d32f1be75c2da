//! The connector's info and its registration.

use std::thread;

use crate::support::*;

unsafe extern "C" {
    fn H5VLcopy_connector_info(connector: hid_t, copy: *mut *mut c_void, info: *mut c_void) -> herr_t;
    fn H5VLcmp_connector_info(order: *mut c_int, connector: hid_t, first: *mut c_void, second: *mut c_void) -> herr_t;
    fn H5VLconnector_info_to_str(info: *mut c_void, connector: hid_t, text: *mut *mut c_char) -> herr_t;
}

/// An info that the connector allocated.
struct Info(*mut c_void);

impl Info {
    fn parse(text: &str) -> Self {
        let mut info = null_mut();
        h5!(H5VLconnector_str_to_info(c_string(text).as_ptr(), plugin::register(), &raw mut info));
        Self(info)
    }

    fn of(access: &Access) -> Self {
        let mut info = null_mut();
        h5!(H5Pget_vol_info(*access.0, &raw mut info));
        Self(info)
    }

    fn copy(&self) -> Self {
        let mut copy = null_mut();
        h5!(H5VLcopy_connector_info(plugin::register(), &raw mut copy, self.0));
        Self(copy)
    }

    fn order(&self, other: &Self) -> c_int {
        let mut order = 99;
        h5!(H5VLcmp_connector_info(&raw mut order, plugin::register(), self.0, other.0));
        order.signum()
    }

    fn text(&self) -> String {
        let mut pointer = null_mut();
        h5!(H5VLconnector_info_to_str(self.0, plugin::register(), &raw mut pointer));
        let text = unsafe { CStr::from_ptr(pointer) }.to_str().unwrap().to_owned();
        h5!(H5free_memory(pointer.cast()));
        text
    }
}

impl Drop for Info {
    fn drop(&mut self) {
        h5!(H5VLfree_connector_info(plugin::register(), self.0));
    }
}

/// All different, and each as the connector prints it.
const TEXTS: [&str; 6] = [
    "under_vol=0;under_info={};",
    "under_vol=0;under_info={};nthreads=3;route=direct;",
    "under_vol=0;under_info={};nthreads=4;route=direct;",
    "under_vol=1;under_info={under_vol=0;under_info={}};",
    "under_vol=518;under_info={under_vol=0;under_info={};io=pread;};check=true;",
    "under_vol=518;under_info={under_vol=518;under_info={under_vol=0;under_info={};nsteps=2;};};check=true;",
];

#[test]
fn an_info_survives_printing_copying_and_a_property_list() {
    isolated(|_| {
        for text in TEXTS {
            let copy = Info::parse(text).copy();
            assert_eq!(copy.text(), text);
            assert_eq!(Info::of(&Access::bypass(text)).text(), text);
        }
    });
}

#[test]
fn infos_and_their_lists_are_equal_only_if_they_say_the_same() {
    isolated(|_| {
        for first in TEXTS {
            for second in TEXTS {
                let order = Info::parse(first).order(&Info::parse(second));
                assert_eq!(order == 0, first == second, "{first} and {second}");
                assert_eq!(Info::parse(second).order(&Info::parse(first)), -order);
                assert_eq!(h5!(H5Pequal(*Access::bypass(first).0, *Access::bypass(second).0)) > 0, first == second);
            }
        }
    });
}

#[test]
fn a_programs_own_info_is_copied_with_all_beneath_it() {
    isolated(|sandbox| {
        let (access, native) = (Access::by_environment(), native_connector());
        let mut lower = UnderInfo { id: *native, info: null_mut() };
        let mut upper = UnderInfo { id: h5vl_passthru(), info: (&raw mut lower).cast() };
        h5!(H5Pset_vol(*access.0, plugin::register(), (&raw const upper).cast()));
        for info in [&raw mut lower, &raw mut upper] {
            unsafe { info.write_volatile(UnderInfo { id: -1, info: null_mut() }) };
        }
        let info = Info::of(&access);
        assert_eq!(info.text(), TEXTS[3]);
        assert_eq!(unsafe { &*info.0.cast::<UnderInfo>() }.id, h5vl_passthru());
        let dataset = access.open(&sandbox.file_with(&Spec::ints(&[100]))).dataset(DATA);
        assert_same(&assert_native("under_connector", || dataset.read_all()), &sample(0, 400), "");
    });
}

#[test]
fn a_bad_info_is_an_error_that_says_why() {
    isolated(|_| {
        let access = Access::by_environment();
        for (text, cause) in [
            ("under_vol=0;under_info={", "braces"),
            ("direct", "key=value"),
            ("under_vol=native", "under_vol"),
            ("under_vol=9999", "9999"),
            ("under_vol=518;under_info={io=tape}", "tape"),
        ] {
            plugin::set_fapl(*access.0, Some(text)).expect_err(text).assert_mentions(cause);
        }
        let info = UnderInfo { id: *H5T_NATIVE_INT32, info: null_mut() };
        let set = try_h5!(H5Pset_vol(*access.0, plugin::register(), (&raw const info).cast()));
        set.unwrap_err().assert_mentions("under_vol_id");
    });
}

#[test]
fn settings_work_as_people_type_them() {
    let variables = [
        ("HDF5_VOL_CONNECTOR", "bypass"),
        ("BYPASS_VOL_ROUTE", " Direct "),
        ("BYPASS_VOL_NO_TPOOL", "YES"),
        ("BYPASS_VOL_IO", "PRead"),
        ("BYPASS_VOL_CACHE_BYTES", "512M"),
        ("BYPASS_VOL_CHECK", "0"),
        ("BYPASS_VOL_NSTEPS", ""),
    ];
    isolated_with(&variables, WATCHDOG_SECONDS, |sandbox| {
        let path = sandbox.file_with(&Spec::ints(&[1 << 20]).chunked(&[1 << 14]).compressed());
        let read = |access: Access| counted(|| access.open(&path).dataset(DATA).read_all()).1;
        let counts = read(Access::by_environment());
        assert!(counts.is_direct() && counts["worker_tasks"] == 0, "{counts:?}");
        assert_eq!(statistics()["io_backend"], "pread");
        let counts = read(Access::bypass(" Route = NATIVE ; BYPASS_VOL_CHECK=On; cache_bytes = 1.5 GiB"));
        assert_eq!(counts.reasons, [("setting".into(), 1)].into());
    });
}

/// A concurrency build calls a plugin's entry points with its lock held, and any call back into HDF5 breaks that lock.
#[test]
fn being_found_during_a_search_for_a_filter_leaves_hdf5_working() {
    isolated(|sandbox| {
        assert_eq!(h5!(H5Zfilter_avail(32_999)), 0);
        let path = sandbox.file_with(&Spec::ints(&[100]));
        let file = Access::by_environment().open(&path);
        assert_eq!(file.connector_name(), "native");
        assert_same(&file.dataset(DATA).read_all(), &sample(0, 400), "");
    });
}

#[test]
fn every_stack_has_the_native_capabilities_and_the_thread_safe_flag() {
    isolated(|_| {
        let flags = |access: Access| {
            let mut flags = 0;
            h5!(H5Pget_vol_cap_flags(*access.0, &raw mut flags));
            flags
        };
        for stack in [Stack::Alone, Stack::AbovePassThrough, Stack::BelowPassThrough, Stack::AboveItself] {
            assert_eq!(flags(stack.access("nthreads=2")), flags(Access::native()) | 1, "{stack:?}");
        }
    });
}

#[test]
#[cfg_attr(not(thread_safe), ignore = "needs a thread-safe host")]
fn threads_register_use_and_unregister_the_connector_at_once() {
    isolated_with(&[("BYPASS_VOL_ROUTE", "direct")], WATCHDOG_SECONDS, |sandbox| {
        let path = sandbox.file_with(&Spec::ints(&[10_000]).chunked(&[1000]).compressed());
        let cycle = |round: usize| {
            let id = match round % 2 {
                0 => h5!(H5VLregister_connector_by_name(c"bypass".as_ptr(), H5P_DEFAULT)),
                _ => h5!(H5VLregister_connector_by_value(518, H5P_DEFAULT)),
            };
            let access = Access::by_environment();
            h5!(H5Pset_vol(*access.0, id, null()));
            let dataset = access.open(&path).dataset(DATA);
            drop(access);
            h5!(H5VLunregister_connector(id));
            assert_same(&dataset.read_all(), &sample(0, 40_000), "a file outlives the registration");
        };
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| (0..40).for_each(cycle));
            }
        });
        assert_eq!(h5!(H5VLis_connector_registered_by_value(518)), 0);
        assert_eq!(statistics()["direct_reads"], 8 * 40);
    });
}
