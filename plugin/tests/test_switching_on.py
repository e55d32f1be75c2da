"""`enable()`, `h5bypass run` and `h5bypass env`."""

import json
import re
import shlex
import signal
import sys
from pathlib import Path

import h5py
import pytest

from support import READ_WITH_H5PY, ROOT, STANDARD_FOLDER, run

SHOW = "import json, os; print(json.dumps(dict(os.environ)))"
ENABLE = "import h5bypass; h5bypass.enable()\n"


@pytest.fixture(params=["enable", "run", "env"])
def python_with_connector(request, package):
    """Gives the command that runs some code with the connector switched on in one of the three ways."""
    evaluate = f'lines=$({shlex.join(map(str, package.command))} env) && eval "$lines" && exec "$@"'
    launcher = {"enable": [], "run": [*package.command, "run", "--"], "env": ["sh", "-c", evaluate, "sh"]}
    return lambda code: [*launcher[request.param], package.python, "-c", ENABLE * (request.param == "enable") + code]


def test_h5py_reads_directly(python_with_connector, sample):
    sample.assert_read_directly(*python_with_connector(READ_WITH_H5PY))


def test_default_folder_is_kept_and_no_other_missing_one_is_added(python_with_connector, package):
    first, *others, last = json.loads(run(*python_with_connector(SHOW)).stdout)["HDF5_PLUGIN_PATH"].split(":")
    assert (first, last) == (str(package.plugin_folder), STANDARD_FOLDER)
    assert all(Path(folder).is_dir() for folder in others)


def test_existing_path_and_info_string_are_kept(python_with_connector, package):
    connector = "bypass under_vol=0;under_info={};nthreads=3;"
    done = run(*python_with_connector(SHOW), HDF5_PLUGIN_PATH="/a b:/it's `c`", HDF5_VOL_CONNECTOR=connector)
    variables = json.loads(done.stdout)
    assert variables["HDF5_PLUGIN_PATH"] == f"{package.plugin_folder}:/a b:/it's `c`"
    assert variables["HDF5_VOL_CONNECTOR"] == connector


def test_missing_folder_in_the_path_does_not_hide_the_connector(python_with_connector, sample, tmp_path):
    sample.assert_read_directly(*python_with_connector(READ_WITH_H5PY), HDF5_PLUGIN_PATH=tmp_path / "absent")


def test_hdf5plugin_and_netcdf4_keep_their_own_filters(python_with_connector, tmp_path):
    code = """
import h5py, hdf5plugin, netCDF4, numpy as np
values = np.arange(1 << 16)
with h5py.File("a.h5", "w") as file:
    file.create_dataset("x", data=values, **hdf5plugin.Blosc())
with netCDF4.Dataset("b.nc", "w") as file:
    file.createVariable("x", "i8", file.createDimension("n", len(values)), compression="bzip2")[:] = values
with h5py.File("a.h5") as a, netCDF4.Dataset("b.nc") as b:
    print(a["x"].id.get_storage_size() < values.nbytes, b["x"].filters()["bzip2"], (a["x"][:] == b["x"][:]).all())
"""
    assert run(*python_with_connector(code), cwd=tmp_path).stdout == "True True True\n"


def test_other_connector_is_not_silently_replaced(package):
    done = package.h5bypass("env", status=2, HDF5_VOL_CONNECTOR="async under_vol=0")
    assert "already chooses the connector 'async'" in done.stderr
    assert "HDF5_VOL_CONNECTOR=bypass\n" in package.h5bypass("env", HDF5_VOL_CONNECTOR="native").stdout


def test_switching_on_twice_changes_nothing(package):
    assert package.h5bypass("run", "--", *package.command, "env").stdout == package.h5bypass("env").stdout


def test_package_needs_nothing_else(bare_package):
    assert bare_package.script(ENABLE + "import os; print(os.environ['HDF5_VOL_CONNECTOR'])").stdout == "bypass\n"


def test_run_keeps_the_folder_that_is_built_into_the_programs_hdf5(package, tmp_path):
    (tmp_path / "plugin").mkdir()
    (tmp_path / "library.c").write_text(f'const char *folders = "{tmp_path}/plugin:{tmp_path}/absent/plugin";')
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include <stdlib.h>\nint main(void) { puts(getenv("HDF5_PLUGIN_PATH")); }'
    )
    run("cc", "-shared", "-fPIC", "library.c", "-o", "libhdf5.so", cwd=tmp_path)
    run("cc", "main.c", "-Wl,--no-as-needed", "-L.", "-lhdf5", f"-Wl,-rpath,{tmp_path}", cwd=tmp_path)
    folders = package.h5bypass("run", "--", tmp_path / "a.out").stdout.strip().split(":")
    assert [folder for folder in folders if folder.startswith(str(tmp_path))] == [f"{tmp_path}/plugin"]


@pytest.mark.parametrize("module", ["h5py", "netCDF4", "tables"])
def test_enable_after_hdf5_has_started_names_the_library_and_changes_nothing(package, module):
    code = f"""
import os, h5bypass, {module}
before = dict(os.environ)
try:
    h5bypass.enable()
except RuntimeError as error:
    print(error, before == dict(os.environ))
"""
    pattern = rf"HDF5 has already started.*{module.lower()}.libs/libhdf5-.*without the connector.* True"
    assert re.match(pattern, package.script(code).stdout)


def test_enable_is_in_time_while_hdf5_is_loaded_but_not_started(package, sample):
    [library] = Path(h5py.__file__).parents[1].glob("h5py.libs/libhdf5-*")
    code = f"import ctypes; ctypes.CDLL({str(library)!r})\n{ENABLE}{READ_WITH_H5PY}"
    sample.assert_read_directly(package.python, "-c", code)


def test_enable_may_be_repeated_after_the_start_but_not_with_other_settings(package):
    code = "from h5bypass import enable; enable(nthreads=2); import h5py; enable(); enable(nthreads=2); print('same')"
    done = package.script(code + "; enable(nthreads=3)", status=1)
    assert done.stdout == "same\n"
    assert "with other settings" in done.stderr


def test_settings_of_enable_win_over_the_info_string_and_leave_the_rest(package, sample, tmp_path):
    code = "import h5bypass, pathlib; h5bypass.enable(route='native', no_tpool=True, stats=pathlib.Path('s.json'))\n"
    code += f"{READ_WITH_H5PY}\n{SHOW}"
    connector = "bypass under_info={route=a;route=b};Route = direct;nsteps=4"
    done = package.script(code, sample.path, "temperature", cwd=tmp_path, HDF5_VOL_CONNECTOR=connector)
    assert json.loads((tmp_path / "s.json").read_text())["native_reasons"] == {"setting": 1}
    assert '"bypass under_info={route=a;route=b};nsteps=4"' in done.stdout


def test_bad_settings_are_named(package, sample):
    assert "no setting 'threads'" in package.script("import h5bypass; h5bypass.enable(threads=2)", status=1).stderr
    code = f"import h5bypass; h5bypass.enable(nthreads=0); {READ_WITH_H5PY}"
    assert 'NTHREADS is "0"' in package.script(code, sample.path, "temperature", status=1).stderr


def test_enable_knows_every_setting_of_the_connector(package):
    names = re.search(r"const NAMES[^=]*=\s*\[(.*?)\]", (ROOT / "src/settings.rs").read_text(), re.DOTALL)[1]
    known = package.script("from h5bypass._environment import SETTINGS; print(*SETTINGS)").stdout.split()
    assert known == re.findall(r"\w+", names.lower())


def test_run_passes_arguments_and_the_exit_status_through(package):
    done = package.h5bypass("run", "--", "sh", "-c", 'echo "$@"; exit 7', "sh", "--", "--help", "a b", status=7)
    assert done.stdout == "-- --help a b\n"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGPIPE, signal.SIGUSR1])
def test_run_lets_signals_end_the_program(package, number):
    assert not package.h5bypass("run", "sh", "-c", f"kill -{number.value} $$; echo alive", status=-number).stdout


def test_run_sets_its_two_variables_and_no_others(package):
    done = run("env", "-i", *package.command, "run", "--", "env")
    assert sorted(re.findall(r"(?m)^\w+", done.stdout)) == ["HDF5_PLUGIN_PATH", "HDF5_VOL_CONNECTOR"]


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [([], 2, "name a program"), (["/no/such"], 127, "cannot run /no/such"), ([sys.prefix], 126, "Permission denied")],
)
def test_run_says_why_it_cannot(package, command, status, message):
    [line] = package.h5bypass("run", "--", *command, status=status).stderr.splitlines()
    assert message in line
