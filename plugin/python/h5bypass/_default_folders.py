"""The folders where HDF5 looks for plugins unless HDF5_PLUGIN_PATH is set, which replaces them."""

import importlib.util
import os
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

STANDARD = "/usr/local/hdf5/lib/plugin"


def find(program: str | None) -> list[str]:
    """Those of the HDF5 libraries that `program` and h5py link to, and then the standard one.

    A missing folder puts an error on HDF5's stack at each search that reaches it. So only the standard one may be
    missing, as it may without us, and it comes last.
    """
    binaries = [program, _h5py_extension()]
    built_in = [folder for binary in binaries if binary for host in _linked(binary) for folder in _built_into(host)]
    return [*(folder for folder in built_in if folder != STANDARD and os.path.isdir(folder)), STANDARD]


def _h5py_extension() -> str | None:
    spec = importlib.util.find_spec("h5py")
    return next(map(str, Path(spec.origin).parent.glob("defs.*so")), None) if spec and spec.origin else None


def _linked(binary: str) -> list[str]:
    try:
        listing = subprocess.run(["ldd", binary], stdin=subprocess.DEVNULL, capture_output=True, check=False).stdout
    except OSError:
        return []
    return re.findall(r"libhdf5\S* => (/.*) \(0x", os.fsdecode(listing))


def _built_into(library: str) -> Iterator[str]:
    """Each build has a list of its own, such as PREFIX/lib/plugin in 2.x. Asking for it would start the library."""
    image = Path(library).read_bytes()
    for end in re.finditer(rb"/plugins?\0", image):
        text = os.fsdecode(image[image.rfind(b"\0", 0, end.start()) + 1 : end.end() - 1])
        yield from filter(os.path.isabs, text.split(":"))
