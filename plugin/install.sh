#!/usr/bin/env bash
# Builds the connector, and installs it for C and C++ programs.
set -euo pipefail

usage() {
    cat <<END
usage: [DESTDIR=STAGE] $0 [--prefix DIR] [--library FILE]

  --prefix DIR    where to install; the default is /usr/local
  --library FILE  install this libh5bypass_vol.so instead of building one
END
}

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

# Prints the library's path as Cargo reports it, since variables and configuration files can move it.
build() {
    command -v cargo >/dev/null || die "building needs Rust, and cargo is not in PATH. Install Rust, or pass --library."
    (cd "$root" && cargo build --release --locked --message-format=json-render-diagnostics) |
        sed -n 's|.*"\([^"]*/libh5bypass_vol\.so\)".*|\1|p'
}

# place FILE FOLDER
place() { install -D -m 644 "$1" "$target/$2/$(basename "$1")"; }

# fill TEMPLATE FOLDER
fill() { sed "s/@VERSION@/$version/" "$1" | install -D -m 644 /dev/stdin "$target/$2/$(basename "$1" .in)"; }

root=$(cd "$(dirname "$0")/.." && pwd)
prefix=/usr/local
library=
while [ $# -gt 0 ]; do
    case $1 in
    --prefix=* | --library=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
    --prefix | --library)
        [ -n "${2:-}" ] || die "$1 needs a value"
        printf -v "${1#--}" %s "$2"
        shift 2
        ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && die "unknown argument: $1" ;;
    esac
done

# The shell leaves the tilde of --prefix=~/x alone.
prefix=$(realpath -ms -- "${prefix/#\~\//${HOME:-}/}")
target=${DESTDIR:-}$prefix
version=$(sed -n '0,/^version = /s/^version = "\(.*\)"/\1/p' "$root/Cargo.toml")
[ -n "$library" ] || library=$(build)
[ -f "$library" ] || die "there is no library $library"
umask 022
mkdir -p "$target/lib/h5bypass/plugin" || die "cannot write to $target; choose another --prefix"

install -m 755 "$library" "$target/lib/libh5bypass_vol.so"
# HDF5 opens every library in HDF5_PLUGIN_PATH, so lib itself will not do. As a link, it is loaded only once.
ln -sf ../../libh5bypass_vol.so "$target/lib/h5bypass/plugin/"
place "$root/plugin/include/H5VLbypass.h" include
fill "$root/plugin/pkgconfig/h5bypass.pc.in" lib/pkgconfig
place "$root/plugin/cmake/h5bypass-config.cmake" lib/cmake/h5bypass
fill "$root/plugin/cmake/h5bypass-config-version.cmake.in" lib/cmake/h5bypass
place "$root/LICENSE" share/doc/h5bypass
place "$root/NOTICES" share/doc/h5bypass

cat <<END
Installed h5bypass $version in $target. To switch it on for unmodified programs:
  export HDF5_PLUGIN_PATH=$(printf %q "$prefix/lib/h5bypass/plugin"):\${HDF5_PLUGIN_PATH:-/usr/local/hdf5/lib/plugin}
  export HDF5_VOL_CONNECTOR=bypass
END
