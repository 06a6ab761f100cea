"""Bringing radios up: tuning, locks, a common time, and what is refused."""

from contextlib import closing

import numpy as np
import pytest

from tests.daemon.radios.usrp.probe import (
    SIGNAL,
    assert_aligned,
    assert_good_burst,
    listen,
    opened,
    settings_for,
)
from tests.n200.board import serial_of
from tests.n200.process import Emulator
from zzrange_common.errors import InputError
from zzrange_daemon.radios.burst import burst
from zzrange_daemon.radios.interface import RadioError
from zzrange_daemon.radios.usrp import open_usrp

pytestmark = pytest.mark.usefixtures("uhd")


def test_two_radios_share_time_and_frequency_and_a_slip_never_passes_as_good():
    frequency_hz = 2_412_345_678.0  # between the synthesiser's steps, so the digital oscillators run
    with opened(2, center_frequency_hz=frequency_hz) as (emulator, radio):
        assert radio.info.serials == tuple(map(serial_of, emulator.addresses))
        state = emulator.state()
        assert state.bursts == 0
        assert radio.info.center_frequency_hz == pytest.approx(state.tx_frequency_hz, abs=1e-3)
        assert state.tx_frequency_hz == pytest.approx(frequency_hz, abs=0.05)

        heard = listen(radio)
        assert_aligned(heard, emulator.scene)
        assert abs(np.angle(np.vdot(heard.periods()[0], heard.periods()[-1]))) < 0.02  # 0.02 Hz

        emulator.change(ref_locked=False)
        assert listen(radio).faults == {"unlocked"}
        emulator.change(ref_locked=True)
        assert_good_burst(emulator, radio)

        count = 1_100_000  # long enough for a pulse
        with burst(radio, SIGNAL, count) as capture:
            emulator.slip(ticks=3)
            assert capture.read(count).faults == {"unlocked"}
        with pytest.raises(RadioError, match="same time"):
            listen(radio)


def test_a_mimo_cable_needs_no_pps():
    scene = {"mimo_cable": True, "without_pps": [0, 1]}
    with opened(2, scene, clock_source="mimo") as (emulator, radio):
        assert_good_burst(emulator, radio)


def test_the_lowest_rate_keeps_its_delay_and_stops_soon():
    rate_hz = 100e6 / 512
    with opened(sample_rate_hz=rate_hz, scene={"noise_rms": 1e-5}) as (emulator, radio):
        assert_aligned(listen(radio, periods=100), emulator.scene)
        with burst(radio, SIGNAL, 10**9) as capture:
            capture.read(1000)
            before = emulator.state().samples
        state = emulator.state()
        assert not state.transmitting
        assert state.samples - before < 0.8 * rate_hz  # Its memory would hold 1.3 s.


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"center_frequency_hz": 5.8e9}, r"radio.center_frequency_hz = 5800000000 .* 44\d{8}"),
        ({"clock_source": "gpsdo"}, r'radio.clock_source = "gpsdo" .* internal, external, mimo'),
        ({"rx_antenna": "RX3"}, r'radio.rx_antenna = "RX3" .* RX2'),
        ({"rx_antenna": "TX/RX"}, r'radio.rx_antenna = "TX/RX" .* "RX2"'),
    ],
)
def test_what_the_radio_cannot_do_is_refused_with_the_way_out(changes, complaint):
    with Emulator() as emulator:
        with pytest.raises(InputError, match=complaint):
            open_usrp(settings_for(emulator, **changes))
        assert emulator.state().bursts == 0


def test_the_radio_without_a_pps_is_named():
    with Emulator(2, without_pps=[1]) as emulator, pytest.raises(RadioError, match=r"rx_args.* gets no PPS"):
        open_usrp(settings_for(emulator))


def test_an_absent_radio_opens_once_it_is_there_and_then_for_one_user_only():
    with Emulator(silent=True, noise_rms=2e-4) as emulator:
        with pytest.raises(RadioError, match=f"{emulator.addresses[0]}.* does not answer"):
            open_usrp(settings_for(emulator))
        emulator.change(silent=False)
        with closing(open_usrp(settings_for(emulator))) as radio:
            with pytest.raises(InputError, match="in use by another zzrange process"):
                open_usrp(settings_for(emulator))
            assert_good_burst(emulator, radio)


def test_debians_uhd_is_refused_under_numpy_2_before_a_radio_is_looked_for(monkeypatch):
    built_for_numpy_1 = np.__version__.startswith("1.24.")
    monkeypatch.setattr(np, "__version__", "2.0.0")
    with Emulator(silent=True) as emulator, pytest.raises((InputError, RadioError)) as raised:
        open_usrp(settings_for(emulator))
    assert ("built for NumPy 1" in str(raised.value)) == built_for_numpy_1
