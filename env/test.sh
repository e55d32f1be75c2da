#!/usr/bin/env bash
# Installs what the tests need, and runs the linters and all tests but those of env/slow.sh.
set -euo pipefail
source "$(dirname "$0")/common.sh"
cd "$ROOT"

missing=()
for tool in cc:build-essential g++:g++ nm:binutils git:git pkg-config:pkg-config; do
    command -v "${tool%%:*}" >/dev/null || missing+=("${tool#*:}")
done
[ ${#missing[@]} = 0 ] || install_packages "${missing[@]}"
cargo clippy --version >/dev/null 2>&1 && cargo fmt --version >/dev/null 2>&1 || rustup component add clippy rustfmt
# shellcheck disable=SC2086
env/hdf5.sh $DEFAULT_HOSTS

# The tests choose the connector and its settings themselves.
unset HDF5_VOL_CONNECTOR HDF5_PLUGIN_PATH
for name in "${!BYPASS_VOL_@}"; do [ "$name" = BYPASS_VOL_DEV_CACHE ] || unset "$name"; done
export PATH=$VENV/bin:$PATH HDF5_DIR=$CACHE/hdf5/${DEFAULT_HOSTS%% *} BYPASS_VOL_TEST_PLUGIN_DIR=$PLUGIN_DIR

say "linters"
cargo fmt --all --check
ruff check .
ruff format --check .
mypy
cargo clippy --quiet --locked --workspace --all-targets -- -D warnings

say "unit tests and model checking"
sanitized=(lock::tests id::tests space::tests transfer:: convert:: io::)
cargo test --quiet --locked -- "${sanitized[@]/#/--skip=}"

say "unit tests under AddressSanitizer"
# Some of them leak on purpose, to get values that live for ever.
RUSTC_WORKSPACE_WRAPPER=$ROOT/env/rustc-asan.sh ASAN_OPTIONS=detect_leaks=0 \
    cargo test --quiet --locked --lib -- "${sanitized[@]}"

say "building the connector"
build_plugin

# The API tests share the counters of one process and so take turns, which leaves a core for these.
python_log=$(mktemp)
(pytest --quiet h5api-tests/python && pytest --quiet plugin/tests) >"$python_log" 2>&1 &
python_tests=$!
trap 'rm -f "$python_log"; jobs -p | xargs -r kill' EXIT

for host in $DEFAULT_HOSTS; do
    say "API tests on HDF5 $host"
    HDF5_DIR=$CACHE/hdf5/$host cargo test --quiet --locked --package h5api-tests -- --test-threads=1
done

say "h5py, netCDF4, PyTables, installation and examples"
status=0
wait $python_tests || status=$?
cat "$python_log"
[ $status = 0 ]
