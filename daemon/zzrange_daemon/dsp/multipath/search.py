"""Which sets of separate paths, behind which filters, are worth weighing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zzrange_daemon.dsp.arrays import Floats
from zzrange_daemon.dsp.multipath.filters import ANY_GAIN, FLAT, ROLL_OFF, Filter, bent, likeliest_gain
from zzrange_daemon.dsp.multipath.paths import PathFit, fit_paths
from zzrange_daemon.dsp.multipath.response import Response, log_likelihood

MOST_PATHS = 16

_ECHO_CHANCE = 0.2  # of each further path
_FILTERED_ECHO_CHANCE = 0.05  # of echoes and a filter both showing
_TWIN_GAIN = 10.0  # A ripple's twins are fitted as two free paths, but one fixes the other.

_POINTS_PER_CELL = 4
_PEAK_NATS = 12.0  # Noise leaves a peak this tall in one response in 1,000,
_SMOOTH_NATS = 9.0  # and this much in the terms of up to the fourth degree in one in 80.
_SAME_NATS = 0.2  # Two fits this close in evidence are one.
_MOST_MISFIT = 2.0
_CROWDED_CELLS = 0.8  # Two gaps this small mean a cluster, in which fitted paths mean nothing.
_TALL_SIDELOBE = 0.6  # of the peak; noise and echoes cannot lift a lower one above it
_MOST_SIDELOBES = 6
_OUTSIDE_PRIOR_NATS = 12.0  # so that the prior decides between lobes that fit alike


@dataclass(frozen=True)
class Span:
    """Delays repeat with the period, so they are counted from `earliest_samples`."""

    earliest_samples: float
    prior_samples: tuple[float, float]  # where the first path is expected


class PathSearch:
    """`earlier` is a fit to part of the same data, which has settled the lobe that each path is on."""

    def __init__(self, response: Response, span: Span, earlier: PathFit | None) -> None:
        self._response, self._span, self._earlier = response, span, earlier
        self._size = response.transform_size(_POINTS_PER_CELL)
        self._step_samples = response.period_samples / self._size
        self._hops_samples = np.empty(0) if earlier else self._sidelobes_samples()

    def _sidelobes_samples(self) -> Floats:
        """A band with holes has sidelobes that a path can be mistaken for. A full band has none."""
        response = self._response
        acf = response.matches(response.amplitude.astype(np.complex128), self._size)[: self._size // 2 + 2]
        least = _TALL_SIDELOBE**2 * acf[0]
        tops = 1 + np.flatnonzero((acf[1:-1] > acf[:-2]) & (acf[1:-1] >= np.maximum(acf[2:], least)))
        return self._step_samples * tops[np.argsort(-acf[tops])[:_MOST_SIDELOBES]].astype(np.float64)

    def log_weight(self, fit: PathFit) -> float:
        """The log of prior times evidence."""
        echoes = np.count_nonzero(fit.levels) - 1
        prior = fit.filter.chance * _ECHO_CHANCE**echoes * _TWIN_GAIN ** (fit.count - 1 - echoes)
        if echoes and fit.filter is not FLAT:
            prior *= _FILTERED_ECHO_CHANCE
        low, high = self._span.prior_samples
        margin = self._response.cell_samples / 4
        outside = (
            self._hops_samples.size and not low - margin <= fit.channel.delays_samples[0] <= high + margin
        )
        return fit.log_evidence + math.log(prior) - _OUTSIDE_PRIOR_NATS * outside

    def one_path(self) -> PathFit:
        response = self._response
        if self._earlier:
            channel = self._earlier.channel
            starts = [channel.delays_samples[np.argmax(np.abs(channel.amplitudes))]]
        else:
            starts = [self._tallest(response.matches(response.measured, self._size))]
        if (
            response.nuisance.size
        ):  # It may outshine the path, or lie so close that the path is on either side.
            rest = (
                response.measured
                - response.nuisance @ np.linalg.lstsq(response.nuisance, response.measured, rcond=None)[0]
            )
            starts += [self._tallest(response.matches(rest, self._size))]
            starts += [starts[0] + side * response.cell_samples / 8 for side in (-1, 1)]
        fits = [fit for start in starts if (fit := fit_paths(response, np.array([start]), FLAT))]
        return self._on_best_lobes(max(fits, key=self.log_weight))

    def leaves_only_noise(self, fit: PathFit) -> bool:
        response = self._response
        if fit.misfit > _MOST_MISFIT:  # Many paths of like strength look like noise, until most are fitted.
            return False
        shapes = response.steering(fit.channel.delays_samples[:1]) * response.legendre[:, :5]
        smooth = np.sum(np.abs(np.linalg.qr(shapes)[0].conj().T @ fit.residual) ** 2)
        tallest = response.matches(fit.residual, self._size).max()
        return bool(smooth < _SMOOTH_NATS * fit.misfit and tallest < _PEAK_NATS * fit.misfit)

    def richer(self, one_path: PathFit) -> list[PathFit]:
        """Ever more paths; the path alone behind the filter that suits it; and paths behind a filter."""
        fits = list(self._grown(one_path, most_crowded=1))
        flat = max(fits, key=self.log_weight, default=one_path)
        if self._filter_bound(one_path) > self.log_weight(flat):
            alone = self._behind_likeliest(one_path)
            fits += alone + [each for fit in alone for each in self._behind(fit, bent(fit.filter))]
        # Without a filter in the model, a roll-off splits each path in two. Join them, and try with one.
        delays, sizes = flat.channel.delays_samples, np.abs(flat.channel.amplitudes)
        groups = np.cumsum(np.diff(delays, prepend=delays[0]) > self._response.cell_samples)
        joined = np.bincount(groups, sizes * delays) / np.bincount(groups, sizes)
        if self._has_room(joined.size, ROLL_OFF) and (start := fit_paths(self._response, joined, ROLL_OFF)):
            best = max([start, *self._grown(start, most_crowded=0)], key=self.log_weight)
            if best.count > 1:
                fits += [best, *self._behind_likeliest(best)]
        if self._earlier:
            again = self._behind(self._earlier, self._earlier.filter)
            known = [each.log_evidence for each in (one_path, *fits)]
            fits += [fit for fit in again if np.abs(np.subtract(known, fit.log_evidence)).min() > _SAME_NATS]
        return fits

    def _filter_bound(self, one_path: PathFit) -> float:
        """No filter can do better than this, since none explains what is rough in the phase."""
        response = self._response
        path = response.measured - one_path.residual
        across = (one_path.residual * np.exp(-1j * np.angle(path))).imag
        smooth = np.linalg.qr(np.abs(response.measured)[:, None] * response.legendre[:, :10])[0]
        return log_likelihood(float(np.sum((across - smooth @ (smooth.T @ across)) ** 2)), across.size)

    def _behind(self, fit: PathFit, filter_: Filter) -> list[PathFit]:
        refit = self._has_room(fit.count, filter_) and fit_paths(
            self._response, fit.channel.delays_samples, filter_, fit
        )
        return [refit] if refit else []

    def _behind_likeliest(self, fit: PathFit) -> list[PathFit]:
        for free in self._behind(fit, ANY_GAIN):
            size = len(ANY_GAIN.gain_nepers)
            part = slice(free.count, free.count + size)
            return self._behind(free, likeliest_gain(free.terms[:size], free.covariance[part, part]))
        return self._behind(fit, ROLL_OFF) if fit.filter is FLAT else []

    def rivals(self, fit: PathFit) -> Iterator[PathFit]:
        """Refits with each path, or all of them, moved onto a tall sidelobe."""
        low = self._span.earliest_samples
        for movers in (
            np.unique(np.vstack([np.eye(fit.count), np.ones(fit.count)]), axis=0)
            if self._hops_samples.size
            else ()
        ):
            for hop in (*self._hops_samples, *-self._hops_samples):
                delays = fit.channel.delays_samples + hop * movers
                inside = low <= delays.min() and delays.max() < low + self._response.period_samples
                if inside and (rival := fit_paths(self._response, delays, fit.filter, fit)):
                    yield rival

    def _has_room(self, count: int, filter_: Filter) -> bool:
        """Whether the data keep at least as many degrees of freedom as the model takes."""
        return count <= MOST_PATHS and 3 * count + filter_.scales.shape[1] <= self._response.omega.size + 3

    def _tallest(self, matches: Floats) -> float:
        earliest = self._span.earliest_samples
        return float(
            (np.argmax(matches) * self._step_samples - earliest) % self._response.period_samples + earliest
        )

    def _grown(self, fit: PathFit, most_crowded: int) -> Iterator[PathFit]:
        """Add a path where most is left, until nothing is, or until the paths crowd."""
        cell = self._response.cell_samples
        while self._has_room(fit.count + 1, fit.filter) and not (
            fit.count > 1 and self.leaves_only_noise(fit)
        ):
            delays = fit.channel.delays_samples
            starts = [self._tallest(self._response.matches(fit.residual, self._size))]
            nearest = delays[np.argmin(np.abs(delays - starts[0]))]
            if fit.count == 1 and abs(starts[0] - nearest) < 1.5 * cell:
                # What a close echo leaves is nearly even about the path, so it may be on either side.
                starts += [nearest + cell / 3, nearest - cell / 3]
            fits = [fit_paths(self._response, np.append(delays, start), fit.filter, fit) for start in starts]
            found = [each for each in fits if each]
            if not found:
                return
            fit = self._on_best_lobes(max(found, key=self.log_weight))
            yield fit
            crowded = np.count_nonzero(np.diff(fit.channel.delays_samples) < _CROWDED_CELLS * cell)
            if crowded > most_crowded:
                return

    def _on_best_lobes(self, fit: PathFit) -> PathFit:
        while (
            self.log_weight(best := max(self.rivals(fit), key=self.log_weight, default=fit))
            > self.log_weight(fit) + 1
        ):
            fit = best
        return fit
