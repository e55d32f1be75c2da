//! Random histories of one dataset, held step by step against a twin that never meets the connector.

use std::path::Path;

use fastrand::Rng;

use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Via {
    Direct,
    Relayed,
    Auto,
    WithoutConnector,
}

struct Handle {
    via: Via,
    file: File,
    dataset: Dataset,
}

impl Handle {
    fn open(via: Via, path: &Path) -> Self {
        let access = match via {
            Via::Direct => Access::direct(),
            Via::Relayed => Access::relayed(),
            Via::Auto => Access::bypass("route=auto;"),
            Via::WithoutConnector => Access::native(),
        };
        let file = access.open_writable(path);
        Self { via, dataset: file.dataset(DATA), file }
    }
}

fn random_spec(rng: &mut Rng) -> Spec {
    // The first is larger than the sieve buffer.
    let shape = if rng.u8(..4) == 0 { vec![rng.u64(130..160), rng.u64(130..160)] } else { random::shape(rng) };
    random::layout(rng, Spec::ints(&shape))
}

/// Where HDF5 itself is no oracle: with late allocation a first write of everything leaves the rest of the edge chunks
/// undefined, and it fails to grow a dataset with unfiltered edges that has no chunks yet.
fn resizes_soundly(spec: &Spec, twin: &Dataset) -> bool {
    spec.allocation != Some(H5D_ALLOC_TIME_LATE) && (spec.filters.is_empty() || twin.storage_size() > 0)
}

/// What a step does. Each takes one of the open handles.
#[derive(Clone, Copy, Debug)]
enum Step {
    Write,
    Read,
    Resize,
    Flush,
    ReopenDataset,
    OpenHandle,
    CloseHandle,
    ReopenFile,
}

fn random_step(rng: &mut Rng) -> Step {
    match rng.u8(..24) {
        0..8 => Step::Write,
        8..15 => Step::Read,
        15..17 => Step::Resize,
        17 => Step::Flush,
        18 => Step::ReopenDataset,
        19..22 => Step::OpenHandle,
        22 => Step::CloseHandle,
        _ => Step::ReopenFile,
    }
}

fn run_history(sandbox: &Sandbox, seed: u64, routes: &[Via]) {
    let rng = &mut Rng::with_seed(seed);
    let spec = random_spec(rng);
    println!("seed {seed}: {spec:?}");
    let [path, twin_path] = ["history.h5", "twin.h5"].map(|name| sandbox.path(name));
    let latest_format = !rng.bool();
    let access = if latest_format { Access::native().latest_format() } else { Access::native() };
    access.create(&path).create_dataset(DATA, &spec);
    let twin = access.create(&twin_path).create_dataset(DATA, &spec);
    let open = |rng: &mut Rng| Handle::open(*rng.choice(routes).unwrap(), &path);
    let mut handles = vec![open(rng), open(rng)];
    let mut story = format!(
        "seed {seed}, latest format: {latest_format}, {spec:?}, opened {:?} and {:?}",
        handles[0].via, handles[1].via
    );

    for _ in 0..50 {
        let (step, index, shape) = (random_step(rng), rng.usize(..handles.len()), twin.shape());
        let Handle { via, file, dataset } = &handles[index];
        let memory_type = rng.choice([spec.datatype, spec.datatype, *H5T_STD_I16BE]).unwrap();
        let transfer = random::transfer(rng, &shape).typed(memory_type);
        story = format!("{story}\n{step:?} by handle {index} ({via:?})");
        match step {
            Step::Write => {
                story = format!("{story} {transfer:?}");
                let written = dataset.try_write(&transfer, &twin.write_sample(&transfer, rng.u64(..)));
                written.unwrap_or_else(|error| panic!("{story}: {error:?}"));
            }
            Step::Read => {
                let read =
                    dataset.try_read(&transfer).unwrap_or_else(|error| panic!("{story} {transfer:?}: {error:?}"));
                assert_same(&read, &twin.read(&transfer), &format!("{story} {transfer:?}"));
            }
            Step::Resize => {
                let Some(limits) = spec.max_shape.as_ref().filter(|_| resizes_soundly(&spec, &twin)) else { continue };
                let sizes =
                    spec.shape.iter().zip(limits).map(|(&size, &limit)| rng.u64(1..=limit.min(size + size / 2)));
                let shape: Vec<_> = sizes.collect();
                story = format!("{story} to {shape:?}");
                twin.resize(&shape);
                dataset.resize(&shape);
            }
            Step::Flush => file.flush(),
            Step::ReopenDataset => {
                let Handle { via, file, dataset } = handles.remove(index);
                drop(dataset);
                handles.insert(index, Handle { via, dataset: file.dataset(DATA), file });
            }
            Step::OpenHandle if handles.len() < 4 => handles.push(open(rng)),

            Step::CloseHandle if handles.len() > 1 => drop(handles.remove(index)),
            Step::OpenHandle | Step::CloseHandle => {}
            Step::ReopenFile => {
                while handles.pop().is_some() {}
                assert_same(&read_natively(&path), &twin.read_all(), &story);
                handles.push(open(rng));
            }
        }
    }
    while handles.pop().is_some() {}
    assert_same(&read_natively(&path), &twin.read_all(), &format!("{story}\nthe file left"));
}

/// The counters are read only around the whole run, so that asking for them cannot settle anything between steps.
fn run_histories(routes: &[Via]) -> Counts {
    let sandbox = Sandbox::new();
    let ((), counts) = counted(|| random::seeds(120).for_each(|seed| run_history(&sandbox, seed, routes)));
    assert!(counts["direct_reads"] > 0 && counts["direct_writes"] > 0, "{counts:?}");
    counts
}

#[test]
fn direct_histories_match_native() {
    let counts = run_histories(&[Via::Direct]);
    assert!(counts.direct() > counts.native(), "{counts:?}");
}

#[test]
fn histories_that_change_route_match_native() {
    run_histories(&[Via::Direct, Via::Direct, Via::Relayed, Via::Auto]);
}

#[test]
fn histories_shared_with_handles_without_the_connector_match_native() {
    run_histories(&[Via::Direct, Via::Direct, Via::Relayed, Via::WithoutConnector]);
}
