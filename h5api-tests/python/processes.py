"""Other processes to run things in, since HDF5 reads its environment only once."""

import ctypes
import importlib
import json
import multiprocessing
import os
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

# An extension module of each package, through which its private copy of libhdf5 can be reached.
HOSTS = {"h5py": "h5py.h5", "netCDF4": "netCDF4._netCDF4", "tables": "tables.hdf5extension"}

TIMEOUT_SECONDS = 300


class Process:
    """A fresh interpreter with `variables` set, which runs the module-level functions that it is given."""

    def __init__(self, variables):
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(1, context, initializer=_set_environment, initargs=(variables,))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._pool.shutdown()

    def is_alive(self):
        try:
            self.call(os.getpid)
        except BrokenProcessPool:
            return False
        return True

    def call(self, function, *arguments):
        return self._pool.submit(function, *arguments).result(TIMEOUT_SECONDS)

    def counted(self, host, function, *arguments):
        """Returns the result, and by how much each counter and native reason of `host` grew."""
        return self.call(_counted, host, function, arguments)


def statistics_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def _set_environment(variables):
    os.environ.update(variables)


def _counted(host, function, arguments):
    before = _counters(host)
    result = function(*arguments)
    return result, _counters(host) - before


class _StatisticsArgs(ctypes.Structure):
    _fields_ = (("buffer", ctypes.c_char_p), ("capacity", ctypes.c_size_t), ("length", ctypes.c_size_t))


class _OptionalArgs(ctypes.Structure):
    _fields_ = (("op_type", ctypes.c_int), ("args", ctypes.POINTER(_StatisticsArgs)))


def _counters(host):
    subclass_file, truncate, default = 6, 2, ctypes.c_int64(0)
    hdf5 = ctypes.PyDLL(importlib.import_module(HOSTS[host]).__file__)
    hdf5.H5Fcreate.restype = ctypes.c_int64
    text = ctypes.create_string_buffer(4096)
    arguments = _StatisticsArgs(ctypes.cast(text, ctypes.c_char_p), len(text), 0)
    operation = ctypes.c_int()
    with tempfile.TemporaryDirectory() as folder:
        file = ctypes.c_int64(hdf5.H5Fcreate(bytes(Path(folder, "probe.h5")), truncate, default, default))
        assert hdf5.H5VLfind_opt_operation(subclass_file, b"bypass.statistics", ctypes.byref(operation)) >= 0
        request = _OptionalArgs(operation, ctypes.pointer(arguments))
        assert hdf5.H5VLfile_optional_op(b"", b"", 0, file, ctypes.byref(request), default, default) >= 0
        assert hdf5.H5Fclose(file) >= 0
    statistics = json.loads(text.value)
    numbers = {name: value for name, value in statistics.items() if isinstance(value, int)}
    return Counter(numbers | statistics["native_reasons"])
