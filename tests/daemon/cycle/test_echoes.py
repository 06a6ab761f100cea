import numpy as np
import pytest

from tests.daemon.rig import DELAY_S, SAMPLE_S, Listener, cycle, echo, omega_of, received
from zzrange_daemon import ToaEstimator

AT_10_DB = {"sim.snr_db": 10, "ranging.toa_symbols": 550, "ranging.noise_symbols": 200}


@pytest.mark.parametrize("late_samples", [1.5, 2.7, 6])
@pytest.mark.parametrize("gain_db", [-20, -4, 3])
def test_the_range_is_to_the_first_path(late_samples, gain_db):
    for seed, (phase_rad, delay_samples) in enumerate([(0, 1), (2, 8.3), (4, 15)]):
        place = {"sim.delay_s": delay_samples * SAMPLE_S, "sim.seed": seed}
        summary = cycle(AT_10_DB | place | echo(late_samples, gain_db, phase_rad))
        assert summary.flags == ("multipath",)
        assert summary.toa_s / SAMPLE_S == pytest.approx(delay_samples, abs=0.01)
        assert summary.rmse_s == pytest.approx(summary.predicted_rmse_s, rel=0.2)


def test_three_echoes_behind_a_weak_first_path():
    paths = [(1.8, 6, 1), (3.1, 0, 2), (7.5, -8, 5)]
    summary = cycle(AT_10_DB | {"sim.echoes": [echo(*path)["sim.echoes"][0] for path in paths]})
    assert summary.toa_s == pytest.approx(DELAY_S, abs=0.01 * SAMPLE_S)


@pytest.mark.parametrize(("late_samples", "gain_db"), [(0.3, -20), (0.3, -3), (0.8, -10)])
def test_a_close_echo_hurts_no_more_than_with_uniform_pilots_and_plain_ml(late_samples, gain_db):
    random, ours, plain = np.random.default_rng(0), [], []
    for seed, phase_rad in enumerate(np.linspace(0, 2 * np.pi, 6, endpoint=False).tolist()):
        listener = Listener()
        cycle(AT_10_DB | {"sim.seed": seed} | echo(late_samples, gain_db, phase_rad), listener)
        ours.append((listener.toas_s - DELAY_S) / SAMPLE_S)
        channel = 1 + 10 ** (gain_db / 20) * np.exp(1j * (phase_rad - omega_of(64) * late_samples))
        snr_db = 10 + 10 * np.log10(np.mean(np.abs(channel) ** 2))
        plain.append(
            ToaEstimator(np.ones(64), 16).estimate(received(random, channel, snr_db, [8] * 500, False)) - 8
        )
    assert np.mean(np.square(ours)) < np.mean(np.square(plain))


@pytest.mark.parametrize(("droop_db", "flags"), [(1.8, ()), (12, ("uneven_gain",))])
@pytest.mark.parametrize("snr_db", [10, 40])
def test_filter_droop_is_no_echo_and_moves_nothing(droop_db, flags, snr_db):
    summary = cycle({"sim.snr_db": snr_db, "sim.droop_db": droop_db})
    assert summary.flags == flags
    assert summary.toa_s == pytest.approx(DELAY_S, abs=1.5e-9)
    assert summary.rmse_s == pytest.approx(summary.predicted_rmse_s, rel=0.06)


@pytest.mark.parametrize(
    ("late_samples", "gain_db", "long"), [(20, 3, False), (26, -3, False), (40, -3, True), (60, -10, True)]
)
def test_a_far_echo_is_not_taken_for_an_early_path(late_samples, gain_db, long):
    summary = cycle(AT_10_DB | echo(late_samples, gain_db, 1))
    assert ("long_echo" in summary.flags, "multipath" in summary.flags) == (long, True)
    assert summary.toa_s == pytest.approx(DELAY_S, abs=min(4 * summary.toa_std_error_s, 0.06 * SAMPLE_S))
