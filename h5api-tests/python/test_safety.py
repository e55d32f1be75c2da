"""Data that native HDF5 keeps, through each package and with the filters that only they have."""

import ctypes
import errno
import os
import resource
import signal
import subprocess
import sys

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest
import tables

import libraries
from libraries import assert_same_bits
from processes import Process

ROWS = np.random.default_rng(0).integers(0, 1000, (120, 500)).astype("f4")
CHUNK = (50, 500)


@pytest.fixture(scope="module")
def default_variables(direct_variables):
    return {name: value for name, value in direct_variables.items() if not name.startswith("BYPASS_VOL_")}


@pytest.fixture(scope="module")
def by_default(default_variables):
    with Process(default_variables) as process:
        yield process


def log_and_die(host, path, flushed, written):
    """Appends rows, flushes after some of them, and is killed after some more."""
    if host == "h5py":
        file = h5py.File(path, "w")
        data = file.create_dataset("data", (0, 500), "f4", maxshape=(None, 500), chunks=CHUNK, compression="lzf")
    elif host == "netCDF4":
        file = netCDF4.Dataset(path, "w")
        dimensions = file.createDimension("time", None), file.createDimension("x", 500)
        data = file.createVariable("data", "f4", dimensions, chunksizes=CHUNK, compression="zlib")
    else:
        file = tables.open_file(path, "w")
        filters = tables.Filters(5, "blosc:lz4")
        data = file.create_earray("/", "data", tables.Float32Atom(), (0, 500), filters=filters, chunkshape=CHUNK)
    for index, row in enumerate(ROWS[:written]):
        if host == "tables":
            data.append(row[None])
        else:
            if host == "h5py":
                data.resize(index + 1, axis=0)
            data[index] = row
        if index + 1 == flushed:
            file.sync() if host == "netCDF4" else file.flush()
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize(("flushed", "written"), [(80, 100), (3, 10)])
@pytest.mark.parametrize("host", ["h5py", "netCDF4", "tables"])
def test_flushed_rows_outlast_a_kill(default_variables, tmp_path, host, flushed, written):
    path = tmp_path / "log.h5"
    call = f"import test_safety; test_safety.log_and_die({host!r}, {str(path)!r}, {flushed}, {written})"
    logger = subprocess.run(
        [sys.executable, "-c", call], env=os.environ | default_variables, cwd=os.path.dirname(__file__)
    )
    assert logger.returncode == -signal.SIGKILL
    assert_same_bits(libraries.read("h5py", path), ROWS[:flushed])


def barely_compressible(width):
    random = np.random.default_rng(1)
    data = random.integers(1, 256, (1500, width)).astype("u1")
    for row in data:
        row[: random.integers(width // 5)] = 0
    return data


def write_rows(path, data, options):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=data, chunks=(1, data.shape[1]), **options)


@pytest.mark.parametrize(
    "options",
    [{"compression": "lzf"}, {"compression": "lzf", "fletcher32": True}, {**hdf5plugin.Blosc("lz4", shuffle=0)}],
    ids=["lzf", "lzf-fletcher32", "blosc"],
)
@pytest.mark.parametrize("width", [300, 420])
def test_hdf5_can_rewrite_chunks_that_barely_compress(by_default, tmp_path, options, width):
    path, data = tmp_path / "tight.h5", barely_compressible(width)
    _, counts = by_default.counted("h5py", write_rows, path, data, options)
    assert counts["chunks_encoded"] == len(data), counts
    with h5py.File(path, "r+") as file:
        file["data"][:, 5] = data[:, 5] = 9
    assert_same_bits(libraries.read("h5py", path), data)


def write_twice(path, first, second, options, step):
    with h5py.File(path, "w", rdcc_nbytes=8 << 20, rdcc_nslots=8191) as file:
        dataset = file.create_dataset("data", first.shape, first.dtype, chunks=(1, first.shape[1]), **options)
        for data in first, second:
            for start in range(0, len(data), step):
                dataset[start : start + step] = data[start : start + step]


@pytest.mark.parametrize("step", [1024, 32])
@pytest.mark.parametrize(
    "options",
    [{"compression": "szip"}, {"compression": "lzf"}, {**hdf5plugin.Blosc("lz4", shuffle=0)}],
    ids=["szip", "lzf", "blosc"],
)
def test_noise_can_be_overwritten_with_data_that_barely_compresses(by_default, tmp_path, options, step):
    path, (first, second) = tmp_path / "twice.h5", np.random.default_rng(0).integers(1 << 16, size=(2, 1024, 2048))
    first, second = first.astype("i2"), second.astype("i2")
    for number, row in enumerate(second):
        row[: number % 200] = 0
    _, counts = by_default.counted("h5py", write_twice, path, first, second, options, step)
    assert counts["chunks_encoded"] > 0, counts
    assert_same_bits(libraries.read("h5py", path), second)


def write_past_the_limit(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=np.ones((4096, 1024)), chunks=(64, 512))
    with h5py.File(path, "r+") as file:
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3 << 20, limits[1]))
        try:
            file["data"][:, ::2] = np.zeros((4096, 512))
        except OSError as error:
            return error.errno
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_h5py_finds_the_number_of_a_write_error(by_default, tmp_path):
    number, counts = by_default.counted("h5py", write_past_the_limit, tmp_path / "limited.h5")
    assert number == errno.EFBIG
    assert counts["native_writes"] == 0, counts


def replace_a_source_ahead_of_the_loop(folder):
    def make_source(number, value):
        with h5py.File(folder / f"{number}.h5", "w") as file:
            file.create_dataset("data", data=np.full((1, 1024, 512), value, "i4"), chunks=(1, 1024, 512), compression=1)

    layout = h5py.VirtualLayout((12, 1024, 512), "i4")
    for number in range(12):
        make_source(number, number)
        layout[number] = h5py.VirtualSource(f"{number}.h5", "data", (1, 1024, 512))
    with h5py.File(folder / "main.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    fapl = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    ctypes.CDLL(h5py.h5p.__file__).H5Pset_elink_file_cache_size(ctypes.c_int64(fapl.id), 32)
    with h5py.File(h5py.h5f.open(bytes(folder / "main.h5"), h5py.h5f.ACC_RDONLY, fapl)) as file:
        dataset = file["data"]
        values = [int(dataset[number][0, 0]) for number in range(6)]
        make_source(6, 99)
        return [*values, int(dataset[6][0, 0])]


def test_the_cache_of_external_files_keeps_no_source_that_was_not_read(by_default, tmp_path):
    values, counts = by_default.counted("h5py", replace_a_source_ahead_of_the_loop, tmp_path)
    assert values == [0, 1, 2, 3, 4, 5, 99]
    assert counts["direct_reads"] == 7, counts


def write_with_late_allocation(path, data, filters):
    dcpl = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    dcpl.set_chunk((4096,))
    dcpl.set_alloc_time(h5py.h5d.ALLOC_TIME_LATE)
    for number, parameters in filters:
        dcpl.set_filter(number, h5py.h5z.FLAG_OPTIONAL, parameters)
    with h5py.File(path, "w", rdcc_nbytes=1 << 16) as file:
        dataset = file.create_dataset("data", data.shape, data.dtype, dcpl=dcpl)
        dataset[...] = data
        return np.stack([dataset[start : start + 10] for start in range(len(data) - 10, 0, -4096)])


@pytest.mark.parametrize("limit", [16, 1 << 31], ids=["compressible", "noise"])
@pytest.mark.parametrize("filters", [[(32000, ())], [(32004, ()), (32001, (0, 0, 0, 0, 5, 0, 4))]], ids=["lzf", "two"])
def test_chunks_that_late_allocation_has_filled_get_their_own_filter_masks(by_default, tmp_path, filters, limit):
    path, data = tmp_path / "late.h5", np.random.default_rng(1).integers(-limit, limit, 4096 * 128).astype("i4")
    ends, counts = by_default.counted("h5py", write_with_late_allocation, path, data, filters)
    assert counts["chunks_encoded"] > 100, counts
    assert_same_bits(ends, data.reshape(-1, 4096)[::-1, -10:])
    assert_same_bits(libraries.read("h5py", path), data)


@pytest.mark.parametrize(
    "codec", [hdf5plugin.Zstd(), hdf5plugin.LZ4(), hdf5plugin.Bitshuffle(), {"compression": "gzip"}]
)
@pytest.mark.parametrize("padding", [1, 64, 1 << 20])
def test_padded_chunks_are_read_if_the_real_filter_reads_them(by_default, tmp_path, codec, padding):
    path, data = tmp_path / "padded.h5", np.arange(4 * 65536, dtype="f4").reshape(4, -1)
    with h5py.File(path, "w") as file:
        chunks = file.create_dataset("data", data=data, chunks=(1, 65536), **codec).id
        chunks.write_direct_chunk((2, 0), chunks.read_direct_chunk((2, 0))[1] + bytes(padding))
    assert_same_bits(libraries.read("h5py", path), data)
    actual, counts = by_default.counted("h5py", libraries.read, "h5py", path)
    assert_same_bits(actual, data)
    assert counts["direct_reads"] == 1, counts
