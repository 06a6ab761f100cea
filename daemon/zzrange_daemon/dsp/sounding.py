"""What the SNR stage learns from uniform pilots: the SNR, the frequency error and the channel."""

from dataclasses import dataclass

import numpy as np

from zzrange_daemon.dsp.acquisition import Acquisition, acquire
from zzrange_daemon.dsp.arrays import Complex, Complex64, Indices, Mask
from zzrange_daemon.dsp.channel import ChannelFit
from zzrange_daemon.dsp.demodulator import Demodulator
from zzrange_daemon.dsp.noise import Noise
from zzrange_daemon.dsp.numerology import Numerology, radians_per_sample
from zzrange_daemon.dsp.paths import PathSearch
from zzrange_daemon.dsp.waveform import modulate

_FALSE_ALARM = 1e-9  # a cycle
_HIGHEST_SNR = 1e7  # so that a noiseless source still has a finite SNR
_LEAST_BREADTH = 0.2  # of the band; Rayleigh fading leaves a half
_UNEVEN_DB = 1.5
EARLIEST_SAMPLES = -0.25  # A delay just before zero is that, not nearly a whole symbol.


@dataclass(frozen=True, kw_only=True)
class Sounding:
    gamma: float  # integrated SNR of one uniform symbol
    gamma_std_error: float
    noise_variance: float
    dc_offset: complex
    frequency_error_hz: float
    delay_samples: float  # of the first path, since transmission
    delay_variance_samples2: float
    response: Complex  # (K,): received per unit pilot, with the first path's delay taken out
    ambiguous: bool  # another delay fits as well
    multipath: bool
    uneven_gain: bool  # more than filters usually make it, so perhaps an echo too close to resolve
    symbols: int

    @property
    def snr_db(self) -> float:
        return float(10 * np.log10(self.gamma / self.response.size))


def sound(
    symbols: Complex64, good: Mask, pilots: Complex, noise: Noise, numerology: Numerology
) -> Sounding | None:
    """Analyse `symbols` (count, period), which start with the transmitter's. None if there is no signal."""
    symbols = symbols - np.complex64(noise.dc_offset)
    symbols[~good] = 0
    found = acquire(symbols, good, modulate(pilots[None], numerology), numerology)
    count, active = int(np.count_nonzero(good)), np.flatnonzero(pilots)
    amplitude, omega = np.abs(pilots[active]), radians_per_sample(pilots.size)[active]

    # The window puts the strongest path in the middle of the prefix, with room for others on both sides.
    half_prefix = numerology.prefix_radio_samples // 2
    opens = found.lag_radio_samples + numerology.prefix_radio_samples - half_prefix
    window = found.average.take(opens + np.arange(numerology.fft_size), mode="wrap")
    turn = np.exp(2j * np.pi * numerology.bins[active] * half_prefix / numerology.fft_size)
    received = np.fft.fft(window, norm="forward")[numerology.bins[active]] * turn
    energy = float(np.sum(np.abs(received) ** 2))
    if energy == 0:
        return None
    variance = max(noise.variance, energy / pilots.size / _HIGHEST_SNR)
    std_error = np.sqrt(variance / count)
    fit = ChannelFit(received * amplitude / pilots[active] / std_error, amplitude, omega)
    lag_samples = found.lag_radio_samples / numerology.oversampling
    reach_samples = max(1.0, half_prefix / numerology.oversampling)
    channel, ambiguous = PathSearch(
        fit, reach_samples, (-lag_samples, numerology.prior_samples - lag_samples)
    ).best()
    response = fit.response(channel)
    nats = float(np.sum(np.abs(amplitude * response) ** 2))

    # The noise may have risen since it was measured, and another signal fits no paths, or is narrow.
    scatter = _scatter(symbols[good], found, numerology, active)
    unexplained_nats = energy / std_error**2 - nats
    if nats * min(1, variance / scatter) < _threshold_nats(found, noise):
        return None
    if unexplained_nats - 2 * active.size * max(1, scatter / variance) > nats:
        return None
    if np.mean(np.abs(response) ** 2) ** 2 < _LEAST_BREADTH * np.mean(np.abs(response) ** 4):
        return None

    period_samples = numerology.symbol_radio_samples / numerology.oversampling
    delay_samples = lag_samples + channel.first_samples
    whole_response = np.zeros(pilots.size, np.complex128)
    whole_response[active] = std_error * response * np.exp(1j * omega * channel.first_samples)
    # Each fitted real parameter takes in half a unit of noise; one more is the frequency.
    gamma = (nats - (3 * channel.delays_samples.size + channel.shape.size + 1) / 2) / count
    return Sounding(
        gamma=gamma,
        gamma_std_error=gamma * float(np.sqrt(2 / nats + 1 / noise.degrees_of_freedom)),
        noise_variance=variance,
        dc_offset=noise.dc_offset,
        frequency_error_hz=found.cycles_per_symbol / numerology.symbol_s,
        delay_samples=(delay_samples - EARLIEST_SAMPLES) % period_samples + EARLIEST_SAMPLES,
        delay_variance_samples2=float(channel.delay_variances_samples2[channel.first]),
        response=whole_response,
        ambiguous=ambiguous,
        multipath=channel.delays_samples.size > 1,
        uneven_gain=fit.unevenness_db(channel) > _UNEVEN_DB,
        symbols=count,
    )


def _threshold_nats(found: Acquisition, noise: Noise) -> float:
    """What noise passes with probability `_FALSE_ALARM`, when its variance is itself an estimate."""
    nats = np.log(found.searched_cells / _FALSE_ALARM)
    return float(noise.degrees_of_freedom * np.expm1(nats / noise.degrees_of_freedom))


def _scatter(symbols: Complex64, found: Acquisition, numerology: Numerology, active: Indices) -> float:
    """The variance of a subcarrier from symbol to symbol."""
    frequency_hz = found.cycles_per_symbol / numerology.symbol_s
    demodulate = Demodulator(numerology, active, frequency_error_hz=frequency_hz)
    mean = Demodulator(numerology, active)(found.average[None].astype(np.complex64))
    excess = np.mean(np.abs(demodulate(symbols)) ** 2, dtype=np.float64) - np.mean(np.abs(mean) ** 2)
    return max(float(excess) * len(symbols) / (len(symbols) - 1), 1e-38)
