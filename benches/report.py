"""Runs the benchmarks, and puts each table between its markers in docs/performance.md or docs/scaling.md."""

import argparse
import os
import re
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import chart
from catalog import JOBS, prepare
from measure import CLEAN, Measurement, measure, with_connector
from programs import PROGRAMS
from workloads import GROWTH, WORKLOADS

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "docs" / "performance.md", ROOT / "docs" / "scaling.md"]
CPUS = len(os.sched_getaffinity(0))
#: Short jobs are noisy, so each gets rounds until its slowest side has had this long, or thrice the usual rounds.
LEAST_SECONDS = 0.5

Side = tuple[str, dict[str, str]]
Rows = Iterator[list[str]]
NATIVE: Side = ("hdf5", {})


@dataclass(frozen=True)
class Bench:
    plugin: Path
    tools: Path
    data: Path
    rounds: int

    def bypass(self, **settings: object) -> Side:
        return "hdf5", with_connector(self.plugin, **settings)

    def best(self, name: str, *sides: Side) -> list[Measurement]:
        """The fastest round of each side. The sides take turns, and must agree on the result."""
        file = JOBS[name].file
        path = prepare(file, self.data) if file else self.data / "scratch.h5"
        rounds = [[measure(name, path, *side) for side in sides]]
        # The first round may have had to fill the page cache, which only makes it lose to the others.
        wanted = int(LEAST_SECONDS / max(each.seconds for each in rounds[0]))
        count = min(max(self.rounds, wanted), 3 * self.rounds) if self.rounds > 1 else 1
        rounds += [[measure(name, path, *side) for side in sides] for _ in range(count - 1)]
        if len({each.checksum for one in rounds for each in one}) > 1:
            raise RuntimeError(f"{name}: the readers disagree")
        return [min(side, key=lambda each: each.seconds) for side in zip(*rounds, strict=True)]


def ms(seconds: float) -> str:
    return f"{1000 * seconds:.{1 if seconds < 0.02 else 0}f}"


def mib(size: int) -> str:
    return f"{size / 2**20:.0f}"


def programs(bench: Bench) -> Rows:
    peers = {"TensorStore": "TensorStore on Zarr", "hidefix": "hidefix"}
    yield ["program", "native ms", "bypass ms", "speed-up", *(f"{label} ms" for label in peers.values())]
    speedups = {}
    for name, program in PROGRAMS.items():
        present = [peer for peer in peers if peer in (program.peers or {})]
        sides = bench.best(name, NATIVE, bench.bypass(), *((peer, {}) for peer in present))
        native, ours, *others = (each.seconds for each in sides)
        theirs = dict(zip(present, others, strict=True))
        speedups[program.what] = {"": native / ours} | {peers[peer]: native / theirs[peer] for peer in present}
        times = [ms(theirs[peer]) if peer in theirs else "" for peer in peers]
        yield [program.what, ms(native), ms(ours), f"**{native / ours:.2f}×**", *times]
    chart.draw(speedups, CPUS, ROOT / "docs" / "speedup.svg")


def calls(bench: Bench) -> Rows:
    yield ["HDF5", "call", "native ns", "bypass", "only forwarding", "pass-through"]
    for program in sorted(bench.tools.glob("calls-*-threadsafe")):
        command = [str(program), str(bench.data), str(20 * bench.rounds)]
        output = subprocess.check_output(command, env=CLEAN | {"HDF5_PLUGIN_PATH": str(bench.plugin)}, text=True)
        kinds = defaultdict(list)
        for what, *times in (line.split("\t") for line in output.splitlines()):
            native, *others = map(float, times)
            kinds[what].append((native, *(native / other for other in others)))
        for what, turns in kinds.items():
            native, ours, *others = map(median, zip(*turns, strict=True))
            yield [
                program.name.split("-")[1],
                what,
                f"{native:.0f}",
                f"**{ours:.2f}×**",
                *(f"{x:.2f}×" for x in others),
            ]


def workloads(bench: Bench) -> Rows:
    yield ["workload", "", "native ms", "bypass ms", "speed-up", "hidefix ms", "bare loop ms", "CPU ms", "peak MiB"]
    for name, workload in WORKLOADS.items():
        rivals = {"hidefix": workload.box is not None, str(bench.tools / "bare.so"): workload.has_bare_loop}
        native, ours, *others = bench.best(
            name, NATIVE, bench.bypass(), *((r, {}) for r, runs in rivals.items() if runs)
        )
        times = [ms(native.seconds), ms(ours.seconds), f"**{native.seconds / ours.seconds:.2f}×**"]
        times += [ms(others.pop(0).seconds) if runs else "" for runs in rivals.values()]
        costs = [
            f"{ms(native.cpu_seconds)} / {ms(ours.cpu_seconds)}",
            f"{mib(native.peak_bytes)} / {mib(ours.peak_bytes)}",
        ]
        yield [name, workload.what, *times, *costs]


def pool_sizes(bench: Bench) -> Rows:
    yield ["workload", "1 thread", "16 threads"]
    for name in ["contiguous-slabs", "chunked", "points", "gzip", "detector", "write-chunked", "write-gzip"]:
        native, *ours = bench.best(name, NATIVE, bench.bypass(nthreads=1), bench.bypass(nthreads=16))
        yield [name, *(f"{native.seconds / each.seconds:.2f}×" for each in ours)]


def ring_writes(bench: Bench) -> Rows:
    yield ["workload", "native ms", "`pwrite` ms", "io_uring ms"]
    for name in ["write-contiguous", "write-scattered"]:
        yield [name, *(ms(side.seconds) for side in bench.best(name, NATIVE, bench.bypass(), bench.bypass(io="uring")))]


def application_threads(bench: Bench) -> Rows:
    yield ["HDF5", "the threads read", "native ms", "bypass ms", "bare `pread` ms", "gain", "gain of `pread`"]
    builds = sorted(bench.tools.glob("threads-*"))
    if not (bench.data / "threads-1.h5").exists():
        subprocess.run([builds[0], bench.data, "create"], check=True)
        os.sync()
    modes = {"one-dataset": "one dataset", "get-space": "the same, after `H5Dget_space`"}
    for program in builds:
        for mode, what in (modes | {"datasets": "two datasets", "files": "two files"}).items():
            readers = [(mode, {}), (mode, with_connector(bench.plugin, no_tpool="true")), ("pread", {})]
            rounds = [
                [
                    float(subprocess.check_output([program, bench.data, how, n], env=env))
                    for how, env in readers
                    for n in "12"
                ]
                for _ in range(bench.rounds)
            ]
            best = [min(side) for side in zip(*rounds, strict=True)]
            times = [f"{ms(best[one])} / {ms(best[one + 1])}" for one in (0, 2, 4)]
            gains = [f"**{best[2] / best[3]:.2f}×**", f"{best[4] / best[5]:.2f}×"]
            yield [program.name.removeprefix("threads-"), what, *times, *gains]


def growth(bench: Bench) -> Rows:
    yield ["job", "ms", "peak MiB"]
    for name, workload in GROWTH.items():
        (ours,) = bench.best(name, bench.bypass())
        yield [workload.what, ms(ours.seconds), mib(ours.peak_bytes)]


def serial_fractions(bench: Bench) -> Rows:
    yield ["workload", "1 thread ms", "serial ms", "serial fraction", "bound on 64 cores"]
    for name in [
        "contiguous",
        "chunked",
        "tiny-chunks",
        "points",
        "gzip",
        "climate",
        "column",
        "write-chunked",
        "write-gzip",
    ]:
        alone, logged = bench.best(name, bench.bypass(nthreads=1), bench.bypass(nthreads=1, log="trace"))
        # A write's start includes its encoding, so only the storing counts.
        step = "store" if name.startswith("write") else "(?:import|index|start)"
        serial = sum(map(float, re.findall(rf'step="{step}" seconds=(\S+)', logged.log.split("end of job")[0])))
        fraction = min(serial / alone.seconds, 1)
        yield [
            name,
            ms(alone.seconds),
            ms(serial),
            f"{100 * fraction:.1f}%",
            f"{1 / (fraction + (1 - fraction) / 64):.1f}×",
        ]


@contextmanager
def on_one_cpu() -> Iterator[None]:
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cpus)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cpus)


def loops(bench: Bench) -> Rows:
    yield ["workload", "1 thread ms", "ms on 64 cores", "bound on 64 cores"]
    for name in ["steps", "detector", "write-steps", "write-detector"]:
        (alone,) = bench.best(name, bench.bypass(nthreads=1))
        if name.startswith("write"):
            with on_one_cpu():
                (logged,) = bench.best(name, bench.bypass(nthreads=2, log="trace"))
            shared = re.findall(r'step="share" seconds=(\S+) parts=(\d+)', logged.log.split("end of job")[0])
            least = logged.seconds - sum(float(seconds) * (1 - 1 / min(int(parts), 64)) for seconds, parts in shared)
        else:
            own = min(bench.best(job, bench.bypass())[0].own_seconds for job in (name, f"{name}-paced"))
            least = max(own, alone.seconds / 64)
        yield [name, ms(alone.seconds), ms(least), f"{alone.seconds / least:.1f}×"]


def registry(_: Bench) -> Rows:
    output = subprocess.check_output(["cargo", "bench", "--quiet", "--bench", "registry"], cwd=ROOT, text=True)
    rows = [line for line in output.splitlines() if line.startswith("|") and "---" not in line]
    return ([cell.strip() for cell in row.strip("|").split("|")] for row in rows)


SECTIONS: dict[str, Callable[[Bench], Rows]] = {
    section.__name__.replace("_", "-"): section
    for section in (
        programs,
        calls,
        workloads,
        application_threads,
        pool_sizes,
        ring_writes,
        growth,
        serial_fractions,
        loops,
        registry,
    )
}


def table(rows: Rows) -> str:
    lines = []
    for row in rows:
        lines.append(f"| {' | '.join(row)} |")
        print(lines[-1], flush=True)
        if len(lines) == 1:
            lines.append("|" + " --- |" * len(row))
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--plugin", type=Path, required=True)
    parser.add_argument("--tools", type=Path, required=True)
    parser.add_argument("--data", type=Path, default=Path(tempfile.gettempdir()) / "bypass-benches")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    arguments.data.mkdir(parents=True, exist_ok=True)
    bench = Bench(arguments.plugin, arguments.tools, arguments.data, arguments.rounds)
    for name in arguments.sections or SECTIONS:
        start, end, began = f"<!-- {name} -->\n", f"\n<!-- /{name} -->", time.monotonic()
        text = table(SECTIONS[name](bench))
        [page] = (page for page in PAGES if start in page.read_text())
        before, rest = page.read_text().split(start)
        page.write_text(before + start + text + end + rest.split(end, 1)[1])
        print(f"{name} took {time.monotonic() - began:.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
