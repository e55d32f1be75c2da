"""Runs programs as a user would, in an environment that knows nothing of the connector."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import tomllib

ROOT = Path(__file__).resolve().parents[2]
PLUGIN = Path(os.environ.get("BYPASS_VOL_TEST_PLUGIN_DIR", ROOT / "target/release"), "libh5bypass_vol.so").absolute()
HDF5_DIR = os.environ.get("HDF5_DIR")
VERSION = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
STANDARD_FOLDER = "/usr/local/hdf5/lib/plugin"

_UNWANTED = ("HDF5_", "BYPASS_VOL_", "LD_LIBRARY_PATH", "PYTHONPATH", "PYTHONUNBUFFERED")
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith(_UNWANTED)}
CLEAN["PATH"] = f"{Path(sys.executable).parent}:{CLEAN['PATH']}"  # for CMake and Ninja

READ_WITH_H5PY = "import h5py, sys; print(h5py.File(sys.argv[1])[sys.argv[2]][...].sum(dtype='f8'))"


def run(*command, status=0, cwd="/", timeout=900, **variables):
    environment = CLEAN | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        command,
        env=environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
        check=False,
    )
    assert done.returncode == status, f"{command} gave {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


class Environment:
    """A new virtual environment. It can borrow the packages of this one, so that nothing is downloaded."""

    def __init__(self, folder, borrows=True):
        venv.create(folder, symlinks=True)
        self.python = folder / "bin/python"
        self.packages = next(folder.glob("lib/python*/site-packages"))
        self.plugin_folder = self.packages / "h5bypass/plugin"
        if borrows:
            (self.packages / "borrowed.pth").write_text(sysconfig.get_path("platlib"))

    def with_package(self):
        """Lays the package out as the wheel does, around the plugin under test."""
        assert PLUGIN.exists(), f"build {PLUGIN}, or set BYPASS_VOL_TEST_PLUGIN_DIR"
        source = ROOT / "plugin/python"
        shutil.copytree(source / "h5bypass", self.packages / "h5bypass", ignore=shutil.ignore_patterns("plugin"))
        shutil.copy(source / "h5bypass.pth", self.packages)
        self.plugin_folder.mkdir()
        (self.plugin_folder / PLUGIN.name).symlink_to(PLUGIN)
        return self

    @property
    def command(self):
        return [self.python, "-m", "h5bypass"]

    def h5bypass(self, *arguments, **options):
        return run(*self.command, *arguments, **options)

    def script(self, code, *arguments, **options):
        return run(self.python, "-c", code, *arguments, **options)


class Sample:
    """A netCDF-4 file, which every example can read, and the sum of its one variable."""

    def __init__(self, path, total):
        self.path, self.total = path, total

    def assert_read_directly(self, *command, **variables):
        """Runs `command FILE DATASET`, and returns the statistics of each library that read."""
        statistics = self.path.with_name("statistics.jsonl")
        statistics.unlink(missing_ok=True)
        done = run(*command, self.path, "temperature", timeout=120, BYPASS_VOL_STATS=statistics, **variables)
        assert float(done.stdout) == self.total
        readers = [line for line in map(json.loads, statistics.read_text().splitlines()) if line["direct_reads"]]
        assert sum(line["direct_read_bytes"] for line in readers) >= 4 << 20
        return readers
