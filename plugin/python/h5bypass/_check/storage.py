"""How a dataset is stored."""

import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from h5py import h5d, h5s, h5t, h5z

from . import capi
from .model import Description, Shape, text

_LAYOUTS = {h5d.COMPACT: "compact", h5d.CONTIGUOUS: "contiguous", h5d.CHUNKED: "chunked", h5d.VIRTUAL: "virtual"}
# The names that plugins store are often whole sentences.
_FILTERS = {1: "gzip", 307: "bzip2", 32001: "blosc", 32004: "lz4", 32008: "bitshuffle", 32015: "zstd"}


def describe(dataset: h5d.DatasetID) -> Description:
    dcpl, shape = dataset.get_create_plist(), (0,) if dataset.shape is None else dataset.shape
    layout = "external" if dcpl.get_external_count() else _LAYOUTS[dcpl.get_layout()]
    chunks = dcpl.get_chunk() if layout == "chunked" else None
    if chunks:
        stored_share = dataset.get_num_chunks() / max(1, math.prod(_chunk_counts(shape, chunks)))
    else:
        stored_share = float(layout != "contiguous" or dataset.get_storage_size() > 0)
    filters = [dcpl.get_filter(index) for index in range(dcpl.get_nfilters())]
    names = [(code, _FILTERS.get(code) or text(name).split(";")[0] or f"#{code}") for code, _, _, name in filters]
    return Description(
        shape=shape,
        element_bytes=dataset.get_type().get_size(),
        has_pointers=has_pointers(dataset.get_type()),
        layout=layout,
        chunks=chunks,
        filters=[name for _, name in names],
        filter_ids=[code for code, _ in names],
        missing_filters=[name for code, name in names if not h5z.filter_avail(code)],
        stored_share=stored_share,
    )


def has_pointers(datatype: h5t.TypeID) -> bool:
    kind = datatype.get_class()
    if kind == h5t.COMPOUND:
        return any(has_pointers(datatype.get_member_type(index)) for index in range(datatype.get_nmembers()))
    if kind == h5t.ARRAY:
        return has_pointers(datatype.get_super())
    return kind in (h5t.VLEN, h5t.REFERENCE) or (kind == h5t.STRING and bool(datatype.is_variable_str()))


def memory_type(dataset: h5d.DatasetID) -> tuple[np.dtype[Any], h5t.TypeID]:
    """What `dataset[...]` reads into in h5py, so that its conversions count. The stored bytes if h5py has no type."""
    stored = dataset.get_type()
    try:
        wanted = h5t.py_create(dataset.dtype)
        if has_pointers(stored) or h5t.find(stored, wanted):
            return dataset.dtype, wanted
    except (TypeError, ValueError):
        if has_pointers(stored):
            raise
    return np.dtype(("u1", (stored.get_size(),))), stored


def stored_chunks(dataset: h5d.DatasetID) -> Iterator[Shape]:
    """Where each stored chunk starts."""
    packed, rank = array("Q"), dataset.rank
    dataset.chunk_iter(lambda chunk: packed.extend(chunk.chunk_offset))

    def reported() -> Iterator[Shape]:
        return (tuple(packed[at : at + rank]) for at in range(0, len(packed), rank))

    limits, shape = dataset.get_space().get_simple_extent_dims(True), dataset.shape
    is_suspect = limits.count(h5s.UNLIMITED) == 1 and limits[0] != h5s.UNLIMITED
    if not is_suspect or all(all(map(int.__lt__, at, shape)) and capi.is_stored(dataset, at) for at in reported()):
        return reported()
    chunks = dataset.get_create_plist().get_chunk()
    return (_corrected(start, chunks, limits) for start in reported())


def _corrected(reported: Shape, chunks: Shape, limits: Shape) -> Shape:
    """An extensible array has its unlimited axis first, but H5Dchunk_iter counts through it as if it had not."""
    counts, unlimited = _chunk_counts(limits, chunks), limits.index(h5s.UNLIMITED)
    position = 0
    for axis in range(unlimited, len(chunks)):
        position = position * counts[axis] + reported[axis] // chunks[axis]
    scaled = [0] * len(chunks)
    for axis in reversed(range(len(chunks))):
        if axis != unlimited:
            position, scaled[axis] = divmod(position, counts[axis])
    scaled[unlimited] = position
    return tuple(index * length for index, length in zip(scaled, chunks, strict=True))


def _chunk_counts(shape: Shape, chunks: Shape) -> list[int]:
    return [-(-length // chunk) for length, chunk in zip(shape, chunks, strict=True)]
