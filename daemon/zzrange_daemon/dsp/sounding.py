"""What the SNR stage learns from uniform pilots: the SNR, the frequency error and the channel."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from zzrange_daemon.dsp.acquisition import Acquisition, acquire
from zzrange_daemon.dsp.arrays import Complex, Complex64, Floats, Mask
from zzrange_daemon.dsp.corrections import Arrival, Corrections, Spectrum, as_response, find_arrival
from zzrange_daemon.dsp.multipath.search import Span
from zzrange_daemon.dsp.noise import Noise, reconcile
from zzrange_daemon.dsp.numerology import Numerology
from zzrange_daemon.dsp.spurs import after_averaging, spur_variances
from zzrange_daemon.dsp.waveform import RMS_AMPLITUDE, modulate

EARLIEST_SAMPLES = -0.25  # A delay just before zero is that, not nearly a whole symbol.

_FALSE_ALARM = 1e-9  # a cycle
_HIGHEST_SNR = 1e7  # so that a noiseless source still has a finite SNR
_LEAST_BREADTH = 0.2  # of the band; Rayleigh fading leaves a half
_POOR_FIT = 10 ** (-30 / 10)  # of the signal's energy, left unexplained beyond the noise
_LEAKAGE_DRIFT = 0.1  # Its size may change by this share and still be leakage alone,
_LEAKAGE_BLUR = 10 ** (-40 / 10)  # and its shape by this share of its energy.
_SEGMENT_SYMBOLS = 64  # The TOA stage adds at least so many in phase, which averages most spurs away.
# What is left of a spur counts as this many times its power in noise, so that it cannot steer a segment.
_STEADY_SPUR_WEIGHT = 256


@dataclass(frozen=True, kw_only=True)
class Detection:
    """The SNR stage's mean symbol and its spectrum, before any model is fitted."""

    average: Complex  # (period,), with the carrier's phase as in the middle of the stage
    lines: Spectrum
    lag_samples: float  # of the strongest path, roughly
    symbols: int
    noise: Noise
    interference: bool
    cycles_per_symbol: float
    threshold_nats: float


@dataclass(frozen=True, kw_only=True)
class Sounding:
    detection: Detection
    arrival: Arrival
    gamma: float  # integrated SNR of one uniform symbol
    gamma_std_error: float
    noise_variances: Floats  # (K,): by which to weight each subcarrier, so that those with a spur drop out
    spur_variances: Floats  # (K,): the part of the spurs that does not average away
    frequency_error_hz: float
    frequency_std_error_hz: float
    delay_samples: float  # of the first path, since transmission
    lead_samples: float  # of the leakage, before the first path
    response: Complex  # (K,): received per unit pilot, with the first path's delay taken out
    poor_fit: bool

    @property
    def snr_db(self) -> float:
        return float(10 * np.log10(self.gamma / self.response.size))

    @property
    def spread_samples(self) -> float:
        return self.arrival.estimate.spread_samples


def detect(
    symbols: Complex64, good: Mask, pilots: Complex, noise: Noise, numerology: Numerology
) -> Detection | None:
    """Average `symbols` (count, period), which start with the transmitter's. None if they hold only noise.

    The symbol repeats, prefix and all, so the spectrum of a whole period shows a path at any delay exactly.
    """
    symbols = symbols - np.complex64(noise.dc_offset)
    symbols[~good] = 0
    found = acquire(symbols, good, pilots, numerology, noise.spurs)
    count, period = int(np.count_nonzero(good)), symbols.shape[1]
    average = found.average * np.exp(1j * np.pi * found.cycles_per_symbol * (len(symbols) - 1))
    # The transmitter's own carrier leaks out at DC, so that line counts only if a pilot is there.
    lines = found.lines if pilots[numerology.bins == 0].any() else found.lines[found.lines != 0]
    received = scipy.fft.fft(average, norm="forward")[lines]
    sent = scipy.fft.fft(modulate(pilots[None], numerology).astype(np.complex128), norm="forward")[lines]
    spurs = spur_variances(
        after_averaging(noise.spurs, found.cycles_per_symbol, period, count), lines / period, period
    )
    energy = float(np.sum(np.maximum(np.abs(received) ** 2 - spurs, 0)))
    if energy == 0:
        return None
    noise, interference = reconcile(noise, found.scatter, found.scatter_freedom, energy / pilots.size)
    noise = replace(noise, variance=max(noise.variance, energy / pilots.size / _HIGHEST_SNR))
    variances = noise.variance * numerology.fft_size / period / count + _STEADY_SPUR_WEIGHT * spurs
    heard = np.abs(sent) > 1e-6 * np.abs(sent).max()
    nats = float(np.sum(np.abs(received) ** 2 / variances))
    spectrum = Spectrum(
        offsets_hz=lines[heard] / numerology.symbol_s,
        values=received[heard] / sent[heard],
        precisions=(np.abs(sent) ** 2 / variances)[heard],
        period_samples=numerology.symbol_samples,
        phase_std_error_rad=(2 * nats) ** -0.5,
    )
    response, threshold_nats = as_response(spectrum, numerology), _threshold_nats(found, noise)
    if response.matches(response.measured, response.transform_size(8)).max() < threshold_nats:
        return None
    return Detection(
        average=average,
        lines=spectrum,
        lag_samples=found.lag_radio_samples / numerology.oversampling,
        symbols=count,
        noise=noise,
        interference=interference,
        cycles_per_symbol=found.cycles_per_symbol,
        threshold_nats=threshold_nats,
    )


def sound(
    detection: Detection, pilots: Complex, corrections: Corrections, numerology: Numerology
) -> Sounding | None:
    """Fit the channel. None if it is only the radio's own leakage, or not our signal."""
    lines, noise = detection.lines, detection.noise
    if _is_leakage(detection, corrections):
        return None
    # Delays repeat with the period, so a path counts as earlier only within a prefix of the strongest.
    earliest_samples = detection.lag_samples - numerology.prefix_radio_samples / numerology.oversampling
    wrapped = numerology.symbol_samples * (detection.lag_samples > numerology.symbol_samples - 1)
    span = Span(earliest_samples, (wrapped, wrapped + numerology.prior_samples))
    arrival = find_arrival(lines, corrections, span, numerology)
    estimate, response = arrival.estimate, arrival.response
    model = response.amplitude * estimate.channel.at(response.omega)
    nats = float(np.sum(np.abs(model) ** 2))
    surplus_nats = (
        float(np.sum(np.abs(response.measured - model) ** 2)) - model.size - 6 * np.sqrt(model.size)
    )
    active = np.flatnonzero(pilots)
    offsets_hz = numerology.offsets_hz[active]
    paths = arrival.paths_at(offsets_hz, numerology)
    power = np.abs(RMS_AMPLITUDE * paths) ** 2
    # Another signal fits no paths, or is narrow.
    if (
        surplus_nats > nats
        or estimate.distortion > 1 / 2
        or power.mean() ** 2 < _LEAST_BREADTH * np.mean(power**2)
    ):
        return None

    delay_samples = (estimate.delay_samples - EARLIEST_SAMPLES) % numerology.symbol_samples + EARLIEST_SAMPLES
    wrap_s = (delay_samples - estimate.delay_samples) * numerology.sample_s
    near = corrections.near(delay_samples * numerology.sample_s, numerology.symbol_s)
    total = paths * np.exp(-2j * np.pi * offsets_hz * wrap_s) + replace(arrival, corrections=near).leakage_at(
        offsets_hz
    )
    template = np.zeros(pilots.size, np.complex128)
    template[active] = RMS_AMPLITUDE * total * np.exp(1j * numerology.omega(offsets_hz) * delay_samples)

    # Each fitted real parameter takes in half a unit of noise; one more is the frequency.
    signal_share = 1 - min(0.5, (3 * estimate.paths.count + 1) / 2 / nats)
    gamma = signal_share * float(power @ np.abs(pilots[active]) ** 2) / noise.variance
    period, cycles = numerology.symbol_radio_samples, numerology.bins / numerology.fft_size
    every, steady = (
        spur_variances(
            after_averaging(noise.spurs, detection.cycles_per_symbol, period, count),
            cycles,
            numerology.fft_size,
        )
        for count in (1, min(_SEGMENT_SYMBOLS, detection.symbols))
    )
    return Sounding(
        detection=detection,
        arrival=arrival,
        gamma=gamma,
        gamma_std_error=gamma * float(np.sqrt(2 / nats + 1 / noise.degrees_of_freedom)),
        noise_variances=noise.variance + every + _STEADY_SPUR_WEIGHT * steady,
        spur_variances=steady,
        frequency_error_hz=detection.cycles_per_symbol / numerology.symbol_s,
        frequency_std_error_hz=float(np.sqrt(6 / nats))
        / (2 * np.pi * detection.symbols * numerology.symbol_s),
        delay_samples=delay_samples,
        lead_samples=max(0, delay_samples - near.leakage.curve.delay_s / numerology.sample_s)
        if near.leakage
        else 0,
        response=template,
        poor_fit=bool(surplus_nats > _POOR_FIT * nats or estimate.distortion > _POOR_FIT),
    )


def _is_leakage(detection: Detection, corrections: Corrections) -> bool:
    """Whether nothing is left once the stored leakage is taken out, at whatever phase fits best."""
    if not corrections.leakage:
        return False
    lines = detection.lines
    measured, stored = (
        np.sqrt(lines.precisions) * each
        for each in (lines.values, corrections.leakage.curve.at(lines.offsets_hz))
    )
    energy = float(np.vdot(stored, stored).real)
    gain = np.vdot(stored, measured) / energy
    gain *= np.clip(abs(gain), 1 - _LEAKAGE_DRIFT, 1 + _LEAKAGE_DRIFT) / max(abs(gain), 1e-300)
    left_nats = float(np.sum(np.abs(measured - gain * stored) ** 2)) - stored.size - 4 * np.sqrt(stored.size)
    blur = _LEAKAGE_BLUR + stored.size * corrections.leakage.relative_std_error**2
    return bool(left_nats < detection.threshold_nats + blur * energy)


def _threshold_nats(found: Acquisition, noise: Noise) -> float:
    """What noise passes with probability `_FALSE_ALARM`, when its variance is itself an estimate."""
    nats = np.log(found.searched_cells / _FALSE_ALARM)
    return float(noise.degrees_of_freedom * np.expm1(nats / noise.degrees_of_freedom))
