#!/usr/bin/env bash
# Builds the connector, then times one h5py program without it and with it.
set -euo pipefail
source "$(dirname "$0")/common.sh"
"$ROOT/env/python.sh"
say "building the connector"
build_plugin
"$VENV/bin/python" "$ROOT/benches/demo.py" "$PLUGIN_DIR"
