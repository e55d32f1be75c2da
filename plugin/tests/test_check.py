"""`h5bypass check`."""

import json
import os
import pty
import re
import signal
import subprocess

import h5py
import hdf5plugin
import numpy as np
import pytest

from support import CLEAN, ROOT, run

VALUES = np.arange(1 << 18, dtype="i4").reshape(512, 512)

PEAK_KIB = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""

# The connector has no known fault, so this puts one into the process that uses it.
SABOTAGE = """
import os, sys
from h5bypass._check import worker
from h5bypass._cli import main

def serve(self, *pipes, serve=worker.Worker._serve):
    if "HDF5_VOL_CONNECTOR" in self._environment:
        os.environ.update(self._environment)
        from h5bypass._check.reader import Reader
        def read(self, dataset, block, read=Reader._timed_read):
            values, seconds = read(self, dataset, block)
            if self._current[0] == {name!r}:
                {fault}
            return values, seconds
        Reader._timed_read = read
    serve(self, *pipes)

worker.Worker._serve = serve
sys.exit(main())
"""


def findings(done):
    assert "Traceback" not in done.stderr
    return {each["name"]: each for each in json.loads(done.stdout)["datasets"]}


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "varied.h5"
    with h5py.File(path, "w") as file:
        file["plain"] = VALUES
        file.create_dataset("group/gzip", data=VALUES, chunks=(100, 100), compression="gzip", shuffle=True)
        file.create_dataset("zstd", data=VALUES, **hdf5plugin.Zstd())
        file.create_dataset("sz3", data=VALUES, chunks=VALUES.shape, **hdf5plugin.SZ3(absolute=1))
        file.create_dataset("outside", data=VALUES, external=str(path.with_suffix(".raw")))
        file["scalar"], file["null"], file["empty"] = 1.5, h5py.Empty("f4"), np.zeros((0, 3))
        file["strings"], file["string"] = ["a", "", "ccc"], "text"
        file.create_dataset("ragged", (2,), h5py.vlen_dtype("i4"))[1] = [1, 2, 3]
        record = np.dtype([("n", "i1"), ("s", h5py.string_dtype()), ("v", "f8", 2)], align=True)
        file["records"] = np.array([(1, "x", (2, 3))], record)
        file.create_dataset("references", (2,), h5py.ref_dtype)[0] = file["plain"].ref
        file.create_dataset("regions", (2,), h5py.regionref_dtype)[0] = file["plain"].regionref[:2]
        layout = h5py.VirtualLayout(VALUES.shape, "i4")
        layout[:] = h5py.VirtualSource(file["plain"])
        file.create_virtual_dataset("virtual", layout)
        file[b"odd\xff\x1b[2J"], file["type"] = [1], np.dtype("f4")
        file["group/loop"], file["second_name"], file["soft"] = file["/"], file["plain"], h5py.SoftLink("/plain")
        file["broken"], file["gone"] = h5py.SoftLink("/absent"), h5py.ExternalLink("absent.h5", "/x")
    return path


@pytest.fixture(scope="module")
def report(package, varied):
    return findings(package.h5bypass("check", "--json", varied))


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "many.h5"
    with h5py.File(path, "w", libver="latest") as file:
        for index in range(1500):
            file[f"d{index}"] = index
    return path


def test_each_dataset_is_read_once_and_is_equal(report):
    names = (
        "plain group/gzip zstd sz3 outside scalar null empty strings string ragged records references regions virtual"
    )
    equal = {f"/{name}": "equal" for name in [*names.split(), "odd\\xff\x1b[2J"]}
    assert {name: each["result"] for name, each in report.items()} == equal | {"/broken": "skipped", "/gone": "skipped"}
    assert all(each["checked_bytes"] == each["bytes"] for each in report.values())


def test_layout_filters_and_times_are_reported(report):
    gzip = report["/group/gzip"]
    assert (gzip["layout"], gzip["chunks"], gzip["filters"]) == ("chunked", [100, 100], ["shuffle", "gzip"])
    assert (gzip["shape"], gzip["bytes"]) == ([512, 512], VALUES.nbytes)
    assert {type(gzip[key]) for key in ("native_seconds", "bypass_seconds")} == {float}


def test_routes_and_reasons_are_the_connectors(report):
    assert {report[name]["route"] for name in ("/plain", "/group/gzip", "/zstd")} == {"direct"}
    native = {"/sz3": "filter", "/scalar": "small", "/outside": "external_storage", "/empty": "empty"}
    for name, reason in native.items():
        assert (report[name]["route"], list(report[name]["reasons"])) == ("native", [reason])


def test_only_the_filter_that_the_connector_lacks_is_named(package, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=VALUES, chunks=VALUES.shape, fletcher32=True, **hdf5plugin.SZ3(absolute=1))
    found = findings(package.h5bypass("check", "--json", tmp_path / "a.h5"))["/x"]
    sz3, _ = found["filters"]
    assert found["reasons"] == {"filter": f"the connector does not have the filter 32024 ({sz3})"}


def test_read_is_the_one_that_h5py_makes(package, tmp_path):
    """h5py reads these as standard floats. The connector would copy them as stored, but cannot convert them."""
    biased = h5py.h5t.IEEE_F32LE.copy()
    biased.set_ebias(120)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("biased", VALUES.shape, h5py.Datatype(biased))[...] = VALUES
        h5py.h5d.create(file.id, b"foreign", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((4,)))
    found = findings(package.h5bypass("check", "--json", tmp_path / "a.h5"))
    assert list(found["/biased"]["reasons"]) == ["conversion"]
    assert (found["/foreign"]["result"], found["/foreign"]["checked_bytes"]) == ("equal", 16)


def test_values_are_those_that_h5py_gives(package, varied):
    code = """
import h5py, sys
from h5bypass._check.reader import Block, Reader
reader, file = Reader(sys.argv[1]), h5py.File(sys.argv[1])
for name in ("plain", "strings", "ragged", "records"):
    values, _ = reader._timed_read(file[name].id, Block((0,) * file[name].ndim, file[name].shape))
    print(repr(values) == repr(file[name][...]))
"""
    assert package.script(code, varied).stdout == "True\n" * 4


def test_json_of_one_file_keeps_its_keys(package, sample):
    whole = json.loads(package.h5bypass("check", "--json", sample.path).stdout)
    times = "checked_bytes native_seconds bypass_seconds"
    assert " ".join(whole) == "file datasets summary"
    assert " ".join(whole["summary"]) == f"equal different unreadable skipped {times}"
    keys = f"name result message shape layout chunks filters route reasons bytes {times}"
    assert " ".join(whole["datasets"][0]) == keys


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two HDF5 files whose datasets have one name, among things that are to be passed over."""
    folder = tmp_path_factory.mktemp("folder")
    for name in ("data/deep", "empty"):
        (folder / name).mkdir(parents=True)
    for name, count, user_block in [("data/a.nc", 3, None), ("data/deep/b", 5, 2048)]:
        with h5py.File(folder / name, "w", userblock_size=user_block) as file:
            file["x"] = np.zeros(count, "u1")
    (folder / "data/notes.h5").write_text("text" * 1000)
    (folder / "data/circle").symlink_to(folder)
    (folder / "data/same.nc").symlink_to("a.nc")
    (folder / "data/broken").symlink_to("absent")
    os.mkfifo(folder / "data/pipe")
    return folder


def test_folder_stands_for_each_hdf5_file_below_it(package, folder):
    whole = json.loads(package.h5bypass("check", "--json", "data", cwd=folder).stdout)
    sizes = [(file["file"], file["summary"]["checked_bytes"], len(file["datasets"])) for file in whole["files"]]
    assert sizes == [("data/a.nc", 3, 1), ("data/deep/b", 5, 1)]
    assert (whole["summary"]["equal"], whole["summary"]["checked_bytes"]) == (2, 8)


def test_path_that_cannot_be_checked_does_not_stop_the_others(package, folder):
    paths = ["absent", "data/a.nc", "data/notes.h5", "empty", "data/deep"]
    done = package.h5bypass("check", "--json", *paths, cwd=folder, status=2)
    errors = [file.get("error") for file in json.loads(done.stdout)["files"]]
    expected = ["cannot read absent: No such file or directory", None, "data/notes.h5 is not an HDF5 file"]
    assert errors == [*expected, "empty holds no HDF5 file", None]
    assert done.stderr.splitlines() == [f"h5bypass: {error}" for error in errors if error]


def test_table_of_several_files_names_each_and_adds_them_up(package, folder):
    table = package.h5bypass("check", "data/deep/b", "absent", "data/a.nc", cwd=folder, status=2).stdout
    assert re.findall(r"(?m)^(.*):$", table) == ["data/deep/b", "data/a.nc"]
    assert re.search(r"\nIn 2 files: 2 equal. Read 8 B .*x. 1 path could not be checked.\n$", table)


def test_broken_links_are_named(report):
    assert report["/broken"]["message"] == "a broken link to /absent"
    assert report["/gone"]["message"] == "a broken link to /x in absent.h5"


def test_table_is_plain_text_off_a_terminal(package, varied):
    done = package.h5bypass("check", varied)
    assert re.search(r"equal +direct +1.0 MiB .*x  /group/gzip \(chunked 100x100, shuffle, gzip\)", done.stdout)
    assert "native: the data lies in external files" in done.stdout
    assert "16 equal, 2 skipped." in done.stdout
    assert "\x1b" not in done.stdout
    assert not done.stderr


def test_every_reason_of_the_connector_has_plain_words(package):
    keys = re.findall(r'(?m)^    \w+ = "(\w+)",$', (ROOT / "src/reason.rs").read_text())
    known = package.script("from h5bypass._reasons import REASONS; print(*REASONS)").stdout.split()
    assert sorted(known) == sorted(keys)


def test_connector_may_be_on_already_and_its_settings_count(package, sample):
    command = ["run", "--", *package.command, "check", "--json", sample.path]
    assert findings(package.h5bypass(*command))["/temperature"]["route"] == "direct"
    native = findings(package.h5bypass(*command, HDF5_VOL_CONNECTOR="bypass route=native"))
    assert list(native["/temperature"]["reasons"]) == ["setting"]


@pytest.mark.parametrize(
    ("name", "fault", "message"),
    [
        ("/plain", "values[-1, -1] ^= 1", "the bytes differ"),
        ("/ragged", "values[1][2] = 4", "the bytes differ"),
        ("/records", "values['s'][0] = b'y'", "the bytes differ"),
        ("/plain", "os.kill(os.getpid(), 9)", "only the connector fails"),
    ],
)
def test_mismatch_is_found_and_fails_the_command(package, varied, name, fault, message):
    code = SABOTAGE.format(name=name.encode(), fault=fault)
    found = findings(package.script(code, "check", "--json", varied, status=1))
    assert [each["name"] for each in found.values() if each["result"] == "different"] == [name]
    assert message in found[name]["message"]


def test_damage_and_a_missing_filter_are_reported_and_the_rest_is_checked(package, tmp_path):
    path = tmp_path / "damaged.h5"
    with h5py.File(path, "w", libver="latest") as file:
        file.create_dataset("chunk", data=VALUES, compression="gzip").id.write_direct_chunk((0, 0), b"not gzip")
        unknown = file.create_dataset("filter", (4,), "i1", chunks=(4,), compression=32999, allow_unknown_filter=True)
        unknown.id.write_direct_chunk((0,), b"1234")
        header = h5py.h5o.get_info(file.create_dataset("header", data=[1]).id).addr
        file["sound"] = VALUES
    with path.open("r+b") as raw:
        raw.seek(header)
        raw.write(b"\xff" * 16)
    found = findings(package.h5bypass("check", "--json", path, status=2))
    assert [each["result"] for each in found.values()] == ["unreadable"] * 3 + ["equal"]
    assert "HDF5 cannot read it without the connector" in found["/chunk"]["message"]
    assert "lacks the filter #32999" in found["/filter"]["message"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "cannot read absent: No such file or directory"),
        ("loop", "cannot read loop: Too many levels of symbolic links"),
        ("pipe", "pipe is not a regular file"),
        ("text", "text is not an HDF5 file"),
        ("nothing", "nothing is not an HDF5 file"),
        ("cut", "cannot open cut: truncated file"),
    ],
)
def test_file_that_cannot_be_checked_gets_one_plain_line(package, varied, tmp_path, name, message):
    for file, content in [("text", b"text"), ("nothing", b""), ("cut", varied.read_bytes()[:5000])]:
        (tmp_path / file).write_bytes(content)
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to("loop")
    done = package.h5bypass("check", name, cwd=tmp_path, status=2)
    [line] = (done.stdout + done.stderr).splitlines()
    assert line.startswith(f"h5bypass: {message}")


@pytest.mark.parametrize("variables", [{"BYPASS_VOL_IO": "fast"}, {"HDF5_VOL_CONNECTOR": "bypass io=fast"}])
def test_bad_setting_gets_one_plain_line(package, varied, variables):
    [line] = package.h5bypass("check", varied, status=2, **variables).stderr.splitlines()
    assert 'BYPASS_VOL_IO is "fast"' in line


def test_missing_h5py_gets_one_plain_line(bare_package, varied):
    assert bare_package.h5bypass("check", varied, status=2).stderr == "h5bypass: check needs h5py: pip install h5py\n"


def test_memory_is_bounded_on_a_huge_row_and_huge_sparse_datasets(package, tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("row", (1, 400 << 20), "u1")[0, -1] = 1  # a hole in the file
        file.create_dataset("sparse", (1 << 30, 1 << 28), "i1", chunks=(64, 64))[-1, -1] = 1
        file.create_dataset("unwritten", (1 << 50,), "f4")
    done = run(package.python, "-c", PEAK_KIB, *package.command, "check", "--json", tmp_path / "huge.h5")
    found = findings(done)
    assert int(done.stderr) < 300 << 10
    assert found["/row"]["checked_bytes"] == 400 << 20
    assert found["/sparse"]["checked_bytes"] == (8192 + 1) * 64 * 64
    assert "mostly unwritten" in found["/unwritten"]["message"]


def test_large_variable_length_data_is_read_in_parts(package, tmp_path):
    with h5py.File(tmp_path / "ragged.h5", "w") as file:
        ragged = file.create_dataset("x", (3,), h5py.vlen_dtype("u1"))
        for index in range(3):
            ragged[index] = np.zeros(1000 + index, "u1")
    # A fault in the last element shows which block it was read in.
    code = "from h5bypass._check import blocks; blocks.BLOCK_BYTES = 1500"
    code += SABOTAGE.format(name=b"/x", fault="values[-1][0] = len(values[-1]) == 1002")
    done = package.script(code, "check", "--json", tmp_path / "ragged.h5", status=1)
    assert "at (2,) of shape (1,)" in findings(done)["/x"]["message"]


@pytest.mark.parametrize("limits", [(None, 9, 50), (8, None, 50), (8, 9, None), (None, None, None)])
def test_stored_chunks_are_found_whichever_axis_is_unlimited(package, tmp_path, limits):
    starts = [[0, 3, 10], [4, 0, 0], [6, 6, 35]]
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        dataset = file.create_dataset("x", (8, 9, 40), "i1", chunks=(2, 3, 5), maxshape=limits)
        for start in starts:
            dataset[tuple(start)] = 1
    code = "from h5bypass._check.reader import Reader; print(sorted(map(list, Reader('a.h5').stored_chunks(b'x', 0))))"
    assert json.loads(package.script(code, cwd=tmp_path).stdout) == starts


def test_large_group_is_listed_in_batches_without_loss(package, many):
    code = f"""
from h5bypass._check import reader, walk
reader._BATCH = 400
class Scout(reader.Reader):
    def call(self, method, *arguments):
        return getattr(self, method)(*arguments)
paths = list(walk(Scout({str(many)!r})))
print(len(paths), len(set(paths)))
"""
    assert package.script(code).stdout == "1500 1500\n"


def test_progress_bar_appears_on_a_terminal_and_is_erased(package, sample):
    ours, theirs = pty.openpty()
    command = [*package.command, "check", "--json", sample.path]
    done = subprocess.run(command, env=CLEAN | {"TERM": "xterm"}, stdout=subprocess.PIPE, stderr=theirs, check=True)
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        shown = terminal.read(4096)
    assert b"0% /temperature" in shown
    assert shown.endswith(b"\r\x1b[K")
    assert json.loads(done.stdout)["summary"]["different"] == 0


@pytest.fixture
def running(package, many):
    """A check that is under way, and that cannot finish: its report is more than the pipe holds."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [*package.command, "check", "--json", many],
        env=CLEAN,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # shells ignore it in background jobs
        **pipes,
    ) as process:
        process.stdout.readline()
        yield process
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def test_ctrl_c_ends_it_with_one_plain_line(running):
    os.killpg(running.pid, signal.SIGINT)
    # This also waits for the workers, which share the pipes.
    _, errors = running.communicate(timeout=60)
    assert (running.returncode, errors) == (130, b"h5bypass: interrupted\n")


def test_closed_pipe_ends_it_quietly(running):
    running.stdout.close()
    assert (running.stderr.read(), running.wait(60)) == (b"", 141)
