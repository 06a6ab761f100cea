#!/usr/bin/env bash
# A wheel, and an install from git, must each range from an empty folder. Needs the package index.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

python3 -m venv env
env/bin/pip wheel --quiet --no-deps --wheel-dir wheel "$root"
for source in wheel/*.whl "git+file://$root"; do
    env/bin/pip install --quiet "$source"
    mkdir empty
    (cd empty && ../env/bin/zzranged run --cycles 1 --json --set "publish.endpoint=ipc://$scratch/publish") |
        grep '"valid": true' >/dev/null
    rmdir empty
    env/bin/pip uninstall --quiet --yes zzrange
    echo "$source: ranges from an empty folder"
done
