"""The solvers of Graff and Humphreys: SciPy's interior point, and their Algorithm 1 on top of it.

They get every help that leaves the method as it is: our error probability, dense matrices made once, an
objective scaled to 1, and the smallest even quadrature rule that resolves the lobes.
"""

import heapq
import itertools
import math
import time
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from zzrange_tablegen.conventions import Booleans, Floats, offsets
from zzrange_tablegen.error_probability import error_derivatives, error_probability
from zzrange_tablegen.quadrature import Scenario, even_edges, nodes_and_weights, resolving_width

PAPER_ITERATIONS = 30


def even_rule(scenario: Scenario) -> Floats:
    return even_edges(scenario.prior_samples, max(1.0, 1 / resolving_width(scenario, math.pi)))


class DenseObjective:
    """The ZZB over that of uniform pilots. The matrices hold A − 1, as when the paper eliminates DC."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        delays, self._weights = nodes_and_weights(even_rule(scenario))
        angles = 2 * np.pi / scenario.subcarriers * np.outer(delays, offsets(scenario.subcarriers))
        self._cosines, self._sines = np.cos(angles) - 1, np.sin(angles)
        self._weights /= self.value_and_gradient(np.full(scenario.subcarriers, 1 / scenario.subcarriers))[0]

    def value_and_gradient(self, power: Floats) -> tuple[float, Floats]:
        gamma, reception = self.scenario.gamma, self.scenario.reception
        real = 1 + self._cosines @ power
        imaginary = self._sines @ power if reception == "noncoherent" else None
        deficit = 1 - (real if imaginary is None else np.hypot(real, imaginary))
        slope = self._weights * error_derivatives(deficit, gamma, reception)[0]
        if imaginary is None:
            gradient = slope @ self._cosines
        else:
            gradient = 2 * ((slope * real) @ self._cosines + (slope * imaginary) @ self._sines)
        return float(self._weights @ error_probability(deficit, gamma, reception)), gradient

    def coherent_hessian(self, power: Floats) -> Floats:
        curvature = (
            self._weights * error_derivatives(-self._cosines @ power, self.scenario.gamma, "coherent")[1]
        )
        return (self._cosines.T * curvature) @ self._cosines


@dataclass(frozen=True)
class Result:
    """The iterate with the best certificate, and the processor time that it took to reach."""

    power: Floats
    value: float
    gap: float
    cpu_s: float


def interior_point(
    objective: DenseObjective, free: Booleans, fixed: Floats, tolerance: float, max_iterations: int
) -> Result:
    """Share the power that `fixed` leaves among the `free` subcarriers, until certified to `tolerance`."""
    began, size, total = time.process_time(), int(free.sum()), 1 - fixed.sum()
    results = []

    def whole(shares: Floats) -> Floats:
        power = fixed.copy()
        power[free] = shares
        return power

    def function(shares: Floats) -> tuple[float, Floats]:
        value, gradient = objective.value_and_gradient(whole(shares))
        return value, gradient[free]

    def hessian(shares: Floats) -> Floats:
        return objective.coherent_hessian(whole(shares))[np.ix_(free, free)]

    def certified(shares: Floats, state: optimize.OptimizeResult) -> bool:
        excess = state.grad @ shares - total * state.grad.min()
        gap = excess / (state.fun - excess) if excess < state.fun else math.inf
        results.append(Result(whole(shares), state.fun, gap, time.process_time() - began))
        return gap <= tolerance

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # BFGS remarks on every step that leaves the gradient unchanged.
        optimize.minimize(
            function,
            np.full(size, total / size),
            method="trust-constr",
            jac=True,
            hess=hessian if objective.scenario.reception == "coherent" else optimize.BFGS(),
            bounds=optimize.Bounds(np.zeros(size), np.full(size, np.inf), keep_feasible=True),
            constraints=optimize.LinearConstraint(np.ones((1, size)), total, total),
            callback=certified,
            options={"maxiter": max_iterations, "gtol": 0, "xtol": 1e-14, "barrier_tol": 1e-14, **_TUNING},
        )
    return min(reversed(results), key=lambda result: result.gap)


# The fastest of the starting barriers that we tried, SciPy's default of 0.1 included.
_TUNING = {"initial_barrier_parameter": 1e-3, "initial_barrier_tolerance": 1e-3}


def algorithm_1(objective: DenseObjective, pilot_count: int, iterations: int) -> tuple[float, int]:
    """The gap after so many branchings, and the relaxations solved. It takes each one's value as a bound."""
    size = objective.scenario.subcarriers
    queue: list[tuple[float, int, Floats, Booleans, Booleans]] = []
    best, nodes = math.inf, itertools.count()

    def explore(free: Booleans, ones: Booleans) -> None:
        nonlocal best
        power = ones / pilot_count
        if ones.sum() < pilot_count:
            power = interior_point(objective, free, power, 1e-6, PAPER_ITERATIONS).power
        bound, serial = objective.value_and_gradient(power)[0], next(nodes)
        rounded = np.bincount(np.argsort(-power)[:pilot_count], minlength=size) / pilot_count
        best = min(best, objective.value_and_gradient(rounded)[0])
        if bound < best:
            heapq.heappush(queue, (bound, serial, power, free, ones))

    anchor = (offsets(size) == 1 - size // 2) & (objective.scenario.reception == "noncoherent")
    explore(~anchor, anchor)
    for _ in range(iterations):
        if not queue:
            break
        _, _, power, free, ones = heapq.heappop(queue)
        branch = np.arange(size) == np.where(free, np.abs(power - 0.5 / pilot_count), np.inf).argmin()
        explore(free & ~branch, ones)
        explore(free & ~branch, ones | branch)
    return (best / queue[0][0] - 1 if queue else 0.0), next(nodes)
