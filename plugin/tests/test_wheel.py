"""pip, in new virtual environments outside the checkout."""

import platform
import sys
import tarfile
import zipfile

import pytest

from support import PLUGIN, READ_WITH_H5PY, VERSION, Environment, run

# The build backend is borrowed too.
OFFLINE = ["--no-index", "--no-build-isolation", "--no-cache-dir"]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory, repository, path_with_built_plugin):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", folder, repository, PATH=path_with_built_plugin)
    [wheel] = folder.iterdir()
    return wheel


def assert_installs_and_reads_directly(folder, sample, source, **variables):
    environment = Environment(folder)
    run(environment.python, "-m", "pip", "install", *OFFLINE, source, **variables)
    command = folder / "bin/h5bypass"
    assert str(environment.plugin_folder) in run(command, "env").stdout
    assert run(command, "--version").stdout == f"h5bypass {VERSION}\n"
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


def test_git_url_installs_and_an_unmodified_script_reads_directly(tmp_path, sample, repository, path_with_built_plugin):
    assert_installs_and_reads_directly(tmp_path, sample, f"git+{repository.as_uri()}", PATH=path_with_built_plugin)


def test_release_wheel_takes_the_library_and_the_platform_that_it_is_given(tmp_path, repository):
    given = {"H5BYPASS_LIBRARY": PLUGIN, "H5BYPASS_PLATFORM": "manylinux_2_28_aarch64", "PATH": tmp_path}
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=repository, **given)
    wheel = zipfile.ZipFile(tmp_path / f"h5bypass-{VERSION}-py3-none-manylinux_2_28_aarch64.whl")
    assert wheel.read(f"h5bypass/plugin/{PLUGIN.name}") == PLUGIN.read_bytes()


def test_source_archive_is_a_whole_cargo_workspace(tmp_path, repository):
    run(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", tmp_path, cwd=repository)
    with tarfile.open(tmp_path / f"h5bypass-{VERSION}.tar.gz") as archive:
        archived = {name.partition("/")[2] for name in archive.getnames()}
    assert archived >= set(run("git", "ls-files", ":!.*", cwd=repository).stdout.splitlines())


def test_version_of_a_package_that_pip_did_not_install_is_not_guessed(bare_package):
    assert "the version is unknown" in bare_package.h5bypass("--version", status=2).stderr


def test_build_without_rust_says_so(tmp_path, repository):
    done = run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", tmp_path, repository, status=1, PATH=tmp_path)
    assert "building h5bypass needs Rust" in done.stderr
    assert "Traceback" not in done.stderr
