"""Other parallel readers on the same data: hidefix on the HDF5 file, and TensorStore on a Zarr copy of it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from workloads import Array, Job, Options, SetUp

# TensorStore shuffles only inside Blosc, so these are its nearest to HDF5's shuffle with gzip, and to bitshuffle.
SHUFFLED_ZLIB: Options = {"cname": "zlib", "clevel": 1, "shuffle": "shuffle"}
BITSHUFFLED_LZ4: Options = {"cname": "lz4", "clevel": 5, "shuffle": "bitshuffle"}


def zarr_array(path: Path, like: Array | None = None, blosc: Options | None = None) -> Any:
    """The array beside an HDF5 file. With `like` it is made anew, with a chunk for each index of the first axis."""
    import tensorstore

    # HDF5 does not wait for the disk either.
    spec = {"driver": "zarr3", "kvstore": f"file://{path.with_suffix('.zarr')}", "context": {"file_io_sync": False}}
    if like is None:
        return tensorstore.open(spec, read=True).result()
    metadata = {
        "shape": like.shape,
        "data_type": like.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": (1, *like.shape[1:])}},
        "codecs": [{"name": "blosc", "configuration": blosc}],
    }
    return tensorstore.open(spec | {"metadata": metadata}, create=True, delete_existing=True).result()


def copy_to_zarr(path: Path, values: Array, blosc: Options) -> None:
    zarr_array(path, values, blosc).write(values).result()


def tensorstore_reading(take: Callable[[Any], Array]) -> SetUp:
    def set_up(path: Path) -> Job:
        import tensorstore  # noqa: F401 (not to be timed)

        return lambda: take(zarr_array(path))

    return set_up


def tensorstore_writing(make: Callable[[], Array], blosc: Options, *, by_frame: bool = False) -> SetUp:
    def set_up(path: Path) -> Job:
        values = make()
        zarr_array(path, values, blosc)  # removes the last round's chunks

        def job() -> Array:
            array = zarr_array(path, values, blosc)
            # The writes may overlap, as a user of TensorStore would let them.
            for write in [array[at].write(values[at]) for at in (range(len(values)) if by_frame else [...])]:
                write.result()
            return values

        return job

    return set_up


def hidefix_reading(name: str, box: tuple[slice, ...] = ()) -> SetUp:
    def set_up(path: Path) -> Job:
        import h5py
        import hidefix

        with h5py.File(path) as file:
            shape = file[name].shape
        whole = (slice(None),) * len(shape)
        bounds = tuple(slice(*axis.indices(size)[:2]) for axis, size in zip(box or whole, shape, strict=True))
        return lambda: np.asarray(hidefix.Index(str(path)).dataset(name)[bounds])

    return set_up
