#!/bin/sh
# Calibrates the simulator, starts a daemon on it, watches a few cycles and stops it. The argument is the commands' folder.
set -eu

folder=$(mktemp -d /tmp/zzrange-demo.XXXXXX)
endpoint=ipc://$folder/publish

# The simulated radios add 10 µs. Light takes 441 ns more over the path.
common="--set sim.snr_db=6 --set calibration.path=$folder/calibration.json"
"$1/zzranged" calibrate --distance-m 0 $common --set sim.seed=2 --set sim.delay_s=10e-6 --set sim.paced=false \
    >"$folder/log" 2>&1 || { cat "$folder/log" >&2; rm -rf "$folder"; exit 1; }
"$1/zzranged" run --set "publish.endpoint=$endpoint" --set "control.endpoint=ipc://$folder/control" \
    $common --set sim.seed=1 --set ranging.toa_symbols=5000 2>"$folder/log" &
daemon=$!
# The daemon's log comes last, so that it does not break into the live view.
trap 'kill $daemon 2>/dev/null || true; wait $daemon || true; cat "$folder/log" >&2; rm -rf "$folder"' EXIT
trap 'exit 1' HUP INT TERM

echo "Simulating a path of 132.21 m at an SNR of 6 dB, between calibrated radios that add 10 µs."
"$1/zzrange" watch --endpoint "$endpoint" --cycles 4 --timeout-s 20
