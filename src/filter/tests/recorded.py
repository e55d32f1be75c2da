"""Prints chunks as the real filters write and read them: python recorded.py [ROUNDS] > recorded.txt

A line has a filter's number, its parameters, and in hexadecimal the bytes written, stored and read back. The last are
left out if they are the first. It needs h5py and hdf5plugin, on x86-64.
"""

import ctypes
import io
import sys

import h5py
import hdf5plugin
import numpy as np
from h5py import h5d, h5p, h5s, h5t, h5z

HDF5 = ctypes.PyDLL(h5py.h5.__file__)
rng = np.random.default_rng(1)


def record(dcpl, data, kind=None):
    kind, image = kind or h5t.py_create(data.dtype), io.BytesIO()
    dcpl.set_chunk(data.shape)
    with h5py.File(image, "w", libver="latest") as file:
        h5d.create(file.id, b"data", kind, h5s.create_simple(data.shape), dcpl).write(h5s.ALL, h5s.ALL, data, kind)
    with h5py.File(image) as file:
        dataset, read = h5d.open(file.id, b"data"), np.empty_like(data)
        number, parameters = first_filter(dataset.get_create_plist())
        mask, stored = dataset.read_direct_chunk((0,) * data.ndim)
        try:
            dataset.read(h5s.ALL, h5s.ALL, read, kind)
        except OSError:
            return
    changed = [] if read.tobytes() == data.tobytes() else [read.tobytes().hex()]
    if mask == 0:
        print(number, ",".join(map(str, parameters)), data.tobytes().hex(), stored.hex(), *changed)


def first_filter(dcpl):
    """h5py gives only the first sixteen parameters."""
    count, values, none = ctypes.c_size_t(256), (ctypes.c_uint * 256)(), ctypes.c_size_t(0)
    number = HDF5.H5Pget_filter2(ctypes.c_int64(dcpl.id), 0, None, ctypes.byref(count), values, none, None, None)
    return number, values[: count.value]


def filtered(number, parameters=()):
    dcpl = h5p.create(h5p.DATASET_CREATE)
    dcpl.set_filter(number, h5z.FLAG_OPTIONAL, tuple(parameters))
    return dcpl


def scale_offset(data, method, factor):
    dcpl = filtered(h5z.FILTER_SCALEOFFSET, (method, factor % 2**32))
    if rng.random() < 0.3:
        HDF5.H5Pset_fill_value(ctypes.c_int64(dcpl.id), ctypes.c_int64(h5t.NATIVE_INT8.id), None)
    else:
        dcpl.set_fill_value(np.array(7, data.dtype))
    data[rng.random(data.shape) < rng.choice([0, 0.2, 0.2, 0.2, 1])] = 7
    record(dcpl, data)


def scaled_integers(dtype):
    width = 8 * dtype.itemsize
    span = max(0, min(2 ** int(rng.integers(width + 1)) + int(rng.integers(-4, 2)), 2**width - 1))
    least = np.iinfo(dtype).min + int(rng.integers(0, 2**width - 1 - span, dtype="u8", endpoint=True))
    data = rng.integers(least, least + span, rng.integers(2, 12), dtype.newbyteorder("="), endpoint=True)
    data[:2] = least, least + span
    scale_offset(data.astype(dtype), h5z.SO_INT, int(rng.choice([0, 0, -1, rng.integers(1, width + 1)])))


def scaled_floats(dtype):
    digits, count = int(rng.integers(-2, 8)), rng.integers(4, 12)
    data = rng.standard_normal(count) * 2.0 ** rng.integers(-12, 8 * dtype.itemsize) + rng.choice([0, 7, 1000])
    odd = [np.nan, np.inf, -np.inf, -0.0, 7 + 10.0**-digits, 7 - 10.0**-digits, data[0] + 0.5, data[0]]
    data[rng.integers(count)] = rng.choice(odd)
    scale_offset(data.astype(dtype), h5z.SO_FLOAT_DSCALE, digits)


def narrow_type(depth):
    choice = rng.integers(4) if depth else 0
    if choice == 1:
        return h5t.array_create(narrow_type(depth - 1), (int(rng.integers(1, 4)),))
    if choice >= 2:
        members = [h5t.py_create("S9") if rng.random() < 0.2 else narrow_type(depth - 1) for _ in range(choice)]
        # HDF5 loses its place in the parameters after an array of anything but numbers.
        members = [member for member in members[:-1] if not has_nested_array(member)] + members[-1:]
        kind, at = h5t.create(h5t.COMPOUND, sum(member.get_size() + 1 for member in members)), 1
        for index, member in enumerate(members):
            kind.insert(b"m%d" % index, at, member)
            at += member.get_size() + int(rng.integers(2))
        return kind
    kind = h5t.py_create(rng.choice(["u1", "<i2", ">u2", "<u4", ">i4", "<i8", ">u8"])).copy()
    size = kind.get_size()
    kind.set_precision(int(rng.integers(1, 8 * size + 1)))
    kind.set_offset(int(rng.integers(8 * size - kind.get_precision() + 1)))
    return kind


def has_nested_array(kind):
    if kind.get_class() == h5t.COMPOUND:
        return any(has_nested_array(kind.get_member_type(index)) for index in range(kind.get_nmembers()))
    return kind.get_class() == h5t.ARRAY and kind.get_super().get_class() in (h5t.ARRAY, h5t.COMPOUND)


def n_bit(depth):
    kind = narrow_type(depth)
    data = np.frombuffer(rng.bytes(kind.get_size() * (3 if depth else 8)), f"V{kind.get_size()}")
    record(filtered(h5z.FILTER_NBIT), data, kind)


def walk(shape, dtype):
    steps = rng.integers(-1, 2, np.prod(shape)) * (rng.random(np.prod(shape)) < rng.choice([0.05, 0.3, 1]))
    return (np.cumsum(steps * rng.choice([1, 1, 9])) % 120).astype(dtype).reshape(shape)


def szip(dtype):
    dcpl = h5p.create(h5p.DATASET_CREATE)
    method = h5z.SZIP_NN_OPTION_MASK if rng.random() < 0.7 else h5z.SZIP_EC_OPTION_MASK
    dcpl.set_szip(method, 2 * int(rng.integers(1, 9)))
    record(dcpl, walk((2, 9 + 40 // dtype.itemsize), dtype))


def plugin(options, shape, dtype, parameters=None):
    record(filtered(options.filter_id, parameters or options.filter_options), walk(shape, dtype))


def main():
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 1):
        for dtype in ["i1", "u1", "<i2", ">u2", ">i4", "<u4", "<i8", ">u8"] * 4:
            scaled_integers(np.dtype(dtype))
        for dtype in ["<f4", ">f4", "<f8", ">f8"] * 12:
            scaled_floats(np.dtype(dtype))
        for depth in [0, 0, 0, 1, 2, 3] * 5:
            n_bit(depth)
        for dtype in ["u1", "<i2", ">u2", "<f4", ">i8"] * 2:
            szip(np.dtype(dtype))
        for codec, shuffle, shape in [("blosclz", 1, (150,)), ("lz4", 2, (5, 21)), ("zstd", 0, (3, 5, 7))]:
            options = hdf5plugin.Blosc2(codec, filters=shuffle)
            plugin(options, shape, "i2", (0, 128, *options.filter_options[2:]))
        for mode, shape, dtype in [
            ({"rate": 7}, (21,), "f4"),
            ({"precision": 11}, (5, 6), "f8"),
            ({"accuracy": 0.1}, (2, 3, 5), "f4"),
            ({"reversible": True}, (2, 2, 2, 5), "i4"),
            ({"minbits": 20, "maxbits": 300, "maxprec": 62, "minexp": -9}, (9,), "i8"),
        ]:
            plugin(hdf5plugin.Zfp(**mode), shape, dtype)


if __name__ == "__main__":
    main()
