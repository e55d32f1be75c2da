"""Calls of h5py's HDF5 library that h5py does not offer."""

import ctypes
import json
from collections import Counter
from ctypes import byref, c_char_p, c_int, c_int64, c_size_t, c_uint64, c_void_p
from typing import Any

import h5py

from .model import Shape

# The extension module leads to whichever libhdf5 it is linked to.
_HDF5 = ctypes.PyDLL(h5py.h5.__file__)
_DEFAULT = c_int64(0)
_SUBCLASS_FILE = 6


class _StatisticsArgs(ctypes.Structure):
    _fields_ = (("buffer", c_void_p), ("capacity", c_size_t), ("length", c_size_t))


class _OptionalArgs(ctypes.Structure):
    _fields_ = (("op_type", c_int), ("args", ctypes.POINTER(_StatisticsArgs)))


class _Error(ctypes.Structure):
    _fields_ = (("ids", c_int64 * 3), ("line", ctypes.c_uint), ("places", c_char_p * 2), ("text", c_char_p))


_Walker = ctypes.CFUNCTYPE(c_int, ctypes.c_uint, ctypes.POINTER(_Error), c_void_p)


def statistics(file: h5py.h5f.FileID) -> Any:
    operation, text = c_int(), ctypes.create_string_buffer(1 << 14)
    _require(_HDF5.H5VLfind_opt_operation(_SUBCLASS_FILE, b"bypass.statistics", byref(operation)))
    request = _OptionalArgs(operation, ctypes.pointer(_StatisticsArgs(ctypes.addressof(text), len(text), 0)))
    _require(_HDF5.H5VLfile_optional_op(b"", b"", 0, c_int64(file.id), byref(request), _DEFAULT, _DEFAULT))
    return json.loads(text.value)


def routes(file: h5py.h5f.FileID) -> Counter[str]:
    """How many reads so far went "direct", and how many went native for each reason."""
    counts = statistics(file)
    return Counter(counts["native_reasons"], direct=counts["direct_reads"])


def parse_info(name: str, info: str) -> None:
    """Loads a connector, and raises its complaint about an info string, if it has one."""
    _HDF5.H5VLregister_connector_by_name.restype = c_int64
    connector = c_int64(_require(_HDF5.H5VLregister_connector_by_name(name.encode(), _DEFAULT)))
    _require(_HDF5.H5VLconnector_str_to_info(info.encode(errors="surrogateescape"), connector, byref(c_void_p())))


def is_stored(dataset: h5py.h5d.DatasetID, chunk_start: Shape) -> bool:
    start, size = (c_uint64 * len(chunk_start))(*chunk_start), c_uint64()
    return bool(_HDF5.H5Dget_chunk_storage_size(c_int64(dataset.id), start, byref(size)) >= 0 and size.value > 0)


def heap_bytes(dataset: h5py.h5d.DatasetID, selection: h5py.h5s.SpaceID) -> int:
    """The memory that the selected variable-length data would take."""
    datatype, size = dataset.get_type().copy(), c_uint64()
    _require(_HDF5.H5Dvlen_get_buf_size(c_int64(dataset.id), c_int64(datatype.id), c_int64(selection.id), byref(size)))
    return size.value


def _require(status: int) -> int:
    if status >= 0:
        return status
    texts: list[bytes] = []

    def collect(_depth: int, error: "ctypes._Pointer[_Error]", _data: int) -> int:
        texts.append(error.contents.text or b"")
        return 0

    innermost_first = 0
    _HDF5.H5Ewalk2(_DEFAULT, innermost_first, _Walker(collect), None)
    raise RuntimeError(texts[0].decode(errors="replace") if texts else "HDF5 gave no reason")
