"""szip, Blosc2, ZFP, n-bit and scale-offset with seeded types, shapes, parameters and damage."""

import h5py
import hdf5plugin
import numpy as np
import pytest
import tables
from h5py import h5d, h5p, h5s, h5t, h5z

from processes import Process

CASES = 24


def field(rng, shape, dtype):
    """Stretches that are smooth, rough, constant and at the ends of the type's range."""
    dtype, count = np.dtype(dtype), int(np.prod(shape))
    roughness = np.repeat(rng.choice([0, 0, 0.1, 0.5, 3, 40], count // 500 + 1), 500)[:count]
    values = np.cumsum(np.round(rng.standard_normal(count) * roughness))
    if dtype.kind == "f":
        return (values / 8).astype(dtype).reshape(shape)
    return values.astype("i8").astype(dtype).reshape(shape)


def geometry(rng, ranks=(1, 2, 3, 4), elements=30_000):
    """A shape and chunks, of which the last reach past the end."""
    rank = rng.choice(ranks)
    side = elements ** (1 / rank)
    chunks = [int(side * rng.uniform(0.5, 1.5)) for _ in range(rank)]
    if rank > 2 and rng.random() < 0.3:
        chunks[rng.integers(rank - 1)] = 1
    return [size + int(rng.integers(size // 2 + 2)) for size in chunks], tuple(chunks)


def szip(rng):
    shape, chunks = geometry(rng)
    options = {"compression": "szip", "compression_opts": (rng.choice(["nn", "nn", "ec"]), 2 * rng.integers(1, 17))}
    options |= {"shuffle": rng.random() < 0.2, "fletcher32": rng.random() < 0.2}
    dtype = rng.choice(["u1", "i1", "<i2", ">u2", "<f4", ">i4", "<f8", ">u8"])
    return field(rng, shape, dtype), chunks, options


def blosc2(rng):
    shape, chunks = geometry(rng, elements=rng.choice([60, 30_000, 100_000]))
    codec = rng.choice(["blosclz", "lz4", "lz4hc", "zlib", "zstd"])
    options = {**hdf5plugin.Blosc2(codec, int(rng.integers(7)), int(rng.integers(3)))}
    if rng.random() < 0.4:
        # Unless a block is whole elements, some versions of the real filter cannot read what they write.
        options["compression_opts"] = (0, 24 * int(rng.integers(200, 2000)), *options["compression_opts"][2:])
    data = field(rng, shape, rng.choice(["u1", "<i2", ">f4", "<f8"]))
    if rng.random() < 0.2:
        data = data.astype("S3")
    if rng.random() < 0.3:
        data[: chunks[0]] = np.zeros((), data.dtype)
    return data, chunks, options


def zfp(rng):
    shape, chunks = geometry(rng)
    modes = [
        {"rate": rng.uniform(2, 20)},
        {"precision": int(rng.integers(4, 30))},
        {"accuracy": 10.0 ** rng.integers(-4, 2)},
        {"reversible": True},
        {"minbits": 30, "maxbits": 500, "maxprec": 25, "minexp": -12},
        {},
    ]
    dtype = rng.choice(["f4", "f4", "f8", "i4", "i8"])
    data = field(rng, shape, dtype) * (10.0 ** int(rng.choice([0, 0, -36, 20])) if "f" in dtype else 1)
    return data, chunks, {**hdf5plugin.Zfp(**modes[rng.integers(len(modes))])}


def scaled_integers(rng):
    shape, chunks = geometry(rng)
    data = field(rng, shape, rng.choice(["i1", "<i2", ">u2", "<i4", ">i4", "<i8", "<u8"]))
    return data, chunks, {"scaleoffset": 0, "fillvalue": data.flat[99]}


LOSSLESS = [szip, blosc2, scaled_integers]


def write(path, data, chunks, options):
    with h5py.File(path, "w") as file:
        return file.create_dataset("data", data=data, chunks=chunks, **options).id.get_storage_size()


def read(path, index=np.s_[:]):
    """The bytes, since a byte order does not survive the way between processes."""
    with h5py.File(path) as file:
        return file["data"][index].tobytes()


def write_case(path, make, seed):
    return write(path, *make(np.random.default_rng(seed)))


@pytest.fixture(scope="module")
def default(direct_variables):
    with Process({name: value for name, value in direct_variables.items() if name != "BYPASS_VOL_ROUTE"}) as process:
        yield process


@pytest.mark.parametrize("make", [*LOSSLESS, zfp])
def test_reads_match_native(direct, tmp_path, make):
    for seed in range(CASES):
        path = tmp_path / f"{seed}.h5"
        write_case(path, make, seed)
        for index in np.s_[:], np.s_[..., 1::5], np.s_[-1:]:
            actual, counts = direct.counted("h5py", read, path, index)
            assert actual == read(path, index), seed
            assert (counts["direct_reads"], counts["native_reads"]) == (1, 0), (seed, counts)


@pytest.mark.parametrize("make", LOSSLESS)
def test_writes_are_read_natively_and_hardly_larger(direct, tmp_path, make):
    for seed in range(CASES):
        ours, theirs = tmp_path / f"direct-{seed}.h5", tmp_path / f"native-{seed}.h5"
        size, counts = direct.counted("h5py", write_case, ours, make, seed)
        assert size <= (1.15 if make is blosc2 else 1) * write_case(theirs, make, seed), seed
        assert read(ours) == read(theirs), seed
        assert (counts["direct_writes"], counts["native_writes"]) == (1, 0), (seed, counts)


LARGE = {
    "szip": {"compression": "szip"},
    "blosc2": {**hdf5plugin.Blosc2("lz4")},
    "scale-offset": {"scaleoffset": 0},
    "zfp": {**hdf5plugin.Zfp(reversible=True)},
}


@pytest.mark.parametrize("name", LARGE)
def test_default_settings_go_direct(default, tmp_path, name):
    path, data = tmp_path / "large.h5", field(np.random.default_rng(1), (10, 400, 500), "i4")
    _, written = default.counted("h5py", write, path, data, (3, 300, 256), LARGE[name])
    actual, counts = default.counted("h5py", read, path)
    assert actual == read(path) == data.tobytes()
    assert written["filter" if name == "zfp" else "direct_writes"] == 1, written
    assert (counts["direct_reads"], counts["chunks_decoded"]) == (1, 16), counts


def outcomes(paths):
    def outcome(path):
        try:
            return read(path)
        except OSError:
            return None

    return [outcome(path) for path in paths]


# Each range leaves out the sizes by which the real filter would read or write past its buffers.
DAMAGE = {
    "szip": ({"compression": "szip", "compression_opts": ("nn", 16)}, slice(4, -100)),
    "blosc2": ({**hdf5plugin.Blosc2("lz4")}, slice(165, None)),
    "zfp": ({**hdf5plugin.Zfp(rate=9)}, slice(None)),
    "scale-offset": ({"scaleoffset": 0}, slice(5, None)),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damaged_chunks_give_what_they_give_natively(direct, tmp_path, name):
    rng, (options, places), paths = np.random.default_rng(2), DAMAGE[name], []
    data = field(rng, (40, 64), "i4")
    for index in range(60):
        paths.append(tmp_path / f"{index}.h5")
        write(paths[-1], data, data.shape, options)
        with h5py.File(paths[-1], "r+") as file:
            stored = bytearray(file["data"].id.read_direct_chunk((0, 0))[1])
            stored[rng.choice(range(len(stored))[places])] ^= 1 << rng.integers(8)
            file["data"].id.write_direct_chunk((0, 0), stored)
    expected = outcomes(paths)
    assert sum(outcome != data.tobytes() for outcome in expected) > 10
    for path, native in zip(paths, expected, strict=True):
        (actual,), counts = direct.counted("h5py", outcomes, [path])
        # Of an szip stream that ends early, HDF5 passes on memory that it never wrote.
        assert actual == native or (name == "szip" and counts["native_reads"] == 1), (path, counts)


def narrow_integer(name, precision, offset):
    kind = h5t.py_create(name).copy()
    kind.set_precision(precision)
    kind.set_offset(offset)
    return kind


def narrow_record():
    kind = h5t.create(h5t.COMPOUND, 24)
    kind.insert(b"counts", 0, h5t.array_create(narrow_integer(">u2", 11, 2), (3,)))
    kind.insert(b"name", 7, h5t.py_create("S9"))
    kind.insert(b"time", 16, narrow_integer("<i8", 61, 1))
    return kind


N_BIT = {
    "u1": lambda: narrow_integer("u1", 5, 1),
    "<i2": lambda: narrow_integer("<i2", 12, 0),
    ">u4": lambda: narrow_integer(">u4", 19, 9),
    "whole": lambda: narrow_integer("<i4", 32, 0),
    "record": narrow_record,
}


def write_n_bit(path, name):
    kind, dcpl = N_BIT[name](), h5p.create(h5p.DATASET_CREATE)
    dcpl.set_chunk((31, 50))
    dcpl.set_filter(h5z.FILTER_NBIT, h5z.FLAG_OPTIONAL)
    data = np.frombuffer(np.random.default_rng(3).bytes(70 * 99 * kind.get_size()), f"V{kind.get_size()}")
    with h5py.File(path, "w") as file:
        h5d.create(file.id, b"data", kind, h5s.create_simple((70, 99)), dcpl).write(h5s.ALL, h5s.ALL, data, kind)


def read_unconverted(path):
    with h5py.File(path) as file:
        dataset = h5d.open(file.id, b"data")
        data = np.zeros(dataset.shape, f"V{dataset.get_type().get_size()}")
        dataset.read(h5s.ALL, h5s.ALL, data, dataset.get_type())
        return data.tobytes()


@pytest.mark.parametrize("name", N_BIT)
def test_n_bit_gives_the_bits_that_hdf5_gives(direct, tmp_path, name):
    ours, theirs = tmp_path / "direct.h5", tmp_path / "native.h5"
    write_n_bit(theirs, name)
    direct.call(write_n_bit, ours, name)
    actual, counts = direct.counted("h5py", read_unconverted, theirs)
    assert actual == read_unconverted(theirs) == read_unconverted(ours)
    assert (counts["chunks_decoded"], counts["native_reads"]) == (6, 0), counts


ROWS = np.rec.fromarrays([np.arange(50_000), np.arange(50_000, dtype="f4") / 7], names="index,value").view(np.ndarray)


def test_blosc2_table_of_pytables_is_read_and_rewritten(direct, tmp_path):
    """PyTables writes and reads these chunks by itself, without the filter."""
    path = tmp_path / "table.h5"
    with tables.open_file(path, "w") as file:
        file.create_table("/", "data", ROWS, filters=tables.Filters(5, "blosc2:zstd"), chunkshape=(7000,))
    actual, counts = direct.counted("h5py", read, path)
    assert actual == ROWS.tobytes()
    assert (counts["chunks_decoded"], counts["native_reads"]) == (8, 0), counts
    _, counts = direct.counted("h5py", reverse, path)
    assert counts["chunks_encoded"] > 0, counts
    with tables.open_file(path) as file:
        assert file.root.data[:].tobytes() == ROWS[::-1].tobytes()
        assert file.root.data[9000:9100].tobytes() == ROWS[::-1][9000:9100].tobytes()


def reverse(path):
    with h5py.File(path, "r+", rdcc_nbytes=0) as file:
        file["data"][:] = file["data"][:][::-1]


@pytest.mark.parametrize("step", [hdf5plugin.Blosc2.DELTA, hdf5plugin.Blosc2.TRUNC_PREC])
def test_rare_steps_of_blosc2_are_written_natively(direct, tmp_path, step):
    ours, theirs, data = tmp_path / "direct.h5", tmp_path / "native.h5", field(np.random.default_rng(4), (99, 99), "f4")
    options = {**hdf5plugin.Blosc2(filters=step)}
    write(theirs, data, (50, 50), options)
    _, counts = direct.counted("h5py", write, ours, data, (50, 50), options)
    assert counts["filter"] == 1, counts
    assert direct.call(read, ours) == read(theirs)
