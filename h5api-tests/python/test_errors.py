"""Failures look as they do without the connector, since the packages pick exceptions from HDF5's error stack."""

import gc
import re

import h5py
import numpy as np
import pytest

import libraries
from processes import HOSTS, Process, statistics_lines


@pytest.fixture
def folder(tmp_path):
    libraries.write("h5py", tmp_path / "sound.h5", libraries.measurements("i2"), {"compression": "gzip"})
    (tmp_path / "text.h5").write_text("not HDF5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "sound.h5").read_bytes()[:3000])
    (tmp_path / "folder.h5").mkdir()
    return tmp_path


def failure(function, *arguments):
    """The type, errno and message of what `function` raises, less the parts that differ from run to run."""
    # With or without the connector, h5py reads freed text if a collection closes an object while it words an error.
    gc.disable()
    try:
        with pytest.raises(Exception) as caught:
            function(*arguments)
    finally:
        gc.enable()
    message = re.sub(r"time = .*?\n|0x[0-9a-f]+|file descriptor = \d+", "", str(caught.value))
    return caught.type.__name__, getattr(caught.value, "errno", None), message


def failed_opens(host, folder):
    return [failure(libraries.read, host, folder / f"{name}.h5") for name in ("absent", "text", "cut", "folder")]


def failed_h5py_calls(folder):
    sound = folder / "sound.h5"
    failures = {
        "create over a file": failure(h5py.File, sound, "x"),
        "create in no folder": failure(h5py.File, folder / "absent/new.h5", "w"),
        "update no file": failure(h5py.File, folder / "absent.h5", "r+"),
        "append to text": failure(h5py.File, folder / "text.h5", "a"),
    }
    with h5py.File(sound) as file:
        return failures | {
            "truncate an open file": failure(h5py.File, sound, "w"),
            "open no object": failure(file.__getitem__, "absent"),
            "open no attribute": failure(file.attrs.__getitem__, "absent"),
            "create in a read-only file": failure(file.create_group, "new"),
            "write in a read-only file": failure(file["data"].__setitem__, 0, 1),
            "resize a read-only file": failure(file["data"].resize, (1, 1)),
            "read numbers as strings": failure(file["data"].read_direct, np.empty(libraries.SHAPE, "S4")),
        }


def test_h5py_raises_what_it_raises_natively(direct, folder):
    assert direct.call(failed_h5py_calls, folder) == failed_h5py_calls(folder)
    assert direct.call(failed_opens, "h5py", folder) == failed_opens("h5py", folder)


@pytest.mark.parametrize("host", ["netCDF4", "tables"])
def test_other_packages_raise_the_same_types(direct, folder, host):
    """PyTables quotes the whole error stack, which rightly has more entries with a connector in it."""
    actual, expected = direct.call(failed_opens, host, folder), failed_opens(host, folder)
    assert [kind for *kind, _ in actual] == [kind for *kind, _ in expected]


def append(path, name):
    with h5py.File(path, "a") as file:
        file[name] = np.arange(5)
        return list(file)


def test_append_mode_creates_a_file_and_then_keeps_it(direct, tmp_path):
    path = tmp_path / "new.h5"
    assert direct.call(append, path, "first") == ["first"]
    assert direct.call(append, path, "second") == ["first", "second"]


def failed_filter_search(folder):
    """HDF5 opens every library in its plugin path to look for this filter."""
    with h5py.File(folder / "unknown.h5", "w") as file:
        dataset = file.create_dataset("data", (4,), "u1", compression=40000, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0,), b"1234")
    return failure(libraries.read, "h5py", folder / "unknown.h5")


def observe(folder):
    return {
        "opens": {host: failed_opens(host, folder) for host in HOSTS},
        "calls": failed_h5py_calls(folder),
        "filter": failed_filter_search(folder),
        "data": [libraries.read(host, folder / "sound.h5").tobytes() for host in HOSTS],
    }


def test_merely_lying_in_the_plugin_path_changes_nothing(plugin_folder, folder, capfd):
    statistics, empty = folder / "statistics.jsonl", folder / "no-plugins"
    statistics.touch()
    empty.mkdir()
    seen = []
    for path in empty, plugin_folder:
        with Process({"HDF5_PLUGIN_PATH": str(path), "BYPASS_VOL_STATS": str(statistics)}) as process:
            observed = process.call(observe, folder)
        seen.append((observed, capfd.readouterr()))
    assert seen[1] == seen[0]
    assert not any(line["direct_reads"] or line["native_reads"] for line in statistics_lines(statistics))
