"""Times one workload with one reader, in a process of its own, so that starting up and indexing count."""

import ctypes
import json
import os
import subprocess
import sys
import time
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

import h5py
import numpy as np

from catalog import JOBS
from peers import hidefix_reading
from workloads import Array, Job, touched_buffer

CLEAN = {key: value for key, value in os.environ.items() if not key.startswith(("HDF5_VOL", "BYPASS_VOL"))}


@dataclass(frozen=True)
class Measurement:
    seconds: float
    cpu_seconds: float
    #: The part of that on the calling thread.
    own_seconds: float
    #: How far the job raised the process's resident memory, at its peak.
    peak_bytes: int
    checksum: int
    log: str = ""


def measure(name: str, path: Path, reader: str, environment: dict[str, str]) -> Measurement:
    """`reader` is hdf5 for the job as it is written, the name of a peer, or the path of the bare loop's library."""
    command = [sys.executable, __file__, name, str(path), reader]
    done = subprocess.run(command, env=CLEAN | environment, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise RuntimeError(f"{name} failed with {reader}:\n{done.stderr}")
    return Measurement(**json.loads(done.stdout) | {"log": done.stderr})


def with_connector(plugin: Path, **settings: object) -> dict[str, str]:
    variables = {f"BYPASS_VOL_{name.upper()}": str(value) for name, value in settings.items()}
    return {"HDF5_PLUGIN_PATH": str(plugin), "HDF5_VOL_CONNECTOR": "bypass", **variables}


def bare_job(library: str, path: Path) -> Job:
    """Finding the chunks is not timed."""
    buffer, found = touched_buffer(path), []
    with h5py.File(path) as file:
        data = file["data"]
        chunk, is_deflated = data.chunks or (64, data.shape[1]), data.compression is not None
        if data.chunks:
            data.id.chunk_iter(
                lambda c: found.append((c.byte_offset, c.size, np.ravel_multi_index(c.chunk_offset, buffer.shape)))
            )
        else:
            step = chunk[0] * chunk[1]
            found = [(data.id.get_offset() + 4 * first, 4 * step, first) for first in range(0, buffer.size, step)]
    chunks, read_all = np.array(found, "i8"), ctypes.CDLL(library).read_all
    shapes = [*(1, *buffer.shape)[-3:], *(1, *chunk)[-3:]]

    def job() -> Array:
        with path.open("rb") as file:
            head = [file.fileno(), len(os.sched_getaffinity(0)), len(chunks), is_deflated]
            arguments = np.array([*head, *shapes, chunks.ctypes.data, buffer.ctypes.data, 0, 0], "i8")
            if read_all(ctypes.c_void_p(arguments.ctypes.data)) != 0:
                raise OSError("the bare loop could not read the file")
        return buffer

    return job


def memory(key: str) -> int:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(key))
    return int(line.split()[1]) * 1024


def drop_from_page_cache(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def run_here(name: str, path: Path, reader: str) -> Measurement:
    workload = JOBS[name]
    if reader == "hdf5":
        job = workload.set_up(path)
    elif workload.peers:
        job = workload.peers[reader](path)
    else:
        job = hidefix_reading("data", workload.box or ())(path) if reader == "hidefix" else bare_job(reader, path)
    if workload.is_cold:
        drop_from_page_cache(path)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    resident, cpu, own, start = memory("VmRSS"), time.process_time(), time.thread_time(), time.perf_counter()
    result = job()
    seconds, cpu, own = time.perf_counter() - start, time.process_time() - cpu, time.thread_time() - own
    peak = memory("VmHWM") - resident
    print("end of job", file=sys.stderr, flush=True)
    if result.size == 0:
        result = workload.read_back(path)
    if workload.file is None:
        path.unlink(missing_ok=True)
    return Measurement(seconds, cpu, own, max(peak, 0), zlib.crc32(np.ascontiguousarray(result).data))


if __name__ == "__main__":
    print(json.dumps(asdict(run_here(sys.argv[1], Path(sys.argv[2]), sys.argv[3]))))
