"""The process that runs the tests never loads the connector, so what it does itself is the oracle."""

import importlib.util
import os
from pathlib import Path

import pytest

from processes import Process

WORKSPACE = Path(__file__).resolve().parents[2]
PLUGIN = Path(os.environ.get("BYPASS_VOL_TEST_PLUGIN_DIR", WORKSPACE / "target/release"), "libh5bypass_vol.so")

for variable in [name for name in os.environ if name.startswith(("HDF5_", "BYPASS_VOL_"))]:
    del os.environ[variable]


@pytest.fixture(scope="session")
def plugin_folder(tmp_path_factory):
    """A folder with the plugin alone, since HDF5 opens everything in its plugin path."""
    assert PLUGIN.exists(), f"build {PLUGIN}, or set BYPASS_VOL_TEST_PLUGIN_DIR"
    folder = tmp_path_factory.mktemp("plugins")
    (folder / PLUGIN.name).symlink_to(PLUGIN.resolve())
    return folder


@pytest.fixture(scope="session")
def direct_variables(plugin_folder):
    # netCDF4 finds its filters only through this path, and sets it only where it is unset.
    netcdf_filters = Path(importlib.util.find_spec("netCDF4").origin).with_name("plugins")
    return {
        "HDF5_PLUGIN_PATH": f"{plugin_folder}{os.pathsep}{netcdf_filters}",
        "HDF5_VOL_CONNECTOR": "bypass",
        "BYPASS_VOL_ROUTE": "direct",
        "BYPASS_VOL_NTHREADS": "4",
    }


@pytest.fixture
def direct(_shared_process):
    """A process in which everything goes through the connector, directly where it can."""
    return _shared_process()


@pytest.fixture(scope="session")
def _shared_process(direct_variables):
    """Starting one takes a second, so tests share it until one of them crashes it."""
    processes = [Process(direct_variables)]

    def living():
        if not processes[-1].is_alive():
            processes.append(Process(direct_variables))
        return processes[-1]

    yield living
    for process in processes:
        process.close()
