import json
import shutil

import pytest

from support import ROOT, run

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def programs(tmp_path_factory, cmake_build):
    return cmake_build(shutil.copytree(EXAMPLES / "c", tmp_path_factory.mktemp("examples") / "c"))


def test_c_program_reads_directly_under_run(programs, package, sample):
    assert "h5bypass" not in run("ldd", programs / "by_environment").stdout
    sample.assert_read_directly(*package.command, "run", "--", programs / "by_environment")


def test_c_program_reads_directly_from_the_plugin_folder_of_the_prefix(programs, prefix, sample):
    variables = {"HDF5_PLUGIN_PATH": prefix / "lib/h5bypass/plugin", "HDF5_VOL_CONNECTOR": "bypass"}
    sample.assert_read_directly(programs / "by_environment", **variables)


@pytest.mark.parametrize("name", ["threads", "async"])
def test_linked_c_program_reads_directly_with_no_variable(programs, sample, name):
    sample.assert_read_directly(programs / name)


def test_linked_c_program_works_beside_another_copy_of_the_plugin(programs, package, sample):
    sample.assert_read_directly(*package.command, "run", "--", programs / "threads")


def test_rust_program_reads_directly_under_run(package, sample, hdf5):
    build = ["cargo", "build", "--locked", "--package", "example-rust", "--message-format=json-render-diagnostics"]
    messages = map(json.loads, run(*build, cwd=ROOT, HDF5_DIR=hdf5).stdout.splitlines())
    [program] = [message["executable"] for message in messages if message.get("executable")]
    sample.assert_read_directly(*package.command, "run", "--", program)


@pytest.mark.parametrize("name", ["with_h5py.py", "with_xarray.py"])
def test_python_program_reads_directly(package, sample, name):
    sample.assert_read_directly(package.python, EXAMPLES / "python" / name)


def test_each_dask_worker_reads_directly(package, sample):
    assert len(sample.assert_read_directly(package.python, EXAMPLES / "python/with_dask.py")) == 2
