"""`h5bypass check`: reads every dataset of a file with and without the connector."""

import importlib.util
import os
import stat
import sys
from contextlib import closing

from .compare import Comparison
from .model import Summary
from .progress import Progress
from .report import JsonReport, TableReport
from .walk import walk


def check(path: str, *, as_json: bool) -> int:
    """Returns the exit status. Raises RuntimeError if the file cannot be checked at all."""
    _require_readable(path)
    if importlib.util.find_spec("h5py") is None:
        raise RuntimeError("check needs h5py: pip install h5py")
    summary = Summary()
    with closing(Progress(sys.stderr)) as progress, closing(Comparison(path, progress)) as comparison:
        comparison.start()
        report = JsonReport(path) if as_json else TableReport()
        for found in walk(comparison.scout):
            finding = comparison.of(found) if isinstance(found, bytes) else found
            summary.add(finding)
            if sys.stdout.isatty():
                progress.clear()
            report.add(finding)
    report.finish(summary)
    return 1 if summary.different else 2 if summary.unreadable else 0


def _require_readable(path: str) -> None:
    try:
        mode = os.stat(path).st_mode
        if not stat.S_ISREG(mode):
            raise RuntimeError(f"{path} is {'a folder, not a file' if stat.S_ISDIR(mode) else 'not a regular file'}")
        open(path, "rb").close()
    except OSError as error:
        raise RuntimeError(f"cannot read {path}: {error.strerror}") from None
