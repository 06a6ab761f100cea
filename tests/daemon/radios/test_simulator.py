import numpy as np
import pytest
from scipy import stats

from tests.daemon.radios.queueing import assert_keeps_to_its_queue
from tests.daemon.rig import settings_of
from zzrange_daemon.radios.burst import burst
from zzrange_daemon.radios.simulator.propagation import draw_paths
from zzrange_daemon.radios.simulator.radio import Simulator

RATE_HZ = 3.125e6
TONE_HZ = RATE_HZ / 16
TONE = (0.25 * np.exp(2j * np.pi * np.arange(16) / 16)).astype(np.complex64)


def hear(changes, period=TONE, reads=(40_000, 24_000)):
    settings = settings_of({"sim.dc_offset": 0, "sim.phase_rad": 0, "sim.snr_db": 40} | changes)
    with burst(Simulator(settings.sim, settings.radio, 0.25**2, 0.75), period, sum(reads)) as capture:
        blocks = [capture.read(count) for count in reads]
    return np.concatenate([block.samples for block in blocks]), blocks


def line(samples, frequency_hz):
    return np.mean((samples * np.exp(-2j * np.pi * frequency_hz / RATE_HZ * np.arange(samples.size)))[1000:])


def test_a_tone_arrives_with_the_delay_phase_echo_and_frequency_error():
    echo = {"delay_s": 0.7e-6, "gain_db": -6.0206, "phase_rad": 2.0}
    changes = {"sim.phase_rad": 0.5, "sim.echoes": [echo], "sim.frequency_error_hz": 123}
    samples, _ = hear(changes)
    omega = 2 * np.pi * TONE_HZ
    expected = 0.1 * np.exp(0.5j - 1j * omega * 10.441e-6) * (1 + 0.5 * np.exp(2j - 1j * omega * 0.7e-6))
    assert line(samples, TONE_HZ + 123) == pytest.approx(expected, rel=1e-3)
    assert np.abs(samples[:32]).max() < 0.01  # Nothing arrives before the delay.


def test_the_snr_follows_the_tx_gain_and_not_the_rx_gain():
    gains = {"radio.tx_gain_db": 9, "radio.rx_gain_db": 0}
    noise = np.var(hear(gains, None)[0])
    assert 10 * np.log10(abs(line(hear(gains)[0], TONE_HZ)) ** 2 / noise) == pytest.approx(43, abs=0.05)


def test_dc_offset_clipping_and_lost_packets_show():
    assert np.mean(hear({"sim.dc_offset": 0.2}, None)[0]) == pytest.approx(0.2, abs=1e-4)
    assert hear({"radio.rx_gain_db": 40})[0].real.max() == 1
    samples, blocks = hear({"sim.packet_loss": 0.2})
    assert sum(stop - start for block in blocks for start, stop in block.gaps) == np.sum(samples == 0)
    assert np.mean(samples == 0) == pytest.approx(0.2, abs=0.08)


def test_a_seed_repeats_a_run():
    assert np.array_equal(hear({})[0], hear({})[0])
    assert not np.array_equal(hear({})[0], hear({"sim.seed": 2})[0])


def test_the_noise_is_gaussian_white_and_circular():
    noise = hear({}, None, reads=(200_000,))[0] / 1e-3
    assert stats.kstest(noise.view(np.float32) * np.sqrt(2), "norm").pvalue > 0.001
    assert np.abs([np.mean(noise**2), np.mean(noise[1:] * noise[:-1].conj())]).max() < 0.01


def test_a_filter_an_image_and_leakage_show_in_a_tone():
    plain = line(hear({})[0], TONE_HZ)
    points = [{"offset_hz": 0}, {"offset_hz": 2 * TONE_HZ, "gain_db": -12.0412, "phase_rad": 1}]
    assert line(hear({"sim.filter": points})[0], TONE_HZ) / plain == pytest.approx(
        0.5 * np.exp(0.5j), rel=1e-3
    )
    assert line(hear({"sim.iq_image_db": -20})[0], -TONE_HZ) == pytest.approx(
        0.1 * plain.conjugate(), rel=5e-3
    )
    leaked = line(hear({"sim.leakage_snr_db": 20, "sim.leakage_delay_s": 1e-6})[0], TONE_HZ) - plain
    assert leaked == pytest.approx(0.01 * np.exp(-2j * np.pi * TONE_HZ * 1e-6), rel=5e-3)


# The standard gives K factors of 13.3 and 22 dB for the first sink. Half of the power in a tail gives √3/2.
@pytest.mark.parametrize(
    ("channel", "spread", "direct_db"),
    [("TDL-A", 1, None), ("TDL-D", 1, 13.3), ("TDL-E", 1, 22), ("exponential", 3**0.5 / 2, None)],
)
def test_a_fading_channel_has_unit_power_and_its_delay_spread(channel, spread, direct_db):
    sim, random = (
        settings_of({"sim.channel": channel, "sim.delay_spread_s": 50e-9}).sim,
        np.random.default_rng(0),
    )
    delays_s, amplitudes = map(np.array, zip(*(draw_paths(sim, random) for _ in range(4000)), strict=True))
    power = np.abs(amplitudes) ** 2
    assert power.sum(axis=1).mean() == pytest.approx(1, abs=0.02)
    assert np.cov(delays_s.ravel(), aweights=power.ravel()) ** 0.5 == pytest.approx(spread * 50e-9, rel=0.03)
    if direct_db:
        assert 10 * np.log10(power[:, 0].mean() / power[:, 1].mean()) == pytest.approx(direct_db, abs=0.2)


def test_several_transmissions_and_windows_may_be_queued():
    settings = settings_of({"sim.snr_db": 40, "sim.dc_offset": 0})
    signal = np.random.default_rng(0).standard_normal(768).astype(np.float32).view(np.complex64) / 8
    assert_keeps_to_its_queue(
        Simulator(settings.sim, settings.radio, 0.25**2, 0.75), signal, 10.441e-6 * RATE_HZ
    )
