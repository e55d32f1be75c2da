#!/usr/bin/env bash
# The checks that are too slow for CI. With no arguments it runs them all.
#
#   env/slow.sh [STEP ...]
#
#   hosts      the API tests on the oldest HDF5 that we support, and on one that is not thread-safe
#   mpi        two ranks on a parallel HDF5, with and without the connector
#   valgrind   some API tests of each kind, with no error and no definite leak
#   cycles     100,000 cycles of open, read and close
#   fuzz       the fuzzers of the info string, the filters and whole files
#   histories  a thousand histories of large datasets, with kills, full disks and forked readers
#   soak       ten minutes of many threads against a model of the data
#   wheels     the manylinux wheels: their symbols, the API tests, and a direct read on AArch64 under emulation
#   sources    real builds by pip, from a git URL and from the source archive, and by plugin/install.sh
set -euo pipefail
source "$(dirname "$0")/common.sh"
cd "$ROOT"

STEPS=(hosts mpi valgrind cycles fuzz histories soak wheels sources)
USUAL_HOST=2.2.0-threadsafe

# api_tests HOST [ARGUMENT OF cargo test ...]
api_tests() {
    local host=$1 log=$WORK/tests.log
    shift
    env/hdf5.sh "$host"
    HDF5_DIR=$CACHE/hdf5/$host cargo test -p h5api-tests "$@" | tee "$log"
    require_tests "$log"
}

# A filter that matches nothing would pass.
require_tests() {
    grep -q '^test result: ok\. [1-9]' "$1" || die "no test ran"
}

step_hosts() {
    api_tests 1.14.4-threadsafe
    api_tests 1.14.6-plain -- --test-threads=1
}

# run_ranks OUTPUT [VARIABLE=VALUE ...]
run_ranks() {
    local output=$1
    shift
    # MPICH is kept to this machine: its launcher to the loopback interface, its messages to shared memory.
    (cd "$WORK" && env -u HDF5_VOL_CONNECTOR UCX_TLS=self,sm "$@" \
        timeout 600 mpiexec -launcher fork -hosts 127.0.0.1 -iface lo -n 2 ./ranks)
    cat "$WORK"/rank-*.log >"$WORK/$output"
}

step_mpi() {
    local prefix=$CACHE/hdf5/2.2.0-parallel
    env/hdf5.sh 2.2.0-parallel
    mkdir -p "$WORK/plugins"
    cp "$PLUGIN_DIR/libh5bypass_vol.so" "$WORK/plugins"
    mpicc -std=c11 -Wall -Wextra -Werror -isystem "$prefix/include" -I plugin/include h5api-tests/mpi/ranks.c \
        -L "$prefix/lib" -Wl,-rpath,"$prefix/lib" -lhdf5 -o "$WORK/ranks"
    run_ranks native.txt
    for route in auto direct; do
        run_ranks bypass.txt HDF5_PLUGIN_PATH="$WORK/plugins" HDF5_VOL_CONNECTOR=bypass BYPASS_VOL_ROUTE=$route
        diff "$WORK/native.txt" "$WORK/bypass.txt"
    done
    cat "$WORK/bypass.txt"
}

# under_valgrind SUPPRESSIONS TEST ...
under_valgrind() {
    local runner="['valgrind', '--quiet', '--error-exitcode=1', '--fair-sched=yes', '--leak-check=full',
        '--show-leak-kinds=definite', '--errors-for-leak-kinds=definite',
        '--suppressions=$ROOT/h5api-tests/valgrind/$1.supp',
        '--trace-children=yes', '--trace-children-skip=*/cc,*/gcc,*/clang']"
    shift
    # Valgrind cannot see what the kernel writes through a ring.
    BYPASS_VOL_IO=pread api_tests $USUAL_HOST --config "target.'cfg(unix)'.runner = $runner" --test api -- "$@"
}

step_valgrind() {
    command -v valgrind >/dev/null || install_packages valgrind
    under_valgrind transfers \
        reads::every_fixed_size_type reads::large_reads reads::read_multi \
        writes::first_writes writes::megabytes writes::write_multi \
        conversions::conversion_combines conversions::members \
        filters::shuffled_and_checksummed filters::a_damaged_chunk filters::compressed_chunks_behind \
        files::an_external_link files::failed_opens \
        background::a_queue_keeps_its_order background::a_damaged_chunk
    under_valgrind relay relay::every_call_behaves
}

step_cycles() {
    BYPASS_VOL_SLOW=1 api_tests $USUAL_HOST --test api faults::cycles::
}

step_fuzz() {
    for fuzzer in info_string::tests::random_strings filter::tests::fuzz:: heap::collection::; do
        BYPASS_VOL_FUZZ_ROUNDS=200000 cargo test --release --lib $fuzzer | tee "$WORK/tests.log"
        require_tests "$WORK/tests.log"
    done
    H5API_TESTS_SEEDS=0..5000 api_tests $USUAL_HOST --test api faults::damaged::flipped_
}

step_histories() {
    H5API_TESTS_SEEDS=0..500 api_tests 1.14.6-threadsafe --release --test api safety::history::
    H5API_TESTS_SEEDS=500..1000 api_tests $USUAL_HOST --release --test api safety::history::
}

step_soak() {
    BYPASS_VOL_SOAK_SECONDS=600 api_tests $USUAL_HOST --test api mob::threads_keep_their_data_with_the_connector_alone
}

# with_package SOURCE: has pip install it outside the checkout, and reads directly with it.
with_package() {
    local venv
    venv=$(mktemp -d -p "$WORK")
    python3 -m venv "$venv"
    CARGO_TARGET_DIR=$WORK/target "$venv/bin/pip" install --quiet --constraint env/requirements.txt h5py hdf5plugin "$1"
    (cd "$WORK" && "$venv/bin/h5bypass" --version && "$venv/bin/python" "$ROOT/env/read_directly.py")
}

# require_old_glibc LIBRARY. A function that the old glibc lacks altogether is linked without any version.
require_old_glibc() {
    local newest unversioned
    newest=$(readelf --version-info "$1" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -1)
    unversioned=$(readelf --wide --dyn-syms "$1" | awk '$5 == "GLOBAL" && $7 == "UND" && $8 !~ /@/ { print $8 }')
    printf '%s\n' "$newest" GLIBC_2.28 | sort -V -C || die "$1 needs $newest"
    [ -z "$unversioned" ] || die "$1 needs what glibc 2.28 lacks: $unversioned"
    echo "${1#"$WORK"/}: the newest symbol is of $newest"
}

step_wheels() {
    local architecture
    env/wheels.sh --out "$WORK/wheels"
    for architecture in x86_64 aarch64; do
        python3 -m zipfile --extract "$WORK"/wheels/*_$architecture.whl "$WORK/$architecture"
        require_old_glibc "$WORK/$architecture/h5bypass/plugin/libh5bypass_vol.so"
    done
    with_package "$WORK"/wheels/*_"$(uname -m)".whl
    env/aarch64.sh "$WORK"/wheels/*_aarch64.whl env/read_directly.py
    # Zig brings another C compiler and another unwinder than the other tests have seen.
    BYPASS_VOL_TEST_PLUGIN_DIR=$WORK/$(uname -m)/h5bypass/plugin api_tests $USUAL_HOST --test api -- --test-threads=1
}

step_sources() {
    env/python.sh
    # This saves compiling the dependencies, and the plugin of the other steps stays as it is.
    mkdir -p "$WORK/target/release"
    cp -a "$PLUGIN_DIR"/{.fingerprint,build,deps} "$WORK/target/release"
    "$VENV/bin/hatchling" build --target sdist --directory "$WORK/sources"
    with_package "$WORK"/sources/*.tar.gz
    with_package "git+file://$ROOT@$(git rev-parse HEAD)"
    plugin/install.sh --prefix "$WORK/prefix"
    cmp "$WORK/prefix/lib/libh5bypass_vol.so" "$PLUGIN_DIR/libh5bypass_vol.so"
}

[ $# -gt 0 ] || set -- "${STEPS[@]}"
for step in "$@"; do
    declare -F "step_$step" >/dev/null || die "unknown step: $step (the steps are: ${STEPS[*]})"
done
build_plugin
export BYPASS_VOL_TEST_PLUGIN_DIR=$PLUGIN_DIR
WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
for step in "$@"; do
    say "$step"
    "step_$step"
done
say "passed: $*"
