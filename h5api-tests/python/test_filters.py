"""Each filter that the connector has, against the plugin or library that people write it with."""

import io

import h5py
import hdf5plugin
import numpy as np
import pytest

import libraries
from libraries import assert_same_bits, measurements

BLOSC_CODECS = ["blosclz", "lz4", "lz4hc", "zlib", "zstd"]

H5PY = {
    "shuffle": {"shuffle": True},
    "fletcher32": {"fletcher32": True},
    **{f"gzip-{level}": {"compression": "gzip", "compression_opts": level} for level in (1, 4, 9)},
    "shuffle-gzip-fletcher32": {"shuffle": True, "compression": "gzip", "fletcher32": True},
    **{f"bzip2-{level}": {**hdf5plugin.BZip2(level)} for level in (1, 9)},
    "lzf": {"compression": "lzf"},
    "shuffle-lzf-fletcher32": {"shuffle": True, "compression": "lzf", "fletcher32": True},
    "lz4": {**hdf5plugin.LZ4()},
    "lz4-small-blocks": {**hdf5plugin.LZ4(nbytes=5000)},
    "shuffle-lz4": {"shuffle": True, **hdf5plugin.LZ4()},
    **{f"zstd-{level}": {**hdf5plugin.Zstd(clevel=level)} for level in (1, 3, 12)},
    "shuffle-zstd-fletcher32": {"shuffle": True, "fletcher32": True, **hdf5plugin.Zstd()},
    **{f"bitshuffle-{codec}": {**hdf5plugin.Bitshuffle(cname=codec)} for codec in ("none", "lz4", "zstd")},
    "bitshuffle-lz4-small-blocks": {**hdf5plugin.Bitshuffle(nelems=512, cname="lz4")},
    **{f"blosc-{codec}": {**hdf5plugin.Blosc(cname=codec)} for codec in BLOSC_CODECS},
    "blosc-unshuffled": {**hdf5plugin.Blosc(shuffle=hdf5plugin.Blosc.NOSHUFFLE)},
    "blosc-bitshuffled": {**hdf5plugin.Blosc(shuffle=hdf5plugin.Blosc.BITSHUFFLE)},
    "blosc-level-0": {**hdf5plugin.Blosc(clevel=0)},
    **{f"blosc2-{codec}": {**hdf5plugin.Blosc2(cname=codec)} for codec in BLOSC_CODECS},
    "szip": {"compression": "szip"},
}
NETCDF4 = {
    "zlib": {"compression": "zlib", "shuffle": False},
    "fletcher32-shuffle-zlib": {"compression": "zlib", "shuffle": True, "fletcher32": True},
    "zstd": {"compression": "zstd"},
    "bzip2": {"compression": "bzip2"},
    "szip": {"compression": "szip", "szip_coding": "nn", "szip_pixels_per_block": 32},
    "blosc-lz4": {"compression": "blosc_lz4"},
    "blosc-zstd-bitshuffled": {"compression": "blosc_zstd", "blosc_shuffle": 2},
}
TABLES = {
    "zlib": {"complib": "zlib", "complevel": 5, "shuffle": False},
    "fletcher32-shuffle-zlib": {"complib": "zlib", "complevel": 1, "fletcher32": True},
    **{f"blosc-{codec}": {"complib": f"blosc:{codec}", "complevel": 5} for codec in BLOSC_CODECS},
    "bzip2": {"complib": "bzip2", "complevel": 3},
    "blosc-bitshuffled": {"complib": "blosc:lz4", "complevel": 5, "shuffle": False, "bitshuffle": True},
}
PIPELINES = [
    pytest.param(host, options, id=f"{host}-{name}")
    for host, pipelines in {"h5py": H5PY, "netCDF4": NETCDF4, "tables": TABLES}.items()
    for name, options in pipelines.items()
]
DTYPES = ["u1", "i2", "f4", "f8"]


def allowed_growth(options):
    """How much larger than native's one dataset may be. Only deflate is done by another library than natively."""
    if options.get("compression") in ("gzip", "zlib") or options.get("complib") in ("zlib", "blosc:zlib"):
        return 1.15 if options.get("compression_opts", options.get("complevel", 4)) <= 3 else 1.05
    return 1.05 if options in (H5PY["blosc-zlib"], H5PY["blosc2-zlib"]) else 1.02


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("host", "options"), PIPELINES)
def test_direct_reads_match_native(direct, tmp_path, host, options, dtype):
    path = tmp_path / "native.h5"
    libraries.write(host, path, measurements(dtype), options)
    for index in np.s_[:, :], np.s_[100:290:3, 7:400]:
        actual, counts = direct.counted(host, libraries.read, host, path, index)
        assert_same_bits(actual, libraries.read(host, path, index))
        assert counts["direct_reads"] > 0 and counts["native_reads"] == 0, counts


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("host", "options"), PIPELINES)
def test_direct_writes_are_read_natively_and_hardly_larger(direct, tmp_path, host, options, dtype):
    ours, theirs, data = tmp_path / "direct.h5", tmp_path / "native.h5", measurements(dtype)
    libraries.write(host, theirs, data, options)
    _, counts = direct.counted(host, libraries.write, host, ours, data, options)
    assert_same_bits(libraries.read(host, ours), data)
    assert counts["direct_writes"] > 0 and counts["native_writes"] == 0, counts
    assert ours.stat().st_size <= allowed_growth(options) * theirs.stat().st_size


@pytest.mark.parametrize("options", H5PY.values(), ids=H5PY)
def test_noise_survives_in_both_directions(direct, tmp_path, options):
    """Filters store what they cannot shrink in a form of its own, or give up and set the chunk's mask."""
    ours, theirs = tmp_path / "direct.h5", tmp_path / "native.h5"
    data = np.random.default_rng(1).integers(0, 2**32, libraries.SHAPE, dtype="u4")
    libraries.write("h5py", theirs, data, options)
    _, written = direct.counted("h5py", libraries.write, "h5py", ours, data, options)
    actual, read = direct.counted("h5py", libraries.read, "h5py", theirs)
    assert_same_bits(actual, data)
    assert_same_bits(libraries.read("h5py", ours), data)
    assert (written["direct_writes"], read["direct_reads"]) == (1, 1), (written, read)
    assert ours.stat().st_size <= 1.02 * theirs.stat().st_size


@pytest.mark.parametrize("codec", BLOSC_CODECS)
def test_blosc2_arrays_of_pytables_pass_in_both_directions(direct, tmp_path, codec):
    """PyTables reads these chunks from the file by itself, so our reading is seen through h5py."""
    ours, theirs, data = tmp_path / "direct.h5", tmp_path / "native.h5", measurements("f4")
    options, part = {"complib": f"blosc2:{codec}", "complevel": 5}, np.s_[100:290, 7:400]
    libraries.write("tables", theirs, data, options)
    _, written = direct.counted("tables", libraries.write, "tables", ours, data, options)
    actual, read = direct.counted("h5py", libraries.read, "h5py", theirs)
    assert_same_bits(actual, data)
    assert_same_bits(libraries.read("tables", ours), data)
    assert_same_bits(libraries.read("tables", ours, part), data[part])
    assert written["direct_writes"] > 0 and (written["native_writes"], read["native_reads"]) == (0, 0), (written, read)
    assert read["chunks_decoded"] == 6, read
    assert ours.stat().st_size <= (1.05 if codec == "zlib" else 1.02) * theirs.stat().st_size


def test_other_filters_go_native(direct, tmp_path):
    path, data, options = tmp_path / "other.h5", measurements("i2"), {**hdf5plugin.FciDecomp()}
    _, written = direct.counted("h5py", libraries.write, "h5py", path, data, options)
    actual, read = direct.counted("h5py", libraries.read, "h5py", path)
    assert_same_bits(actual, data)
    assert (written["filter"], read["filter"]) == (1, 1)


def test_zstd_below_level_1_is_written_as_the_hosts_filter_writes_it(direct, tmp_path):
    ours, theirs, data = tmp_path / "direct.h5", tmp_path / "native.h5", measurements("f4")
    options = {"compression": hdf5plugin.Zstd.filter_id, "compression_opts": (2**32 - 5,)}
    libraries.write("h5py", theirs, data, options)
    _, written = direct.counted("h5py", libraries.write, "h5py", ours, data, options)
    actual, read = direct.counted("h5py", libraries.read, "h5py", ours)
    assert_same_bits(actual, data)
    assert (written["filter"], read["direct_reads"], ours.stat().st_size) == (1, 1, theirs.stat().st_size)


def test_blosc_with_snappy_is_read_by_either_route(direct, tmp_path):
    """Snappy is an optional part of Blosc, so having the filter does not mean having this codec."""
    path, data = tmp_path / "snappy.h5", measurements("f4")
    libraries.write("h5py", path, data, {**hdf5plugin.Blosc(cname="snappy")})
    assert_same_bits(direct.call(libraries.read, "h5py", path), data)


def read_file_object(image):
    return libraries.read("h5py", io.BytesIO(image))


@pytest.mark.parametrize("name", ["shuffle-gzip-fletcher32", "lzf", "zstd-3", "bitshuffle-lz4"])
def test_chunks_behind_a_file_object_are_decoded_by_the_connector(direct, name):
    image, data = io.BytesIO(), measurements("f4")
    libraries.write("h5py", image, data, H5PY[name])
    actual, counts = direct.counted("h5py", read_file_object, image.getvalue())
    assert_same_bits(actual, data)
    assert (counts["direct_reads"], counts["chunks_decoded"]) == (1, 6), counts


def write_file_object(data, options):
    image = io.BytesIO()
    libraries.write("h5py", image, data, options)
    return image.getvalue()


def test_chunks_written_to_a_file_object_are_read_natively(direct):
    data = measurements("f4")
    assert_same_bits(read_file_object(direct.call(write_file_object, data, H5PY["gzip-4"])), data)


def write_in_order(path, data, filters):
    """Writes with the filters in an order that the keywords of h5py cannot give."""
    dcpl = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    dcpl.set_chunk(libraries.CHUNKS)
    for number, parameters in filters:
        dcpl.set_filter(number, h5py.h5z.FLAG_OPTIONAL, parameters)
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=data, dcpl=dcpl)


SHUFFLE, FLETCHER32, DEFLATE = (2, ()), (3, ()), (1, (4,))
LZF, LZ4, ZSTD = (32000, ()), (32004, (0,)), (32015, (3,))
ORDERS = {
    "zstd-shuffle": [ZSTD, SHUFFLE],
    "fletcher32-lz4": [FLETCHER32, LZ4],
    "lz4-zstd": [LZ4, ZSTD],
    "shuffle-lzf-deflate": [SHUFFLE, LZF, DEFLATE],
    "deflate-lzf": [DEFLATE, LZF],
}


@pytest.mark.parametrize("filters", ORDERS.values(), ids=ORDERS)
def test_plugin_filters_combine_in_any_order(direct, tmp_path, filters):
    ours, theirs, data = tmp_path / "direct.h5", tmp_path / "native.h5", measurements("f4")
    write_in_order(theirs, data, filters)
    _, written = direct.counted("h5py", write_in_order, ours, data, filters)
    actual, read = direct.counted("h5py", libraries.read, "h5py", theirs)
    assert_same_bits(actual, data)
    assert_same_bits(libraries.read("h5py", ours), data)
    assert (written["direct_writes"], read["direct_reads"]) == (1, 1), (written, read)
