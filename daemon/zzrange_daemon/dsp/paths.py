"""Which model of the channel to believe.

A path or the smooth gain joins the model only if it explains far more than noise could, so a clean
channel stays one plain path.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from zzrange_daemon.dsp.arrays import Complex, Floats
from zzrange_daemon.dsp.channel import SHAPE_DEGREE, Channel, ChannelFit
from zzrange_daemon.dsp.numerology import Numerology

MOST_PATHS = 5

# Noise alone pays either price in about one fit in 100,000. The gain is the cheaper, so an echo too close
# to be told from it leaves the delay where a plain correlator would.
_PATH_NATS = 17.0
_SHAPE_NATS = 14.5
_WORTH_TRYING_NATS = 10.0
# However clear the signal, what is 45 dB below it is put down to the radio's imperfections.
_MOST_NATS = _PATH_NATS * 10 ** (45 / 10)
_SCAN_STEP_SAMPLES = 0.25
_TALL_SIDELOBE = 0.6
_MOST_SIDELOBES = 6
_DECISIVE_NATS = 10.0
_OUTSIDE_PRIOR_NATS = 12.0  # so that the prior decides between lobes that fit alike
_FLAT: Floats = np.empty(0)


class PathSearch:
    """`fit` is on consecutive lines of a period's spectrum, and the strongest path is near delay zero.

    Delays repeat with the period, so a path counts as earlier only if it is within a prefix of that one.
    """

    def __init__(self, fit: ChannelFit, numerology: Numerology, prior_start_samples: float) -> None:
        self._fit = fit
        self._prior_samples = (prior_start_samples, prior_start_samples + numerology.prior_samples)
        size = scipy.fft.next_fast_len(
            max(fit.omega.size, int(numerology.symbol_samples / _SCAN_STEP_SAMPLES))
        )
        self._step_samples = numerology.symbol_samples / size
        early = round(numerology.prefix_radio_samples / numerology.symbol_radio_samples * size)
        self._scan = np.arange(-early, size - early)
        self._most_trust = min(1.0, _MOST_NATS / float(np.vdot(fit.measured, fit.measured).real))
        # A band with holes has sidelobes that a path can be mistaken for. A full band has none.
        acf = self._matches(fit.amplitude.astype(np.complex128))[: size // 2 + 2]
        least = _TALL_SIDELOBE**2 * acf[0]
        tops = 1 + np.flatnonzero((acf[1:-1] > acf[:-2]) & (acf[1:-1] >= np.maximum(acf[2:], least)))
        self._hops_samples = self._step_samples * tops[np.argsort(-acf[tops])[:_MOST_SIDELOBES]]

    def _matches(self, values: Complex) -> Floats:
        """The energy of `values` that one path would explain, at each step round the period."""
        unit = self._fit.amplitude / np.linalg.norm(self._fit.amplitude)
        matches: Floats = np.abs(scipy.fft.ifft(values * unit, self._scan.size, norm="forward")) ** 2
        return matches

    def best(self) -> tuple[Channel, bool]:
        """The simplest model that explains the measurement, and whether its first path is ambiguous."""
        channel, ambiguous = self._on_best_lobes(self._fit.refit(np.zeros(1), _FLAT))
        while richer := min(self._richer(channel), key=self._cost, default=None):
            richer, doubtful = self._on_best_lobes(richer)
            if self._cost(richer) > self._cost(channel) - 1:
                break
            channel, ambiguous = richer, doubtful
        return channel, ambiguous

    def _cost(self, channel: Channel) -> float:
        price = _PATH_NATS * channel.delays_samples.size + _SHAPE_NATS * bool(channel.shape.size)
        # What no model explains is as good as noise, so beyond the noise's share it counts by its logarithm.
        misfit, size = self._misfit(channel), self._fit.omega.size
        return size * (misfit if misfit < 1 else 1 + math.log(misfit)) + price

    def _misfit(self, channel: Channel) -> float:
        """What is unexplained, over what noise would leave."""
        return self._most_trust * float(np.mean(np.abs(self._fit.residual(channel)) ** 2))

    def _richer(self, channel: Channel) -> Iterator[Channel]:
        """Refits with the gain or without it, with a path where most is left, or with the strongest split."""
        fit, delays = self._fit, channel.delays_samples
        leftovers = self._matches(fit.residual(channel))[self._scan]
        hope_nats = self._most_trust * max(leftovers.max(), fit.smooth_leftover(channel))
        # Leave the data at least as many degrees of freedom as the model takes.
        if hope_nats < _WORTH_TRYING_NATS or 3 * (delays.size + 1) + SHAPE_DEGREE > 2 * fit.omega.size - 4:
            return
        yield fit.refit(delays, _FLAT if channel.shape.size else np.zeros(SHAPE_DEGREE))
        if delays.size == MOST_PATHS:
            return
        strongest, split = delays[np.argmax(np.abs(channel.amplitudes))], fit.resolution_samples / 2
        for added in (
            self._step_samples * self._scan[np.argmax(leftovers)],
            strongest + split,
            strongest - split,
        ):
            yield fit.refit(np.append(delays, added), _FLAT)
            if channel.shape.size:
                yield fit.refit(np.append(delays, added), channel.shape)

    def _on_best_lobes(self, channel: Channel) -> tuple[Channel, bool]:
        """Move paths from lobe to lobe while that helps. Also tells if another first path fits as well."""
        while True:
            rivals = [(self._cost_in_place(rival), rival) for rival in self._hopped(channel)]
            cost = self._cost_in_place(channel)
            least, best = min(rivals, key=lambda pair: pair[0], default=(cost, channel))
            if least > cost - 1:
                close = (rival for other, rival in rivals if other < cost + _DECISIVE_NATS)
                apart = (abs(rival.first_samples - channel.first_samples) for rival in close)
                return channel, max(apart, default=0) > self._fit.resolution_samples / 2
            channel = best

    def _cost_in_place(self, channel: Channel) -> float:
        low, high = self._prior_samples
        margin = self._fit.resolution_samples / 4
        outside = not low - margin <= channel.first_samples <= high + margin
        return self._cost(channel) + _OUTSIDE_PRIOR_NATS * outside

    def _hopped(self, channel: Channel) -> Iterator[Channel]:
        """Refits with each path, or all of them, moved onto a tall sidelobe."""
        count = channel.delays_samples.size
        for movers in np.unique(np.vstack([np.eye(count), np.ones(count)]), axis=0):
            for hop in (*self._hops_samples, *-self._hops_samples):
                delays = channel.delays_samples + hop * movers
                if (
                    self._scan[0] <= delays.min() / self._step_samples
                    and delays.max() / self._step_samples <= self._scan[-1]
                ):
                    yield self._fit.refit(delays, channel.shape)
