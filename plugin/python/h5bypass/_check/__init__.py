"""`h5bypass check`: reads every dataset of some files with and without the connector."""

import importlib.util
import os
import sys
from collections.abc import Sequence
from contextlib import closing

from . import files
from .compare import Comparison
from .model import Summary
from .progress import Progress
from .report import JsonReport, TableReport, printable
from .walk import walk


def check(paths: Sequence[str], *, as_json: bool) -> int:
    """Returns the exit status. Raises RuntimeError if nothing can be checked at all."""
    if importlib.util.find_spec("h5py") is None:
        raise RuntimeError("check needs h5py: pip install h5py")
    is_one_file = len(paths) == 1 and not os.path.isdir(paths[0])
    report = (JsonReport if as_json else TableReport)(is_one_file)
    total, has_failed_file = Summary(), False
    with closing(Progress(sys.stderr)) as progress, closing(Comparison(progress)) as comparison:
        for path, error in files.find(paths):
            if error := error or comparison.open(path):
                if is_one_file:
                    raise RuntimeError(error)
                progress.clear()
                print(f"h5bypass: {printable(error)}", file=sys.stderr)
                report.fail_file(path, error)
                has_failed_file = True
                continue
            summary = Summary()
            report.start_file(path)
            for found in walk(comparison.scout):
                finding = comparison.of(found) if isinstance(found, bytes) else found
                summary.add(finding)
                total.add(finding)
                if sys.stdout.isatty():
                    progress.clear()
                report.add(finding)
            progress.clear()
            report.finish_file(summary)
    if not is_one_file:
        report.finish_all(total)
    return 1 if total.different else 2 if total.unreadable or has_failed_file else 0
