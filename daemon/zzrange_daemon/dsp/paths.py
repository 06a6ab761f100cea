"""Which model of the channel to believe.

A path or the smooth gain joins the model only if it explains far more than noise could, so a clean
channel stays one plain path.
"""

from collections.abc import Iterator

import numpy as np

from zzrange_daemon.dsp.arrays import Floats
from zzrange_daemon.dsp.channel import SHAPE_DEGREE, Channel, ChannelFit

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
    """Looks within ±`reach_samples`. `prior_samples` holds the prior's two ends, on the same axis."""

    def __init__(self, fit: ChannelFit, reach_samples: float, prior_samples: tuple[float, float]) -> None:
        self._fit, self._reach_samples, self._prior_samples = fit, reach_samples, prior_samples
        self._trust = min(1.0, _MOST_NATS / float(np.vdot(fit.measured, fit.measured).real))
        self._scan = np.arange(-reach_samples, reach_samples + _SCAN_STEP_SAMPLES, _SCAN_STEP_SAMPLES)
        unit = fit.amplitude / np.linalg.norm(fit.amplitude)
        self._steering = unit * np.exp(1j * np.outer(self._scan, fit.omega))
        # A band with holes has sidelobes that a path can be mistaken for. A full band has none.
        acf = np.abs(self._steering @ (unit * np.exp(-1j * fit.omega * self._scan[0])))
        tops = 1 + np.flatnonzero((acf[1:-1] > acf[:-2]) & (acf[1:-1] >= np.maximum(acf[2:], _TALL_SIDELOBE)))
        self._hops_samples = _SCAN_STEP_SAMPLES * tops[np.argsort(-acf[tops])[:_MOST_SIDELOBES]]

    def best(self) -> tuple[Channel, bool]:
        """The simplest model that explains the measurement, and whether its first path is ambiguous."""
        strongest = self._scan[np.argmax(np.abs(self._steering @ self._fit.measured))]
        channel, ambiguous = self._on_best_lobes(self._fit.refit(np.array([strongest]), _FLAT))
        while richer := min(self._richer(channel), key=self._cost, default=None):
            richer, doubtful = self._on_best_lobes(richer)
            if self._cost(richer) > self._cost(channel) - 1:
                break
            channel, ambiguous = richer, doubtful
        return channel, ambiguous

    def _cost(self, channel: Channel) -> float:
        price = _PATH_NATS * channel.delays_samples.size + _SHAPE_NATS * bool(channel.shape.size)
        return self._trust * float(np.sum(np.abs(self._fit.residual(channel)) ** 2)) + price

    def _richer(self, channel: Channel) -> Iterator[Channel]:
        """Refits with the gain or without it, with a path where most is left, or with the strongest split."""
        fit, delays = self._fit, channel.delays_samples
        leftovers = np.abs(self._steering @ fit.residual(channel)) ** 2
        hope_nats = self._trust * max(leftovers.max(), fit.smooth_leftover(channel))
        # Leave the data at least as many degrees of freedom as the model takes.
        if hope_nats < _WORTH_TRYING_NATS or 3 * (delays.size + 1) + SHAPE_DEGREE > 2 * fit.omega.size - 4:
            return
        yield fit.refit(delays, _FLAT if channel.shape.size else np.zeros(SHAPE_DEGREE))
        if delays.size == MOST_PATHS:
            return
        strongest, split = delays[np.argmax(np.abs(channel.amplitudes))], fit.resolution_samples / 2
        for added in (self._scan[np.argmax(leftovers)], strongest + split, strongest - split):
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
                if np.abs(delays).max() <= self._reach_samples + 1:
                    yield self._fit.refit(delays, channel.shape)
