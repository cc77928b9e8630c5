#!/bin/sh
# Install this bundle as a systemd service. For the options: sh install.sh --help
set -eu
python=${PYTHON:-python3}
here=$(CDPATH='' cd -P -- "$(dirname -- "$0")" && pwd)

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    echo "error: $python is missing, or older than 3.11. Name another in PYTHON." >&2
    exit 2
fi
# Before any of it is run.
if ! (cd "$here" && grep '  bandlq_board/' SHA256SUMS | sha256sum -c >/dev/null 2>&1); then
    echo "error: The installer in $here does not match its checksums. Copy the bundle again." >&2
    exit 2
fi
exec "$python" -IB -c '
import runpy, sys
sys.path.insert(0, sys.argv.pop(1))
runpy.run_module("bandlq_board", run_name="__main__")' "$here" "$@"
