#!/bin/sh
# Starts a daemon on the simulator, watches a few cycles and stops it. The argument is the commands' folder.
set -eu

folder=$(mktemp -d /tmp/zzrange-demo.XXXXXX)
endpoint=ipc://$folder/publish

"$1/zzranged" run --set "publish.endpoint=$endpoint" --set "control.endpoint=ipc://$folder/control" \
    --set sim.seed=1 --set sim.snr_db=6 --set ranging.toa_symbols=5000 2>"$folder/log" &
daemon=$!
# The daemon's log comes last, so that it does not break into the live view.
trap 'kill $daemon 2>/dev/null || true; wait $daemon || true; cat "$folder/log" >&2; rm -rf "$folder"' EXIT
trap 'exit 1' HUP INT TERM

echo "Simulating a path of 10441 ns at an SNR of 6 dB."
"$1/zzrange" watch --endpoint "$endpoint" --cycles 4 --timeout-s 20
