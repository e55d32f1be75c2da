"""The HDF5 libraries that have started in this process. Wheels bundle their own, under names of their own."""

import ctypes
import os
from collections.abc import Iterator
from typing import NamedTuple


class Host(NamedTuple):
    path: str
    has_connector: bool


def started() -> Iterator[Host]:
    for path, addresses in _mapped_code():
        try:
            library = ctypes.PyDLL(path, os.RTLD_NOLOAD | os.RTLD_LAZY)
            landmark = ctypes.cast(library.H5get_libversion, ctypes.c_void_p).value or 0
            # Nearly any call would start the library, so look at an ID that is invalid until then.
            has_started = ctypes.c_int64.in_dll(library, "H5P_CLS_ROOT_ID_g").value > 0
        except (OSError, AttributeError, ValueError):
            continue
        # Whatever links to HDF5 finds its symbols too.
        if has_started and landmark in addresses:
            is_registered = getattr(library, "H5VLis_connector_registered_by_name", None)
            yield Host(path, is_registered is not None and is_registered(b"bypass") > 0)


def _mapped_code() -> Iterator[tuple[str, range]]:
    with open("/proc/self/maps", "rb") as maps:
        mappings = [os.fsdecode(line).rstrip("\n").split(None, 5) for line in maps]
    for span, access, *_, path in mappings:
        if "x" in access and path.startswith("/"):
            start, end = (int(address, 16) for address in span.split("-"))
            yield path.removesuffix(" (deleted)"), range(start, end)
