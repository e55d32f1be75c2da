//! Transfers through event sets.

use std::time::Duration;

use crate::support::{H5ES_status_t::*, gated::*, *};

const DIRECT: &str = "route=direct;io=pread;nthreads=2;";

fn start_of(bytes: &mut [u8]) -> *mut c_void {
    bytes.as_mut_ptr().cast()
}

#[track_caller]
fn assert_in_progress(events: &Events, gate: &Gate) {
    gate.wait_until_reached();
    assert_eq!(events.wait_for(Duration::ZERO), Left::Pending(1));
    assert_eq!(events.wait_for(Duration::from_millis(5)), Left::Pending(1));
    assert_eq!(events.completions(), []);
}

#[track_caller]
fn assert_succeeds_once_open(events: &Events, gate: &Gate) {
    assert_eq!(gate.assert_holds_up("waiting for ever", || events.wait()), DONE);
    assert_eq!(events.completions(), [H5ES_STATUS_SUCCEED]);
}

#[test]
fn a_read_goes_on_after_its_call_has_returned() {
    isolated(|sandbox| {
        let file = Access::bypass(DIRECT).open(&file(sandbox));
        for name in NAMES {
            let (dataset, events, gate) = (file.dataset(name), Events::new(), target());
            assert_direct(|| events.read(&[(&dataset, gate.buffer())]));
            assert_in_progress(&events, gate);
            assert_same(&assert_direct(|| dataset.read(&whole())), &contents(), "a read meanwhile");
            assert_succeeds_once_open(&events, gate);
            assert_same(&gate.bytes(), &contents(), name);
        }
    });
}

#[test]
fn a_write_goes_on_after_its_call_has_returned() {
    isolated(|sandbox| {
        let path = file(sandbox);
        for name in ["contiguous", "chunked"] {
            let dataset = Access::bypass(DIRECT).open_writable(&path).dataset(name);
            let (events, gate) = (Events::new(), Gate::holding(&sample(1, BYTES)));
            assert_direct(|| events.write(&[(&dataset, gate.buffer())]));
            assert_in_progress(&events, gate);
            assert_succeeds_once_open(&events, gate);
            drop(dataset);
            assert_same(&Access::native().open(&path).dataset(name).read(&whole()), &sample(1, BYTES), name);
        }
    });
}

#[test]
fn a_multi_transfer_ends_with_its_last_dataset() {
    isolated(|sandbox| {
        let file = Access::bypass(DIRECT).open_writable(&file(sandbox));
        let [first, second] = ["contiguous", "chunked"].map(|name| file.dataset(name));
        let (events, mut free, gate) = (Events::new(), sample(1, BYTES), Gate::holding(&sample(2, BYTES)));
        assert_direct(|| events.write(&[(&first, start_of(&mut free)), (&second, gate.buffer())]));
        assert_in_progress(&events, gate);
        assert_succeeds_once_open(&events, gate);

        let (events, mut free, gate) = (Events::new(), untouched(BYTES), target());
        assert_direct(|| events.read(&[(&first, gate.buffer()), (&second, start_of(&mut free))]));
        assert_in_progress(&events, gate);
        assert_succeeds_once_open(&events, gate);
        assert_same(&gate.bytes(), &sample(1, BYTES), "the first dataset");
        assert_same(&free, &sample(2, BYTES), "the second dataset");
    });
}

#[test]
fn cancelling_ends_queued_transfers_and_leaves_a_running_one() {
    isolated(|sandbox| {
        // The only worker stops at the gate, so the other transfers stay in its queue.
        let file = Access::bypass("route=direct;io=pread;nthreads=1;").chunk_cache(0).open_writable(&file(sandbox));
        let [contiguous, chunked, compressed] = NAMES.map(|name| file.dataset(name));
        for dataset in [&contiguous, &chunked, &compressed] {
            dataset.write(&whole(), &contents());
            dataset.read(&whole());
        }
        let (running, queued, gate) = (Events::new(), Events::new(), target());
        let (mut unread, mut unwritten) = (untouched(BYTES), sample(1, BYTES));
        assert_direct(|| {
            running.read(&[(&compressed, gate.buffer())]);
            gate.wait_until_reached();
            queued.read(&[(&chunked, start_of(&mut unread))]);
            queued.write(&[(&contiguous, start_of(&mut unwritten))]);
        });
        assert_eq!(queued.cancel(), DONE);
        assert_eq!(queued.completions(), [H5ES_STATUS_CANCELED; 2]);
        assert_eq!(running.cancel(), Left::Pending(1));
        assert_succeeds_once_open(&running, gate);

        assert_same(&gate.bytes(), &contents(), "the running read");
        assert_same(&contiguous.read(&whole()), &contents(), "the dataset of the cancelled write");
        assert_same(&unread, &untouched(BYTES), "the buffer of the cancelled read");
    });
}

#[test]
fn a_damaged_chunk_is_reported_through_the_event_set() {
    isolated(|sandbox| {
        let (path, damage) = (file(sandbox), RawChunk { filter_mask: 0, bytes: vec![0x55; 100] });
        Access::native().open_writable(&path).dataset("compressed").write_chunk(&[10_000], &damage);
        let native_error = Access::native().open(&path).dataset("compressed").try_read(&whole()).unwrap_err();

        let file = Access::bypass(DIRECT).open(&path);
        let (dataset, events, mut buffer) = (file.dataset("compressed"), Events::new(), untouched(BYTES));
        assert_direct(|| events.read(&[(&dataset, start_of(&mut buffer))]));
        assert_eq!(events.wait(), Left::Failure);
        assert_eq!(events.completions(), [H5ES_STATUS_FAIL]);
        let (call, error) = events.take_failure();
        assert_eq!(call, "H5Dread_async");
        error.assert_mentions("/compressed");
        let class = |entry: &ErrorEntry| (entry.major, entry.minor);
        assert!(native_error.0.iter().any(|entry| class(entry) == class(error.cause())), "{error:?}");
        assert_same(&file.dataset("chunked").read(&whole()), &contents(), "a later read");
    });
}

#[test]
fn later_changes_do_not_reach_a_pending_read() {
    type Change = fn(Dataset);
    let changes: [(&str, Change); 4] = [
        ("a write", |dataset| drop(dataset.write_sample(&whole(), 1))),
        ("a write in the background", |dataset| {
            let (events, mut bytes) = (Events::new(), sample(1, BYTES));
            events.write(&[(&dataset, start_of(&mut bytes))]);
            assert_eq!(events.wait(), DONE);
        }),
        ("a resize", |dataset| dataset.resize(&[10])),
        ("closing", drop),
    ];
    isolated(|sandbox| {
        for (what, change) in changes {
            let dataset = Access::bypass(DIRECT).open_writable(&file(sandbox)).dataset("chunked");
            let (events, gate) = (Events::new(), target());
            assert_direct(|| events.read(&[(&dataset, gate.buffer())]));
            gate.assert_holds_up(what, || change(dataset));
            assert_eq!(events.wait(), DONE);
            assert_same(&gate.bytes(), &contents(), what);
        }
    });
}

#[test]
fn later_calls_see_a_pending_write() {
    type Look = fn(Dataset, &std::path::Path) -> Vec<u8>;
    let looks: [(&str, Look); 3] = [
        ("a direct read", |dataset, _| dataset.read(&whole())),
        ("a relayed read", |_open, path| Access::relayed().open_writable(path).dataset("chunked").read(&whole())),
        ("closing", |dataset, path| {
            drop(dataset);
            Access::native().open(path).dataset("chunked").read(&whole())
        }),
    ];
    isolated(|sandbox| {
        for (what, look) in looks {
            let (path, events, gate) = (file(sandbox), Events::new(), Gate::holding(&sample(1, BYTES)));
            let dataset = Access::bypass(DIRECT).open_writable(&path).dataset("chunked");
            assert_direct(|| events.write(&[(&dataset, gate.buffer())]));
            assert_same(&gate.assert_holds_up(what, || look(dataset, &path)), &sample(1, BYTES), what);
            assert_eq!(events.wait(), DONE);
        }
    });
}

/// Queues writes and reads of each layout in turn, with no wait between them.
fn assert_queue_keeps_its_order(stack: Stack, settings: &str) {
    isolated(|sandbox| {
        let (file, events) = (stack.access(settings).open_writable(&file(sandbox)), Events::new());
        let datasets = NAMES.map(|name| file.dataset(name));
        let mut rounds: Vec<_> = (1..=12).map(|seed| (sample(seed, BYTES), untouched(BYTES))).collect();
        let ((), counts) = counted(|| {
            for (round, (written, read)) in rounds.iter_mut().enumerate() {
                events.write(&[(&datasets[round / 4], start_of(written))]);
                events.read(&[(&datasets[round / 4], start_of(read))]);
            }
            assert_eq!(events.wait(), DONE);
        });
        stack.assert_routes(&counts);
        for (written, read) in &rounds {
            assert_same(read, written, "a read sees the write before it");
        }
    });
}

#[test]
fn a_queue_keeps_its_order() {
    assert_queue_keeps_its_order(Stack::Alone, "route=direct;nthreads=4;");
}

#[test]
fn a_queue_keeps_its_order_without_a_pool() {
    assert_queue_keeps_its_order(Stack::Alone, "route=direct;no_tpool=true;");
}

#[test]
fn a_queue_keeps_its_order_above_the_pass_through() {
    assert_queue_keeps_its_order(Stack::AbovePassThrough, DIRECT);
}

#[test]
fn a_queue_keeps_its_order_below_the_pass_through() {
    assert_queue_keeps_its_order(Stack::BelowPassThrough, DIRECT);
}

#[test]
fn a_queue_keeps_its_order_above_the_connector_itself() {
    assert_queue_keeps_its_order(Stack::AboveItself, DIRECT);
}
