"""Cuts a dataset into reads of bounded size."""

import math
from collections.abc import Iterator

from .model import Block, Description, Shape

BLOCK_BYTES = 64 << 20
# HDF5 takes kilobytes for each chunk of a read, and Python an object for each variable-length element.
BLOCK_CHUNKS = 8192
BLOCK_POINTERS = 1 << 16


def block_shape(dataset: Description) -> Shape:
    """Whole chunks where they fit, and long in the last dimensions, as the data is stored."""
    most = max(1, min(BLOCK_BYTES // dataset.element_bytes, BLOCK_POINTERS if dataset.has_pointers else BLOCK_BYTES))
    single = (1,) * len(dataset.shape)
    if dataset.chunks is None:
        return _grow(single, dataset.shape, most)
    chunk = tuple(map(min, dataset.chunks, dataset.shape))
    # HDF5 holds a whole filtered chunk anyway, and would decode it again for each part.
    if math.prod(chunk) > most and (not dataset.filters or dataset.has_pointers):
        return _grow(single, chunk, most)
    return _grow(chunk, dataset.shape, min(most, BLOCK_CHUNKS * math.prod(chunk)))


def _grow(unit: Shape, limit: Shape, most: int) -> Shape:
    shape = list(unit)
    for axis in reversed(range(len(shape))):
        shape[axis] = min(limit[axis], shape[axis] * max(1, most // math.prod(shape)))
    return tuple(shape)


def tile(region: Block, shape: Shape) -> Iterator[Block]:
    # Not itertools.product, which would hold every position of an axis in memory.
    if not shape:
        yield region
        return
    end = region.start[0] + region.shape[0]
    for start in range(region.start[0], end, shape[0]):
        for rest in tile(Block(region.start[1:], region.shape[1:]), shape[1:]):
            yield Block((start, *rest.start), (min(shape[0], end - start), *rest.shape))


def halves(block: Block) -> Iterator[Block]:
    axis = next(axis for axis, length in enumerate(block.shape) if length > 1)
    return tile(block, (*block.shape[:axis], (block.shape[axis] + 1) // 2, *block.shape[axis + 1 :]))


def is_sparse(dataset: Description) -> bool:
    """Whether reading all of it would mostly, and for long, compare fill values."""
    elements = math.prod(dataset.shape)
    return dataset.stored_share < 1 / 64 and elements > 0 and elements > 4 * math.prod(block_shape(dataset))
