import numpy as np
import pytest

from tests.daemon.rig import settings_of
from zzrange_daemon.dsp.ofdm.demodulator import Demodulator
from zzrange_daemon.dsp.ofdm.waveform import modulate
from zzrange_daemon.planning.plans import make_plan
from zzrange_daemon.planning.tables import load_table


def plan_of(changes=()):
    settings = settings_of(changes)
    return make_plan(settings, load_table(settings))


@pytest.mark.parametrize("family", ["convex", "integer"])
@pytest.mark.parametrize("reception", ["noncoherent", "coherent"])
def test_every_row_has_the_same_power_and_low_peaks(family, reception):
    plan = plan_of({"ranging.family": family, "ranging.reception": reception})
    for row in plan.rows[reception]:
        samples = modulate(row.frame()[-1:], plan.numerology)
        assert np.abs(row.frame()[-1]) ** 2 == pytest.approx(row.power)
        assert np.mean(np.abs(samples[128:]) ** 2) == pytest.approx(0.25**2, rel=1e-5)
        assert np.mean(np.abs(samples) ** 2) == pytest.approx(0.25**2, rel=0.002)
        assert np.abs(samples).max() < 0.56  # 7 dB; equal phases reach 9 dB on 8 pilots, 18 dB on 64


def test_a_symbol_is_a_prefix_and_the_offset_subcarriers():
    plan = plan_of()
    samples = modulate(plan.sounding_pilots[None], plan.numerology)
    assert samples.shape == (384,)
    assert np.array_equal(samples[:128], samples[-128:])
    spectrum = np.fft.fft(samples[128:]) / 256 / 0.25
    assert spectrum[32:96] == pytest.approx(np.fft.fftshift(plan.sounding_pilots), abs=1e-6)
    assert np.abs(np.delete(spectrum, np.s_[32:96])).max() < 1e-6


@pytest.mark.parametrize("count", [8, 64])  # by matrix, and by transform
def test_the_demodulator_undoes_an_early_window_a_dc_offset_and_a_frequency_error(count):
    plan = plan_of({"waveform.offset_bins": 0})
    turn = np.exp(2j * np.pi * 900 / 3.125e6 * np.arange(256))
    window = modulate(plan.sounding_pilots[None], plan.numerology)[100:356] * turn + 0.1j
    demodulate = Demodulator(
        plan.numerology, np.arange(count), dc_offset=0.1j, frequency_error_hz=900, advance_radio_samples=28
    )
    found = demodulate(window[None].astype(np.complex64))[0]
    assert found == pytest.approx(0.25 * plan.sounding_pilots[:count], abs=1e-6)
