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

work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$work"' EXIT

# Waits for a job in the background, and shows the log that it has left in $work.
finish() {
    local status=0
    wait "$1" || status=$?
    cat "$work/$2"
    return $status
}

# Installing and configuring leave a core for this.
build_plugin >"$work/build" 2>&1 &
building=$!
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

say "building the connector and the API tests"
finish $building build
for host in $DEFAULT_HOSTS; do
    program=$(HDF5_DIR=$CACHE/hdf5/$host cargo test --quiet --locked --package h5api-tests --test api --no-run \
        --message-format=json-render-diagnostics | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')
    cp "$program" "$work/api-$host"
done

api_tests() {
    say "API tests on HDF5 $1"
    (cd h5api-tests && "$work/api-$1" --quiet --test-threads=1)
}

# The API tests share the counters of one process and so take turns, which leaves a core for others.
read -r first_host other_hosts <<<"$DEFAULT_HOSTS"
(
    say "h5py, netCDF4, PyTables, installation and examples"
    pytest --quiet h5api-tests/python
    pytest --quiet plugin/tests
    api_tests "$first_host"
) >"$work/others" 2>&1 &
others=$!
for host in $other_hosts; do api_tests "$host"; done
finish $others others
