"""An exhaustive noncoherent search, for the low SNRs at which relaxations are too weak to prove much.

P is convex in λ = |A|², so it lies above its tangent at any λ₀(z). And for L equal pilots
λ = 1/L + (2/L²)·Σ cos(θ·(dᵢ − dⱼ)) over pairs. So a constant plus one cost for each pair of pilots is a lower
bound on the ZZB. Matrix products give it for every set, and only the few that it lets through are scored.
"""

import math
from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np
from numpy.typing import NDArray

from zzrange_tablegen.conventions import Floats, Integers
from zzrange_tablegen.error_probability import error_derivatives, error_probability
from zzrange_tablegen.solvers.branching import Search, can_anchor, ladder_power
from zzrange_tablegen.solvers.objective import Objective
from zzrange_tablegen.solvers.swaps import Pilots, Scorer

_MAX_SETS = 5e9
_MAX_HALF_ELEMENTS = 4e7
_MAX_PHASORS = 1 << 22
_MAX_SCORED_ELEMENTS = 1e9
_MAX_KEPT = 4_000_000
_BLOCK_ELEMENTS = 1 << 19
_RIVALS = 300
_TANGENT_ROUNDS = 6
_SAMPLE_ELEMENTS = 1 << 23
_SINGLE_ROUNDING = 2e-6

_Sets = NDArray[np.int16]


def can_sieve(objective: Objective, slots: Integers, pilot_count: int) -> bool:
    fixed = can_anchor(objective, slots)
    places, free = int(slots.sum()) - fixed, pilot_count - fixed
    return (
        objective.scenario.reception == "noncoherent"
        and 2 <= free <= places / 2
        and math.comb(places, free) <= _MAX_SETS
        and math.comb(places, free // 2) * places <= _MAX_HALF_ELEMENTS
        and places * objective.weights.size <= _MAX_PHASORS
    )


def sieve(objective: Objective, slots: Integers, good: list[Pilots], best: float) -> Search:
    """Score every set that could beat the ZZB `best`, or the most promising if they are too many.

    `good` are sets of low ZZB, which show where to take the tangent.
    """
    allowed, pilot_count = np.flatnonzero(slots), len(good[0])
    scorer = Scorer(objective, allowed, pilot_count)
    anchored = can_anchor(objective, slots)
    rivals = np.searchsorted(allowed, good[:_RIVALS]).astype(np.int16)
    constant, cost = _finest_tangent(objective, scorer, allowed, rivals, anchored, best)
    rounding = _SINGLE_ROUNDING * math.comb(pilot_count, 2) * float(np.abs(cost).max())
    most = min(int(_MAX_SCORED_ELEMENTS / objective.weights.size), _MAX_KEPT)
    sets, limit = _cheapest_sets(allowed, cost, pilot_count, anchored, best - constant + rounding, most)
    improvements = []
    for block in np.array_split(sets, 1 + 16 * len(sets) * objective.weights.size // _BLOCK_ELEMENTS):
        for index in np.flatnonzero(scorer.scores(scorer.acfs(block)) < best):
            pilots = tuple(allowed[block[index]].tolist())
            if (value := objective.value(ladder_power(pilots, objective.size))) < best:
                best = value
                improvements.append(pilots)
    return Search(improvements, min(best, constant + limit - rounding), len(sets))


def _finest_tangent(
    objective: Objective, scorer: Scorer, allowed: Integers, rivals: _Sets, anchored: bool, best: float
) -> tuple[float, Floats]:
    """A tangent is tightest on average at the mean λ, so move it to the mean of the sets that slip through.

    Returns the tangent that lets through the fewest of a random sample.
    """
    size = min(_SAMPLE_ELEMENTS // allowed.size, math.comb(allowed.size, rivals.shape[1]))
    draws = np.random.RandomState(0).random_sample((size, allowed.size))
    draws[:, 0] -= anchored
    sample = draws.argpartition(rivals.shape[1] - 1, axis=1)[:, : rivals.shape[1]].astype(np.int16)
    trials = []
    for _ in range(_TANGENT_ROUNDS):
        constant, cost = _tangent(
            objective, np.mean(np.abs(scorer.acfs(rivals)) ** 2, axis=0), rivals.shape[1]
        )
        cost = cost[np.abs(allowed[:, None] - allowed)]
        through = sample[constant + _own_cost(cost, sample) < best]
        trials.append((len(through), constant, cost))
        rivals = np.concatenate([rivals, through[:_RIVALS]])
    return min(trials, key=lambda trial: trial[0])[1:]


def _tangent(objective: Objective, level: Floats, pilot_count: int) -> tuple[float, Floats]:
    """The constant of the bound at λ₀ = `level`, and its cost for a pair of pilots at each distance."""
    gamma, deficit = objective.scenario.gamma, 1 - np.sqrt(level)
    slope = objective.weights * error_derivatives(deficit, gamma, "noncoherent")[0]
    # The costs are measured from their least, which keeps single precision from cancelling.
    lag_cost = objective.spectrum(slope, objective.size) * 2 / pilot_count**2
    least = lag_cost[1:].min()
    value = objective.weights @ error_probability(deficit, gamma, "noncoherent")
    constant = value + slope @ (1 / pilot_count - level) + least * math.comb(pilot_count, 2)
    return float(constant), lag_cost - least


def _cheapest_sets(
    allowed: Integers, cost: Floats, count: int, anchored: bool, limit: float, most: int
) -> tuple[_Sets, float]:
    """All sets whose pairs cost less than the limit, which is lowered if more than `most` do."""
    sets, totals, held = [np.empty((0, count), np.int16)], [np.empty(0, np.float32)], 0
    symmetric = np.array_equal(np.diff(allowed), np.diff(allowed)[::-1])
    for heads, tails, total in _totals(cost, count, anchored):
        cheap = np.flatnonzero(total < limit)
        head, tail = np.divmod(cheap, len(tails))
        found = np.hstack([heads[head], tails[tail]])
        if symmetric:
            # A set's mirror image is as good, so keep the one whose first gap is no wider than its last.
            gaps = np.diff(allowed[found[:, [0, 1, -2, -1]]])
            kept = gaps[:, 0] <= gaps[:, 2]
            found, cheap = found[kept], cheap[kept]
        sets.append(found)
        totals.append(total.ravel()[cheap])
        held += cheap.size
        if held > most:
            held, every = most * 7 // 8, np.concatenate(totals)
            limit = float(np.partition(every, held)[held])
            sets, totals = [np.concatenate(sets)[every < limit]], [every[every < limit]]
    return np.concatenate(sets), limit


def _totals(cost: Floats, count: int, anchored: bool) -> Iterator[tuple[_Sets, _Sets, NDArray[np.float32]]]:
    """Blocks of lower parts, upper parts, and the cost (lower, upper) of each whole set that they make."""
    size, tail_count = len(cost), (count - anchored) // 2
    all_tails = _combinations(0, size, tail_count)
    tail_terms = _indicator(all_tails, size + 2)
    tail_terms[:, -2], tail_terms[:, -1] = _own_cost(cost, all_tails), 1
    for pivot in range(count - tail_count - 1, size - tail_count):
        # The last two columns on each side add the parts' own costs to the cost between them.
        # The lower part ends at the pivot. In lexical order, the parts above it come last.
        inner = _combinations(anchored, pivot, count - tail_count - 1 - anchored)
        heads = np.pad(inner, ((0, 0), (int(anchored), 1)), constant_values=(0, pivot))
        first = np.searchsorted(all_tails[:, 0], pivot + 1)
        tails, right = all_tails[first:], tail_terms[first:, pivot + 1 :].T.copy()
        field = _indicator(heads, size) @ cost[:, pivot + 1 :]
        left = np.column_stack([field, np.ones(len(heads)), _own_cost(cost, heads)]).astype(np.float32)
        columns = min(len(tails), 2048)
        rows = _BLOCK_ELEMENTS // columns
        for column in range(0, len(tails), columns):
            for row in range(0, len(heads), rows):
                across, down = slice(column, column + columns), slice(row, row + rows)
                yield heads[down], tails[across], left[down] @ right[:, across]


def _combinations(start: int, stop: int, count: int) -> _Sets:
    flat = np.fromiter(chain.from_iterable(combinations(range(start, stop), count)), np.int16)
    return flat.reshape(math.comb(stop - start, count), count)


def _own_cost(cost: Floats, sets: _Sets) -> Floats:
    pairs = combinations(sets.T, 2)
    return sum((cost[first, second] for first, second in pairs), np.zeros(len(sets)))


def _indicator(sets: _Sets, size: int) -> NDArray[np.float32]:
    members = np.zeros((len(sets), size), np.float32)
    np.put_along_axis(members, sets, 1, axis=1)
    return members
