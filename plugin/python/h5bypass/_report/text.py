"""The words of the report."""

import textwrap
from collections.abc import Mapping

from .._reasons import REASONS
from .._units import counted, size
from .counters import DIRECT, DIRECTIONS, Counts, Transfers
from .hints import hints

_NEVER_LOADED = (
    "The program did not start HDF5 on this machine, or has an HDF5 older than 1.14, "
    "or changed the environment variables before starting it."
)


def compose(counts: Counts, environment: Mapping[str, str]) -> str:
    if counts.processes:
        lines = [f"h5bypass: the connector was loaded in {counted(len(counts.processes), 'process')}."]
        lines += _transfers(counts.transfers())
    else:
        lines = ["h5bypass: the connector was never loaded."]
        lines += [] if counts.refusals else _paragraph(_NEVER_LOADED)
    for why in counts.refusals:
        lines += _paragraph(f"One copy of HDF5 went on without it: {why}.")
    for hint in hints(counts, environment):
        lines += _paragraph(f"Hint: {hint}")
    return "\n".join(lines) + "\n"


def _transfers(transfers: list[Transfers]) -> list[str]:
    if not transfers:
        return ["  No dataset was read or written through it."]
    lines = []
    for direction in DIRECTIONS:
        these = [each for each in transfers if each.direction == direction]
        if not these:
            continue
        whole, direct = sum(each.bytes for each in these), sum(each.bytes for each in these if each.route == DIRECT)
        share = f", {100 * direct // whole}% of it directly" if whole else ""
        lines.append(f"  {'Read' if direction == 'read' else 'Wrote'} {size(whole)}{share}:")
        for each in sorted(these, key=lambda each: each.route != DIRECT):
            route = DIRECT if each.route == DIRECT else f"native: {REASONS.get(each.route, each.route)}"
            lines.append(f"  {size(each.bytes):>11} in {counted(each.calls, direction):<14} {route}")
    return lines


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
