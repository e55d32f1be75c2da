# Paths and helpers shared by the scripts of this folder. Source it.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CACHE=${BYPASS_VOL_DEV_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/bypass-vol}
VENV=$CACHE/venv

# The HDF5 builds of the default test run. Each is installed in $CACHE/hdf5/<name>.
DEFAULT_HOSTS="1.14.6-threadsafe 2.2.0-threadsafe 2.2.0-concurrency"

say() { printf '\n== %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

# Installs the Debian packages named, or says which ones the user has to install.
install_packages() {
    local sudo=
    command -v apt-get >/dev/null || die "please install these or their equals: $*"
    [ "$(id -u)" = 0 ] || sudo=sudo
    say "installing $*"
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

PLUGIN_DIR=${CARGO_TARGET_DIR:-$ROOT/target}/release

build_plugin() {
    command -v cargo >/dev/null || die "Rust is needed: install it with rustup"
    command -v cc >/dev/null || install_packages build-essential
    cargo build --quiet --release --locked --manifest-path "$ROOT/Cargo.toml"
}
