"""Setting HDF5_PLUGIN_PATH for the connector must not cost a host the filters that it has while that is unset."""

import subprocess
import sys

import pytest

from processes import statistics_lines

ROUND_TRIP = """
import {first}, netCDF4, numpy as np

data = np.arange(1 << 20, dtype="f4")
with netCDF4.Dataset("a.nc", "w") as file:
    file.createDimension("x", data.size)
    for name in ("zstd", "bzip2", "blosc_lz4"):
        file.createVariable(name, "f4", ("x",), compression=name, chunksizes=(1 << 16,))[:] = data
with netCDF4.Dataset("a.nc") as file:
    assert file["zstd"].filters()["zstd"] and file["bzip2"].filters()["bzip2"]
    assert all((variable[:] == data).all() for variable in file.variables.values())
"""


def run(program, folder, path):
    variables = {"HDF5_PLUGIN_PATH": path, "HDF5_VOL_CONNECTOR": "bypass", "BYPASS_VOL_STATS": "statistics"}
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=variables, capture_output=True, check=False
    )
    assert (result.returncode, result.stderr.decode()) == (0, "")
    return statistics_lines(folder / "statistics")


@pytest.mark.parametrize(("first", "rest"), [("os", ""), ("h5py, hdf5plugin", ":/usr/local/hdf5/lib/plugin")])
def test_netcdf4_keeps_the_filters_of_its_wheel(plugin_folder, tmp_path, first, rest):
    lines = run(ROUND_TRIP.format(first=first), tmp_path, f"{plugin_folder}{rest}")
    assert sum(line["direct_reads"] for line in lines) >= 2


def test_netcdf4s_filters_are_kept_from_other_hosts(plugin_folder, tmp_path):
    run(ROUND_TRIP.format(first="h5py") + "assert not h5py.h5z.filter_avail(32015)", tmp_path, str(plugin_folder))
