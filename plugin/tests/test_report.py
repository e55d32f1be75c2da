"""`h5bypass run --report`."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

import h5py
import numpy as np
import pytest

from support import CLEAN, PLUGIN, ROOT, run

READ = "import h5py, os, sys\ndef read(): h5py.File(sys.argv[1])['temperature'][...]\n"

# Prints each signal as it takes it. A real-time signal is queued, so one that is sent twice shows twice.
LISTEN = """
import signal
signal.signal(signal.SIGINT, signal.SIG_DFL)
wanted = {signal.SIGRTMIN, signal.SIGRTMIN + 1, signal.SIGCONT}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
print('ready', flush=True)
while (number := signal.sigwait(wanted)) != signal.SIGRTMIN + 1:
    print(int(number), flush=True)
"""


def report(package, code, *arguments, **options):
    """With every run of spaces and line ends as one space."""
    done = package.h5bypass("run", "--report", "--", package.python, "-c", code, *arguments, **options)
    assert not done.stdout
    return " ".join(done.stderr.split())


@contextmanager
def listening(package, tmp_path):
    """The command, in a process group of its own, once its program is ready for signals."""
    command = [*package.command, "run", "--report", "--", package.python, "-c", LISTEN]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "preexec_fn": own_group}
    with subprocess.Popen(command, env=CLEAN | {"TMPDIR": str(tmp_path)}, **options) as wrapper:
        try:
            wrapper.stdout.readline()
            yield wrapper
        finally:
            with suppress(ProcessLookupError):
                os.killpg(wrapper.pid, signal.SIGKILL)


def own_group():
    os.setpgrp()
    signal.signal(signal.SIGTSTP, signal.SIG_DFL)  # the tests may have been started with it ignored


def test_report_gives_bytes_by_route_with_reasons_and_leaves_nothing_behind(package, sample, tmp_path):
    (tmp_path / "tmp").mkdir()
    code = f"""{READ}
read()
with h5py.File("a.h5", "w") as file:
    file.create_dataset("large", data=bytearray(3 << 20), chunks=(1 << 16,), compression="gzip")
    file.create_dataset("outside", data=bytearray(1 << 20), external="raw")
    file["small"] = 1.5
    file["small"][()]
"""
    assert report(package, code, sample.path, cwd=tmp_path, TMPDIR=tmp_path / "tmp") == (
        "h5bypass: the connector was loaded in 1 process. "
        "Read 4.0 MiB, 99% of it directly: 4.0 MiB in 1 read direct 8 B in 1 read native: too small to gain "
        "Wrote 4.0 MiB, 74% of it directly: 3.0 MiB in 1 write direct "
        "1.0 MiB in 1 write native: the data lies in external files 8 B in 1 write native: too small to gain"
    )
    assert not list((tmp_path / "tmp").iterdir())


def test_children_count_once_however_they_end(package, sample):
    code = f"""{READ}
read()
again = [sys.executable, "-c", {READ + "read()"!r}, sys.argv[1]]
for end in (lambda: os._exit(0), lambda: os.kill(os.getpid(), 9), lambda: os.execv(again[0], again)):
    if os.fork() == 0:
        read()
        end()
    os.wait()
if os.fork() == 0:
    os._exit(0)
os.wait()
read()
"""
    assert "in 4 processes. Read 24.0 MiB, 100% of it directly: 24.0 MiB in 6 reads" in report(
        package, code, sample.path
    )


def test_each_copy_of_hdf5_counts_and_the_statistics_file_still_works(package, sample):
    code = f"{READ}import netCDF4\nread()\nprint(netCDF4.Dataset(sys.argv[1])['temperature'][:].sum(dtype='f8'))"
    command = ["sh", "-c", '"$@" 2>"$0"', sample.path.with_name("report"), *package.command, "run", "--report"]
    assert len(sample.assert_read_directly(*command, package.python, "-c", code)) == 2
    assert "in 1 process.\n  Read 8.0 MiB, 100%" in sample.path.with_name("report").read_text()


def test_report_inside_another_counts_in_both(package, sample):
    inner = [*package.command, "run", "--report", package.python, "-c", READ + "read()", sample.path]
    assert package.h5bypass("run", "--report", *inner).stderr.count("Read 4.0 MiB, 100%") == 2


def test_connector_that_was_never_loaded_is_told_from_one_that_had_no_work(package):
    assert report(package, "pass").startswith("h5bypass: the connector was never loaded. The program did not")
    assert report(package, "import h5py").endswith("in 1 process. No dataset was read or written through it.")


def test_hdf5_that_cannot_be_served_is_named(package, tmp_path):
    shutil.copy(ROOT / "h5api-tests/tests/api/unsupported_host/host.c", tmp_path)
    run("cc", "-rdynamic", "host.c", "-ldl", cwd=tmp_path)
    text = package.h5bypass("run", "--report", tmp_path / "a.out", PLUGIN, VERSION="1.12.3").stderr
    assert re.fullmatch(r".*never loaded\. One copy of HDF5 .* uses 1\.12\.3\.", " ".join(text.split()))


@pytest.mark.parametrize("obstacle", ["shutil.rmtree(folder)", "resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))"])
def test_program_goes_on_where_the_counts_cannot_be_kept(package, sample, obstacle):
    code = "import os, resource, shutil, signal, sys; folder = os.environ['_H5BYPASS_REPORT']\n"
    code += f"sys.dont_write_bytecode = True; signal.signal(signal.SIGXFSZ, signal.SIG_DFL); {obstacle}\n{READ}read()"
    assert report(package, code, sample.path).startswith("h5bypass: the connector was never loaded.")


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "large.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset("temperature", data=np.zeros(32 << 20, "u1"), chunks=(1 << 20,), compression="lzf")
    return path


@pytest.mark.parametrize(
    ("variables", "hint"),
    [
        ({"BYPASS_VOL_ROUTE": "native"}, "Unset BYPASS_VOL_ROUTE"),
        ({"BYPASS_VOL_NTHREADS": 1}, "One thread did all the work"),
    ],
)
def test_setting_that_holds_it_back_gets_a_hint(package, large, variables, hint):
    text = report(package, READ + "read()", large, **variables)
    assert text.count("Hint:") == 1
    assert f"Hint: {hint}" in text


@pytest.mark.parametrize(
    ("processes", "variables", "hint"),
    [
        ([{"direct.read.bytes": 1 << 30, "worker_tasks": 9}] * 3, {}, "3 processes each started threads"),
        ([{"direct.read.bytes": 1 << 30, "worker_tasks": 9}] * 3, {"BYPASS_VOL_NTHREADS": "2"}, ""),
        ([{"small.read.count": 5000, "small.read.bytes": 40000}], {}, "Read more in each call"),
        ([{"small.read.count": 5, "small.read.bytes": 40}], {}, ""),
        ([{"virtual.read.count": 1, "virtual.read.bytes": 9, "direct.read.count": 1, "direct.read.bytes": 99}], {}, ""),
        ([{"chunks_ahead_wasted": 500, "chunks_ahead_used": 20}], {}, "Most chunks that were read ahead"),
    ],
)
def test_hints_follow_the_counts(bare_package, processes, variables, hint):
    code = "from h5bypass._report.hints import *\n"
    code += f"print(*hints(Counts(list(map(Counter, {processes})), []), {variables}), sep='\\n', end='')"
    hints = bare_package.script(code).stdout.splitlines()
    assert [each[: len(hint)] for each in hints] == [hint] * bool(hint)


def test_arguments_streams_descriptors_and_the_exit_status_pass_through(package):
    inner = [*package.command, "run", "--report", "sh", "-c", 'cat; echo "$@" >&5; exit 7', "sh", "--report", "a b"]
    done = run("sh", "-c", 'echo input | "$@" 5>&1', "sh", *inner, status=7)
    assert done.stdout == "input\n--report a b\n"


def test_status_is_kept_if_the_report_cannot_be_printed(package):
    assert not run("sh", "-c", '"$@" 2>/dev/full', "sh", *package.command, "run", "--report", "true").stdout


def test_program_gets_the_same_signal_state_as_without_a_report(package):
    ignoring = ["env", "--ignore-signal=HUP,CHLD", "--block-signal=USR2", *package.command, "run"]
    show = ["grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"]
    assert run(*ignoring, "--report", *show).stdout == run(*ignoring, *show).stdout


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGPIPE, signal.SIGKILL])
def test_signal_that_ends_the_program_ends_the_command_after_the_report(package, number):
    done = package.h5bypass("run", "--report", "sh", "-c", f"kill -{number.value} $$; echo alive", status=-number)
    assert (done.stdout, done.stderr[:9]) == ("", "h5bypass:")


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_signal_reaches_the_program_once(package, tmp_path, send):
    with listening(package, tmp_path) as wrapper:
        send(wrapper.pid, signal.SIGRTMIN)
        os.kill(wrapper.pid, signal.SIGRTMIN + 1)
        assert (wrapper.stdout.read(), wrapper.wait(60)) == (f"{int(signal.SIGRTMIN)}\n", 0)


def test_ctrl_c_ends_the_program_and_the_report_is_printed(package, tmp_path):
    with listening(package, tmp_path) as wrapper:
        os.killpg(wrapper.pid, signal.SIGINT)
        assert wrapper.stderr.read().startswith("h5bypass: the connector was never loaded")
        assert wrapper.wait(60) == -signal.SIGINT


def test_ctrl_z_stops_the_command_and_it_can_go_on(package, tmp_path):
    with listening(package, tmp_path) as wrapper:
        os.killpg(wrapper.pid, signal.SIGTSTP)
        assert os.WSTOPSIG(os.waitpid(wrapper.pid, os.WUNTRACED)[1]) == signal.SIGTSTP
        os.killpg(wrapper.pid, signal.SIGCONT)
        assert int(wrapper.stdout.readline()) == signal.SIGCONT
        os.kill(wrapper.pid, signal.SIGRTMIN + 1)
        assert wrapper.wait(60) == 0


def test_killing_the_command_kills_the_program(package, tmp_path):
    with listening(package, tmp_path) as wrapper:
        wrapper.kill()
        # The pipes end only when every process that shares them has.
        assert wrapper.communicate(timeout=60) == ("", "")


def test_program_that_cannot_start_gets_one_line_and_no_report(package, tmp_path):
    done = package.h5bypass("run", "--report", "/no/such", status=127, TMPDIR=tmp_path)
    assert done.stderr == "h5bypass: cannot run /no/such: No such file or directory\n"
    assert not list(tmp_path.iterdir())
