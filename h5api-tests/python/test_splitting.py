"""Requests with fewer chunks than threads, where the threads share each chunk."""

import h5py
import hdf5plugin
import numpy as np
import pytest

from libraries import assert_same_bits
from processes import Process

FRAMES, SHAPE = 4, (731, 1021)
BLOCKED = {
    "lz4": {**hdf5plugin.LZ4(nbytes=100_000)},
    "shuffle-lz4-fletcher32": {"shuffle": True, "fletcher32": True, **hdf5plugin.LZ4(nbytes=30_001)},
    **{f"bitshuffle-{codec}": {**hdf5plugin.Bitshuffle(cname=codec)} for codec in ("lz4", "zstd")},
    **{f"blosc-{codec}": {**hdf5plugin.Blosc(cname=codec, clevel=3)} for codec in ("lz4", "zlib", "zstd")},
    "blosc2-lz4": {**hdf5plugin.Blosc2(cname="lz4", clevel=3)},
}
STREAMS = {
    "gzip-1": {"compression": "gzip", "compression_opts": 1},
    "shuffle-gzip-4": {"shuffle": True, "compression": "gzip"},
    "zstd": {**hdf5plugin.Zstd()},
    "shuffle-zstd-fletcher32": {"shuffle": True, "fletcher32": True, **hdf5plugin.Zstd(clevel=1)},
}
PIPELINES = BLOCKED | STREAMS


@pytest.fixture(scope="module")
def default_variables(direct_variables):
    return {name: value for name, value in direct_variables.items() if name != "BYPASS_VOL_ROUTE"}


@pytest.fixture(scope="module")
def many(default_variables):
    with Process(default_variables | {"BYPASS_VOL_NTHREADS": "16", "BYPASS_VOL_CACHE_BYTES": "0"}) as process:
        yield process


@pytest.fixture(scope="module")
def single(default_variables):
    with Process(default_variables | {"BYPASS_VOL_NTHREADS": "1"}) as process:
        yield process


def frames():
    count = FRAMES * SHAPE[0] * SHAPE[1]
    values = 280 + 40 * np.sin(np.arange(count, dtype="f4") / 700) + np.random.default_rng(1).random(count, "f4")
    return (np.round(values * 256) / 256).reshape(FRAMES, *SHAPE)


FRAME_DATA = frames()


def write_frames(path, options):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("data", FRAME_DATA.shape, "f4", chunks=(1, *SHAPE), **options)
        for index, frame in enumerate(FRAME_DATA):
            data[index] = frame


def read(path, index=np.s_[:], dtype="f4"):
    with h5py.File(path) as file:
        return file["data"].astype(dtype)[index]


def stored_chunks(path):
    with h5py.File(path) as file:
        return [file["data"].id.read_direct_chunk((index, 0, 0)) for index in range(FRAMES)]


def until_workers_help(process, function, *arguments):
    """No request waits for a worker, so on a busy machine the caller may do all the work now and then."""
    for _ in range(50):
        result, counts = process.counted("h5py", function, *arguments)
        if counts["worker_tasks"] > counts["chunks_encoded"] + counts["chunks_decoded"]:
            return result, counts
    pytest.fail(f"workers never did more tasks than there were chunks: {counts}")


@pytest.mark.parametrize("options", PIPELINES.values(), ids=PIPELINES)
def test_loop_of_one_chunk_writes_is_shared_and_stores_the_same_bytes(many, single, tmp_path, options):
    shared, alone = tmp_path / "shared.h5", tmp_path / "alone.h5"
    _, counts = until_workers_help(many, write_frames, shared, options)
    assert (counts["direct_writes"], counts["chunks_encoded"]) == (FRAMES, FRAMES), counts
    _, counts = single.counted("h5py", write_frames, alone, options)
    assert (counts["worker_tasks"], counts["chunks_encoded"]) == (0, FRAMES), counts
    assert stored_chunks(shared) == stored_chunks(alone)
    assert read(shared).tobytes() == FRAME_DATA.tobytes()


@pytest.mark.parametrize("options", BLOCKED.values(), ids=BLOCKED)
def test_one_chunk_is_read_by_many_threads_whole_or_in_part(many, tmp_path, options):
    path = tmp_path / "native.h5"
    write_frames(path, options)
    actual, counts = until_workers_help(many, read, path, 1)
    assert (counts["direct_reads"], counts["chunks_decoded"]) == (1, 1), counts
    assert_same_bits(actual, FRAME_DATA[1])
    mask = np.zeros(FRAME_DATA.shape, bool)
    mask.flat[np.random.default_rng(2).integers(0, mask.size, 40)] = True
    for index, dtype in [
        (np.s_[0, 300:340], "f4"),
        (np.s_[1:3, 5::97, 1000:], "f8"),
        (np.s_[2, :, 17], "f4"),
        (np.s_[3, [0, 400, 730], ::3], "f4"),
        (mask, "f4"),
    ]:
        actual, counts = many.counted("h5py", read, path, index, dtype)
        assert_same_bits(actual, FRAME_DATA[index].astype(dtype))
        assert counts["direct_reads"] == 1, counts
