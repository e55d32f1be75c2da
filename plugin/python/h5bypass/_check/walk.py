"""Finds the datasets of a file one by one, so that their number does not matter."""

from collections.abc import Iterator

from .model import Finding, Link, text
from .worker import ReadError, Worker


def walk(scout: Worker) -> Iterator[bytes | Finding]:
    """Gives the path of each dataset once, and a finding for whatever cannot be followed."""
    seen: set[int] = set()
    groups: list[Iterator[bytes | Finding]] = [iter([b"/"])]
    while groups:
        path = next(groups[-1], None)
        if path is None:
            groups.pop()
            continue
        if isinstance(path, Finding):
            yield path
            continue
        try:
            link: Link = scout.call("link", path)
        except ReadError as error:
            yield Finding(text(path), "unreadable", f"HDF5 cannot open it: {error}")
            continue
        if link.address is not None:
            if link.address in seen:
                continue
            seen.add(link.address)
        if link.kind == "group":
            groups.append(_members(scout, path))
        elif link.kind == "dataset":
            yield path
        elif link.kind == "elsewhere":
            yield Finding(text(path), "skipped", link.note)


def _members(scout: Worker, group: bytes) -> Iterator[bytes | Finding]:
    done = 0
    try:
        while names := scout.call("members", group, done):
            done += len(names)
            yield from (group.rstrip(b"/") + b"/" + name for name in sorted(names))
    except ReadError as error:
        yield Finding(text(group), "unreadable", f"HDF5 cannot list this group: {error}")
