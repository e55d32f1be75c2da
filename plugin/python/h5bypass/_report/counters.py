"""Adds up the files that src/statistics/report.rs leaves in a folder."""

import struct
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

VARIABLE = "_H5BYPASS_REPORT"
DIRECT = "direct"
DIRECTIONS = ("read", "write")


class Transfers(NamedTuple):
    # "direct", or the reason for going native.
    route: str
    direction: str
    calls: int
    bytes: int


@dataclass
class Counts:
    processes: list[Counter[str]]
    # Why copies of HDF5 went on without the connector.
    refusals: list[str]

    def total(self, name: str) -> int:
        return sum(process[name] for process in self.processes)

    def transfers(self) -> list[Transfers]:
        """The largest first."""
        names = {name.removesuffix(".count") for each in self.processes for name in each if name.endswith(".count")}
        found = []
        for name in sorted(names):
            route, direction = name.split(".")
            found.append(Transfers(route, direction, self.total(f"{name}.count"), self.total(f"{name}.bytes")))
        return sorted(found, key=lambda each: -each.bytes)


def collect(folder: Path) -> Counts:
    processes: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for path in folder.rglob("*.counters"):
        processes[path.name.partition("-")[0]].update(_cells(path.read_bytes()))
    refusals = {path.read_text(errors="replace") for path in folder.rglob("*.refusal")}
    return Counts(list(processes.values()), sorted(refusals - {""}))


def _cells(content: bytes) -> dict[str, int]:
    """Those that are not zero. A file without its last line has not been counted in yet."""
    cells, _, line = content.removesuffix(b"\n").rpartition(b"\n")
    if not cells or not content.endswith(b"\n"):
        return {}
    names = line.decode().split()
    values = struct.unpack_from(f"={len(names)}Q", cells)
    return {name: value for name, value in zip(names, values, strict=True) if value}
