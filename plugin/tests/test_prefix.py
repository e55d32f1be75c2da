"""The installation for C and C++, used from outside the checkout."""

import shutil

import pytest

from support import PLUGIN, ROOT, run

INSTALL = ROOT / "plugin/install.sh"

CPP_PROJECT = """
cmake_minimum_required(VERSION 3.19)
project(user CXX)
find_package(h5bypass 0.1 REQUIRED)
find_package(h5bypass REQUIRED)
if(NOT EXISTS "${h5bypass_PLUGIN_DIR}/libh5bypass_vol.so")
  message(FATAL_ERROR "no plugin in ${h5bypass_PLUGIN_DIR}")
endif()
add_executable(user user.cpp)
target_link_libraries(user h5bypass::h5bypass)
install(TARGETS user)
"""


def test_prefix_holds_these_files_and_no_others(prefix):
    assert {str(path.relative_to(prefix)) for path in prefix.rglob("*") if path.is_file()} == {
        "include/H5VLbypass.h",
        "lib/libh5bypass_vol.so",
        "lib/h5bypass/plugin/libh5bypass_vol.so",
        "lib/pkgconfig/h5bypass.pc",
        "lib/cmake/h5bypass/h5bypass-config.cmake",
        "lib/cmake/h5bypass/h5bypass-config-version.cmake",
        "share/doc/h5bypass/LICENSE",
        "share/doc/h5bypass/NOTICES",
    }


def test_cpp_project_reads_directly_and_finds_the_library_once_installed(tmp_path, cmake_build, prefix, sample):
    shutil.copy(ROOT / "examples/c/async.c", tmp_path / "user.cpp")
    shutil.copy(ROOT / "examples/c/common.h", tmp_path)
    (tmp_path / "CMakeLists.txt").write_text(CPP_PROJECT)
    build = cmake_build(tmp_path)
    sample.assert_read_directly(build / "user")
    run("cmake", "--install", build, "--prefix", tmp_path)
    assert str(prefix / "lib" / PLUGIN.name) in run("ldd", tmp_path / "bin/user").stdout


def test_pkg_config_one_liner_reads_directly(tmp_path, prefix, hdf5, sample):
    shutil.copytree(ROOT / "examples/c", tmp_path, dirs_exist_ok=True)
    line = "cc -Wl,--as-needed async.c $(pkg-config --cflags --libs h5bypass)"
    line += " -Wl,-rpath,$(pkg-config --variable=libdir hdf5)"
    run("sh", "-c", line, cwd=tmp_path, PKG_CONFIG_PATH=f"{prefix}/lib/pkgconfig:{hdf5}/lib/pkgconfig")
    sample.assert_read_directly(tmp_path / "a.out")


def test_one_command_builds_and_installs_even_over_an_installation(tmp_path, repository, path_with_built_plugin):
    for _ in range(2):
        run(repository / "plugin/install.sh", "--prefix=my prefix", cwd=tmp_path, PATH=path_with_built_plugin)
    installed = tmp_path / "my prefix/lib/h5bypass/plugin" / PLUGIN.name
    assert installed.read_bytes() == PLUGIN.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--prefix"], "--prefix needs a value"),
        (["--prefix="], "--prefix needs a value"),
        (["--fast"], "unknown argument: --fast"),
        (["--library", "absent.so"], "there is no library absent.so"),
    ],
)
def test_bad_arguments_install_nothing(tmp_path, arguments, message):
    assert message in run(INSTALL, *arguments, status=1, cwd=tmp_path, DESTDIR=tmp_path).stderr
    assert not list(tmp_path.iterdir())
