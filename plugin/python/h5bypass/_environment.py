"""The variables that make HDF5 load the connector."""

import os
from collections.abc import Mapping

from . import _default_folders

CONNECTOR = "HDF5_VOL_CONNECTOR"
PLUGIN_PATH = "HDF5_PLUGIN_PATH"
PREFIX = "BYPASS_VOL_"

# HDF5 opens every library in its path, so the plugin has a folder to itself.
PLUGIN_FOLDER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "plugin")
PLUGIN = os.path.join(PLUGIN_FOLDER, "libh5bypass_vol.so")

SETTINGS = (
    "nthreads",
    "no_tpool",
    "max_nelmts",
    "nsteps",
    "route",
    "io",
    "flush",
    "read_ahead",
    "cache_bytes",
    "check",
    "log",
    "stats",
)


def variables(current: Mapping[str, str], settings: Mapping[str, object], program: str | None = None) -> dict[str, str]:
    """What to set on top of `current`, for this Python or for `program`. A second round changes nothing."""
    if not os.path.exists(PLUGIN):
        raise RuntimeError(f"the plugin {PLUGIN} is missing; install h5bypass with pip")
    if ":" in PLUGIN_FOLDER:
        raise RuntimeError(f"{PLUGIN_PATH} cannot hold {PLUGIN_FOLDER}; install h5bypass in a path without a colon")
    if current.get("HDF5_PLUGIN_PRELOAD") == "::":
        raise RuntimeError("HDF5_PLUGIN_PRELOAD=:: forbids all plugins; unset it to use the connector")
    return {
        PLUGIN_PATH: _plugin_path(current.get(PLUGIN_PATH, ""), program),
        CONNECTOR: _connector(current.get(CONNECTOR, ""), settings),
        # Not in the info string: a bad value there stops HDF5 from starting, and here it fails the first open.
        **{PREFIX + key.upper(): _text(key, value) for key, value in settings.items()},
    }


def _plugin_path(current: str, program: str | None) -> str:
    folders = [folder for folder in current.split(":") if folder] or _default_folders.find(program)
    # First, so that neither a missing folder nor another connector of this name gets in the way.
    return ":".join(dict.fromkeys([PLUGIN_FOLDER, *folders]))


def _connector(current: str, settings: Mapping[str, object]) -> str:
    name, info = [*current.split(None, 1), "", ""][:2]
    if name in ("", "native", "0"):
        info = ""
    elif name not in ("bypass", "518"):
        raise RuntimeError(f"{CONNECTOR} already chooses the connector {name!r}; unset it to use bypass")
    # The info string would win over the variables that hold `settings`.
    kept = [entry for entry in _entries(info) if entry.partition("=")[0].strip().lower() not in settings]
    return f"bypass {';'.join(kept)}".strip()


def _entries(info: str) -> list[str]:
    """Splits an info string at each semicolon outside braces."""
    entries: list[str] = []
    for part in info.split(";"):
        if entries and entries[-1].count("{") > entries[-1].count("}"):
            entries[-1] += f";{part}"
        else:
            entries.append(part)
    return entries


def _text(key: str, value: object) -> str:
    if key not in SETTINGS:
        raise TypeError(f"there is no setting {key!r}; the settings are {', '.join(SETTINGS)}")
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
