"""Prints each finding as it comes, as a table or as JSON."""

import json
import sys
from dataclasses import asdict

from .model import Finding, Shape, Summary

_ROW = "{:<10} {:<6} {:>9} {:>9} {:>9} {:>6}  {}"
_NOTE = _ROW.format(*[""] * 7) + "  {}"


class TableReport:
    def __init__(self) -> None:
        print(_ROW.format("bytes", "route", "size", "native", "bypass", "gain", "dataset"), flush=True)

    def add(self, finding: Finding) -> None:
        result = "DIFFERENT" if finding.result == "different" else finding.result
        size = _size(finding.bytes) if finding.layout else "-"
        times = _times(finding.native_seconds, finding.bypass_seconds)
        lines = [_ROW.format(result, finding.route or "-", size, *times, finding.name + _storage(finding))]
        lines += [_NOTE.format(f"native: {reason}") for reason in finding.reasons.values()]
        lines += [_NOTE.format(finding.message)] if finding.message else []
        print(*map(printable, lines), sep="\n", flush=True)

    def finish(self, summary: Summary) -> None:
        counts = {name: getattr(summary, name) for name in ("equal", "different", "unreadable", "skipped")}
        line = (", ".join(f"{count} {name}" for name, count in counts.items() if count) or "No datasets") + "."
        if summary.checked_bytes:
            native, bypass, gain = _times(summary.native_seconds, summary.bypass_seconds)
            line += f" Read {_size(summary.checked_bytes)} in {native} natively, {bypass} with the connector: {gain}."
        print(f"\n{line}")


class JsonReport:
    def __init__(self, path: str) -> None:
        print(f'{{"file": {json.dumps(path)}, "datasets": [', end="", flush=True)
        self._separator = "\n"

    def add(self, finding: Finding) -> None:
        print(self._separator + json.dumps(asdict(finding)), end="", flush=True)
        self._separator = ",\n"

    def finish(self, summary: Summary) -> None:
        print(f'\n], "summary": {json.dumps(asdict(summary))}}}')


def printable(text: str) -> str:
    """Names come from the file, and may hold control characters, or others that the output cannot encode."""
    encoding = sys.stdout.encoding
    visible = "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
    return visible.encode(encoding, "backslashreplace").decode(encoding)


def _storage(finding: Finding) -> str:
    if finding.layout is None:
        return ""
    layout = f"chunked {_shape(finding.chunks)}" if finding.chunks else finding.layout
    return f" ({', '.join([layout, *finding.filters])})"


def _shape(shape: Shape) -> str:
    return "x".join(map(str, shape))


def _times(native: float, bypass: float) -> tuple[str, str, str]:
    return (_duration(native), _duration(bypass), f"{native / bypass:.1f}x") if bypass else ("-", "-", "-")


def _duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.{2 if seconds < 0.01 else 0}f} ms"


def _size(count: int) -> str:
    power = min(max(count.bit_length() - 1, 0) // 10, 6)
    scaled = count / 1024**power
    return f"{scaled:.{int(scaled < 100)}f} {'KMGTPE'[power - 1]}iB" if power else f"{count} B"
