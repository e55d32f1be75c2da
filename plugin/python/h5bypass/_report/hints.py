"""What the user could change, judging by the counts."""

from collections import Counter
from collections.abc import Iterator, Mapping

from .._environment import CONNECTOR, PREFIX
from .counters import DIRECT, Counts

# A reason gets a hint if it accounts for this share of all bytes.
_NOTABLE_SHARE = 0.1
# From this size on, direct transfers should have had help from other threads.
_SHAREABLE_BYTES = 32 << 20
_NOTABLE_WASTED_CHUNKS = 64

_READ_ONLY = "If the program only reads the file, open it read-only."
_CURES = {
    ("setting", "read"): "Unset BYPASS_VOL_ROUTE, or take route=native out of HDF5_VOL_CONNECTOR.",
    ("setting", "write"): "Unset BYPASS_VOL_ROUTE, or take route=native out of HDF5_VOL_CONNECTOR.",
    ("small", "read"): "Read more in each call, such as many rows at once.",
    ("small", "write"): "Write more in each call, such as many rows at once.",
    ("partial_chunk", "write"): "Write whole chunks in each call, or choose chunks that one write fills.",
    ("filter", "read"): "`h5bypass check FILE` names the filter. Lossy filters go direct only in read-only files.",
    ("conversion", "read"): "Read the data in the type that it is stored in, and convert it afterwards.",
    ("conversion", "write"): "Convert the data to the dataset's type before writing it.",
    ("driver", "read"): "Open the file by its name, with HDF5's default driver.",
    ("driver", "write"): "Open the file by its name, with HDF5's default driver.",
    ("page_buffer", "write"): "Open the file without a page buffer.",
    ("page_buffer", "read"): _READ_ONLY,
    ("variable_length", "read"): "Variable-length data can go direct only if its file is opened read-only.",
    ("virtual", "write"): "Write to the sources of a virtual dataset, rather than through it.",
    ("unknown_host", "read"): _READ_ONLY,
}


def hints(counts: Counts, environment: Mapping[str, str]) -> list[str]:
    return list(dict.fromkeys([*_about_routes(counts), *_about_threads(counts, environment)]))


def _about_routes(counts: Counts) -> Iterator[str]:
    transfers = counts.transfers()
    whole = sum(each.bytes for each in transfers)
    for each in transfers:
        is_notable = each.bytes > _NOTABLE_SHARE * whole and (each.route != "small" or each.calls >= 1000)
        if is_notable and (cure := _CURES.get((each.route, each.direction))):
            yield cure


def _about_threads(counts: Counts, environment: Mapping[str, str]) -> Iterator[str]:
    busy = [process for process in counts.processes if _direct_bytes(process) >= _SHAREABLE_BYTES]
    helped = [process for process in busy if process["worker_tasks"]]
    if len(busy) == 1 and not helped:
        yield (
            "One thread did all the work. Give the job more CPUs, and see that BYPASS_VOL_NTHREADS, "
            "BYPASS_VOL_NO_TPOOL and `ulimit -v` allow more."
        )
    has_chosen = environment.get(f"{PREFIX}NTHREADS") or "nthreads" in environment.get(CONNECTOR, "").lower()
    if len(helped) > 1 and not has_chosen:
        yield (
            f"{len(helped)} processes each started threads of their own. If they ran at the same time, and not under "
            "MPI or srun, set BYPASS_VOL_NTHREADS to each one's share of the CPUs."
        )
    if counts.total("chunks_ahead_wasted") >= max(_NOTABLE_WASTED_CHUNKS, counts.total("chunks_ahead_used")):
        yield (
            "Most chunks that were read ahead were never used. "
            "Raise BYPASS_VOL_CACHE_BYTES, or set BYPASS_VOL_READ_AHEAD=false."
        )


def _direct_bytes(process: Counter[str]) -> int:
    return process[f"{DIRECT}.read.bytes"] + process[f"{DIRECT}.write.bytes"]
