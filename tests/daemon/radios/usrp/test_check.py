"""`zzranged check`."""

import pytest

from tests.daemon.radios.usrp.daemon import radio_keys, zzranged
from tests.n200.board import serial_of
from tests.n200.process import Emulator

TOPICS = [
    "settings",
    "table",
    "band",
    "driver",
    "buffers",
    "device",
    "tuning",
    "locks",
    "receiver",
    "calibration",
]


def check(folder, keys):
    """The exit status, and the lines by topic, each as (verdict, text)."""
    result = zzranged(folder, ["check"], keys)
    assert all(line.startswith("FAIL") for line in result.stderr.splitlines()), result.stderr
    lines = [line.split(maxsplit=2) for line in (result.stdout + result.stderr).splitlines()]
    return result.returncode, {topic: (verdict, text) for verdict, topic, text in lines}


def test_the_simulator_passes_and_is_told_how_to_get_a_range(tmp_path):
    status, findings = check(tmp_path, {})
    assert status == 0
    assert [findings[topic][0] for topic in ("settings", "table", "driver", "receiver")] == ["ok"] * 4
    assert "zzranged calibrate" in findings["calibration"][1]


def test_bad_settings_are_one_line(tmp_path):
    status, findings = check(tmp_path, {"radio.drivr": "uhd"})
    assert status == 2
    assert list(findings) == ["settings"]
    assert "radio.driver" in findings["settings"][1]


@pytest.mark.parametrize("topic", ["table", "calibration"])
def test_a_damaged_file_is_named_and_the_rest_is_still_checked(tmp_path, topic):
    (path := tmp_path / "damaged").write_text("half a file")
    status, findings = check(tmp_path, {f"{topic}.path": path})
    assert status == 2
    assert findings[topic][0] == "FAIL"
    assert str(path) in findings[topic][1]
    assert findings["driver"][0] == "ok"


@pytest.mark.usefixtures("uhd")
def test_a_radio_is_checked_without_a_sample_being_sent(tmp_path):
    with Emulator() as emulator:
        status, findings = check(tmp_path, radio_keys(emulator, tx_gain_db=40))
        assert emulator.state().bursts == 0
    assert status == 0
    assert list(findings) == TOPICS
    assert serial_of(emulator.addresses[0]) in findings["device"][1]
    assert findings["tuning"][0] == "warn"
    assert "TX gain 31.5 dB" in findings["tuning"][1]
    assert findings["locks"][0] == "ok"


@pytest.mark.usefixtures("uhd")
@pytest.mark.parametrize(
    ("scene", "changes", "topic", "advice", "expected_status"),
    [
        ({"silent": True}, {}, "device", "power and cable", 1),
        ({"ref_locked": False}, {"clock_source": "external"}, "locks", "10 MHz", 1),
        ({}, {"sample_rate_hz": 3.1e6}, "tuning", "3125000", 2),
    ],
)
def test_what_is_wrong_with_a_radio_is_named(tmp_path, scene, changes, topic, advice, expected_status):
    with Emulator(**scene) as emulator:
        status, findings = check(tmp_path, radio_keys(emulator, **changes))
    assert status == expected_status
    assert [name for name, (verdict, _) in findings.items() if verdict == "FAIL"] == [topic]
    assert advice in findings[topic][1]
