#!/usr/bin/env bash
# A RUSTC_WORKSPACE_WRAPPER that builds our unit tests with AddressSanitizer, and leaves their dependencies as they are.
# A stable toolchain has the sanitizer's runtime, but takes the option only with RUSTC_BOOTSTRAP.
[[ " $* " == *" --test "* ]] || exec "$@"
RUSTC_BOOTSTRAP=1 exec "$@" -Zsanitizer=address
