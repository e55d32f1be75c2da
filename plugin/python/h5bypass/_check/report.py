"""Prints each finding as it comes, as a table or as JSON."""

import json
import sys
from dataclasses import asdict

from .._units import counted, duration, size
from .model import Finding, Shape, Summary

_ROW = "{:<10} {:<6} {:>9} {:>9} {:>9} {:>6}  {}"
_NOTE = _ROW.format(*[""] * 7) + "  {}"


class TableReport:
    def __init__(self, is_one_file: bool) -> None:
        self._is_one_file = is_one_file
        self._checked = self._failed = 0

    def start_file(self, path: str) -> None:
        self._checked += 1
        if not self._is_one_file:
            print(f"{printable(path)}:")
        print(_ROW.format("bytes", "route", "size", "native", "bypass", "gain", "dataset"), flush=True)

    def add(self, finding: Finding) -> None:
        result = "DIFFERENT" if finding.result == "different" else finding.result
        amount = size(finding.bytes) if finding.layout else "-"
        times = _times(finding.native_seconds, finding.bypass_seconds)
        lines = [_ROW.format(result, finding.route or "-", amount, *times, finding.name + _storage(finding))]
        lines += [_NOTE.format(f"native: {reason}") for reason in finding.reasons.values()]
        lines += [_NOTE.format(finding.message)] if finding.message else []
        print(*map(printable, lines), sep="\n", flush=True)

    def finish_file(self, summary: Summary) -> None:
        print(f"\n{_totals(summary)}" if self._is_one_file else f"{_totals(summary)}\n", flush=True)

    def fail_file(self, path: str, error: str) -> None:
        self._failed += 1

    def finish_all(self, total: Summary) -> None:
        failed = f" {counted(self._failed, 'path')} could not be checked." if self._failed else ""
        print(f"In {counted(self._checked, 'file')}: {_totals(total)}{failed}")


class JsonReport:
    """The object of one file, or a list of such objects under "files"."""

    def __init__(self, is_one_file: bool) -> None:
        self._is_one_file = is_one_file
        self._before_file = "" if is_one_file else '{"files": [\n'
        self._before_dataset = ""

    def start_file(self, path: str) -> None:
        print(f'{self._before_file}{{"file": {json.dumps(path)}, "datasets": [', end="", flush=True)
        self._before_file, self._before_dataset = ",\n", "\n"

    def add(self, finding: Finding) -> None:
        print(self._before_dataset + json.dumps(asdict(finding)), end="", flush=True)
        self._before_dataset = ",\n"

    def finish_file(self, summary: Summary) -> None:
        print(_json_end(summary), end="\n" if self._is_one_file else "")

    def fail_file(self, path: str, error: str) -> None:
        entry = {"file": path, "error": error, "datasets": [], "summary": asdict(Summary())}
        print(self._before_file + json.dumps(entry), end="", flush=True)
        self._before_file = ",\n"

    def finish_all(self, total: Summary) -> None:
        print(_json_end(total))


def _json_end(summary: Summary) -> str:
    return f'\n], "summary": {json.dumps(asdict(summary))}}}'


def _totals(summary: Summary) -> str:
    counts = {name: getattr(summary, name) for name in ("equal", "different", "unreadable", "skipped")}
    line = (", ".join(f"{count} {name}" for name, count in counts.items() if count) or "No datasets") + "."
    if summary.checked_bytes:
        native, bypass, gain = _times(summary.native_seconds, summary.bypass_seconds)
        line += f" Read {size(summary.checked_bytes)} in {native} natively, {bypass} with the connector: {gain}."
    return line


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
    return (duration(native), duration(bypass), f"{native / bypass:.1f}x") if bypass else ("-", "-", "-")
