"""A progress bar, on a terminal only."""

import os
import time
from typing import TextIO

from .report import printable

_BAR = 24
_INTERVAL_SECONDS = 0.1
_ERASE_LINE = "\r\x1b[K"


class Progress:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._is_wanted = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._drawn_at: float | None = None

    def show(self, name: str, share: float) -> None:
        if not self._is_wanted or (self._drawn_at and time.monotonic() < self._drawn_at + _INTERVAL_SECONDS):
            return
        share = min(share, 1.0)
        line = f"[{'#' * int(share * _BAR):-<{_BAR}}] {share:4.0%} {printable(name)}"
        columns = os.get_terminal_size(self._stream.fileno()).columns or 80
        self._drawn_at = time.monotonic()
        print(_ERASE_LINE + line[: columns - 1], end="", file=self._stream, flush=True)

    def clear(self) -> None:
        if self._drawn_at:
            self._drawn_at = None
            print(_ERASE_LINE, end="", file=self._stream, flush=True)

    close = clear
