"""The conversions that h5py asks for without being told to."""

import h5py
import numpy as np
import pytest

COUNT = 300_000
KIND = {"none": 0, "muon": 1, "electron": 2}
DTYPES = {
    "enum": h5py.enum_dtype(KIND, basetype="i4"),
    "big-endian-enum": h5py.enum_dtype(KIND, basetype=">u2"),
    "record": np.dtype([("time", "f8"), ("kind", h5py.enum_dtype(KIND, basetype="i1")), ("name", "S7")]),
}


def values(dtype):
    return np.random.default_rng(1).integers(0, 4, COUNT * dtype.itemsize, dtype="u1").view(dtype)


def write(path, file_type, data):
    with h5py.File(path, "w") as file:
        if file_type == "terminated":
            text = h5py.h5t.C_S1.copy()
            text.set_size(9)
            file_type = h5py.Datatype(text)
        file.create_dataset("data", (COUNT,), file_type, chunks=(COUNT // 6,), compression="gzip")[...] = data


def read(path, dtype):
    with h5py.File(path) as file:
        return file["data"].astype(dtype or file["data"].dtype)[...].tobytes()


@pytest.mark.parametrize(
    ("file_type", "given", "wanted"),
    [
        *(pytest.param(dtype, dtype, None, id=name) for name, dtype in DTYPES.items()),
        pytest.param(DTYPES["big-endian-enum"], np.dtype("i8"), "i1", id="enum-of-another-size"),
        pytest.param("terminated", np.dtype("S9"), None, id="null-terminated"),
        pytest.param("terminated", np.dtype("S12"), "S4", id="strings-of-other-sizes"),
    ],
)
def test_they_go_direct_and_match_native(direct, tmp_path, file_type, given, wanted):
    ours, theirs = tmp_path / "direct.h5", tmp_path / "native.h5"
    write(theirs, file_type, values(given))
    _, written = direct.counted("h5py", write, ours, file_type, values(given))
    actual, counts = direct.counted("h5py", read, theirs, wanted)
    assert actual == read(theirs, wanted)
    assert read(ours, None) == read(theirs, None)
    assert (written["direct_writes"], counts["direct_reads"]) == (1, 1), (written, counts)
