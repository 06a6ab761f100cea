"""Good pilot sets, found by moving one pilot at a time from many starts.

A pilot set is a sorted tuple of rungs. Coherently a rung may appear twice, for +d and −d.
"""

import random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zzrange_tablegen.conventions import Floats, Integers
from zzrange_tablegen.error_probability import error_probability
from zzrange_tablegen.solvers.objective import Objective

Pilots = tuple[int, ...]

_TABLE_SIZE = 1 << 16
_NEGLIGIBLE_DISTANCE2 = 150.0  # γ·deficit at which the error probability is below 1e-33
# Work is counted in error probabilities looked up, not in seconds, so that results can be repeated.
_WORK = 4e8
_MAX_STARTS = 600


class Scorer:
    """The ZZB of many pilot sets at once, from a table. A score is at most about 1e-3 low, and never high."""

    def __init__(self, objective: Objective, pool: Integers, pilot_count: int) -> None:
        scenario = objective.scenario
        self._weights = objective.weights
        self._coherent = scenario.reception == "coherent"
        phasors = np.exp(1j * np.outer(pool, objective.angles)) / pilot_count
        # (pool, nodes): what a pilot on each rung of the pool adds to the ACF. Real if coherent.
        self.phasors: NDArray[Any] = phasors.real.copy() if self._coherent else phasors
        # The table is even in √(1 − λ), along which the probability is smooth.
        last = min(_NEGLIGIBLE_DISTANCE2 / scenario.gamma, 2.0 if self._coherent else 1.0)
        self._scale = _TABLE_SIZE**2 / (last if self._coherent else last * (2 - last))
        spare = np.arange(1.0, _TABLE_SIZE + 1) ** 2 / self._scale
        deficit = spare if self._coherent else spare / (1 + np.sqrt(np.abs(1 - spare)))
        self._table = np.append(error_probability(deficit, scenario.gamma, scenario.reception), 0.0)

    def acfs(self, sets: NDArray[np.integer]) -> NDArray[Any]:
        """(sets, nodes) from (sets, pilots) of positions in the pool."""
        acf: NDArray[Any] = self.phasors[sets[:, 0]]
        for column in sets.T[1:]:
            acf += self.phasors[column]
        return acf

    def scores(self, acf: NDArray[Any]) -> Floats:
        """(sets,) from (sets, nodes)."""
        spare = 1 - (acf.real if self._coherent else acf.real**2 + acf.imag**2)
        index = np.sqrt(np.abs(spare, out=spare) * self._scale).astype(np.intp)
        scores: Floats = self._table.take(index, mode="clip") @ self._weights
        return scores


def swap_search(
    objective: Objective, slots: Integers, pool: Integers, start: Pilots, explore: bool
) -> list[Pilots]:
    """Sets that no single move within `pool` improves, best first. `slots` is how many pilots a rung takes.

    The search descends from `start`, and with `explore` also from random sets and from shaken good ones.
    """
    pool = np.union1d(pool, start)
    descent = _Descent(Scorer(objective, pool, len(start)), slots[pool])
    descent.run(np.searchsorted(pool, start).tolist())
    seats = np.repeat(np.arange(pool.size), slots[pool]).tolist()
    # Of this generator's methods, only random() promises the same numbers in every release.
    draw = random.Random(0).random
    for attempt in range(_MAX_STARTS if explore else 0):
        if descent.work > _WORK:
            break
        kept: list[int] = []
        if attempt % 2:
            good = descent.ranking()[:8]
            kept = sorted(good[int(draw() * len(good))], key=lambda _: draw())[2 + attempt % 3 :]
        vacant = seats.copy()
        for seat in kept:
            vacant.remove(seat)
        descent.run(kept + [vacant.pop(int(draw() * len(vacant))) for _ in start[len(kept) :]])
    return [tuple(pool[list(found)].tolist()) for found in descent.ranking()]


class _Descent:
    """Local searches that share what they have learnt. Pilots here are positions in the pool."""

    def __init__(self, scorer: Scorer, slots: Integers) -> None:
        self._scorer, self._slots = scorer, slots
        self._best_addition: dict[Pilots, tuple[int, float]] = {}
        self._optima: dict[Pilots, float] = {}
        self.work = 0

    def ranking(self) -> list[Pilots]:
        """One set for each distinct score, since shifts and mirror images score alike."""
        distinct = {f"{score:.9e}": pilots for pilots, score in reversed(self._optima.items())}
        return sorted(distinct.values(), key=self._optima.__getitem__)

    def run(self, pilots: list[int]) -> None:
        score = float(self._scorer.scores(self._scorer.acfs(np.array([pilots])))[0])
        unmoved = 0
        while unmoved < len(pilots) and self.work <= _WORK:
            moved, *others = pilots
            place, new_score = self._complete(tuple(sorted(others)))
            if new_score < score * (1 - 1e-12):
                moved, score, unmoved = place, new_score, 0
            pilots = [*others, moved]
            unmoved += 1
        self._optima[tuple(sorted(pilots))] = score

    def _complete(self, others: Pilots) -> tuple[int, float]:
        if others not in self._best_addition:
            phasors, index = self._scorer.phasors, np.array(others, dtype=np.int64)
            scores = self._scorer.scores(phasors + phasors[index].sum(axis=0))
            scores[np.bincount(index, minlength=scores.size) >= self._slots] = np.inf
            self._best_addition[others] = int(scores.argmin()), float(scores.min())
            self.work += phasors.size
        return self._best_addition[others]
