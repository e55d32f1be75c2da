"""Every job by its name, and the files that the jobs read."""

import os
from pathlib import Path

import h5py

from programs import MAKERS, PROGRAMS
from workloads import FILES, GROWTH, PACED, WORKLOADS

JOBS = PROGRAMS | WORKLOADS | GROWTH | PACED


def prepare(name: str, folder: Path) -> Path:
    """Makes the file unless an earlier run finished it."""
    path, finished = folder / f"{name}.h5", folder / f"{name}.finished"
    if not finished.exists():
        if name in MAKERS:
            MAKERS[name](path)
        else:
            with h5py.File(path, "w") as file:
                file.create_dataset("data", **FILES[name]())
        os.sync()  # or the kernel would write it out during the timings
        finished.touch()
    return path
