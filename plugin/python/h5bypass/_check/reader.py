"""What a worker can be asked to do. Importing this starts HDF5."""

import functools
import itertools
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np
from h5py import h5, h5d, h5f, h5g, h5l, h5o, h5s

from .._environment import CONNECTOR
from . import capi, storage
from .digest import digest
from .model import Block, Description, Link, Reading, Shape, text

with suppress(ImportError):
    import hdf5plugin  # noqa: F401 (registers its filters)

# The most names or chunks in one answer.
_BATCH = 1 << 14
# HDF5 counts its metadata cache in bytes of the file, and takes many times as much memory.
_METADATA_BYTES = 2 << 20


class Reader:
    def __init__(self, path: str) -> None:
        self.path = path
        self._current: tuple[bytes, h5d.DatasetID] | None = None
        self._chunks: Iterator[Shape] = iter(())

    @functools.cached_property
    def _file(self) -> h5f.FileID:
        file = h5f.open(os.fsencode(self.path), h5f.ACC_RDONLY)
        cache = file.get_mdc_config()
        cache.max_size = max(_METADATA_BYTES, cache.initial_size, cache.min_size)
        file.set_mdc_config(cache)
        return file

    def open(self) -> None:
        h5g.open(self._file, b"/")

    def known_filters(self) -> list[int]:
        """The numbers of those that the connector has."""
        return list(capi.statistics(self._file)["filters"])

    def try_settings(self, connector: str) -> None:
        """With a bad setting in its environment HDF5 fails to start, and h5py cannot say why."""
        if h5.get_libversion() < (1, 14):
            raise RuntimeError(f"it needs HDF5 1.14 or later, and h5py has {h5py.version.hdf5_version}")
        name, _, info = connector.partition(" ")
        capi.parse_info(name, info)

    def members(self, path: bytes, skip: int) -> list[bytes]:
        group, names = h5g.open(self._file, path), []

        def collect(name: bytes) -> bool | None:
            names.append(name)
            return len(names) == _BATCH or None

        if skip < group.get_num_objs():
            group.links.iterate(collect, order=h5.ITER_NATIVE, idx=skip)
        return names

    def link(self, path: bytes) -> Link:
        root = h5g.open(self._file, b"/")
        kind = h5l.TYPE_HARD if path == b"/" else root.links.get_info(path).type
        if kind == h5l.TYPE_HARD:
            info = h5o.get_info(self._file, path)
            address = info.addr if info.rc > 1 else None
            if info.type == h5o.TYPE_GROUP:
                return Link("group", address)
            return Link("dataset" if info.type == h5o.TYPE_DATASET else "other", address)
        target = root.links.get_val(path)
        target = text(target) if kind == h5l.TYPE_SOFT else f"{text(target[1])} in {text(target[0])}"
        try:
            h5o.open(self._file, path)
        except (KeyError, ValueError, OSError, RuntimeError):
            return Link("elsewhere", note=f"a broken link to {target}")
        # The walk reaches the target of a soft link under its own name.
        return (
            Link("other") if kind == h5l.TYPE_SOFT else Link("elsewhere", note=f"a link to {target}; check that file")
        )

    def describe(self, path: bytes) -> Description:
        return storage.describe(self._dataset(path))

    def stored_chunks(self, path: bytes, done: int) -> list[Shape]:
        if done == 0:
            self._chunks = storage.stored_chunks(self._dataset(path))
        return list(itertools.islice(self._chunks, _BATCH))

    def heap_fits(self, path: bytes, block: Block, limit: int) -> bool:
        dataset = self._dataset(path)
        # Heaps are not compressed, so a small file settles it without the slow count.
        if dataset.get_create_plist().get_layout() != h5d.VIRTUAL and self._file.get_filesize() <= limit:
            return True
        return capi.heap_bytes(dataset, _spaces(dataset, block)[1]) <= limit

    def warm(self, path: bytes, block: Block) -> None:
        self._timed_read(self._dataset(path), block)

    def read(self, path: bytes, block: Block) -> Reading:
        before = self._routes()
        values, seconds = self._timed_read(self._dataset(path), block)
        routes = self._routes() - before
        return Reading(digest(values, self._file), seconds, routes)

    def _timed_read(self, dataset: h5d.DatasetID, block: Block) -> tuple[Any, float]:
        (dtype, datatype), spaces = storage.memory_type(dataset), _spaces(dataset, block)
        # A new array, as h5py makes: the first touch of its memory is a part of the read.
        values = np.zeros(block.shape, dtype)
        start = time.perf_counter()
        dataset.read(*spaces, values, datatype)
        return values, time.perf_counter() - start

    def _dataset(self, path: bytes) -> h5d.DatasetID:
        if self._current is None or self._current[0] != path:
            self._current = path, h5d.open(self._file, path)
        return self._current[1]

    def _routes(self) -> Counter[str]:
        return capi.routes(self._file) if CONNECTOR in os.environ else Counter()


def _spaces(dataset: h5d.DatasetID, block: Block) -> tuple[h5s.SpaceID, h5s.SpaceID]:
    """The memory space and the file space."""
    selection = dataset.get_space()
    if not block.shape or 0 in block.shape:
        return selection, selection
    selection.select_hyperslab(block.start, block.shape)
    return h5s.create_simple(block.shape), selection
