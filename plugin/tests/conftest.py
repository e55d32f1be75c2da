import json
import shlex
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from support import CLEAN, HDF5_DIR, PLUGIN, ROOT, Environment, Sample, run


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    # The name tests the quoting of every path that is made from it.
    return Environment(tmp_path_factory.mktemp("package") / "it's $here").with_package()


@pytest.fixture(scope="session")
def bare_package(tmp_path_factory):
    """The package with nothing beside it, not even h5py."""
    return Environment(tmp_path_factory.mktemp("bare"), borrows=False).with_package()


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "sample.nc"
    values = (np.arange(1 << 20) % 1009).astype("f4").reshape(1024, 1024)
    with netCDF4.Dataset(path, "w") as file:
        axes = [file.createDimension(name, 1024) for name in "yx"]
        file.createVariable("temperature", "f4", axes, compression="zlib", chunksizes=(128, 256))[:] = values
    return Sample(path, values.sum(dtype="f8"))


@pytest.fixture(scope="session")
def hdf5():
    assert HDF5_DIR, "set HDF5_DIR to an installed HDF5"
    return Path(HDF5_DIR).absolute()


@pytest.fixture(scope="session")
def prefix(tmp_path_factory):
    """An installation that has been staged and then moved, so whatever uses it shows it to be relocatable."""
    folder = tmp_path_factory.mktemp("prefix")
    run(ROOT / "plugin/install.sh", "--prefix", "/opt/h5bypass", "--library", PLUGIN, DESTDIR=folder / "stage")
    return (folder / "stage/opt/h5bypass").rename(folder / "moved")


@pytest.fixture(scope="session")
def cmake_build(tmp_path_factory, prefix, hdf5):
    def build(source):
        folder = tmp_path_factory.mktemp("build")
        options = [f"-DCMAKE_PREFIX_PATH={prefix};{hdf5}", "-DCMAKE_C_FLAGS=-Wall -Wextra -Werror"]
        run("cmake", "-G", "Ninja", "-S", source, "-B", folder, *options, LDFLAGS="-Wl,--as-needed")
        run("cmake", "--build", folder)
        return folder

    return build


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """A repository of what is in the working tree now."""
    folder = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "--message", "Copy the working tree"]):
        run(*git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def path_with_built_plugin(tmp_path_factory):
    """A PATH whose `cargo build` reports the plugin under test at once. env/slow.sh has the real builds."""
    cargo = tmp_path_factory.mktemp("cargo") / "cargo"
    message = json.dumps({"reason": "compiler-artifact", "filenames": [str(PLUGIN.with_suffix(".rlib")), str(PLUGIN)]})
    cargo.write_text(
        f'#!/bin/sh\n[ "$1 $2" = "build --release" ] && [ -f Cargo.lock ] && echo {shlex.quote(message)}\n'
    )
    cargo.chmod(0o755)
    return f"{cargo.parent}:{CLEAN['PATH']}"
