"""Best-first branch and bound over pilot sets: Algorithm 1 of Graff and Humphreys, strengthened.

A node holds the least and the most pilots on each rung, so its relaxation has the cap ρ ≤ 1/L built in.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

import numpy as np

from zzrange_tablegen.conventions import Floats, Integers
from zzrange_tablegen.solvers.newton import fill, minimise
from zzrange_tablegen.solvers.objective import Hessian, Objective, Point
from zzrange_tablegen.solvers.quadratic import newton_target
from zzrange_tablegen.solvers.swaps import Pilots

_GAP_SHARE = 0.05

# From the lower and upper bounds of a relaxation to a first guess at its solution.
_Start = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Search:
    """`improvements` are the sets that beat the incumbent, in turn. `bound` holds for every set."""

    improvements: list[Pilots]
    bound: float
    nodes: int


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    serial: int
    least: Integers = field(compare=False)
    most: Integers = field(compare=False)
    power: Floats = field(compare=False)


def ladder_power(pilots: Pilots, size: int) -> Floats:
    return np.bincount(pilots, minlength=size) / len(pilots)


def rounded(power: Floats, slots: Integers, pilot_count: int) -> Pilots:
    """The paper's rounding: pilots go where the relaxation has most power."""
    wanted = np.concatenate([np.where(slots > seat, power * pilot_count - seat, -np.inf) for seat in (0, 1)])
    return tuple(np.sort(np.argsort(-wanted, kind="stable")[:pilot_count] % power.size).tolist())


def can_anchor(objective: Objective, slots: Integers) -> bool:
    """Whether some optimum uses the lowest rung: |A| is blind to shifts, and no hole stands in their way."""
    allowed = np.flatnonzero(slots)
    return objective.scenario.reception == "noncoherent" and bool(np.all(np.diff(allowed) == 1))


def branch_and_bound(
    objective: Objective,
    slots: Integers,
    start: Floats,
    pilot_count: int,
    best: float,
    tolerance: float,
    max_iterations: int,
) -> Search:
    """Search until the gap is below `tolerance`. `best` is the ZZB of the best set known."""
    tree = _Tree(objective, pilot_count, best, tolerance)
    least = np.zeros_like(slots)
    least[slots.argmax()] = can_anchor(objective, slots)
    tree.explore(least, slots, partial(_moved_inside, start), 0.0)
    for _ in range(max_iterations):
        if not tree.queue or tree.best <= tree.queue[0].bound * (1 + tolerance):
            break
        tree.branch(heapq.heappop(tree.queue))
    bound = min(tree.best, tree.queue[0].bound) if tree.queue else tree.best
    return Search(tree.improvements, bound, tree.nodes)


class _Tree:
    def __init__(self, objective: Objective, pilot_count: int, best: float, tolerance: float) -> None:
        self._objective, self._pilot_count = objective, pilot_count
        self._tolerance = tolerance
        self._node_tolerance = min(max(tolerance / 5, 1e-7), 2e-3)
        self._serials = count()
        self._tried: set[Pilots] = set()
        self.best = best
        self.improvements: list[Pilots] = []
        self.queue: list[_Node] = []
        self.nodes = 0

    def branch(self, node: _Node) -> None:
        """Split on the undecided rung whose power is nearest to half a pilot."""
        pilots = node.power * self._pilot_count
        below = np.clip(np.floor(pilots), node.least, node.most - 1)
        rung = int(np.where(node.least < node.most, np.abs(pilots - below - 0.5), np.inf).argmin())
        fewer, more = node.most.copy(), node.least.copy()
        fewer[rung], more[rung] = below[rung], below[rung] + 1
        # In a symmetric node, a set that uses only the rung's mirror image is the mirror of one that uses it.
        fewer[self._mirror(node, rung)] = fewer[rung]
        parent = self._objective.at(node.power)
        start = partial(_predicted, parent, self._objective.hessian(parent))
        self.explore(node.least, fewer, start, node.bound)
        self.explore(more, node.most, start, node.bound)

    def explore(self, least: Integers, most: Integers, start: _Start, bound: float) -> None:
        """Solve one relaxation, and queue it if it may hold a better set."""
        total = self._pilot_count
        if not least.sum() <= total <= most.sum():
            return
        self.nodes += 1
        if total in (least.sum(), most.sum()):
            self._try(
                tuple(np.repeat(np.arange(most.size), least if least.sum() == total else most).tolist())
            )
            return
        lower, upper = least / total, most / total
        # Below the root, a bound needs few digits while it is far from the incumbent, and none once it is
        # so near that the search will stop before it comes to this node.
        tolerance, cutoff = self._node_tolerance, self.best
        if bound:
            tolerance = max(tolerance, _GAP_SHARE * (1 - bound / self.best))
            cutoff /= 1 + self._tolerance
        point, proven = minimise(self._objective, start(lower, upper), lower, upper, tolerance, cutoff)
        bound = max(bound, proven)
        if bound < self.best:
            self._try(rounded(point.power, most, total))
        if bound < self.best:
            least, most = self._tightened(point, least, most)
            if (least == most).all():
                self.explore(least, most, start, bound)
            else:
                heapq.heappush(self.queue, _Node(bound, next(self._serials), least, most, point.power))

    def _try(self, pilots: Pilots) -> None:
        if pilots not in self._tried:
            self._tried.add(pilots)
            value = self._objective.value(ladder_power(pilots, self._objective.size))
            if value < self.best:
                self.best = value
                self.improvements.append(pilots)

    def _tightened(self, point: Point, least: Integers, most: Integers) -> tuple[Integers, Integers]:
        """Fix the rungs where the tangent alone proves that one pilot more, or fewer, cannot win."""
        cost = point.gradient / self._pilot_count
        cheapest = fill(cost, least.astype(np.float64), most.astype(np.float64), self._pilot_count)
        room = self.best - (point.value + cost @ cheapest - point.gradient @ point.power)
        dearest_in, cheapest_out = cost[cheapest > least].max(), cost[cheapest < most].min()
        return np.where(cheapest_out - cost > room, most, least), np.where(
            cost - dearest_in > room, least, most
        )

    def _mirror(self, node: _Node, rung: int) -> int:
        """The rung's mirror image if the node is its own, and otherwise the rung."""
        first, last = np.flatnonzero(node.most)[[0, -1]]
        state = (node.least + node.most)[first : last + 1]
        symmetric = self._objective.scenario.reception == "noncoherent" and (state == state[::-1]).all()
        return int(first + last - rung) if symmetric else rung


def _predicted(parent: Point, hessian: Hessian, lower: Floats, upper: Floats) -> Floats:
    """The least of the parent's quadratic model within a child's bounds, which keeps the sidelobes level."""
    power = _moved_inside(parent.power, lower, upper)
    gradient = parent.gradient + hessian.times(power - parent.power)
    return newton_target(replace(parent, power=power, gradient=gradient), hessian, lower, upper)


def _moved_inside(power: Floats, lower: Floats, upper: Floats) -> Floats:
    """Clip to the bounds and restore the total, on the rungs already in use if they have the room."""
    power = np.minimum(np.maximum(power, lower), upper)
    missing = 1 - power.sum()
    room = power - lower
    if missing > 0:
        room = np.minimum(upper - power, room)
        if room.sum() < missing:
            return fill(-room, power, upper)
    return power + room * (missing / room.sum()) if missing else power
