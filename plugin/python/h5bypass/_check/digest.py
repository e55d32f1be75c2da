"""A fingerprint of what was read, so that two processes can compare it."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from h5py import h5f, h5o, h5r


def digest(values: Any, file: h5f.FileID) -> bytes:
    state = hashlib.sha256()
    for piece in _pieces(values, file):
        state.update(len(piece).to_bytes(8, "little"))
        state.update(piece)
    return state.digest()


def _pieces(value: Any, file: h5f.FileID) -> Iterator[bytes | memoryview]:
    """What the value holds, rather than the addresses where it holds it."""
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, h5r.Reference):
        yield _target(value, file)
    elif not isinstance(value, np.ndarray):
        yield repr(value).encode()
    elif value.dtype.names:
        for name in value.dtype.names:
            yield from _pieces(value[name], file)
    elif value.dtype.hasobject:
        yield repr(value.shape).encode()
        for element in value.flat:
            yield from _pieces(element, file)
    else:
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data


def _target(reference: h5r.Reference, file: h5f.FileID) -> bytes:
    if not reference:
        return b"null"
    try:
        address = b"%d" % h5o.get_info(h5r.dereference(reference, file)).addr
        region: bytes = h5r.get_region(reference, file).encode() if isinstance(reference, h5r.RegionReference) else b""
    except (KeyError, ValueError, OSError, RuntimeError):
        return b"dangling"
    return address + region
