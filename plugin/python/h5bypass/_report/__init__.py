"""`h5bypass run --report`: what the connector did in a program and its children."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from . import counters, supervisor, text


def run_and_report(command: Sequence[str]) -> int:
    """Ends as the program does: with its status, or by its signal. Raises OSError if it cannot be started."""
    outer = os.environ.get(counters.VARIABLE, "")
    # Under another report, the counts are left in its folder for it to find.
    is_nested = os.path.isdir(outer)
    try:
        folder = Path(tempfile.mkdtemp(prefix="h5bypass-", dir=outer if is_nested else None)).absolute()
    except OSError as error:
        raise RuntimeError(f"--report needs a temporary folder: {error.strerror}; set TMPDIR") from None
    try:
        os.environ[counters.VARIABLE] = str(folder)
        status = supervisor.run(command)
        # A report that cannot be printed must not change the status.
        with suppress(OSError):
            os.write(2, text.compose(counters.collect(folder), os.environ).encode())
    finally:
        if not is_nested:
            shutil.rmtree(folder, ignore_errors=True)
    if status < 0:
        supervisor.die_by(-status)
    return status
