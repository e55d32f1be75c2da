"""Lets netCDF4 keep the filters of its wheel.

On import it points HDF5_PLUGIN_PATH at them, but only if that is unset, and we have set it. They cannot be in the path
from the start: hdf5plugin would then leave Blosc and others to them, and they work only with netCDF4's copy of HDF5.
"""

import os
import sys
from collections.abc import Sequence

from ._default_folders import STANDARD
from ._environment import PLUGIN_PATH


class _Watcher:
    """An import finder that finds nothing. It acts when netCDF4 would have: just before its HDF5 loads."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name != "netCDF4._netCDF4" or not path:
            return
        folders, filters = os.environ.get(PLUGIN_PATH, "").split(":"), os.path.join(path[0], "plugins")
        stands_for_unset = folders[-1] == STANDARD
        if stands_for_unset and os.path.exists(os.path.join(filters, "lib__nczhdf5filters.so")):
            os.environ[PLUGIN_PATH] = ":".join(filter(os.path.isdir, [folders[0], filters, *folders[1:]]))


def watch() -> None:
    if not any(isinstance(finder, _Watcher) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Watcher())
