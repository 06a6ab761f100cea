"""Single peaks, found in double precision."""

import numpy as np

from zzrange_daemon.dsp.arrays import Complex, Floats

_NEWTON_STEPS = 4  # from the nearest grid point to double precision
_GRID_STEP_RAD = 0.8  # of the fastest term, so that the nearest point is on the peak's concave top


def peak_between(values: Complex, omega: Floats, low: float, high: float) -> float:
    """The t near [low, high] that maximises |Σ values·exp(jωt)|. It should span a few lobes at most."""
    omega = omega - omega.mean()
    grid = np.linspace(low, high, 3 + int((high - low) * np.ptp(omega) / _GRID_STEP_RAD))
    t = float(grid[np.argmax(np.abs(np.exp(1j * np.outer(grid, omega)) @ values))])
    reach = float(grid[1] - grid[0]) / 2
    moments = np.array([np.ones_like(omega), 1j * omega, -(omega**2)])
    for _ in range(_NEWTON_STEPS):
        c, slope, curvature = moments @ (values * np.exp(1j * omega * t))
        bend = abs(slope) ** 2 + (c.conjugate() * curvature).real
        if bend >= 0:
            break
        t -= min(max((c.conjugate() * slope).real / bend, -reach), reach)
    return float(t)


def fit_tone(phasors: Complex, within_cycles: float) -> float:
    """The frequency of the strongest tone near zero, in cycles a step. Missing values are zero."""
    return peak_between(
        phasors, -2 * np.pi * np.arange(phasors.size, dtype=np.float64), -within_cycles, within_cycles
    )


def spread(omega: Floats, power: Floats) -> float:
    """The variance of ω about its power-weighted mean: a peak's sharpness when the phase is unknown."""
    centred = omega - omega @ power / power.sum()
    return float(centred**2 @ power / power.sum())
