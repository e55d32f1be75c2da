"""The benchmark's files and jobs. Each job is a plain h5py program that opens the file itself."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Options = dict[str, Any]


def field(*shape: int) -> Array:
    """A smooth float32 field with noise, rounded as instruments round."""
    count = int(np.prod(shape))
    values = np.sin(np.arange(count, dtype="f4") / 977) * 40 + 280
    values += np.random.default_rng(1).standard_normal(count, dtype="f4")
    return np.asarray(np.round(values * 64) / 64, "f4").reshape(shape)


def ramp(*shape: int) -> Array:
    return np.arange(int(np.prod(shape)), dtype="i4").reshape(shape)


def photons(*shape: int) -> Array:
    return np.random.default_rng(3).poisson(3, shape).astype("u2")


CUBES: Options = {"chunks": (4, 256, 256), "shuffle": True}
GZIP: Options = {"compression": "gzip", "compression_opts": 4, "shuffle": True}
STEPS: Options = {"chunks": (1, 721, 1440), **GZIP, "compression_opts": 1}

FILES: dict[str, Callable[[], Options]] = {
    "contiguous": lambda: {"data": ramp(16384, 16384)},
    "chunked": lambda: {"data": ramp(16384, 16384), "chunks": (256, 256)},
    "rows": lambda: {"data": ramp(200_000, 400), "chunks": (1, 400)},
    "cube": lambda: {"data": ramp(800, 800, 200)},
    "gzip": lambda: {"data": field(64, 1024, 1024), **CUBES, **GZIP},
    "lzf": lambda: {"data": field(64, 1024, 1024), **CUBES, "compression": "lzf"},
    "zstd": lambda: {"data": field(64, 1024, 1024), **CUBES, **hdf5plugin.Zstd()},
    "big-endian": lambda: {"data": field(64, 1024, 1024).astype(">f4"), "chunks": (4, 256, 256)},
    "climate": lambda: {"data": field(365, 361, 720), "chunks": (37, 73, 91), **GZIP},
    "detector": lambda: {"data": photons(100, 1065, 1030), "chunks": (1, 1065, 1030), **hdf5plugin.Bitshuffle()},
    "steps": lambda: {"data": field(48, 721, 1440), **STEPS},
    "column": lambda: {"data": field(30_000_000).astype("f8"), "chunks": (8192,), **hdf5plugin.Blosc()},
    "short-rows": lambda: {"data": ramp(200_000, 40), "chunks": (1, 40)},
    "short-rows-x10": lambda: {"data": ramp(2_000_000, 40), "chunks": (1, 40)},
    "gzip-x10": lambda: {"data": np.tile(field(64, 1024, 1024), (10, 1, 1)), **CUBES, **GZIP},
}


Job = Callable[[], Array]
SetUp = Callable[[Path], Job]


def whole_dataset(path: Path) -> Array:
    with h5py.File(path) as file:
        return np.asarray(file["data"][...])


@dataclass(frozen=True)
class Workload:
    """`set_up` takes the file's path and gives the job, which is all that is timed."""

    what: str
    file: str | None
    set_up: SetUp
    is_cold: bool = False
    #: The selection, if hidefix can make it: it takes one box and converts nothing.
    box: tuple[slice, ...] | None = None
    has_bare_loop: bool = False
    #: How to get at what a job wrote. Such a job returns an empty array.
    read_back: Callable[[Path], Array] = whole_dataset
    #: The same job for other libraries.
    peers: Mapping[str, SetUp] | None = None


def reading(take: Callable[[h5py.Dataset], Array]) -> SetUp:
    def job(path: Path) -> Array:
        with h5py.File(path) as file:
            return take(file["data"])

    return lambda path: lambda: job(path)


def touched_buffer(path: Path, where: Any = ..., dtype: str | None = None) -> Array:
    """Faulting in fresh memory would drown the read."""
    with h5py.File(path) as file:
        return np.ones(np.broadcast_to(0, file["data"].shape)[where].shape, dtype or file["data"].dtype)


def filling(where: Any = ..., dtype: str | None = None) -> SetUp:
    def set_up(path: Path) -> Job:
        buffer = touched_buffer(path, where, dtype)

        def fill(data: h5py.Dataset) -> Array:
            data.read_direct(buffer, where)
            return buffer

        return reading(fill)(path)

    return set_up


def in_steps(rows: int, limit: int | None = None, pause: float = 0) -> SetUp:
    """Through one reused buffer."""

    def take(data: h5py.Dataset) -> Array:
        buffer, samples = np.empty((rows, *data.shape[1:]), data.dtype), []
        for row in range(0, limit or len(data), rows):
            data.read_direct(buffer, np.s_[row : row + rows])
            samples.append(buffer.flat[row % buffer.size])
            if pause:
                time.sleep(pause)
        return np.append(buffer, samples)

    return reading(take)


def points(count: int) -> SetUp:
    def set_up(path: Path) -> Job:
        with h5py.File(path) as file:
            space = file["data"].id.get_space()
        space.select_elements(np.random.default_rng(4).integers(0, space.shape, (count, len(space.shape))))
        buffer = np.ones(count, "i4")

        def take(data: h5py.Dataset) -> Array:
            data.id.read(h5py.h5s.create_simple((count,)), space, buffer)
            return buffer

        return reading(take)(path)

    return set_up


def overwriting(where: Any) -> SetUp:
    """A part of a contiguous dataset that is in the page cache."""

    def set_up(path: Path) -> Job:
        data = ramp(8192, 16384)
        with h5py.File(path, "w") as file:
            file["data"] = data
        part = -data[where]

        def job() -> Array:
            with h5py.File(path, "r+") as file:
                file["data"][where] = part
            return np.empty(0)

        return job

    return set_up


def writing(make: Callable[[], Options], by_frame: bool = False) -> SetUp:
    def set_up(path: Path) -> Job:
        options = make()
        data = options.pop("data")
        path.unlink(missing_ok=True)

        def job() -> Array:
            with h5py.File(path, "w") as file:
                dataset = file.create_dataset("data", data.shape, data.dtype, **options)
                for where in range(len(data)) if by_frame else [...]:
                    dataset[where] = data[where]
            return np.zeros(0)

        return job

    return set_up


def many_objects(path: Path) -> Job:
    def job() -> Array:
        with h5py.File(path, "w") as file:
            for index in range(2000):
                group = file.create_group(f"g{index}")
                group.attrs["index"] = index
                group["data"] = np.arange(16) + index
        with h5py.File(path) as file:
            return np.stack([group["data"][...] for group in file.values()])

    return job


def some_rows(data: h5py.Dataset) -> Array:
    rows = np.sort(np.random.default_rng(2).choice(len(data), 1500, replace=False))
    return np.asarray(data[rows, :256])


def whole(what: str, file: str, *, hidefix: bool = True, bare: bool = False, cold: bool = False) -> Workload:
    return Workload(what, file, filling(), cold, () if hidefix else None, bare)


def small_gzip() -> Options:
    return {"data": field(24, 1024, 1024), **CUBES, **GZIP}


WORKLOADS = {
    "contiguous": whole("1 GiB, contiguous", "contiguous", bare=True),
    "contiguous-slabs": Workload("the same in 4 MiB hyperslabs", "contiguous", in_steps(64)),
    "contiguous-cold": whole("the same, from the disk", "contiguous", cold=True),
    "chunked": whole("1 GiB in 256 KiB chunks", "chunked", bare=True),
    "chunked-slabs": Workload("the same in 4 MiB hyperslabs", "chunked", in_steps(64)),
    "tiny-chunks": whole("200,000 chunks of one row", "rows"),
    "strided": Workload("every second row and column", "chunked", filling(np.s_[:4096:2, ::2])),
    "plane": Workload("one plane across a cube", "cube", reading(lambda d: d[:, :, 155]), box=np.s_[:, :, 155:156]),
    "points": Workload("100,000 random points", "chunked", points(100_000)),
    "scattered-cold": Workload("1,500 short rows, from the disk", "contiguous", reading(some_rows), is_cold=True),
    "gzip": whole("256 MiB, shuffle and gzip", "gzip", bare=True),
    "gzip-cold": whole("the same, from the disk", "gzip", cold=True),
    "gzip-frames": Workload("32 frames of it, one by one", "gzip", in_steps(1, 32)),
    "lzf": whole("256 MiB, shuffle and LZF", "lzf", hidefix=False),
    "zstd": whole("256 MiB, shuffle and Zstandard", "zstd", hidefix=False),
    "climate": whole("360 MiB in odd chunks, gzip", "climate"),
    "time-series": Workload(
        "20 time series from it", "climate", reading(lambda d: np.stack([d[:, 100, x] for x in range(80, 100)]))
    ),
    "detector": Workload("100 bitshuffle frames, one by one", "detector", in_steps(1)),
    "steps": Workload("48 gzip time steps, one by one", "steps", in_steps(1)),
    "column": whole("a Blosc column of 30 million", "column", hidefix=False),
    "convert": Workload("big-endian float32 to float64", "big-endian", filling(np.s_[:16], "f8")),
    "write-contiguous": Workload("write 1 GiB, contiguous", None, writing(FILES["contiguous"])),
    "write-chunked": Workload("write 1 GiB in chunks", None, writing(FILES["chunked"])),
    "write-scattered": Workload("overwrite 1 KiB of each of 8,192 rows", None, overwriting(np.s_[:, :256])),
    "write-gzip": Workload("write 96 MiB, shuffle and gzip", None, writing(small_gzip)),
    "append-gzip": Workload("the same, frame by frame", None, writing(small_gzip, by_frame=True)),
    "write-steps": Workload(
        "write 16 gzip time steps, one by one",
        None,
        writing(lambda: {"data": field(16, 721, 1440), **STEPS}, by_frame=True),
    ),
    "write-detector": Workload(
        "write 100 bitshuffle frames, one by one", None, writing(FILES["detector"], by_frame=True)
    ),
    "one-row": Workload("open, and read one row", "rows", reading(lambda d: d[123_456])),
    "small-reads": Workload(
        "16,384 reads of 256 bytes", "contiguous", reading(lambda d: np.stack([d[i, :64] for i in range(16384)]))
    ),
    "small-gzip-reads": Workload(
        "the same from one gzip chunk", "gzip", reading(lambda d: np.stack([d[0, i % 256, :64] for i in range(16384)]))
    ),
    "metadata": Workload("2,000 groups with small datasets", None, many_objects),
}

#: Pairs of jobs, the second ten times the size of the first.
GROWTH = {
    "chunks": whole("200,000 chunks", "short-rows"),
    "chunks-x10": whole("2 million chunks", "short-rows-x10"),
    "points-few": Workload("100,000 points", "chunked", points(100_000)),
    "points-x10": Workload("1 million points", "chunked", points(1_000_000)),
    "gzip-whole": whole("256 MiB of gzip at once", "gzip"),
    "gzip-whole-x10": whole("2.5 GiB of gzip at once", "gzip-x10"),
    "gzip-by-frame": Workload("256 MiB of gzip by frame", "gzip", in_steps(1)),
    "gzip-by-frame-x10": Workload("2.5 GiB of gzip by frame", "gzip-x10", in_steps(1)),
}

#: Loops that wait until the workers have the next chunk ready, as it would be on a large machine.
PACED = {
    f"{name}-paced": Workload(WORKLOADS[name].what, name, in_steps(1, pause=pause))
    for name, pause in [("steps", 0.012), ("detector", 0.002)]
}
