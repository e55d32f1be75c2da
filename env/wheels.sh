#!/usr/bin/env bash
# Builds what a release publishes: a source archive, and manylinux wheels. Zig links them against an old glibc.
#
#   env/wheels.sh [--out DIR] [ARCHITECTURE ...]     by default into dist/, for x86_64 and aarch64
set -euo pipefail
source "$(dirname "$0")/common.sh"

GLIBC=2.28
TOOLS=$CACHE/release-venv

# build_wheel ARCHITECTURE
build_wheel() {
    local target=$1-unknown-linux-gnu platform=manylinux_${GLIBC/./_}_$1 wheel
    say "building the wheel for $platform"
    [ -d "$(rustc --print target-libdir --target "$target")" ] || rustup target add "$target" ||
        die "Rust's standard library for $target is needed"
    CARGO_PROFILE_RELEASE_STRIP=debuginfo \
        cargo zigbuild --quiet --release --locked --all-features --target "$target.$GLIBC"
    H5BYPASS_LIBRARY=$(dirname "$PLUGIN_DIR")/$target/release/libh5bypass_vol.so H5BYPASS_PLATFORM=$platform \
        hatchling build --target wheel --directory "$WORK/$1"
    wheel=$(echo "$WORK/$1"/*.whl)
    audit "$wheel" "$1"
    mv "$wheel" "$out"
}

# audit WHEEL ARCHITECTURE: auditwheel names the oldest glibc that will do, and a plain `linux` if there is none.
audit() {
    local verdict oldest
    verdict=$(auditwheel show "$1" | tr -s ' \n' ' ')
    oldest=$(sed -n "s/.*consistent with the following platform tag: \"manylinux_2_\([0-9]*\)_$2\".*/2.\1/p" <<<"$verdict")
    [ -n "$oldest" ] && [ "${oldest#2.}" -le "${GLIBC#2.}" ] || die "auditwheel does not confirm the tag: $verdict"
    echo "auditwheel: it needs glibc $oldest on $2, and no library that manylinux lacks"
}

out=$ROOT/dist
if [ "${1:-}" = --out ]; then
    [ -n "${2:-}" ] || die "--out needs a folder"
    out=$(realpath -m -- "$2")
    shift 2
fi
[ $# -gt 0 ] || set -- x86_64 aarch64
for architecture in "$@"; do
    [[ $architecture =~ ^(x86_64|aarch64)$ ]] || die "unknown architecture: $architecture (x86_64 or aarch64)"
done

cd "$ROOT"
command -v cargo >/dev/null || die "Rust is needed: install it with rustup"
command -v cc >/dev/null || install_packages build-essential
env/venv.sh "$TOOLS" env/release-requirements.txt
export PATH=$TOOLS/bin:$PATH
WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
mkdir -p "$out"
say "building the source archive"
hatchling build --target sdist --directory "$out"
for architecture in "$@"; do build_wheel "$architecture"; done
say "the files are in $out"
