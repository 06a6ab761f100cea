"""Bursts and their faults at the Radio interface, on one radio that stays open throughout."""

import signal
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from tests.daemon.radios.queueing import assert_keeps_to_its_queue
from tests.daemon.radios.usrp.probe import (
    PERIOD,
    RMS,
    SIGNAL,
    assert_aligned,
    assert_good_burst,
    listen,
    opened,
)
from zzrange_daemon.radios.burst import burst
from zzrange_daemon.radios.interface import RadioError

PACKET_RADIO_SAMPLES = 363
MID_BURST = 60_000


@pytest.fixture(scope="module")
def rig(uhd):
    with opened() as pair:
        yield pair


@pytest.fixture
def emulator(rig):
    yield rig[0]
    state = rig[0].state()
    assert not state.transmitting
    assert not state.armed


@pytest.fixture
def radio(rig):
    return rig[1]


def test_a_burst_arrives_whole_with_the_delay_and_the_gain_of_the_path(emulator, radio):
    heard = listen(radio)
    assert_aligned(heard, emulator.scene)
    assert not heard.lost.any()
    gain_db = 20 * np.log10(heard.periods().std() / RMS)
    assert gain_db == pytest.approx(6 + emulator.scene.path_gain_db + 10, abs=0.05)


def test_a_noise_burst_sends_nothing_and_has_no_dc(emulator, radio):
    before = emulator.state()
    heard = listen(radio, signal=None)
    assert emulator.state().samples == before.samples
    assert before.dc_frozen
    rx_gain = 10 ** (10 / 20)
    assert heard.samples.std() == pytest.approx(emulator.scene.noise_rms * rx_gain, rel=0.03)
    assert abs(heard.samples.mean()) < 0.01 * emulator.scene.dc_offset * rx_gain


def test_a_strided_double_precision_period_is_sent_as_it_reads(emulator, radio):
    awkward = np.repeat(SIGNAL.astype(np.complex128), 2)[::2]
    assert_aligned(listen(radio, awkward), emulator.scene)


@pytest.mark.parametrize(("wanted_db", "actual_db"), [(12.2, 12.0), (40, 31.5)])
def test_the_gain_reported_is_the_one_the_radio_took(emulator, radio, wanted_db, actual_db):
    radio.set_tx_gain(wanted_db)
    reported_db, taken_db = radio.info.tx_gain_db, emulator.state().tx_gain_db
    radio.set_tx_gain(6)
    assert reported_db == taken_db == actual_db


@pytest.mark.parametrize("packets", [1, 5, 40])
def test_lost_packets_are_a_gap_of_just_their_size(emulator, radio, packets):
    emulator.arm("drop_rx", MID_BURST, packets)
    heard = listen(radio)
    assert heard.lost.sum() == packets * PACKET_RADIO_SAMPLES
    assert not heard.samples[heard.lost].any()
    assert_aligned(heard, emulator.scene)


@pytest.mark.parametrize("packets", [16, 32])
def test_a_loss_that_the_packet_count_hides_is_found_by_timestamp(emulator, radio, packets):
    emulator.arm("drop_rx", MID_BURST, packets)
    heard = listen(radio)
    assert packets * PACKET_RADIO_SAMPLES <= heard.lost.sum() <= packets * PACKET_RADIO_SAMPLES + 2500
    assert_aligned(heard, emulator.scene)


def test_a_receiver_that_overruns_is_restarted_in_step(emulator, radio):
    emulator.arm("overrun", MID_BURST)
    heard = listen(radio, periods=2000)
    assert heard.lost.any()
    assert not heard.lost[-10 * PERIOD :].any()
    assert_aligned(heard, emulator.scene)


@pytest.mark.parametrize(
    ("fault", "after_samples", "flag"),
    [
        ("late_tx", 0, "late"),
        ("late_rx", 0, "late"),
        ("underflow", MID_BURST, "underflow"),
        ("drop_tx", 0, "underflow"),
        ("drop_tx", MID_BURST, "underflow"),
        ("drop_end", 0, "underflow"),
    ],
)
def test_a_spoiled_burst_says_so_and_the_next_is_good(emulator, radio, fault, after_samples, flag):
    emulator.arm(fault, after_samples)
    assert listen(radio, periods=1200 if after_samples else 400).faults == {flag}
    assert not emulator.state().transmitting
    assert_good_burst(emulator, radio)


def test_a_late_burst_is_not_sent_at_the_wrong_time(emulator, radio):
    before = emulator.state().samples
    emulator.arm("late_tx")
    assert listen(radio, periods=1200).faults == {"late"}
    assert emulator.state().samples - before < PERIOD  # the zeros that show the radio idle


def test_a_lost_lock_is_flagged_and_nothing_is_sent_until_it_is_back(emulator, radio):
    emulator.arm("unlock", MID_BURST)
    assert listen(radio).faults == {"unlocked"}
    before = emulator.state().samples
    assert listen(radio).faults == {"unlocked"}
    assert emulator.state().samples == before
    emulator.change(lo_locked=True)
    assert_good_burst(emulator, radio)


@pytest.mark.parametrize("read_first", [0, MID_BURST])
def test_leaving_early_turns_the_transmitter_off(emulator, radio, read_first):
    before = emulator.state().samples
    with burst(radio, SIGNAL, 10**12) as capture:
        capture.read(read_first)
    state = emulator.state()
    assert not state.transmitting
    assert not state.receiving
    assert state.samples - before < 2 * radio.info.sample_rate_hz
    assert_good_burst(emulator, radio)


def test_a_signal_during_a_read_turns_the_transmitter_off(emulator, radio):
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), burst(radio, SIGNAL, 10**12) as capture:
            capture.read(MID_BURST)
            assert emulator.state().transmitting
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            capture.read(10**7)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert not emulator.state().transmitting
    assert_good_burst(emulator, radio)


def test_a_reader_that_stalls_starves_neither_stream_and_holds_bounded_memory(emulator, radio):
    tracemalloc.start()
    try:
        with burst(radio, SIGNAL, 10**12) as capture:
            capture.read(0)
            start = emulator.state().samples
            while emulator.state().samples < start + 1_500_000:
                time.sleep(0.05)
            block = capture.read(MID_BURST)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert not block.faults
    assert not block.gaps
    assert peak_bytes < 8 * 1_500_000 / 2


def test_a_radio_that_goes_silent_is_an_error_with_the_transmitter_off(uhd):
    with opened() as (emulator, radio):
        emulator.arm("silence", MID_BURST)
        with pytest.raises(RadioError, match=f"{emulator.addresses[0]}.*silent"):
            listen(radio, periods=4000)
        with pytest.raises(RadioError, match="power"):
            listen(radio)
        assert not emulator.state().transmitting
        emulator.change(silent=False)


def test_timestamps_that_lie_between_samples_lose_nothing(emulator, radio):
    """A real radio's first sample comes some ticks after the time asked for: here 3.5 samples."""
    emulator.change(stamp_offset_ticks=350)
    heard = listen(radio)
    emulator.change(stamp_offset_ticks=0)
    assert not heard.lost.any()
    assert heard.skew_radio_samples == -0.5  # Half a sample is rounded up, and reported.
    assert_aligned(heard, replace(emulator.scene, latency_s=emulator.scene.latency_s + 0.5e-6))


def test_several_transmissions_and_windows_may_be_queued(emulator, radio):
    delay_s = emulator.scene.delay_s + emulator.scene.latency_s
    assert_keeps_to_its_queue(radio, SIGNAL, delay_s * radio.info.sample_rate_hz)
    assert_good_burst(emulator, radio)
