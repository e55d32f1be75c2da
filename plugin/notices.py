"""Prints the licences of what the release build links: python3 plugin/notices.py > NOTICES"""

import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TARGETS = ("x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu")

# Code under a licence of its own inside a crate: its name, and the licence's path in the crate.
BUNDLED: dict[str, tuple[str, str | Path]] = {
    # This crate ships no licence files, so we keep them.
    "blosc-src": ("c-blosc", ROOT / "plugin/licenses/c-blosc.txt"),
    "libdeflate-sys": ("libdeflate", "libdeflate/COPYING"),
    "libz-sys": ("zlib", "src/zlib/LICENSE"),
    "lz4-sys": ("liblz4", "liblz4/lib/LICENSE"),
    "tracing-core": ("spin", "src/spin/LICENSE"),
    "zstd-sys": ("libzstd", "zstd/LICENSE"),
}

HEADING = """\
libh5bypass_vol.so contains the software below. Where that offers a choice of
licences, the one shown is the one chosen. It also contains parts of Rust's
standard library, copyright The Rust Project Developers, under the Apache
License 2.0, whose text is below too. The library in the manylinux wheels also
contains libunwind, of the LLVM Project, under the Apache License 2.0 with
LLVM Exceptions.

plugin/notices.py generates this file.
"""


def cargo(*arguments: str) -> bytes:
    return subprocess.run(["cargo", *arguments, "--locked"], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout


def linked_crates() -> Iterator[tuple[str, str, Path]]:
    """The name, licence and folder of each. The metadata alone would count the features that only tests use."""
    tree = ["tree", "--edges=normal,no-proc-macro", "--prefix=none", *(f"--target={target}" for target in TARGETS)]
    linked = {tuple(line.split()[:2]) for line in cargo(*tree).decode().splitlines()}
    metadata = cargo("metadata", "--format-version=1", *(f"--filter-platform={target}" for target in TARGETS))
    for package in sorted(json.loads(metadata)["packages"], key=lambda package: package["name"]):
        if package["source"] and (package["name"], f"v{package['version']}") in linked:
            yield package["name"], package["license"], Path(package["manifest_path"]).parent


def licence_files(name: str, licence: str, folder: Path) -> Iterator[tuple[str, Path]]:
    files = sorted([*folder.glob("LICENSE*"), *folder.glob("COPYING*")])
    if folder / "LICENSE-MIT" in files and " AND " not in licence:
        files = [folder / "LICENSE-MIT"]
    if not files and name not in BUNDLED:
        sys.exit(f"error: the crate {name} has no licence file; add one to BUNDLED")
    for file in [*files, *sorted(folder.glob("NOTICE*"))]:
        yield f"{name} ({licence})", file
    if name in BUNDLED:
        library, path = BUNDLED[name]
        yield f"{library}, in {name} ({licence})" if not files else f"{library}, in {name}", folder / path


def main() -> None:
    users = defaultdict(list)
    for crate in linked_crates():
        for user, file in licence_files(*crate):
            lines = file.read_text(encoding="utf-8").strip("\n").splitlines()
            users["\n".join(line.rstrip() for line in lines)].append(user)
    sections = ["\n".join(["=" * 79, *dict.fromkeys(names), "-" * 79, text, ""]) for text, names in users.items()]
    sys.stdout.buffer.write("\n".join([HEADING, *sections]).encode())


if __name__ == "__main__":
    main()
