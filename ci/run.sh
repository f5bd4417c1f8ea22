#!/usr/bin/env bash
# Everything that must pass before a change lands. It needs only Python and make.
set -euo pipefail
cd "$(dirname "$0")/.."

step() {
    echo "== $* (at $SECONDS s)"
    make --jobs 2 "$@"
}

# The wheel has an environment of its own, so it is checked while the development tools install.
step wheel lint
# The tests use both cores, and leave everything compiled for the examples.
step test
# Code with bounds checks is compiled apart from the rest, on one core, while the other runs the examples.
# The notebooks are left to `make notebooks`, which keeps this run under twenty minutes.
step test-bounds docs bench-quick
echo "== passed in $SECONDS s"
