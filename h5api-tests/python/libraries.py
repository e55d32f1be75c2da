"""Writing and reading one array through each package that bundles a libhdf5."""

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import tables

# Otherwise h5py takes netCDF4's filters from the plugin path, and they are bound to another libhdf5.
hdf5plugin.register(force=True)

SHAPE = (300, 401)
# It divides no dimension, and its number of elements is odd, which leaves bitshuffle a remainder.
CHUNKS = (131, 203)


def measurements(dtype):
    """A noisy wave, as an instrument might record it."""
    count = SHAPE[0] * SHAPE[1]
    values = 100 + 80 * np.sin(np.arange(count) / 300) + np.random.default_rng(1).integers(0, 4, count)
    return (np.round(values * 8) / 8).astype(dtype).reshape(SHAPE)


def write(host, path, data, options):
    if host == "h5py":
        with h5py.File(path, "w") as file:
            file.create_dataset("data", data=data, chunks=CHUNKS, **options)
    elif host == "netCDF4":
        with netCDF4.Dataset(path, "w") as file:
            dimensions = [file.createDimension(name, size) for name, size in zip("yx", data.shape, strict=True)]
            file.createVariable("data", data.dtype, dimensions, chunksizes=CHUNKS, **options)[:] = data
    else:
        with tables.open_file(path, "w") as file:
            file.create_carray("/", "data", obj=data, chunkshape=CHUNKS, filters=tables.Filters(**options))


def read(host, path, index=np.s_[:]):
    if host == "h5py":
        with h5py.File(path) as file:
            return file["data"][index]
    if host == "netCDF4":
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            return file["data"][index]
    with tables.open_file(path) as file:
        return file.root.data[index]


def assert_same_bits(actual, expected):
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape)
    np.testing.assert_array_equal(*(np.frombuffer(array.tobytes(), np.uint8) for array in (actual, expected)))
