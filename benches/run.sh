#!/usr/bin/env bash
# Runs the benchmarks and rewrites the chart, and the tables of docs/performance.md and docs/scaling.md.
#
#   benches/run.sh [--rounds N] [--data DIR] [SECTION ...]
set -euo pipefail
source "$(dirname "$0")/../env/common.sh"
# shellcheck disable=SC2086
"$ROOT/env/hdf5.sh" $DEFAULT_HOSTS
# anndata wants another pandas than the tests have.
"$ROOT/env/venv.sh" "$CACHE/benches-venv" "$ROOT/benches/requirements.txt"
echo '#include <libdeflate.h>' | cc -E - >/dev/null 2>&1 || install_packages libdeflate-dev
build_plugin

tools=$CACHE/benches
mkdir -p "$tools"
cc -O3 -march=native -shared -fPIC -pthread "$ROOT/benches/bare.c" -ldeflate -o "$tools/bare.so"
for host in $DEFAULT_HOSTS; do
    prefix=$CACHE/hdf5/$host
    for program in threads calls; do
        cc -O2 -pthread -I"$prefix/include" "$ROOT/benches/$program.c" -L"$prefix/lib" -Wl,-rpath,"$prefix/lib" -lhdf5 \
            -o "$tools/$program-$host"
    done
done
exec "$CACHE/benches-venv/bin/python" "$ROOT/benches/report.py" --plugin "$PLUGIN_DIR" --tools "$tools" "$@"
