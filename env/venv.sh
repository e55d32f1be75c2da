#!/usr/bin/env bash
# Makes a Python environment with these requirements, unless it is current.
#
#   env/venv.sh FOLDER REQUIREMENTS
set -euo pipefail
source "$(dirname "$0")/common.sh"

if ! cmp -s "$2" "$1/requirements.txt"; then
    say "installing the Python environment in $1"
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    python3 -m venv "$1"
    "$1/bin/pip" install --quiet --disable-pip-version-check --requirement "$2"
    cp "$2" "$1/requirements.txt"
fi
