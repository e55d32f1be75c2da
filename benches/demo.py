"""Times an unmodified h5py program without the connector and with it."""

import sys
import tempfile
from pathlib import Path

from catalog import prepare
from measure import measure, with_connector
from workloads import WORKLOADS


def main(plugin: Path) -> int:
    with tempfile.TemporaryDirectory() as folder:
        print("Writing 256 MiB of compressed data with plain h5py ...", flush=True)
        data = prepare("gzip", Path(folder))
        for name, path in [("gzip", data), ("write-gzip", Path(folder) / "written.h5")]:
            rounds = [[measure(name, path, "hdf5", side) for side in ({}, with_connector(plugin))] for _ in range(2)]
            native, bypass = (min(each.seconds for each in side) for side in zip(*rounds, strict=True))
            if len({each.checksum for pair in rounds for each in pair}) > 1:
                print(f"{name}: the results differ", file=sys.stderr)
                return 1
            print(f"\n{WORKLOADS[name].what.removeprefix('write ')}: {'write' if 'write' in name else 'read'}")
            print(f"  without the connector {1000 * native:6.0f} ms")
            print(f"  with the connector    {1000 * bypass:6.0f} ms   {native / bypass:.1f} times as fast, same values")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
