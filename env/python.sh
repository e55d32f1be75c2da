#!/usr/bin/env bash
# Makes the Python environment of the tests, unless the cached one is current.
set -euo pipefail
source "$(dirname "$0")/common.sh"

wanted=$ROOT/env/requirements.txt
if ! cmp -s "$wanted" "$VENV/requirements.txt"; then
    say "installing the Python environment in $VENV"
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    python3 -m venv "$VENV"
    "$VENV/bin/pip" install --quiet --requirement "$wanted"
    cp "$wanted" "$VENV/requirements.txt"
fi
