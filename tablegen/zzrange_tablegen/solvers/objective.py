"""The ZZB on one fixed quadrature rule, with its exact gradient and Hessian.

The variables are the powers on a *ladder* of consecutive frequencies. Noncoherently that is the band from
its lowest subcarrier up. Coherently it is |d| = 0 … K/2, each holding the power of both +d and −d.
"""

import math
from dataclasses import dataclass

import numpy as np

from zzrange_tablegen.conventions import Complexes, Floats, Integers, Reception, offsets
from zzrange_tablegen.error_probability import error_derivatives, error_probability
from zzrange_tablegen.quadrature import Scenario, nodes_and_weights

# Nodes this close to a full-height peak add little curvature, but much rounding error to its sums.
_CURVED_DEFICIT = 1e-9


def rungs(subcarriers: int, reception: Reception) -> Integers:
    """(K,): where each subcarrier sits on the ladder."""
    offset = offsets(subcarriers)
    return np.abs(offset) if reception == "coherent" else offset + subcarriers // 2


def fold(values: Floats, reception: Reception) -> Floats:
    """Sum values in FFT order onto the ladder."""
    return np.bincount(rungs(values.size, reception), values).astype(np.float64)


def unfold(ladder: Floats, cap: Floats, reception: Reception) -> Floats:
    """Back to FFT order. A coherent rung is split between +d and −d as evenly as `cap` (K,) allows."""
    rung = rungs(cap.size, reception)
    mirror_cap = fold(cap, reception)[rung] - cap
    return np.minimum(np.maximum(ladder[rung] / 2, ladder[rung] - mirror_cap), cap)


@dataclass(frozen=True)
class Point:
    """The objective at `power`. The gradient is defined up to a constant, since the powers sum to 1."""

    power: Floats
    value: float
    gradient: Floats
    acf: Complexes
    slope: Floats  # weight · dP/dλ at each node
    curvature: Floats  # weight · d²P/dλ²


@dataclass(frozen=True)
class Hessian:
    """H[i, j] = toeplitz[|i − j|] + hankel[i + j], which takes O(K) memory."""

    toeplitz: Floats
    hankel: Floats

    def block(self, rows: Integers, columns: Integers) -> Floats:
        column = rows[:, None]
        block: Floats = self.toeplitz[np.abs(column - columns)] + self.hankel[column + columns]
        return block

    def times(self, vector: Floats) -> Floats:
        mirrored = np.concatenate([self.toeplitz[:0:-1], self.toeplitz])
        product: Floats = np.correlate(mirrored, vector)[::-1] + np.correlate(self.hankel, vector)
        return product


def _harmonics(angles: Floats, count: int) -> Complexes:
    """exp(j·m·angles) for m < `count`, as (count, angles)."""
    rows, turn = np.ones((count, angles.size), np.complex128), np.exp(1j * angles)
    for index in range(1, count):
        np.multiply(rows[index - 1], turn, out=rows[index])
    return rows


class Objective:
    """Sums over nodes and rungs are matrix products: exp(jθ·(aB + b)) = exp(jθ·aB) · exp(jθ·b)."""

    def __init__(self, scenario: Scenario, edges: Floats, widest: float = math.inf) -> None:
        self.scenario = scenario
        self.size = int(rungs(scenario.subcarriers, scenario.reception).max()) + 1
        delays, self.weights = nodes_and_weights(edges, widest)
        self.angles = 2 * np.pi / scenario.subcarriers * delays
        stride = math.isqrt(2 * self.size) + 1
        self._fine = _harmonics(self.angles, stride)
        self._coarse_conjugate = _harmonics(-stride * self.angles, -(-2 * self.size // stride))
        self._coarse = self._coarse_conjugate[: -(-self.size // stride)].conj()

    def at(self, power: Floats) -> Point:
        gamma, reception = self.scenario.gamma, self.scenario.reception
        acf = self.acf(power)
        deficit = self._deficit(acf)
        slope, curvature = error_derivatives(deficit, gamma, reception)
        slope *= self.weights
        curvature *= self.weights * (deficit > _CURVED_DEFICIT)
        value = float(self.weights @ error_probability(deficit, gamma, reception))
        gradient = self.spectrum(slope if reception == "coherent" else 2 * slope * acf.conj(), self.size)
        return Point(power, value, gradient - gradient @ power, acf, slope, curvature)

    def value(self, power: Floats) -> float:
        deficit = self._deficit(self.acf(power))
        return float(self.weights @ error_probability(deficit, self.scenario.gamma, self.scenario.reception))

    def hessian(self, point: Point) -> Hessian:
        """Exact along every direction that keeps the total power."""
        if self.scenario.reception == "coherent":
            lags = self.spectrum(point.curvature / 2, 2 * self.size - 1)
            return Hessian(lags[: self.size], lags)
        toeplitz = self.spectrum(2 * (point.slope + point.curvature * np.abs(point.acf) ** 2), self.size)
        hankel = self.spectrum(2 * point.curvature * point.acf.conj() ** 2, 2 * self.size - 1)
        return Hessian(toeplitz, hankel)

    def spectrum(self, values: Floats | Complexes, count: int) -> Floats:
        """Re Σ values · exp(jθ·m) over the nodes, for m < `count`."""
        coarse = self._coarse_conjugate[: -(-count // len(self._fine))] * values.conj()
        # Re(a·b) is the dot product of conj(a) and b, each seen as a pair of reals.
        product: Floats = coarse.view(np.float64) @ self._fine.view(np.float64).T
        return product.ravel()[:count]

    def acf(self, power: Floats) -> Complexes:
        """A at each node."""
        grid = np.zeros((len(self._coarse), len(self._fine)))
        grid.ravel()[: self.size] = power
        partial = (grid @ self._fine.view(np.float64)).view(np.complex128)
        acf: Complexes = (partial * self._coarse).sum(axis=0)
        return acf

    def _deficit(self, acf: Complexes) -> Floats:
        return 1 - (acf.real if self.scenario.reception == "coherent" else np.abs(acf))
