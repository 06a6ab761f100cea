"""Newton's step on a capped simplex: a quadratic programme, solved by an active-set method."""

import numpy as np
from scipy.linalg import blas, lapack

from zzrange_tablegen.conventions import Floats, Integers
from zzrange_tablegen.solvers.objective import Hessian, Point

# The Hessian's rank is only about twice the prior, so a ridge is added. One part covers its rounding
# error. The other shrinks with the gradient, and keeps early steps from flinging rungs against their bounds.
_RIDGE = 1e-12
_DAMPING = 0.5
_ROUNDING = 1e-14
_MAX_ROUNDS = 12
_SUFFICIENT = 0.1
_KEEN = 0.3


def newton_target(point: Point, hessian: Hessian, lower: Floats, upper: Floats) -> Floats:
    """A feasible allocation near the least of the quadratic model, exactly on the bounds that hold it.

    Only rungs between their bounds, and a few that ask to leave them, are ever factorised.
    """
    power, gradient = point.power.copy(), point.gradient
    enough = None
    for _ in range(_MAX_ROUNDS):
        can_rise, can_fall = power < upper, power > lower
        if not (can_rise.any() and can_fall.any()):
            break
        rising, falling = np.where(can_rise, gradient, np.inf), np.where(can_fall, gradient, -np.inf)
        best, worst = rising.argmin(), falling.argmax()
        violation = falling[worst] - rising[best]
        enough = _SUFFICIENT * violation if enough is None else enough
        if violation <= enough:
            break
        free = can_rise & can_fall
        level = gradient[free].mean() if free.any() else (falling[worst] + rising[best]) / 2
        # Neighbouring rungs are nearly alike, so of each run that pulls hard only the keenest is freed.
        keenness = np.where(free, 0.0, np.maximum(level - rising, falling - level))
        padded = np.concatenate([[0.0], keenness, [0.0]])
        free |= (keenness > _KEEN * keenness.max()) & (keenness >= padded[:-2]) & (keenness >= padded[2:])
        free[best] = free[worst] = True
        index = np.flatnonzero(free)
        factor = _factorise(hessian, index, _DAMPING * violation)
        power[index] = _descend(factor, gradient[index] - level, power[index], lower[index], upper[index])
        gradient = point.gradient + hessian.times(power - point.power)
    return power


def _factorise(hessian: Hessian, index: Integers, damping: float) -> Floats:
    """The upper Cholesky factor of a block of the Hessian, with the least ridge that allows one."""
    block = hessian.block(index, index)
    ridge = damping + _RIDGE * max(hessian.toeplitz[0], 1e-200)
    while True:
        block.ravel()[:: index.size + 1] += ridge
        factor: Floats
        factor, failed = lapack.dpotrf(block.T, clean=0)
        if not failed:
            return factor
        ridge *= 100


def _descend(factor: Floats, gradient: Floats, power: Floats, lower: Floats, upper: Floats) -> Floats:
    """Walk towards the model's least at constant total power, pinning each rung that meets a bound.

    In the factor's coordinates the model is a sphere, so each constraint is one more projection.
    """
    size = power.size
    remaining = blas.dtrsv(factor, -gradient, trans=1)
    normals, moving, within = np.empty((size, size)), np.ones(size), np.empty(size)
    constraint = moving
    for count in range(size - 1):
        normal, earlier = blas.dtrsv(factor, constraint, trans=1), normals[:count]
        for _ in range(2 if count else 0):  # Once leaves too much rounding error.
            normal -= earlier.dot(normal).dot(earlier)
        normals[count] = normal = normal / blas.dnrm2(normal)
        remaining -= normal.dot(remaining) * normal
        step = blas.dtrsv(factor, remaining)
        step = (step - step.dot(moving) / (size - count)) * moving
        stop = np.where(step > 0, upper, lower)
        # The share of the step that each rung can take before it meets its bound.
        within.fill(1.0)
        first = np.divide(stop - power, step, out=within, where=step != 0).argmin()
        fraction = min(float(within[first]), 1.0)
        if fraction > 0:
            power = power + fraction * step
            remaining *= 1 - fraction
        if fraction == 1:
            break
        power[first], moving[first] = stop[first], 0.0
        constraint = np.zeros(size)
        constraint[first] = 1.0
    return np.where(power < lower + _ROUNDING, lower, np.where(power > upper - _ROUNDING, upper, power))
