"""The best L pilots of equal power, with a proven lower bound."""

import math

import numpy as np

from zzrange_tablegen.conventions import Booleans, Floats, Integers, offsets
from zzrange_tablegen.quadrature import Scenario, even_edges, integrate, resolving_width
from zzrange_tablegen.solvers.branching import branch_and_bound, ladder_power, rounded
from zzrange_tablegen.solvers.convex import Solution, best_convex
from zzrange_tablegen.solvers.objective import Objective, fold, unfold
from zzrange_tablegen.solvers.sieve import can_sieve, sieve
from zzrange_tablegen.solvers.swaps import Pilots, swap_search

_MAX_EVEN_PANELS = 512
_POOL_ELEMENTS = 1 << 21
_SHORTLIST = 8
_MAX_RULES = 4
_BALANCE_WAYS = 1024
_RULE_ERROR = 2e-6
# Below this gap to the relaxation, no other set is worth looking for.
_SETTLED = 2e-4


def best_integer(
    scenario: Scenario, eligible: Booleans, pilot_count: int, tolerance: float, max_iterations: int
) -> Solution:
    """Find good sets by swaps, then prove a bound by branching and, where that falls short, by the sieve."""
    relaxed = best_convex(scenario, eligible / pilot_count, 1e-5)
    start = fold(relaxed.power, scenario.reception)
    sets = _Candidates(scenario, eligible, pilot_count, relaxed.power)
    sets.add([rounded(start, sets.slots, pilot_count)])
    for _ in range(_MAX_RULES):
        objective = Objective(scenario, sets.edges)
        pool = _pool(objective, start, sets.slots, pilot_count)
        explore = sets.best > relaxed.lower_bound_samples2 * (1 + _SETTLED)
        good = swap_search(objective, sets.slots, pool, sets.winner, explore)
        sets.add(good[:_SHORTLIST])
        if np.abs(sets.errors(objective)).max() <= 100 * _RULE_ERROR:
            break

    # Leaving out the panels that are too wide to trust can only lower a bound.
    trusted = Objective(scenario, sets.edges, sets.lobe_width)
    stop_gap = max((1 + tolerance) * (sets.discount(trusted) - _RULE_ERROR) - 1, 0.0)
    searches = [
        branch_and_bound(trusted, sets.slots, start, pilot_count, sets.best, stop_gap, max_iterations)
    ]
    unproven = sets.best > searches[0].bound * (1 + stop_gap)
    if unproven and max_iterations and can_sieve(trusted, sets.slots, pilot_count):
        searches.append(sieve(trusted, sets.slots, good, sets.best))
    for search in searches:
        sets.add(search.improvements[-_SHORTLIST:])
    sets.add(swap_search(objective, sets.slots, pool, sets.winner, explore=False))

    bound = max(search.bound for search in searches) * sets.discount(trusted)
    bound = min(max(bound, relaxed.lower_bound_samples2), sets.best)
    return Solution(_balanced(sets.power(sets.winner), pilot_count), sets.best, bound)


class _Candidates:
    """Pilot sets with their true ZZB, and a quadrature rule that resolves the lobes of them all."""

    def __init__(self, scenario: Scenario, eligible: Booleans, pilot_count: int, relaxed: Floats) -> None:
        self._scenario, self._cap = scenario, eligible / pilot_count
        self.slots = fold(eligible.astype(np.float64), scenario.reception).astype(np.int64)
        first, last = np.flatnonzero(self.slots)[[0, -1]]
        reach = last if scenario.reception == "coherent" else (last - first) / 2
        self.lobe_width = resolving_width(scenario, 2 * math.pi * reach / scenario.subcarriers)
        density = min(1.001 / self.lobe_width, _MAX_EVEN_PANELS / scenario.prior_samples)
        self.edges = self._even = even_edges(scenario.prior_samples, max(density, 1.0))
        self._values: dict[Pilots, float] = {}
        self._fit(relaxed)

    @property
    def best(self) -> float:
        return self._values[self.winner]

    @property
    def winner(self) -> Pilots:
        return min(self._values, key=self._values.__getitem__)

    def power(self, pilots: Pilots) -> Floats:
        return unfold(ladder_power(pilots, self.slots.size), self._cap, self._scenario.reception)

    def add(self, found: list[Pilots]) -> None:
        for pilots in map(self._canonical, found):
            if pilots not in self._values:
                power = self.power(pilots)
                self._values[pilots] = integrate(power, self._scenario, self._even)[0]
                self._fit(power)

    def errors(self, objective: Objective) -> Floats:
        """By what fraction `objective` overstates each set's ZZB."""
        values = [objective.value(ladder_power(pilots, objective.size)) for pilots in self._values]
        return np.asarray(np.divide(values, list(self._values.values())) - 1)

    def discount(self, objective: Objective) -> float:
        """The factor that takes the rule's error out of a bound proven on `objective`."""
        return 1 - _RULE_ERROR - max(float(self.errors(objective).max()), 0.0)

    def _canonical(self, pilots: Pilots) -> Pilots:
        """Noncoherently, the lowest of the set's shifts and mirror images that the mask allows."""
        if self._scenario.reception == "coherent":
            return pilots
        shifts = np.arange(self.slots.size - pilots[-1] + pilots[0])[:, None]
        shape = np.array(pilots) - pilots[0]
        images = np.concatenate([shifts + shape, shifts + shape[-1] - shape[::-1]])
        return tuple(min(images[self.slots[images].all(axis=1)].tolist()))

    def _fit(self, power: Floats) -> None:
        edges = integrate(power, self._scenario, self._even, _RULE_ERROR / 4, 2.0, self.lobe_width)[1]
        self.edges = np.union1d(self.edges, edges)


def _pool(objective: Objective, relaxed: Floats, slots: Integers, pilot_count: int) -> Integers:
    """The rungs that swaps may use: all of them, or in a wide band those that the relaxation likes best."""
    order = np.lexsort((objective.at(relaxed).gradient, -relaxed))
    return order[slots[order] > 0][: max(_POOL_ELEMENTS // objective.weights.size, pilot_count + 16)]


def _balanced(power: Floats, pilot_count: int) -> Floats:
    """Give each coherent pilot that is split between +d and −d to one side, centring the set on the carrier.

    The coherent ZZB does not change, and an error in the carrier's phase then biases the delay least.
    """
    offset = offsets(power.size)
    halves = np.rint(2 * pilot_count * power)
    chosen = halves == 2
    # For each sum of offsets that can be reached, one way to reach it.
    ways: dict[int, tuple[int, ...]] = {int(offset[chosen].sum()): ()}
    for distance in offset[(halves == 1) & (offset > 0)][::-1].tolist():
        ways = {total + side: (*way, side) for total, way in ways.items() for side in (distance, -distance)}
        ways = {total: ways[total] for total in sorted(ways, key=abs)[:_BALANCE_WAYS]}
    chosen[list(next(iter(ways.values())))] = True
    return np.where(chosen, 1 / pilot_count, 0.0)
