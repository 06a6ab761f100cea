"""What the SNR stage learns from uniform pilots: the SNR, the frequency error and the channel."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from zzrange_daemon.dsp.acquisition import Acquisition, acquire
from zzrange_daemon.dsp.arrays import Complex, Complex64, Mask
from zzrange_daemon.dsp.channel import ChannelFit
from zzrange_daemon.dsp.noise import Noise, reconcile
from zzrange_daemon.dsp.numerology import Numerology, radians_per_sample
from zzrange_daemon.dsp.paths import PathSearch
from zzrange_daemon.dsp.waveform import RMS_AMPLITUDE, modulate

EARLIEST_SAMPLES = -0.25  # A delay just before zero is that, not nearly a whole symbol.

_FALSE_ALARM = 1e-9  # a cycle
_HIGHEST_SNR = 1e7  # so that a noiseless source still has a finite SNR
_LEAST_BREADTH = 0.2  # of the band; Rayleigh fading leaves a half
_UNEVEN_DB = 1.5
_POOR_FIT = 10 ** (-30 / 10)  # of the signal's energy, left unexplained beyond the noise


@dataclass(frozen=True, kw_only=True)
class Sounding:
    gamma: float  # integrated SNR of one uniform symbol
    gamma_std_error: float
    noise_variance: float
    dc_offset: complex
    frequency_error_hz: float
    frequency_std_error_hz: float
    delay_samples: float  # of the first path, since transmission
    delay_variance_samples2: float
    spread_samples: float  # from the first path to the last
    response: Complex  # (K,): received per unit pilot, with the first path's delay taken out
    symbols: int
    ambiguous: bool  # another delay fits as well
    interference: bool
    multipath: bool
    poor_fit: bool
    uneven_gain: bool  # more than filters usually make it, so perhaps an echo too close to resolve

    @property
    def snr_db(self) -> float:
        return float(10 * np.log10(self.gamma / self.response.size))


def sound(
    symbols: Complex64, good: Mask, pilots: Complex, noise: Noise, numerology: Numerology
) -> Sounding | None:
    """Analyse `symbols` (count, period), which start with the transmitter's. None if there is no signal.

    The symbol repeats, prefix and all, so the spectrum of a whole period shows a path at any delay exactly.
    """
    symbols = symbols - np.complex64(noise.dc_offset)
    symbols[~good] = 0
    symbol, active = modulate(pilots[None], numerology), np.flatnonzero(pilots)
    found = acquire(symbols, good, pilots, numerology)
    count, lines = int(np.count_nonzero(good)), found.lines
    received = scipy.fft.fft(np.roll(found.average, -found.lag_radio_samples), norm="forward")[lines]
    sent = scipy.fft.fft(symbol.astype(np.complex128), norm="forward")[lines]
    energy = float(np.sum(np.abs(received) ** 2))
    if energy == 0:
        return None
    noise, interference = reconcile(noise, found.scatter, found.scatter_freedom, energy / pilots.size)
    variance = max(noise.variance, energy / pilots.size / _HIGHEST_SNR)
    std_error = np.sqrt(variance * numerology.fft_size / symbol.size / count)

    omega = 2 * np.pi * (lines / symbol.size - numerology.offset_bins / numerology.fft_size)
    fit = ChannelFit(
        received * np.exp(-1j * np.angle(sent)) / std_error, np.abs(sent), omega * numerology.oversampling
    )
    lag_samples = found.lag_radio_samples / numerology.oversampling
    search = PathSearch(fit, numerology, -lag_samples)
    channel, ambiguous = search.best()
    nats = float(np.sum(np.abs(fit.amplitude * fit.response(channel)) ** 2))
    unexplained_nats = float(np.sum(np.abs(fit.residual(channel)) ** 2))
    surplus_nats = unexplained_nats - lines.size - 6 * np.sqrt(lines.size)
    response = np.zeros(pilots.size, np.complex128)
    response[active] = (
        RMS_AMPLITUDE * std_error * fit.response_at(channel, radians_per_sample(pilots.size)[active])
    )
    power = np.abs(response[active]) ** 2
    # Noise is faint. Another signal fits no paths, or is narrow.
    if nats < _threshold_nats(found, noise) or surplus_nats > nats:
        return None
    if power.mean() ** 2 < _LEAST_BREADTH * np.mean(power**2):
        return None

    # Each fitted real parameter takes in half a unit of noise; one more is the frequency.
    signal_share = 1 - (3 * channel.delays_samples.size + channel.shape.size + 1) / 2 / nats
    gamma = signal_share * float(power @ np.abs(pilots[active]) ** 2) / variance
    delay_samples = (
        lag_samples + channel.first_samples - EARLIEST_SAMPLES
    ) % numerology.symbol_samples + EARLIEST_SAMPLES
    misfit = unexplained_nats / lines.size if surplus_nats > 0 else 1
    return Sounding(
        gamma=gamma,
        gamma_std_error=gamma * float(np.sqrt(2 / nats + 1 / noise.degrees_of_freedom)),
        noise_variance=variance,
        dc_offset=noise.dc_offset,
        frequency_error_hz=found.cycles_per_symbol / numerology.symbol_s,
        frequency_std_error_hz=float(np.sqrt(6 / nats)) / (2 * np.pi * count * numerology.symbol_s),
        delay_samples=delay_samples,
        delay_variance_samples2=misfit * float(channel.delay_variances_samples2[channel.first]),
        spread_samples=channel.spread_samples,
        response=response,
        symbols=count,
        ambiguous=ambiguous,
        interference=interference,
        multipath=channel.delays_samples.size > 1,
        poor_fit=bool(surplus_nats > _POOR_FIT * nats),
        uneven_gain=fit.unevenness_db(channel) > _UNEVEN_DB,
    )


def _threshold_nats(found: Acquisition, noise: Noise) -> float:
    """What noise passes with probability `_FALSE_ALARM`, when its variance is itself an estimate."""
    nats = np.log(found.searched_cells / _FALSE_ALARM)
    return float(noise.degrees_of_freedom * np.expm1(nats / noise.degrees_of_freedom))
