"""The daemon on the real UHD driver and a software N200."""

import importlib.util
import signal

import pytest

from tests.daemon.harness import Daemon
from tests.n200.process import Emulator

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("uhd"), reason="UHD is not installed")


def test_an_n200_is_kept_from_a_second_daemon_and_survives_a_power_cut():
    with Emulator(noise_rms=2e-4) as radio:
        settings = {
            f"radio.{key}": value for key, value in radio.radio_settings(sample_rate_hz=390_625).items()
        }
        settings["ranging.toa_symbols"] = 200
        with Daemon(settings) as daemon:
            before = daemon.valid_summary()
            with Daemon(settings) as second:
                assert second.wait() == 2
                assert "in use" in second.log()
            radio.stop()
            try:
                daemon.state("fault")
            finally:
                radio.start()
            after = daemon.valid_summary()
            assert (after.run_id, after.driver) == (before.run_id, "uhd")
            delay_s = radio.scene.delay_s + radio.scene.latency_s
            assert [before.toa_s, after.toa_s] == pytest.approx([delay_s] * 2, abs=5e-9)
            assert daemon.wait(signal.SIGTERM) == 0
