"""Chunks on the edge of shrinking. HDF5 keeps a chunk's old filter mask when it rewrites the chunk at the same size."""

import h5py
import hdf5plugin
import numpy as np
import pytest

from libraries import assert_same_bits

ROWS, COLUMNS = 1000, 420
BLOSC = {**hdf5plugin.Blosc(cname="lz4", clevel=9, shuffle=hdf5plugin.Blosc.NOSHUFFLE)}
PIPELINES = {
    "lzf": {"compression": "lzf"},
    "shuffle-lzf-fletcher32": {"shuffle": True, "compression": "lzf", "fletcher32": True},
    "blosc": BLOSC,
    "blosc-fletcher32": {**BLOSC, "fletcher32": True},
}


def barely_compressible():
    """Noise with a run of zeros in each row: at its start, at its end or in between."""
    random = np.random.default_rng(1)
    data = random.integers(1, 256, (ROWS, COLUMNS), dtype="u1")
    for row, length in zip(data, random.integers(10, 50, ROWS), strict=True):
        start = np.clip(random.integers(-100, COLUMNS + 100), 0, COLUMNS - length)
        row[start : start + length] = 0
    return data


def write(path, data, options):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=data, chunks=(1, COLUMNS), **options)


def sizes_and_masks(path):
    chunks = []
    with h5py.File(path) as file:
        file["data"].id.chunk_iter(lambda chunk: chunks.append((chunk.size, chunk.filter_mask)))
    return np.array(chunks).T


@pytest.mark.parametrize("options", PIPELINES.values(), ids=PIPELINES)
def test_filters_are_skipped_as_natively_and_never_at_an_ambiguous_size(direct, tmp_path, options):
    ours, theirs, data = tmp_path / "direct.h5", tmp_path / "native.h5", barely_compressible()
    write(theirs, data, options)
    _, counts = direct.counted("h5py", write, ours, data, options)
    assert counts["chunks_encoded"] == ROWS, counts
    (sizes, masks), (_, native_masks) = sizes_and_masks(ours), sizes_and_masks(theirs)
    assert 0 < np.count_nonzero(masks) < ROWS
    np.testing.assert_array_equal(sizes == COLUMNS + 4 * options.get("fletcher32", 0), masks != 0)
    assert np.count_nonzero(masks != native_masks) <= ROWS // 200


@pytest.mark.parametrize("options", PIPELINES.values(), ids=PIPELINES)
@pytest.mark.parametrize("change", ["to-noise", "one-element"])
def test_plain_hdf5_can_rewrite_what_we_stored(direct, tmp_path, options, change):
    path, data = tmp_path / "direct.h5", barely_compressible()
    direct.call(write, path, data, options)
    # Where the real filter is skipped at first, it can lose a chunk all by itself.
    rows = np.flatnonzero(sizes_and_masks(path)[1] == 0)
    if change == "to-noise":
        data[rows] = np.random.default_rng(2).integers(0, 256, (len(rows), COLUMNS))
    else:
        data[rows, COLUMNS // 2] ^= 1
    with h5py.File(path, "r+") as file:
        file["data"][rows] = data[rows]
    with h5py.File(path) as file:
        assert_same_bits(file["data"][:], data)
