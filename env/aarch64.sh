#!/usr/bin/env bash
# Runs an AArch64 Python under emulation, with h5py. The first run unpacks Debian's packages into the cache.
#
#   env/aarch64.sh WHEEL [ARGUMENT OF python ...]     WHEEL is installed for this run
set -euo pipefail
source "$(dirname "$0")/common.sh"

SYSROOT=$CACHE/aarch64

emulate() { qemu-aarch64 -L "$SYSROOT" "$SYSROOT/usr/bin/python3" "$@"; }

# install_wheels FOLDER ARGUMENT ...
install_wheels() {
    "$VENV/bin/pip" install --quiet --target "$1" --only-binary :all: --no-compile \
        --python-version "$(emulate -c 'import sys; print(*sys.version_info[:2], sep=".")')" \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 "${@:2}"
}

# apt gets lists and a cache of its own, so the machine's packages and architectures stay as they are.
unpack_python() {
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=true
        -o Dir::State="$WORK/apt" -o Dir::State::status="$WORK/apt/status" -o Dir::Cache="$WORK/apt"
        -o APT::Sandbox::User="$(id -un)")
    say "unpacking an AArch64 Python in $SYSROOT"
    rm -rf "$SYSROOT"
    mkdir -p "$WORK"/apt/{lists,archives}/partial "$SYSROOT"
    touch "$WORK/apt/status"
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends python3 libstdc++6 >/dev/null
    for package in "$WORK"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$SYSROOT"; done
    [ -e "$SYSROOT/lib" ] || ln -s usr/lib "$SYSROOT/lib"
    install_wheels "$SYSROOT/packages" --constraint "$ROOT/env/requirements.txt" h5py hdf5plugin
    touch "$SYSROOT/complete"
}

[ -f "${1:-}" ] || die "usage: $0 WHEEL [ARGUMENT OF python ...]"
"$ROOT/env/python.sh"
command -v qemu-aarch64 >/dev/null || install_packages qemu-user
WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
[ -e "$SYSROOT/complete" ] || unpack_python
install_wheels "$WORK/wheel" --no-deps "$1"
PYTHONPATH=$WORK/wheel:$SYSROOT/packages emulate "${@:2}"
