"""pip, in new virtual environments outside the checkout."""

import platform
import sys
import zipfile

import pytest

from support import READ_WITH_H5PY, Environment, run

# The build backend is borrowed too.
OFFLINE = ["--no-index", "--no-build-isolation", "--no-cache-dir"]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory, repository, cargo_target):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", folder, repository, CARGO_TARGET_DIR=cargo_target)
    [wheel] = folder.iterdir()
    return wheel


def assert_installs_and_reads_directly(folder, sample, source, **variables):
    environment = Environment(folder)
    run(environment.python, "-m", "pip", "install", *OFFLINE, source, **variables)
    command = folder / "bin/h5bypass"
    assert str(environment.plugin_folder) in run(command, "env").stdout
    assert (environment.packages / "h5bypass.pth").exists()
    sample.assert_read_directly(command, "run", "--", environment.python, "-c", READ_WITH_H5PY)
    assert "direct" in run(command, "check", sample.path).stdout


def test_wheel_is_for_this_platform_and_any_python(wheel):
    assert wheel.name.endswith(f"-py3-none-linux_{platform.machine()}.whl")


def test_wheel_has_the_plugin_alone_in_its_folder_and_the_notices(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert [name for name in names if name.startswith("h5bypass/plugin/")] == ["h5bypass/plugin/libh5bypass_vol.so"]
    assert {"LICENSE", "NOTICES", "py.typed"} <= {name.rpartition("/")[2] for name in names}


def test_wheel_installs_and_an_unmodified_script_reads_directly(tmp_path, sample, wheel):
    assert_installs_and_reads_directly(tmp_path, sample, wheel)


def test_git_url_installs_and_an_unmodified_script_reads_directly(tmp_path, sample, repository, cargo_target):
    assert_installs_and_reads_directly(tmp_path, sample, f"git+{repository.as_uri()}", CARGO_TARGET_DIR=cargo_target)


def test_build_without_rust_says_so(tmp_path, repository):
    done = run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", tmp_path, repository, status=1, PATH=tmp_path)
    assert "building h5bypass needs Rust" in done.stderr
    assert "Traceback" not in done.stderr
