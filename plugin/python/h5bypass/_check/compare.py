"""Reads one dataset on both sides, block by block."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from .. import _environment
from .._reasons import REASONS
from . import blocks
from .model import Block, Description, Finding, Reading, text
from .progress import Progress
from .worker import ReadError, Worker


class Comparison:
    """The scout reads each block first, so both timed sides find it in the page cache and in no cache of their own."""

    def __init__(self, progress: Progress) -> None:
        with_connector = {**os.environ, **_environment.variables(os.environ, {})}
        without = {name: value for name, value in with_connector.items() if name != _environment.CONNECTOR}
        self.scout, self._native, self._bypass = Worker(without), Worker(without), Worker(with_connector)
        self._connector, self._progress = with_connector[_environment.CONNECTOR], progress
        self._turns = [self._native, self._bypass]
        self._known_filters: list[int] = []

    def open(self, path: str) -> str | None:
        """Turns to another file, or returns why HDF5 cannot. Raises RuntimeError if the connector does not start."""
        self.scout.path = self._native.path = self._bypass.path = path
        try:
            self.scout.call("open")
        except ReadError as error:
            is_foreign = "file signature not found" in str(error)
            return f"{path} is not an HDF5 file" if is_foreign else f"cannot open {path}: {error}"
        try:
            self.scout.call("try_settings", self._connector)
            self._known_filters = self._bypass.call("known_filters")
        except ReadError as error:
            raise RuntimeError(f"the connector does not start: {error}") from None
        return None

    def close(self) -> None:
        for worker in (self.scout, self._native, self._bypass):
            worker.close()

    def of(self, path: bytes) -> Finding:
        finding = Finding(text(path))
        routes: Counter[str] = Counter()
        missing_filters = []
        reasons = REASONS
        try:
            dataset: Description = self.scout.call("describe", path)
            missing_filters = dataset.missing_filters
            if dataset.filters:
                reasons = REASONS | {"filter": self._blame_filters(dataset)}
            finding.shape, finding.layout, finding.chunks = dataset.shape, dataset.layout, dataset.chunks
            finding.filters, finding.bytes = dataset.filters, math.prod(dataset.shape) * dataset.element_bytes
            expected = finding.bytes
            if blocks.is_sparse(dataset):
                finding.message = "mostly unwritten, so only its start and what is stored were read"
                expected = int(expected * dataset.stored_share)
            for block in self._blocks(path, dataset):
                self._progress.show(finding.name, finding.checked_bytes / max(1, expected))
                if difference := self._compare(path, block, finding, routes):
                    finding.result, finding.message = "different", difference
                    break
                finding.checked_bytes += math.prod(block.shape) * dataset.element_bytes
        except ReadError as error:
            finding.result, finding.message = "unreadable", f"HDF5 cannot read it without the connector: {error}"
            if missing_filters:
                finding.message = (
                    f"HDF5 lacks the filter {', '.join(missing_filters)}; "
                    "install hdf5plugin, or add the filter's folder to HDF5_PLUGIN_PATH"
                )
        finding.reasons = {key: reasons.get(key, key) for key in routes if key != "direct"}
        if routes:
            finding.route = "native" if "direct" not in routes else "mixed" if finding.reasons else "direct"
        return finding

    def _blame_filters(self, dataset: Description) -> str:
        filters = dict(zip(dataset.filter_ids, dataset.filters, strict=True))
        if unknown := [f"{code} ({name})" for code, name in filters.items() if code not in self._known_filters]:
            return f"the connector does not have the filter {' or '.join(unknown)}"
        return f"the connector cannot decode {' or '.join(dataset.filters)} as it is used here"

    def _compare(self, path: bytes, block: Block, finding: Finding, routes: Counter[str]) -> str | None:
        """Returns how the sides differ. Raises ReadError if the block cannot be read at all."""
        with suppress(ReadError):
            self.scout.call("warm", path, block)
        self._turns.reverse()
        answers = {worker: _read(worker, path, block) for worker in self._turns}
        native, bypass = answers[self._native], answers[self._bypass]
        where = f"the block at {block.start} of shape {block.shape}"
        if isinstance(native, ReadError):
            if isinstance(bypass, ReadError):
                raise native
            return f"only the connector reads {where}; without it: {native}"
        if isinstance(bypass, ReadError):
            return f"only the connector fails on {where}: {bypass}"
        finding.native_seconds += native.seconds
        finding.bypass_seconds += bypass.seconds
        routes.update(bypass.routes)
        return None if native.digest == bypass.digest else f"the bytes differ in {where}"

    def _blocks(self, path: bytes, dataset: Description) -> Iterator[Block]:
        whole = Block((0,) * len(dataset.shape), dataset.shape)
        if 0 in dataset.shape:
            yield whole
            return
        shape = blocks.block_shape(dataset)
        for region in self._stored(path, dataset, Block(whole.start, shape)) if blocks.is_sparse(dataset) else [whole]:
            for block in blocks.tile(region, shape):
                yield from self._bounded(path, block) if dataset.has_pointers else [block]

    def _stored(self, path: bytes, dataset: Description, first: Block) -> Iterator[Block]:
        yield first
        done = 0
        while dataset.chunks and (starts := self.scout.call("stored_chunks", path, done)):
            done += len(starts)
            for start in starts:
                ends = [min(at + step, end) for at, step, end in zip(start, dataset.chunks, dataset.shape, strict=True)]
                if any(end > covered for end, covered in zip(ends, first.shape, strict=True)):
                    yield Block(start, tuple(end - at for at, end in zip(start, ends, strict=True)))

    def _bounded(self, path: bytes, block: Block) -> Iterator[Block]:
        """Splits a block until the data that its elements point to fits."""
        if math.prod(block.shape) == 1 or self.scout.call("heap_fits", path, block, blocks.BLOCK_BYTES):
            yield block
        else:
            for half in blocks.halves(block):
                yield from self._bounded(path, half)


def _read(worker: Worker, path: bytes, block: Block) -> Reading | ReadError:
    try:
        reading: Reading = worker.call("read", path, block)
    except ReadError as error:
        return error
    return reading
