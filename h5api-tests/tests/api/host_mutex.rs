//! What other threads can and cannot do while a direct transfer is in flight.

use std::{
    fs,
    mem::ManuallyDrop,
    sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst},
    thread,
    time::Duration,
};

use crate::support::{gated::*, *};

unsafe extern "C" {
    fn H5TSmutex_acquire(levels: c_uint, acquired: *mut bool) -> herr_t;
    fn H5TSmutex_release(levels: *mut c_uint) -> herr_t;
}

const DIRECT: &str = "route=direct;io=pread;nthreads=2;";

fn mutex_is_free() -> bool {
    let mut acquired = false;
    h5!(H5TSmutex_acquire(1, &raw mut acquired));
    if acquired {
        h5!(H5TSmutex_release(&mut 0));
    }
    acquired
}

fn read_into(dataset: hid_t, gate: &Gate) {
    h5!(H5Dread(dataset, *H5T_NATIVE_INT32, H5S_ALL, H5S_ALL, H5P_DEFAULT, gate.buffer()));
}

/// Runs `meanwhile` while `read` is stopped at its gate on another thread. The read must be direct and right.
fn during<T>(read: impl FnOnce(&Gate) + Send, meanwhile: impl FnOnce(&Gate) -> T) -> T {
    let gate = target();
    let (result, counts) = counted(|| {
        thread::scope(|scope| {
            scope.spawn(|| read(gate));
            gate.wait_until_reached();
            let result = meanwhile(gate);
            gate.open();
            result
        })
    });
    assert!(counts["direct_reads"] > 0, "{counts:?}");
    assert_same(&gate.bytes(), &contents(), "the read that was in flight");
    result
}

fn during_read_of<T>(dataset: &Dataset, meanwhile: impl FnOnce(&Gate) -> T) -> T {
    during(|gate| read_into(*dataset.id, gate), meanwhile)
}

#[test]
fn other_threads_query_open_and_read_while_a_read_is_in_flight() {
    isolated(|sandbox| {
        let path = file(sandbox);
        for (settings, flags) in [(DIRECT, H5F_ACC_RDWR), ("route=direct;no_tpool=true;io=pread;", H5F_ACC_RDONLY)] {
            let file = Access::bypass(settings).try_open(&path, flags).unwrap();
            for name in NAMES {
                let dataset = file.dataset(name);
                let _closed_afterwards = during_read_of(&dataset, |_| {
                    assert!(mutex_is_free());
                    assert_eq!(dataset.shape(), [ELEMENTS]);
                    assert_same(&assert_direct(|| dataset.read(&whole())), &contents(), name);
                    let again = file.dataset(name);
                    assert_same(&assert_direct(|| again.read(&whole())), &contents(), name);
                    again
                });
            }
        }
    });
}

#[test]
fn a_write_in_flight_lets_queries_pass_and_holds_up_reads_of_its_region() {
    isolated(|sandbox| {
        let path = file(sandbox);
        let [direct, relayed] = [DIRECT, "route=native"].map(|settings| Access::bypass(settings).open_writable(&path));
        for (reading, seed) in [(&direct, 1), (&relayed, 2)] {
            let (written, read) = (direct.dataset("contiguous"), reading.dataset("contiguous"));
            let gate = Gate::holding(&sample(seed, BYTES));
            let (seen, counts) = counted(|| {
                thread::scope(|scope| {
                    let int = *H5T_NATIVE_INT32;
                    let id = *written.id;
                    scope.spawn(move || h5!(H5Dwrite(id, int, H5S_ALL, H5S_ALL, H5P_DEFAULT, gate.buffer())));
                    gate.wait_until_reached();
                    assert_eq!(written.shape(), [ELEMENTS]);
                    gate.assert_holds_up("a read", || read.read(&whole()))
                })
            });
            assert_eq!(counts["direct_writes"], 1);
            assert_same(&seen, &sample(seed, BYTES), "a read that began during the write");
        }
    });
}

#[test]
fn changes_wait_for_a_read_in_flight() {
    type Change = fn(&File, &Dataset);
    let changes: [(&str, Change); 4] = [
        ("a resize", |_, dataset| dataset.resize(&[10])),
        ("a write", |_, dataset| drop(dataset.write_sample(&whole(), 1))),
        ("a raw chunk write", |_, dataset| {
            dataset.write_chunk(&[35_000], &RawChunk { filter_mask: 0, bytes: vec![0; 40_000] });
        }),
        ("a deletion", |file, _| file.delete("chunked")),
    ];
    isolated(|sandbox| {
        for (what, change) in changes {
            let file = Access::bypass(DIRECT).open_writable(&file(sandbox));
            let dataset = file.dataset("chunked");
            during_read_of(&dataset, |gate| gate.assert_holds_up(what, || change(&file, &dataset)));
        }
    });
}

/// Closes a dataset, and with it its file, while another thread reads it.
fn close_during_read(sandbox: &Sandbox, settings: &str) -> H5Result<herr_t> {
    let dataset = ManuallyDrop::new(Access::bypass(settings).open(&file(sandbox)).dataset("compressed"));
    during_read_of(&dataset, |gate| gate.assert_holds_up("closing", || try_h5!(H5Dclose(*dataset.id))))
}

#[test]
fn a_close_waits_for_a_read_in_flight() {
    isolated(|sandbox| _ = close_during_read(sandbox, DIRECT).unwrap());
}

#[test]
fn checking_reports_a_close_during_another_threads_read() {
    isolated_with(&[("BYPASS_VOL_CHECK", "true")], WATCHDOG_SECONDS, |sandbox| {
        close_during_read(sandbox, DIRECT).unwrap_err().assert_mentions("another thread");
        close_during_read(sandbox, &format!("{DIRECT}check=off")).expect("the info string wins");
    });
}

#[test]
fn checking_accepts_threads_that_only_share_a_dataset() {
    isolated(|sandbox| {
        let dataset = Access::bypass(&format!("{DIRECT}check=true")).open(&file(sandbox)).dataset("chunked");
        during_read_of(&dataset, |_| assert_same(&dataset.read(&whole()), &contents(), "a second read"));
    });
}

#[test]
fn the_mutex_is_kept_inside_an_iteration_callback() {
    isolated(|sandbox| {
        let file = Access::bypass(DIRECT).open(&file(sandbox));
        let dataset = file.dataset("chunked");
        let read = |gate: &Gate| inside_iteration(&file, || read_into(*dataset.id, gate));
        assert!(!during(read, |_| mutex_is_free()));
    });
}

#[test]
fn the_mutex_is_kept_inside_a_callback_that_the_connector_does_not_see() {
    extern "C" fn read(dataset: hid_t, gate: *mut c_void) -> herr_t {
        read_into(dataset, unsafe { &*gate.cast() });
        1
    }
    isolated(|sandbox| {
        let _dataset = Access::bypass(DIRECT).open(&file(sandbox)).dataset("chunked");
        let iterate = |gate: &Gate| {
            h5!(H5Iiterate(H5I_type_t::H5I_DATASET, Some(read), std::ptr::from_ref(gate).cast_mut().cast()));
        };
        assert!(!during(iterate, |_| mutex_is_free()));
    });
}

#[test]
fn the_mutex_is_never_let_go_for_a_call_like_the_last_if_the_program_now_holds_it() {
    isolated(|sandbox| {
        let dataset = Access::bypass("").open(&file(sandbox)).dataset("contiguous");
        let (is_held, has_slipped_in, is_over) =
            (AtomicBool::new(false), AtomicBool::new(false), AtomicBool::new(false));
        let try_mutex = || {
            let mut acquired = false;
            h5!(H5TSmutex_acquire(1, &raw mut acquired));
            acquired
        };
        let intrude = || {
            while !is_over.load(SeqCst) {
                if try_mutex() {
                    has_slipped_in.fetch_or(is_held.load(SeqCst), SeqCst);
                    h5!(H5TSmutex_release(&mut 0));
                    thread::yield_now();
                }
            }
        };
        let (int, mut buffer) = (*H5T_NATIVE_INT32, untouched(BYTES));
        let mut read_in_turns = || {
            for holds in [false, true].repeat(300) {
                while holds && !try_mutex() {}
                is_held.store(holds, SeqCst);
                h5!(H5Dread(*dataset.id, int, H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer.as_mut_ptr().cast()));
                if is_held.swap(false, SeqCst) {
                    h5!(H5TSmutex_release(&mut 0));
                }
            }
            is_over.store(true, SeqCst);
        };
        assert_direct(|| thread::scope(|scope| (scope.spawn(intrude), read_in_turns()).1));
        assert!(!has_slipped_in.load(SeqCst));
    });
}

#[test]
fn a_read_queues_for_the_mutex_on_its_way_back_rather_than_polling() {
    isolated(|sandbox| {
        let (dataset, reader) = (Access::bypass("").open(&file(sandbox)).dataset("contiguous"), AtomicI32::new(0));
        let read = |gate: &Gate| {
            reader.store(unsafe { libc::gettid() }, SeqCst);
            read_into(*dataset.id, gate);
        };
        let has_rested = during(read, |gate| {
            h5!(H5TSmutex_acquire(1, &mut false));
            gate.open();
            let look = || {
                let status = fs::read_to_string(format!("/proc/self/task/{}/status", reader.load(SeqCst))).unwrap();
                status
                    .lines()
                    .filter(|line| line.contains("ctxt_switches") || line.starts_with("State"))
                    .collect::<String>()
            };
            // A thread that sleeps at both ends of a span without a switch in between has not run at all.
            let has_rested = (0..100).any(|_| {
                let before = look();
                thread::sleep(Duration::from_millis(50));
                before.contains("sleeping") && look() == before
            });
            h5!(H5TSmutex_release(&mut 0));
            has_rested
        });
        assert!(has_rested);
    });
}

#[test]
fn the_mutex_is_kept_beneath_another_connector() {
    isolated(|sandbox| {
        for stack in [Stack::BelowPassThrough, Stack::AboveItself] {
            let dataset = stack.access(DIRECT).open(&file(sandbox)).dataset("chunked");
            assert!(!during_read_of(&dataset, |_| mutex_is_free()), "{stack:?}");
        }
    });
}

/// Changes that the program makes from callbacks of calls which only read.
mod callbacks {
    use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

    use super::*;

    /// The dataset that the next callback shrinks.
    static VICTIM: AtomicI64 = AtomicI64::new(-1);

    fn shrink_victim() {
        let victim = VICTIM.swap(-1, SeqCst);
        if victim >= 0 {
            h5!(H5Dset_extent(victim, &10));
        }
    }

    /// The callback that `call` runs has to wait for a read in flight, and then have its effect.
    fn assert_change_is_safe(file: &File, call: impl FnOnce() + Send) {
        let victim = file.dataset("chunked");
        VICTIM.store(*victim.id, SeqCst);
        during_read_of(&victim, |gate| gate.assert_holds_up("the callback's resize", call));
        victim.resize(&[ELEMENTS]);
        let mut expected = contents();
        expected[40..].fill(0);
        assert_same(&assert_direct(|| victim.read(&whole())), &expected, "after shrinking and growing");
    }

    #[test]
    fn a_conversion_callback_may_change_the_file() {
        extern "C" fn on_overflow(
            _: H5T_conv_except_t,
            _: hid_t,
            _: hid_t,
            _: *mut c_void,
            _: *mut c_void,
            _: *mut c_void,
        ) -> H5T_conv_ret_t {
            shrink_victim();
            H5T_conv_ret_t::H5T_CONV_UNHANDLED
        }
        isolated(|sandbox| {
            let (path, narrow) = (file(sandbox), Transfer::whole().typed(*H5T_NATIVE_INT8));
            let expected = Access::native().open(&path).dataset("contiguous").read(&narrow);
            let file = Access::bypass(DIRECT).open_writable(&path);
            let (dataset, dxpl) = (file.dataset("contiguous"), Id::list(*H5P_CLS_DATASET_XFER));
            h5!(H5Pset_type_conv_cb(*dxpl, Some(on_overflow), null_mut()));
            assert_change_is_safe(&file, || assert_same(&dataset.read(&narrow.using(&dxpl)), &expected, "narrowed"));
        });
    }

    #[test]
    fn a_filter_may_change_the_file() {
        const ID: H5Z_filter_t = 300;
        unsafe extern "C" fn identity(
            _: c_uint,
            _: usize,
            _: *const c_uint,
            length: usize,
            _: *mut usize,
            _: *mut *mut c_void,
        ) -> usize {
            shrink_victim();
            length
        }
        isolated(|sandbox| {
            let class = H5Z_class2_t {
                version: 1,
                id: ID,
                encoder_present: 1,
                decoder_present: 1,
                name: c"identity".as_ptr(),
                can_apply: None,
                set_local: None,
                filter: Some(identity),
            };
            h5!(H5Zregister((&raw const class).cast()));
            let (path, spec) = (file(sandbox), Spec::ints(&[1000]).chunked(&[100]).filtered(&[Filter::Other(ID)]));
            let expected = Access::native().open_writable(&path).create_dataset(DATA, &spec).populate();
            let file = Access::bypass(DIRECT).open_writable(&path);
            let dataset = file.dataset(DATA);
            assert_change_is_safe(&file, || assert_same(&dataset.read_all(), &expected, "filtered"));
        });
    }

    #[test]
    fn an_external_link_callback_may_change_the_file() {
        type Text = *const c_char;
        extern "C" fn on_link(_: Text, _: Text, _: Text, _: Text, _: *mut c_uint, _: hid_t, _: *mut c_void) -> herr_t {
            shrink_victim();
            0
        }
        isolated(|sandbox| {
            let far = c_string(sandbox.file_with(&Spec::ints(&[1000])));
            let (file, dapl) =
                (Access::bypass(DIRECT).open_writable(&file(sandbox)), Id::list(*H5P_CLS_DATASET_ACCESS));
            let (name, default) = (c_string(DATA), H5P_DEFAULT);
            h5!(H5Lcreate_external(far.as_ptr(), name.as_ptr(), *file.id, name.as_ptr(), default, default));
            h5!(H5Pset_elink_cb(*dapl, Some(on_link), null_mut()));
            assert_change_is_safe(&file, || {
                assert_same(&file.dataset_with(DATA, *dapl).read_all(), &sample(0, 4000), "far");
            });
        });
    }
}
