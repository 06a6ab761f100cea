"""A few separate paths behind a filter: the least-squares fit, and its evidence."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zzrange_daemon.dsp.arrays import Complex, Floats
from zzrange_daemon.dsp.multipath.filters import Filter
from zzrange_daemon.dsp.multipath.response import ChannelModel, Response, log_likelihood

FIRST_PATH_FLOOR = 10 ** (-20 / 10)  # of the strongest path's power

_RIPPLE_CEILING = 10 ** (-15 / 10)  # the twins of a ripple of ±3 dB
_MOST_STEPS = 25  # A fit that matters settles in under ten.
_SETTLED_NATS = 0.05  # A step that gains less has moved the delays by a third of their standard error.
_LONGEST_STEP_CELLS = 0.4  # Further than this, a path's slope says nothing.
_LEAST_GAP_CELLS = 0.08  # Closer paths are a diffuse tail's business.
_AMPLITUDE_VARIANCE = 10.0  # of the channel's power; it keeps close paths from cancelling each other
_POWER_RANGE_NATS = math.log(1e5)  # A path's power is log-uniform over 50 dB.
_GAP_RANGE_NATS = math.log(100)  # and its gap, plus a cell, over a factor of 100


@dataclass(frozen=True, eq=False)
class PathFit:
    channel: ChannelModel
    filter: Filter
    terms: Floats  # the filter's, then the response's nuisance
    covariance: Floats  # of the delays, then the terms
    power: float  # of the whole channel
    residual: Complex
    misfit: float  # what is unexplained over what noise would leave, and at least 1
    log_evidence: float
    spoiled: bool = False  # it gives little weight to some frequencies

    @property
    def count(self) -> int:
        return self.channel.delays_samples.size

    @cached_property
    def levels(self) -> Floats:
        """Each path's power over the strongest's.

        It is zero for a filter's ripple, which shows as weak twins on either side of the strongest.
        """
        delays, power = self.channel.delays_samples, np.abs(self.channel.amplitudes) ** 2
        mirrored = 2 * delays[np.argmax(power)] - delays
        power /= min(power.max(), self.power)  # Close paths that cancel each other outshine the channel.
        opposite = np.abs(mirrored[:, None] - delays) < self.channel.cell_samples / 4
        alike = (power[:, None] < 3 * power) & (power < 3 * power[:, None])
        return np.where(
            (opposite & alike).any(axis=1) & (power < min(_RIPPLE_CEILING, power.max())), 0.0, power
        )

    @property
    def nuisance(self) -> Floats:
        return self.terms[self.filter.scales.shape[1] :]

    @property
    def first(self) -> int:
        return int(np.argmax(self.levels >= min(FIRST_PATH_FLOOR, self.levels.max())))

    @property
    def first_samples(self) -> float:
        return float(self.channel.delays_samples[self.first])


def fit_paths(
    response: Response, delays_samples: Floats, filter_: Filter, start: PathFit | None = None
) -> PathFit | None:
    """The best fit near those delays and the filter of `start`, or None if two paths merge.

    Gauss-Newton steps move the delays and the filter, and the amplitudes follow linearly (Kaufman's variable
    projection). The evidence is Laplace's: likelihood · prior · √det(2π·covariance) at the best fit.
    """
    problem = _Problem(response, delays_samples.size, filter_)
    least_gap = _LEAST_GAP_CELLS * response.cell_samples
    point = problem.at(np.concatenate([np.sort(delays_samples), problem.terms_like(start)]))
    for _ in range(_MOST_STEPS):
        curvature, slope = problem.derivatives(point)
        step = np.linalg.solve(curvature, slope)
        if slope @ step / 2 < _SETTLED_NATS / 10:
            break
        longest = max(np.abs(step[: problem.count]).max() / (_LONGEST_STEP_CELLS * response.cell_samples), 1)
        steps = (point.parameters + step / (longest * shorter) for shorter in (1, 3, 12))
        tries = (problem.at(each) for each in steps if np.all(np.diff(each[: problem.count]) > least_gap))
        better = next((each for each in tries if each.cost < point.cost), None)
        if better is None:
            break
        gained, point = point.cost - better.cost, better
        if gained < min(
            _SETTLED_NATS * point.misfit**2, point.residual.size / 10
        ):  # A rough fit is only a step.
            break
    merged = np.any(np.diff(point.parameters[: problem.count]) < 1.5 * least_gap)
    return None if merged else problem.result(point, curvature)


@dataclass(frozen=True)
class _Point:
    parameters: Floats  # the delays, then the terms
    basis: Complex  # (S, paths)
    inverse: Complex  # of the basis's Gram matrix
    amplitudes: Complex
    residual: Complex
    energy: float
    misfit: float  # or 1, until the residual is noise
    cost: float  # minus the log of the posterior density


class _Problem:
    def __init__(self, response: Response, count: int, filter_: Filter) -> None:
        self._response, self.count, self._filter = response, count, filter_
        degrees, self._filter_terms = filter_.scales.shape
        self._shapes = response.legendre[:, :degrees] @ filter_.scales if self._filter_terms else None
        self._ridge = np.eye(count) / (_AMPLITUDE_VARIANCE * response.power)

    def terms_like(self, fit: PathFit | None) -> Floats:
        """Terms that give nearly the filter and the nuisance of that fit."""
        scales, nuisance = self._filter.scales, self._response.nuisance.shape[1]
        if fit is None:
            return np.zeros(self._filter_terms + nuisance)
        gain = np.zeros(len(scales), np.complex128)
        gain[: fit.channel.gain.size] = fit.channel.gain[: gain.size]
        terms = (gain.conj() @ scales).real / np.sum(np.abs(scales) ** 2, axis=0)
        return np.concatenate(
            [np.clip(terms, -5, 5), fit.nuisance if fit.nuisance.size == nuisance else np.zeros(nuisance)]
        )

    def at(self, parameters: Floats) -> _Point:
        response, terms = self._response, parameters[self.count :]
        basis, measured = response.steering(parameters[: self.count]), response.measured
        if self._shapes is not None:
            logarithm = self._shapes @ terms[: self._filter_terms]
            basis *= np.exp(logarithm - max(0, logarithm.real.max() - 5))[
                :, None
            ]  # A wild step cannot overflow.
        if response.nuisance.size:
            measured = measured - response.nuisance @ terms[self._filter_terms :]
        adjoint = basis.conj().T
        inverse = np.linalg.inv(adjoint @ basis + self._ridge).astype(np.complex128, copy=False)
        amplitudes = inverse @ (adjoint @ measured)
        residual = measured - basis @ amplitudes
        energy = float(np.vdot(residual, residual).real)
        cost = float(terms @ terms) / 2 - log_likelihood(energy, residual.size)
        return _Point(
            parameters, basis, inverse, amplitudes, residual, energy, max(1, energy / residual.size), cost
        )

    def derivatives(self, point: _Point) -> tuple[Floats, Floats]:
        """The cost's curvature, and its slope downhill."""
        response, paths = self._response, point.basis * point.amplitudes
        columns = [-1j * response.offsets[:, None] * paths]
        if self._shapes is not None:
            columns.append(paths.sum(axis=1)[:, None] * self._shapes)
        if response.nuisance.size:
            columns.append(response.nuisance)
        slopes = np.hstack(columns)
        slopes -= point.basis @ (point.inverse @ (point.basis.conj().T @ slopes))
        adjoint = slopes.conj().T * (2 / point.misfit)
        prior = np.ones(point.parameters.size)
        prior[: self.count] = response.cell_samples**-2  # A path that fits nothing stays within a cell.
        slope = (adjoint @ point.residual).real
        slope[self.count :] -= point.parameters[self.count :]
        return (adjoint @ slopes).real + np.diag(prior), slope

    def result(self, point: _Point, curvature: Floats) -> PathFit:
        response, count = self._response, self.count
        delays, terms = point.parameters[:count], point.parameters[count:]
        powers = np.abs(point.amplitudes) ** 2 + point.misfit * point.inverse.diagonal().real
        volume = (
            count * math.log(2 * np.pi) / 2
            - np.linalg.slogdet(curvature)[1] / 2
            + np.linalg.slogdet(point.misfit * point.inverse)[1]
        )
        prior = -np.sum(np.log(powers * _POWER_RANGE_NATS)) - np.sum(
            np.log((np.abs(np.diff(delays)) + response.cell_samples) * _GAP_RANGE_NATS)
        )
        by_chance = point.misfit < 1 + 3 / math.sqrt(point.residual.size)
        gain = self._filter.scales @ terms[: self._filter_terms]
        return PathFit(
            channel=ChannelModel(delays, point.amplitudes, gain, response.centre, response.cell_samples),
            filter=self._filter,
            terms=terms,
            covariance=np.linalg.inv(curvature).astype(np.float64) / (point.misfit if by_chance else 1),
            power=response.power,
            residual=point.residual,
            misfit=point.misfit,
            log_evidence=float(volume + prior - point.cost),
        )
