"""A posterior over one delay, as a sum of Gaussians."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from zzrange_daemon.dsp.arrays import Floats

_HALVINGS = 32  # of a span of at most a symbol, which is finer than any standard error
_MOST_HEDGE_CELLS = 0.01  # what a room allows at best


@dataclass(frozen=True)
class Mixture:
    means: Floats
    deviations: Floats
    log_weights: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*((part.means, part.deviations, part.log_weights) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @property
    def log_total(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))

    def median(self) -> float:
        if self.means.size == 1:
            return float(self.means[0])
        below, low, high = self._distribution()
        return _root(lambda delay: below(delay) - 0.5, low, high)

    def std_error(self, estimate: float, cell_samples: float) -> float:
        """The σ such that the delay is within 2σ of `estimate` 95.45 % of the time.

        For one Gaussian that is its standard deviation. Unlike an RMS, it ignores far-fetched alternatives.
        But a very small σ promises much, so it is raised until 5σ covers 99.7 %.
        """
        if self.means.size == 1:
            return math.hypot(self.deviations[0], (self.means[0] - estimate) / 2)
        below, low, high = self._distribution()
        reach = max(high - estimate, estimate - low)

        def radius(covered: float) -> float:
            return _root(lambda r: below(estimate + r) - below(estimate - r) - covered, 0, reach)

        return max(radius(2 * ndtr(2) - 1) / 2, min(radius(0.997) / 5, _MOST_HEDGE_CELLS * cell_samples))

    def _distribution(self) -> tuple[Callable[[float], float], float, float]:
        """The cumulative distribution, and the ends of its support."""
        weights = np.exp(self.log_weights - self.log_total)
        means, deviations, weights = (each[weights > 1e-6] for each in (self.means, self.deviations, weights))
        low, high = float(np.min(means - 5 * deviations)), float(np.max(means + 5 * deviations))
        return lambda delay: float(ndtr((delay - means) / deviations) @ weights), low, high


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """By bisection. SciPy's root finders would add a third to the worker's memory."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2
