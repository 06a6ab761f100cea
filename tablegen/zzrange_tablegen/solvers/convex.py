"""The best allocation when power may be shared freely, with a certificate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zzrange_tablegen.conventions import Floats, level_power, offsets
from zzrange_tablegen.quadrature import Scenario, even_edges, halved, integrate
from zzrange_tablegen.solvers.newton import certified_bound, fill, minimise
from zzrange_tablegen.solvers.objective import Objective, fold, unfold

_FIRST_GAMMA = 30.0
_LEAST_RATIO, _FIRST_RATIO, _MOST_RATIO = 1.5, 3.0, 30.0
_DECAY = 0.9
_STAGE_SLACK = 10.0
_MARGIN = 2.0
_MAX_RULES = 6


@dataclass(frozen=True, eq=False)
class Solution:
    """An allocation (K,) in FFT order, its ZZB, and a ZZB that no allocation of its kind can beat."""

    power: Floats
    zzb_samples2: float
    lower_bound_samples2: float

    @property
    def gap(self) -> float:
        """How far the ZZB can be above the optimum, as a fraction of the lower bound."""
        return self.zzb_samples2 / self.lower_bound_samples2 - 1 if self.lower_bound_samples2 else math.inf


def best_convex(scenario: Scenario, cap: Floats, tolerance: float) -> Solution:
    """Solve on a rule fitted to the lobes, certify on another, and refine the first until they agree."""
    upper = fold(cap, scenario.reception)
    lower = np.zeros_like(upper)
    ladder = _approach(scenario, cap)
    best = Solution(unfold(ladder, cap, scenario.reception), math.inf, 0.0)
    edges = _fitted_edges(best.power, scenario, 1e-9)
    for attempt in range(_MAX_RULES):
        point, _ = minimise(Objective(scenario, edges), ladder, lower, upper, tolerance / 4)
        found = certify(unfold(point.power, cap, scenario.reception), scenario, cap)
        if found.gap < best.gap:
            best, ladder = found, point.power
        if best.gap <= tolerance:
            break
        edges = np.union1d(edges, _fitted_edges(found.power, scenario, 1e-12))
        if attempt % 3 == 1:
            edges = halved(edges)
    return best


def certify(power: Floats, scenario: Scenario, cap: Floats, panels_per_sample: float = 1.3) -> Solution:
    """The ZZB of `power` and the bound from its tangent, on a rule that shares no node with the solver's."""
    panels = math.ceil(scenario.prior_samples * panels_per_sample) + 1
    value, edges = integrate(power, scenario, np.linspace(0.0, scenario.prior_samples, panels + 1), 1e-12)
    upper = fold(cap, scenario.reception)
    point = Objective(scenario, halved(edges)).at(fold(power, scenario.reception))
    excess = point.value - certified_bound(point, np.zeros_like(upper), upper)
    return Solution(power, value, max(value - excess, 0.0))


def sparse_start(scenario: Scenario, upper: Floats) -> Floats:
    """Level power on rungs spread evenly: as few as the caps allow, with no grating lobe in the prior."""
    allowed = np.flatnonzero(upper)
    count = math.ceil(1.5 * scenario.prior_samples * upper.size / scenario.subcarriers) + 4
    while True:
        chosen = allowed[np.linspace(0, allowed.size - 1, min(count, allowed.size)).round().astype(int)]
        if upper[chosen].sum() >= 1 or count >= allowed.size:
            break
        count += count // 8 + 1
    ladder = np.zeros_like(upper)
    ladder[chosen] = level_power(upper[chosen])
    return ladder


def widest_power(cap: Floats) -> Floats:
    """Half of the power packed against each end of the band, under the caps (K,)."""
    offset, nothing = offsets(cap.size).astype(np.float64), np.zeros(cap.size)
    low = fill(offset, nothing, cap, 0.5)
    return low + fill(-offset, nothing, cap - low, 0.5)


def _approach(scenario: Scenario, cap: Floats) -> Floats:
    """A start on the ladder from which Newton's method can see the sidelobes that bind the optimum.

    It sees a sidelobe only once that matters, so a high SNR is reached through rough solutions at lower ones.
    """
    upper = fold(cap, scenario.reception)
    lower, ladder = np.zeros_like(upper), sparse_start(scenario, upper)
    widest = fold(widest_power(cap), scenario.reception)
    if scenario.reception == "coherent":
        widest = fill(-np.arange(upper.size, dtype=np.float64), lower, upper)
    gamma = _FIRST_GAMMA
    while gamma * _LEAST_RATIO < scenario.gamma:
        stage = replace(scenario, gamma=gamma)
        objective = Objective(stage, _fitted_edges(unfold(ladder, cap, scenario.reception), stage, 1e-5))
        ladder = minimise(objective, ladder, lower, upper, _STAGE_SLACK / gamma)[0].power
        # The optimum tends to the widest allocation, with what stays off it falling nearly as 1/γ.
        ratio = min(max(gamma / _FIRST_GAMMA, _FIRST_RATIO), _MOST_RATIO, scenario.gamma / gamma)
        ladder = np.minimum(widest + (ladder - widest) / ratio**_DECAY, upper)
        gamma *= ratio
    return ladder


def _fitted_edges(power: Floats, scenario: Scenario, tolerance: float) -> Floats:
    return integrate(power, scenario, even_edges(scenario.prior_samples), tolerance, margin=_MARGIN)[1]
