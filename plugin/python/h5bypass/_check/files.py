"""Finds the files that the command line names."""

import os
import stat
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Candidate(NamedTuple):
    path: str
    # Why it cannot be checked, if that is known already.
    error: str | None = None


def find(paths: Sequence[str]) -> Iterator[Candidate]:
    """Each file once. A folder stands for the HDF5 files anywhere below it, whatever their names."""
    seen: set[str] = set()
    for path in paths:
        found = list(_below(path)) if os.path.isdir(path) else [_named(path)]
        for candidate in found or [Candidate(path, f"{path} holds no HDF5 file")]:
            if (real := os.path.realpath(candidate.path)) not in seen:
                seen.add(real)
                yield candidate


def _named(path: str) -> Candidate:
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            return Candidate(path, f"{path} is not a regular file")
        open(path, "rb").close()
    except OSError as error:
        return _unreadable(path, error)
    return Candidate(path)


def _below(folder: str) -> Iterator[Candidate]:
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        yield _unreadable(folder, error)
        return
    for entry in entries:
        try:
            # Links to folders are not followed, as they can form a circle.
            if entry.is_dir(follow_symlinks=False):
                yield from _below(entry.path)
            elif os.path.isfile(entry.path) and _has_signature(entry.path):
                yield Candidate(entry.path)
        except OSError as error:
            yield _unreadable(entry.path, error)


def _has_signature(path: str) -> bool:
    """It is at the start, or after a user block of 512 bytes times a power of two."""
    with open(path, "rb", buffering=0) as file:
        offset = 0
        while found := os.pread(file.fileno(), len(_SIGNATURE), offset):
            if found == _SIGNATURE:
                return True
            offset = max(512, 2 * offset)
    return False


def _unreadable(path: str, error: OSError) -> Candidate:
    return Candidate(path, f"cannot read {path}: {error.strerror}")
