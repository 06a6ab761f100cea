"""One delay from all the symbols of a stage, by adding their correlations before looking for the peak.

Symbols are added in segments, short enough that a residual frequency error does no harm. Each segment is
turned to a common phase and joins one running sum per subcarrier, so memory does not grow.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from zzrange_daemon.dsp.arrays import Complex, Complex64, Floats, Indices
from zzrange_daemon.dsp.correlation.correlator import kept_correlator
from zzrange_daemon.dsp.correlation.likelihood import maximum_likelihood
from zzrange_daemon.dsp.ofdm.numerology import Numerology, radians_per_sample
from zzrange_daemon.dsp.peaks import peak_between, spread
from zzrange_daemon.dsp.sounding.analysis import Sounding

_SEGMENT_NATS = 400  # enough that a segment's phase is as good as known
_SHORTEST_SEGMENT = 64  # Shorter ones would cost time and gain nothing.
_LEAST_GAIN = 0.4  # of the expected amplitude: 8 dB down is a blocked path, not a slow fade
_FADE_MARGIN = 4.5  # in noise amplitudes: once in 10¹⁰ segments by chance
_UNSTEADY_CHANCE = 1e-6  # that a still delay is taken to move
_STEADY_SAMPLES = 1e-4  # A smaller wander, though real, is not worth a flag.
_MOST_ENERGY_RATIO = 1.5  # all the energy over the part that matches; other pilots give far more
_RIVAL_NATS, _RIVAL_SHARE = 25.0, 1e-4  # by which another lobe must be taller than the sounding's


@dataclass(frozen=True)
class Combined:
    ratios: Complex  # (K,): what was received over what the sounding's response would give at zero delay
    snr: Floats  # (K,): of each ratio; zero where nothing was sent
    delay_samples: float  # of the correlation's peak
    variance_samples2: float  # of that, from noise
    wander_samples2: float  # what its moving during the stage adds to that variance
    unsteady: bool  # it moved enough to matter


class Combiner:
    """For the `active` subcarriers. `delay_samples` is where in the prior the sounding expects the peak."""

    def __init__(
        self, numerology: Numerology, active: Indices, delay_samples: float, sounding: Sounding
    ) -> None:
        self._numerology, self._active = numerology, active
        self._delay_samples = delay_samples
        omega = self._omega = radians_per_sample(numerology.subcarriers)[active]
        cycles_per_symbol = sounding.frequency_error_hz * numerology.symbol_s
        self._steering = np.exp(1j * omega * delay_samples)
        # The frequency error is known well enough for no longer than the sounding took.
        length = min(max(_SHORTEST_SEGMENT, int(_SEGMENT_NATS / sounding.gamma)), sounding.detection.symbols)
        self._unturn = np.exp(-2j * np.pi * cycles_per_symbol * np.arange(length)).astype(np.complex64)
        self._sum = np.zeros(omega.size, np.complex128)
        self._snr = np.zeros(omega.size)
        self._batches = 0
        self._offset_moments = np.zeros(3)

    def add(self, matched: Complex64, symbol_snr: Floats, snr: Floats) -> bool:
        """Take consecutive symbols. False if the signal has faded in any part of them.

        `matched` (symbols, S) is scaled so that its mean and its variance both equal its SNR, and is zero
        for lost symbols. `symbol_snr` (symbols,) and `snr` (S,) are that SNR summed along either axis.
        """
        length = self._unturn.size
        whole = len(matched) // length * length
        segments = np.vstack(
            [
                self._unturn @ matched[:whole].reshape(-1, length, self._omega.size),
                self._unturn[: len(matched) - whole] @ matched[whole:],
            ]
        )
        expected = np.bincount(np.arange(len(matched)) // length, symbol_snr, len(segments))
        peaks = segments @ self._steering
        if (
            np.abs(peaks) < np.minimum(_LEAST_GAIN * expected, expected - _FADE_MARGIN * expected**0.5)
        ).any():
            return False
        if snr.any():
            aligned = np.exp(-1j * np.angle(peaks)) @ segments
            self._sum += aligned
            self._snr += snr
            self._note_offset(aligned * self._steering, snr)
        return True

    def _note_offset(self, centred: Complex64, snr: Floats) -> None:
        """Keep weighted moments of each batch's own offset from the expected delay, to first order."""
        total = float(snr.sum())
        omega = self._omega - self._omega @ snr / total
        slope, sharpness = float(omega @ centred.imag), float(omega**2 @ snr)
        gain = abs(complex(centred.sum())) / total
        if gain * sharpness > 0:
            self._offset_moments += 2 * gain**2 * sharpness * (-slope / (gain * sharpness)) ** np.arange(3)
            self._batches += 1

    def _nats(self, delay_samples: float) -> float:
        return float(abs(self._sum @ np.exp(1j * self._omega * delay_samples)) ** 2 / self._snr.sum())

    def _tallest_in_prior(self) -> float:
        power = np.zeros(self._numerology.subcarriers)
        power[self._active] = self._snr > 0
        correlator = kept_correlator(power, self._numerology.prior_samples, coherent=False)
        matched = self._sum[self._snr > 0] / self._snr.sum()
        return float(maximum_likelihood(correlator, matched.astype(np.complex64)[None])[0])

    def result(self) -> Combined | None:
        """The peak of the sum, or None if the delay has jumped or the signal is not the one expected.

        With s the sum on each subcarrier and w its SNR, the match at a delay z is L(z) = |Σ s·exp(jωz)|²/Σw
        nats. The delay maximises L on the sounding's lobe, and has the Cramér-Rao variance 1/(2·L·var ω).
        It has jumped if L is clearly greater on another lobe, and the signal is another if Σ|s|²/w is well
        over L. It has wandered if the batches' own delays zᵢ, of variances vᵢ, give a Σ(zᵢ − z̄)²/vᵢ beyond
        what χ² allows.
        """
        reach = np.pi / float(np.ptp(self._omega))
        delay = peak_between(self._sum, self._omega, self._delay_samples - reach, self._delay_samples + reach)
        nats = self._nats(delay)
        if self._nats(self._tallest_in_prior()) > nats * (1 + _RIVAL_SHARE) + _RIVAL_NATS:
            return None
        heard = self._snr > 0
        if (
            np.sum(np.abs(self._sum[heard]) ** 2 / self._snr[heard])
            > _MOST_ENERGY_RATIO * nats + 2 * heard.size + _RIVAL_NATS
        ):
            return None
        variance = 1 / (2 * nats * spread(self._omega, self._snr))

        wander, unsteady = 0.0, False
        if self._batches > 1:
            weight, first, second = self._offset_moments
            chi_square, freedom = second - first**2 / weight, self._batches - 1
            if chi_square > chdtri(freedom, _UNSTEADY_CHANCE):
                wander = variance * (chi_square / freedom - 1)
                unsteady = bool(chi_square / weight > _STEADY_SAMPLES**2)
        ratios, snr = (
            np.zeros(self._numerology.subcarriers, np.complex128),
            np.zeros(self._numerology.subcarriers),
        )
        ratios[self._active[heard]], snr[self._active] = self._sum[heard] / self._snr[heard], self._snr
        return Combined(ratios, snr, delay, variance, wander, unsteady)
