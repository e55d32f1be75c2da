"""Fails unless the installed h5bypass writes and reads compressed data directly, and HDF5 alone agrees with it."""

import ctypes
import json
import os
import platform
import tempfile
from collections.abc import Callable
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import h5bypass

VALUES = (np.arange(1 << 20) % 1009).astype("f4").reshape(1024, 1024)
FILTERS = ("gzip", "lzf", "zstd", "blosc", "bitshuffle")


def write(path: Path) -> None:
    import h5py
    import hdf5plugin

    plugins = {"zstd": hdf5plugin.Zstd(), "blosc": hdf5plugin.Blosc(), "bitshuffle": hdf5plugin.Bitshuffle()}
    with h5py.File(path, "w") as file:
        for name in FILTERS:
            options = plugins.get(name, {"compression": name, "shuffle": True})
            file.create_dataset(name, data=VALUES, chunks=(128, 256), **options)


def read(path: Path) -> None:
    import h5py
    import hdf5plugin  # noqa: F401 (registers its filters)

    with h5py.File(path) as file:
        for name in FILTERS:
            np.testing.assert_array_equal(file[name][...], VALUES, name)


def in_child(function: Callable[[Path], None], path: Path) -> None:
    """HDF5 reads the environment only once in a process."""
    child = get_context("fork").Process(target=function, args=(path,))
    child.start()
    child.join()
    assert child.exitcode == 0


def with_connector(folder: Path) -> None:
    h5bypass.enable(stats=folder / "statistics")
    read(folder / "native.h5")
    write(folder / "bypass.h5")
    ctypes.CDLL(None).exit(0)  # the statistics are written by an exit handler, which multiprocessing skips


def main() -> None:
    os.environ.pop("HDF5_VOL_CONNECTOR", None)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        in_child(write, folder / "native.h5")
        in_child(with_connector, folder)
        in_child(read, folder / "bypass.h5")
        counts = json.loads((folder / "statistics").read_text())
    assert counts["direct_read_bytes"] == counts["direct_write_bytes"] == len(FILTERS) * VALUES.nbytes, counts
    print(f"{platform.machine()}: {counts['chunks_decoded']} chunks of {', '.join(FILTERS)} were read directly")


if __name__ == "__main__":
    main()
