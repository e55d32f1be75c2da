"""Builds the plugin with Cargo and puts it in the wheel.

env/wheels.sh builds it by other means, and names it and its platform in H5BYPASS_LIBRARY and H5BYPASS_PLATFORM.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

LIBRARY = "libh5bypass_vol.so"


class CargoHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library = os.environ.get("H5BYPASS_LIBRARY") or build(self.root)
        platform = os.environ.get("H5BYPASS_PLATFORM") or sysconfig.get_platform().replace("-", "_")
        # The plugin uses nothing of Python's, so one wheel serves every version.
        build_data["tag"] = f"py3-none-{platform}"
        build_data["pure_python"] = False
        if version == "editable":
            link = Path(self.root, "plugin/python/h5bypass/plugin", LIBRARY)
            link.parent.mkdir(exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(library)
        else:
            build_data["force_include"][library] = f"h5bypass/plugin/{LIBRARY}"


def build(root: str) -> str:
    """Returns the library's path as Cargo reports it, since variables and configuration files can move it."""
    if sys.platform != "linux":
        sys.exit("error: h5bypass runs on Linux only")
    if shutil.which("cargo") is None:
        sys.exit("error: building h5bypass needs Rust, and `cargo` is not in PATH. Install Rust, or a built wheel.")
    command = ["cargo", "build", "--release", "--locked", "--all-features", "--message-format=json-render-diagnostics"]
    cargo = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=False)
    if cargo.returncode != 0:
        sys.exit("error: Cargo could not build the plugin; its messages are above")
    files: list[str] = [file for line in cargo.stdout.splitlines() for file in json.loads(line).get("filenames", [])]
    return next(file for file in files if Path(file).name == LIBRARY)
