import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from tests.daemon.rig import DELAY_S, LIGHT_M_PER_S, SHORT, assert_refused, cycle, station, zzranged
from zzrange_common.errors import InputError
from zzrange_protocol.requests import Calibrate

VERSION_1 = Path(__file__).with_name("version1") / "calibration.json"


@pytest.fixture
def stored(tmp_path):
    return {"calibration.path": tmp_path / "new" / "calibration.json"}


def calibrate(changes, distance_m=5):
    with station(changes) as opened:
        return opened.calibrate(Calibrate(distance_m), [opened.measure(number) for number in range(2)])


@pytest.mark.parametrize("hardware_s", [DELAY_S, 50e-6, 122.5e-6])  # The last wraps round the symbol.
def test_a_change_of_distance_reads_true(stored, hardware_s):
    clear = stored | {"sim.snr_db": 15}
    calibration = calibrate(clear | {"sim.delay_s": hardware_s + 5 / LIGHT_M_PER_S})
    assert calibration.offset_s == pytest.approx(hardware_s, abs=4 * calibration.offset_std_error_s)
    for distance_m in (0, 35):
        summary = cycle(clear | {"sim.delay_s": hardware_s + distance_m / LIGHT_M_PER_S, "sim.seed": 2})
        assert (summary.range_m, summary.flags) == (pytest.approx(distance_m, abs=0.2), ())
        assert summary.range_std_error_m > summary.toa_std_error_s * LIGHT_M_PER_S


@pytest.mark.parametrize(
    "other",
    [{"radio.sample_rate_hz": 6.25e6}, {"radio.center_frequency_hz": 915e6}, {"waveform.offset_bins": 40}],
)
def test_a_calibration_serves_only_its_own_settings_and_both_are_kept(stored, other):
    calibrate(stored)
    summary = cycle(stored | other)
    assert (summary.valid, summary.range_m, summary.flags) == (True, None, ("calibration_mismatch",))
    calibrate(stored | other, 50)
    assert (cycle(stored).range_m, cycle(stored | other).range_m) == pytest.approx((5, 50), abs=0.5)


def test_a_calibration_from_before_a_resync_is_used_and_flagged(stored):
    calibrate(stored)
    path = stored["calibration.path"]
    path.write_text(path.read_text().replace('"sync_id": "simulated"', '"sync_id": "earlier"'))
    summary = cycle(stored)
    assert (summary.range_m, summary.flags) == (pytest.approx(5, abs=0.5), ("calibration_stale",))


def test_scatter_between_cycles_widens_the_uncertainty(stored):
    with station(stored) as opened:
        first = opened.measure(0)
        calibration = opened.calibrate(0, [first, replace(first, toa_s=first.toa_s + 20e-9)])
    assert calibration.offset_std_error_s == pytest.approx(10e-9)


def test_the_command_stores_an_offset_and_a_failed_try_changes_nothing(stored):
    assert zzranged("calibrate", "--distance-m", 3, changes=SHORT | stored).returncode == 0
    before = stored["calibration.path"].read_bytes()
    offset_s = json.loads(before)["calibrations"][0]["offset_s"]
    assert offset_s == pytest.approx(DELAY_S - 3 / LIGHT_M_PER_S, abs=1e-9)
    failed = zzranged("calibrate", "--distance-m", 3, changes=SHORT | stored | {"sim.snr_db": -99})
    assert (failed.returncode, "no_signal" in failed.stderr.splitlines()[-1]) == (1, True)
    assert_refused(zzranged("calibrate", "--distance-m", "nan", changes=stored), "--distance-m nan")
    assert stored["calibration.path"].read_bytes() == before


@pytest.mark.parametrize("shell", ['"$@" <&- >&- 2>&-', 'PYTHONIOENCODING=ascii "$@"'])
def test_closed_or_ascii_streams_do_not_fail_a_command(stored, shell):
    command = [Path(sys.executable).with_name("zzranged"), "calibrate", "--distance-m=0", "--cycles=1"]
    settings = ["--set=sim.paced=false", f"--set=calibration.path={stored['calibration.path']}"]
    assert subprocess.run(["sh", "-c", shell, "sh", *command, *settings], capture_output=True).returncode == 0


def test_a_version_1_file_still_opens(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    assert cycle({"calibration.path": path}).range_m == pytest.approx(0.441e-6 * LIGHT_M_PER_S, abs=0.5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format_version": 1', '"format_version": 2', "format_version 2.*upgrade"),
        ("zzrange-calibration", "other", "not a zzrange calibration"),
        ("1e-05", "NaN", "offset_s"),
        ("]\n}", "", "not valid JSON"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, old, new, words):
    (path := tmp_path / "c.json").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"c.json.*{words}"):
        cycle({"calibration.path": path})
