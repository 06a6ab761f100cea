"""Newton's method for the ZZB between per-rung bounds, and the certificate that says when to stop."""

import math

import numpy as np

from zzrange_tablegen.conventions import Floats
from zzrange_tablegen.solvers.objective import Objective, Point
from zzrange_tablegen.solvers.quadratic import newton_target

_MAX_STEPS = 200
_MAX_TRIALS = 30


def fill(cost: Floats, lower: Floats, upper: Floats, total: float = 1.0) -> Floats:
    """The cheapest allocation between the bounds: fill the lowest costs first."""
    order = cost.argsort(kind="stable")
    room = (upper - lower)[order]
    power = lower.copy()
    power[order] += np.minimum(np.maximum(total - lower.sum() - (room.cumsum() - room), 0.0), room)
    return power


def certified_bound(point: Point, lower: Floats, upper: Floats) -> float:
    """No allocation between the bounds does better, since a convex function lies above its tangent."""
    return point.value + min(float(point.gradient @ (fill(point.gradient, lower, upper) - point.power)), 0.0)


def minimise(
    objective: Objective,
    start: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    cutoff: float = math.inf,
) -> tuple[Point, float]:
    """The last point and the best lower bound, once they are within `tolerance` or it reaches `cutoff`."""
    point, bound = objective.at(start), 0.0
    for _ in range(_MAX_STEPS):
        bound = max(bound, certified_bound(point, lower, upper))
        if point.value <= bound * (1 + tolerance) or bound >= cutoff:
            break
        better = _line_search(objective, point, newton_target(point, objective.hessian(point), lower, upper))
        if better is None:
            break
        point = better
    return point, bound


def _line_search(objective: Objective, point: Point, target: Floats) -> Point | None:
    """A better point on the way to `target`, or None if rounding hides any gain."""
    step = target - point.power
    descent = -float(point.gradient @ step)
    if descent <= 0:
        return None
    # The last steps gain less than the value's rounding error, and show only in the slope.
    noise = 1e-14 * (100 + objective.scenario.gamma) * point.value
    best, short, long, fraction = None, 0.0, 1.0, 1.0
    for _ in range(_MAX_TRIALS):
        trial = objective.at(target if fraction == 1 else point.power + fraction * step)
        slope = float(trial.gradient @ step)
        if trial.value > point.value + noise or slope > 0.9 * descent:
            long = fraction
        elif fraction == 1 or slope > -0.7 * descent:
            return trial
        else:
            # Still as steep as at the start: the sidelobe that stopped the longer step is not in sight yet.
            best, short = trial, fraction
        fraction = (short + long) / 2
    return best
