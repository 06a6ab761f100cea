"""The daemon on the real libuhd and the software N200, at the paper's parameters and in real time.

Run `python -m benchmarks.usrp` where the uhd module loads. It takes about five minutes, and ends with
status 1 if a target is missed.
"""

import math
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.daemon.radios.usrp.daemon import (
    DELAY_S,
    IN_TOA_STAGE,
    METRE_S,
    is_clean,
    radio_keys,
    run_cycles,
    running,
)
from tests.n200.process import Emulator
from tests.n200.scene import Scene

CYCLES = 9


def emulator_at(snr_db, radios, **scene):
    """The signal has an RMS of 0.25, gets 6 dB of TX gain, and fills a quarter of the band."""
    path_gain_db = snr_db - 6 - 10 * math.log10(4 * (0.25 / Scene.noise_rms) ** 2)
    return Emulator(radios, path_gain_db=path_gain_db, patience_s=0, **scene)


def delay(folder, radios, snr_db):
    with emulator_at(snr_db, radios, latency_s=0) as emulator:
        valid = [summary for summary in run_cycles(folder, radio_keys(emulator), CYCLES) if summary["valid"]]
    simulated = run_cycles(folder, {"sim.snr_db": snr_db, "sim.seed": 1, "sim.paced": "false"}, CYCLES)
    worst_ns = 1e9 * max(abs(summary["toa_s"] - DELAY_S) for summary in valid)
    rmse_ns, simulated_ns = (1e9 * statistics.median(s["rmse_s"] for s in run) for run in (valid, simulated))
    print(
        f"{radios} radio(s) at {snr_db} dB (measured {statistics.median(s['snr_db'] for s in valid):.2f}): "
        f"{len(valid)} of {CYCLES} cycles valid, worst delay error {worst_ns:.2f} ns, "
        f"median RMSE {rmse_ns:.2f} ns against the simulator's {simulated_ns:.2f} ns"
    )
    return len(valid) == CYCLES and worst_ns <= 2 and abs(rmse_ns / simulated_ns - 1) <= 0.1


def distance(folder, radios, latency_s):
    with (
        emulator_at(6, radios, latency_s=latency_s, delay_s=2 * METRE_S) as emulator,
        running(folder, radio_keys(emulator)) as daemon,
    ):
        daemon.summary_where(is_clean)
        daemon.control("calibrate", "--distance-m=2", "--cycles=3")
        emulator.change(delay_s=32 * METRE_S)
        daemon.summary_where(lambda summary: (summary["range_m"] or 0) > 17)
        changes_m = [daemon.summary_where(is_clean)["range_m"] - 2 for _ in range(3)]
    readings = ", ".join(f"{change_m:.3f}" for change_m in changes_m)
    print(f"{radios} radio(s), hardware delay {1e6 * latency_s:g} µs: a move of 30 m reads as {readings} m")
    return all(abs(change_m - 30) <= 0.5 for change_m in changes_m)


def stop(folder, radios):
    with emulator_at(6, radios) as emulator, running(folder, radio_keys(emulator)) as daemon:
        daemon.status_where(
            lambda _: emulator.state().samples > IN_TOA_STAGE and emulator.state().transmitting
        )
        signalled_s = time.monotonic()
        daemon.process.terminate()
        while emulator.state().transmitting:
            time.sleep(0.005)
        off_s = time.monotonic() - signalled_s
        daemon.process.wait()
        gone_s = time.monotonic() - signalled_s
    print(
        f"{radios} radio(s), SIGTERM: transmitter off after {off_s:.2f} s, daemon gone after {gone_s:.2f} s"
    )
    return gone_s <= 2


def main():
    runs = [(delay, radios, snr_db) for radios in (1, 2) for snr_db in (0, 6)]
    runs += [(distance, radios, latency_s) for radios in (1, 2) for latency_s in (7.3e-6, 50e-6)]
    runs += [(stop, 1), (stop, 2)]
    met = []
    for measure, *arguments in runs:
        with tempfile.TemporaryDirectory() as folder:
            met.append(measure(Path(folder), *arguments))
    sys.exit(0 if all(met) else "a target was missed")


if __name__ == "__main__":
    main()
