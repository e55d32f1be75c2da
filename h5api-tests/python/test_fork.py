"""Workers that multiprocessing forks from a process that has been reading, as data loaders do."""

import multiprocessing
import threading

import h5py
import numpy as np
import pytest

from processes import Process, _counters

WORKER_SECONDS = 60
LAYOUTS = {
    "contiguous": {},
    "chunked": {"chunks": (64, 256)},
    "compressed": {"chunks": (64, 256), "compression": "gzip", "compression_opts": 1, "shuffle": True},
}


def values():
    return np.arange(768 * 1024, dtype="i4").reshape(768, 1024)


@pytest.fixture(params=LAYOUTS)
def path(request, tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.create_dataset("data", data=values(), **LAYOUTS[request.param])
    return tmp_path / "data.h5"


def read_in_parallel(dataset):
    """On a busy machine the caller may finish alone, so this reads until a worker thread has had a part."""
    before = _counters("h5py")
    for reads in range(1, 2000):
        assert np.array_equal(dataset[:], values())
        grown = _counters("h5py") - before
        assert (grown["direct_reads"], grown["native_reads"]) == (reads, 0)
        if grown["worker_tasks"]:
            return
    raise AssertionError("no worker thread ever helped")


def work_in_child(path, inherited):
    assert _counters("h5py").total() == 0
    read_in_parallel(inherited["data"])
    inherited.close()
    with h5py.File(path) as file:
        read_in_parallel(file["data"])


def exit_codes_of_two_children(path, file):
    context = multiprocessing.get_context("fork")
    children = [context.Process(target=work_in_child, args=(path, file)) for _ in range(2)]
    for child in children:
        child.start()
    for child in children:
        child.join(WORKER_SECONDS)
        child.kill()
    return [child.exitcode for child in children]


def fork_after_reading(path):
    with h5py.File(path) as file:
        dataset = file["data"]
        read_in_parallel(dataset)
        codes = exit_codes_of_two_children(path, file)
        read_in_parallel(dataset)
    return codes


def fork_while_a_thread_reads(path):
    stop, outcomes = threading.Event(), []

    def read_until_stopped(dataset):
        while not (stop.is_set() and outcomes):
            outcomes.append(np.array_equal(dataset[:], values()))

    with h5py.File(path) as file:
        reader = threading.Thread(target=read_until_stopped, args=(file["data"],))
        reader.start()
        codes = [code for _ in range(3) for code in exit_codes_of_two_children(path, file)]
        stop.set()
        reader.join()
    return codes, set(outcomes)


@pytest.fixture(scope="module")
def parent(direct_variables):
    with Process(direct_variables | {"BYPASS_VOL_CACHE_BYTES": "1M"}) as process:
        yield process


def test_forked_workers_read_in_parallel_through_inherited_and_new_handles(parent, path):
    assert parent.call(fork_after_reading, path) == [0, 0]


def test_workers_forked_while_a_thread_reads_do_so_too(parent, path):
    assert parent.call(fork_while_a_thread_reads, path) == ([0] * 6, {True})
