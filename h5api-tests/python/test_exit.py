"""HDF5 closes files from an exit handler, after the main thread's thread-locals are gone."""

import os
import subprocess
import sys

PROGRAM = """
import h5py, numpy
file = h5py.File("left-open.h5", "w")
file.create_dataset("data", data=numpy.arange(1 << 20), compression="gzip")
"""


def test_a_program_that_logs_ends_cleanly(direct_variables, tmp_path):
    variables = os.environ | direct_variables | {"BYPASS_VOL_LOG": "trace"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "direct direction=Write" in done.stderr
    assert "the connector ends" in done.stderr
