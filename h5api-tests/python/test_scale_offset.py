"""The scale-offset filter, with every number of bits and where it loses some."""

import h5py
import numpy as np
import pytest

import libraries
from libraries import assert_same_bits

INTEGERS = ["i1", "u1", "<i2", ">u2", "<i4", ">i4", "<u4", "<i8", ">u8"]
FILL = 7


def integers(dtype, rng):
    """A chunk for each number of bits, with the fill value here and there."""
    info, native = np.iinfo(dtype), np.dtype(dtype).newbyteorder("=")
    spans = [2**bits for bits in range(info.bits - 2)]
    starts = [int(rng.integers(info.min, info.max - span, dtype=native)) for span in spans]
    rows = [rng.integers(start, start + span, 1001, native) for start, span in zip(starts, spans, strict=True)]
    return np.where(rng.random((len(rows), 1001)) < 0.02, native.type(FILL), rows).astype(dtype)


def floats(dtype, rng):
    rows = [rng.standard_normal(1001) * 2.0**power + 3.3 * power for power in range(-20, 12)]
    return np.where(rng.random((len(rows), 1001)) < 0.02, FILL, rows).astype(dtype)


def read_bytes(path):
    return libraries.read("h5py", path).tobytes()


@pytest.mark.parametrize("options", [{"fillvalue": FILL}, {"fillvalue": FILL, "shuffle": True, "compression": "gzip"}])
@pytest.mark.parametrize(
    ("dtype", "factor"),
    [(dtype, bits) for dtype in INTEGERS for bits in (0, 5)]
    + [(dtype, digits) for dtype in ("<f4", ">f4", "<f8", ">f8") for digits in (0, 1, 4)],
)
def test_reads_give_the_bits_that_hdf5_gives(direct, tmp_path, dtype, factor, options):
    path, data = tmp_path / "scaled.h5", (floats if "f" in dtype else integers)(dtype, np.random.default_rng(1))
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=data, chunks=(1, 1001), scaleoffset=factor, **options)
    actual, counts = direct.counted("h5py", read_bytes, path)
    assert actual == read_bytes(path)
    assert (counts["chunks_decoded"], counts["native_reads"]) == (len(data), 0), counts


def history(path, seed):
    """A large write, and then what shows the state of HDF5's cache: reads, and small writes that lose more."""
    rng = np.random.default_rng(seed)
    chunks = tuple(int(size) for size in rng.integers(4, 12, 2))
    grid = (int(rng.integers(20, 60)), int(rng.integers(1, 9)))
    shape = tuple(size * count + int(rng.integers(0, 2)) for size, count in zip(chunks, grid, strict=True))
    cache = {"rdcc_nbytes": 4 * chunks[0] * chunks[1] * int(rng.integers(0, 8)), "rdcc_w0": rng.choice([0, 0.75, 1])}
    seen = []
    with h5py.File(path, "w", rdcc_nslots=int(rng.choice([31, 521])), **cache) as file:
        data = file.create_dataset("data", shape, "f4", chunks=chunks, scaleoffset=1)
        data[...] = rng.standard_normal(shape, "f4")
        for _ in range(12):
            row, column = shape[0] - 1 - int(rng.integers(0, 8 * chunks[0])), int(rng.integers(0, shape[1]))
            seen.append(data[row, column])
            data[row, column] = rng.standard_normal() - 4
    return np.array(seen)


def test_a_large_write_loses_what_a_native_one_loses(direct, tmp_path):
    """What HDF5 still has in its cache has lost nothing yet, so the values depend on what that holds."""
    ours, theirs, seeds, went_direct = tmp_path / "direct.h5", tmp_path / "native.h5", range(120), 0
    for seed in seeds:
        seen, counts = direct.counted("h5py", history, ours, seed)
        assert_same_bits(seen, history(theirs, seed))
        assert read_bytes(ours) == read_bytes(theirs), seed
        assert counts["direct_reads"] == 0, counts
        went_direct += counts["chunks_encoded"] > 0
    assert went_direct > len(seeds) / 2
