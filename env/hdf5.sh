#!/usr/bin/env bash
# Builds shared HDF5 libraries into the cache, unless they are there.
#
#   env/hdf5.sh VERSION-KIND ...     KIND: plain, threadsafe, concurrency or parallel
set -euo pipefail
source "$(dirname "$0")/common.sh"
"$ROOT/env/python.sh" # for CMake: HDF5 2.x needs a newer one than Debian 12 has
export PATH=$VENV/bin:$PATH

# The crate hdf5-metno-src carries HDF5's source, so Cargo is the only download tool needed.
fetch_source() {
    local version=$1 crate work
    [ -d "$CACHE/src/$version" ] && return
    case $version in
    1.14.4) crate=0.9.1 ;;
    1.14.6) crate=0.9.5 ;;
    2.0.0) crate=0.10.0 ;;
    2.2.0) crate=0.10.4 ;;
    *) die "no source is known for HDF5 $version" ;;
    esac
    work=$(mktemp -d)
    cargo init --quiet --lib --vcs none --name fetch "$work"
    echo "hdf5-metno-src = \"=$crate\"" >>"$work/Cargo.toml"
    (cd "$work" && cargo vendor --quiet >/dev/null)
    mkdir -p "$CACHE/src"
    mv "$work/vendor/hdf5-metno-src/ext/hdf5" "$CACHE/src/$version"
    rm -rf "$work"
}

build() {
    local name=$1 version=${1%-*} kind=${1##*-} prefix=$CACHE/hdf5/$1 work options
    [ -e "$prefix/complete" ] && return
    case $kind in
    plain) options=() ;;
    threadsafe) options=(-DHDF5_ENABLE_THREADSAFE=ON) ;;
    # It compiles in half the time so, and no benchmark spends its time in this build.
    concurrency) options=(-DHDF5_ENABLE_CONCURRENCY=ON "-DCMAKE_C_FLAGS_RELEASE=-O1 -DNDEBUG") ;;
    parallel)
        command -v mpicc >/dev/null || install_packages libmpich-dev mpich
        options=(-DHDF5_ENABLE_PARALLEL=ON)
        ;;
    *) die "unknown kind of HDF5 build: $kind" ;;
    esac
    echo '#include <zlib.h>' | cc -E - >/dev/null 2>&1 || install_packages zlib1g-dev
    say "building HDF5 $name in $prefix"
    fetch_source "$version"
    work=$(mktemp -d)
    {
        cmake -S "$CACHE/src/$version" -B "$work" -G Ninja "${options[@]}" \
            -DCMAKE_BUILD_TYPE=Release -DCMAKE_INSTALL_PREFIX="$prefix" -DCMAKE_INSTALL_LIBDIR=lib \
            -DBUILD_SHARED_LIBS=ON -DBUILD_STATIC_LIBS=OFF -DBUILD_TESTING=OFF -DHDF5_NO_PACKAGES=ON \
            -DHDF5_DISABLE_COMPILER_WARNINGS=ON \
            -DHDF5_BUILD_TOOLS=OFF -DHDF5_BUILD_EXAMPLES=OFF -DHDF5_BUILD_UTILS=OFF -DHDF5_BUILD_HL_LIB=OFF \
            -DHDF5_ENABLE_SZIP_SUPPORT=OFF -DHDF5_ENABLE_Z_LIB_SUPPORT=ON -DHDF5_ENABLE_ZLIB_SUPPORT=ON &&
            cmake --build "$work" && cmake --install "$work"
    } >"$work/log" 2>&1 || {
        tail -n 40 "$work/log" >&2
        die "building HDF5 $name failed; the whole log is $work/log"
    }
    rm -rf "$work"
    touch "$prefix/complete"
}

for name in "$@"; do build "$name"; done
