"""Programs and files of the first release, against today's daemon."""

import json
import os
import subprocess
import sys

import pytest

from tests.daemon.harness import Daemon
from tests.daemon.recordings.replaying import replayed
from tests.daemon.rig import DELAY_S, LIGHT_M_PER_S, cycle
from tests.release import has_release, unpack_release

pytestmark = pytest.mark.skipif(not has_release(), reason="needs the git history")

SMALL = ["--set=sim.paced=false", "--set=sim.seed=1", "--set=sim.snr_db=10", "--set=ranging.toa_symbols=500"]
CLIENT = """
import sys
import zzrange_protocol
from zzrange_protocol import ControlClient, Subscriber

assert not hasattr(zzrange_protocol, "Channel")
control = ControlClient(sys.argv[2], timeout_s=60)
with Subscriber(sys.argv[1]) as subscriber:
    topics = set()
    for _ in range(1000):
        topics.add(subscriber.receive(60).topic)
        if len(topics) == 3:
            break
    assert (topics, subscriber.unreadable) == ({"toa", "summary", "status"}, 0)
control.pause()
control.set(family="uniform", tx_gain_db=9)
assert control.measure().family == "uniform"
control.reload()
offset_s, _ = control.calibrate(30, 2)
control.resume()
print(offset_s, control.measure().range_m, control.status()[0].state)
"""


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """Runs Python, or one of the commands, with only the release's packages installed over ours."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    unpack_release(source)
    # Its wheel is pure Python, so building it takes only hatchling, and no network.
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run([*pip, "--no-compile", "--target", site, source], check=True, capture_output=True)

    def run(command, *arguments):
        start = [sys.executable] if command == "python" else [sys.executable, site / "bin" / command]
        env = os.environ | {"PYTHONPATH": str(site)}
        result = subprocess.run(
            [*start, *arguments], env=env, cwd=site, capture_output=True, text=True, timeout=120
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_its_clients_work_against_this_daemon(old):
    with Daemon() as daemon:
        daemon.valid_summary()
        offset_s, range_m, state = old(
            "python", "-c", CLIENT, daemon.endpoint, daemon.control_endpoint
        ).split()
        assert float(offset_s) == pytest.approx(DELAY_S - 30 / LIGHT_M_PER_S, abs=3e-9)
        assert (float(range_m), state) == (pytest.approx(30, abs=1.5), "ranging")
        assert json.loads(old("zzrange", "status", "--json", "-e", daemon.control_endpoint))["healthy"]
        assert "toa 104" in old("zzrange", "watch", "--cycles=1", "-e", daemon.endpoint)


def test_its_table_calibration_recording_and_waveform_open(old, tmp_path):
    table, calibration, recordings = tmp_path / "t.h5", tmp_path / "c.json", tmp_path / "recordings"
    old("zzrange-tablegen", "build", "-o", table, "--snr-db=8", "--family=convex", "--jobs=1")
    files = [f"--set=table.path={table}", f"--set=calibration.path={calibration}"]
    old(
        "zzranged",
        "calibrate",
        "--distance-m=30",
        "--cycles=1",
        f"--set=record.directory={recordings}",
        *files,
        *SMALL,
    )
    old("zzranged", "waveform", "-o", tmp_path / "pilots", "--snr-db=10", *files, *SMALL)

    live = cycle({"table.path": table, "calibration.path": calibration, "sim.snr_db": 10})
    assert (live.flags, live.design_snr_db, live.range_m) == ((), 8, pytest.approx(30, abs=0.6))
    (recorded,) = replayed(recordings, changes={"calibration.path": calibration})
    assert (recorded.flags, recorded.range_m) == ((), pytest.approx(30, abs=0.3))
    (sent,) = replayed(tmp_path / "pilots.sigmf-meta")
    assert (sent.valid, sent.toa_s) == (True, pytest.approx(0, abs=1e-10))
