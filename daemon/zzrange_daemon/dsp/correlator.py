"""The correlation of many symbols over the prior: on a grid, and as polynomials between its points.

`matched` is (symbols, S): each active subcarrier times its conjugate pilot. The correlation is
c(z) = Σ matched·exp(jωz). Its height is |c|², or Re c for coherent reception.
"""

import numpy as np

from zzrange_common.errors import InputError
from zzrange_daemon.dsp.arrays import Complex, Complex64, Float32, Floats, Indices

DEGREE = 6
MAX_TERMS = 1 << 24  # grid points times active subcarriers

# The height's fastest term turns by at most a quarter cycle a step, or the polynomials lose accuracy.
_LONGEST_STEP_RAD = np.pi / 2
_REFINEMENTS = (1, 1.5, 2, 3, 4, 6, 8)
_CELL_COST = 60  # of searching one cell, in grid points
_SLACK_MARGIN = 1.1
_NODES = np.cos(np.pi * (np.arange(DEGREE + 1) + 0.5) / (DEGREE + 1))
_NODES_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True)).astype(np.float32)


class Correlator:
    """`omega` (S,) is in radians a sample. `power` (S,) only sets how fine the grid should be."""

    def __init__(self, omega: Floats, power: Floats, prior_samples: float, coherent: bool) -> None:
        self.coherent = coherent
        if not coherent:
            omega = omega - (omega.max() + omega.min()) / 2
        self.top_omega = float(np.abs(omega).max())
        self.steps = self._cheapest_steps(omega, power / power.sum(), prior_samples)
        self.step_samples = prior_samples / self.steps
        self.slack = self._slack(self.step_samples)
        steering = np.exp(0.5j * self.step_samples * np.outer(np.arange(2 * self.steps + 1), omega))
        self._steering = steering.astype(np.complex64)
        self._to_grid = self._real_form(steering[::2])
        self._to_nodes = self._real_form(np.exp(0.5j * self.step_samples * np.outer(_NODES, omega)))

    def _slack(self, step_samples: float) -> float:
        """The share of its amplitude that a peak can hide from the nearest grid point (Bernstein)."""
        return _SLACK_MARGIN * float(1 - np.cos(self.top_omega * step_samples / 2))

    def _cheapest_steps(self, omega: Floats, power: Floats, prior_samples: float) -> int:
        """A finer grid costs more, but leaves fewer sidelobes that could still win."""
        height_omega = self.top_omega * (1 if self.coherent else 2)
        fewest = max(2, int(np.ceil(prior_samples * height_omega / _LONGEST_STEP_RAD)))
        if fewest * omega.size > MAX_TERMS:
            raise InputError(
                f"a prior of {prior_samples:g} samples on {omega.size} subcarriers needs "
                f"{fewest * omega.size:,} terms, over the limit of {MAX_TERMS:,}; shorten the prior"
            )
        costs: dict[int, float] = {}
        for refinement in _REFINEMENTS:
            steps = int(fewest * refinement)
            if costs and (steps * omega.size > MAX_TERMS or steps >= min(costs.values())):
                break
            step_samples = prior_samples / steps
            lags = (np.arange(steps + 1) - steps / 2 + 0.25) * step_samples
            acf = np.exp(1j * np.outer(lags, omega)) @ power
            rivals = (acf.real if self.coherent else np.abs(acf)) >= 1 - 2 * self._slack(step_samples)
            costs[steps] = steps + _CELL_COST * int(rivals.sum())
        return min(costs, key=costs.__getitem__)

    def _real_form(self, steering: Complex) -> Float32:
        """A real matrix from interleaved `matched` to all of Re c and then, if needed, all of Im c."""
        parts = [steering.conj()] if self.coherent else [steering.conj(), 1j * steering.conj()]
        return np.vstack(parts).astype(np.complex64).view(np.float32)

    def _heights(self, matrix: Float32, matched: Complex64) -> Float32:
        parts: Float32 = matrix @ matched.view(np.float32).T
        if self.coherent:
            return parts
        parts *= parts
        heights = parts[: len(parts) // 2]
        heights += parts[len(parts) // 2 :]
        return heights

    def grid(self, matched: Complex64) -> Float32:
        """Heights (steps + 1, symbols) from one end of the prior to the other."""
        return self._heights(self._to_grid, matched)

    def cells(self, matched: Complex64, symbols: Indices, half_steps: Indices) -> Float32:
        """The heights of `symbols` in cells one step wide, centred `half_steps` into the prior.

        Returns coefficients (DEGREE + 1, cells), lowest first, in x from −1 to 1 across each cell.
        """
        centred = matched.take(symbols, axis=0)
        centred *= self._steering.take(half_steps, axis=0)
        return _NODES_TO_COEFFICIENTS @ self._heights(self._to_nodes, centred)

    def chunks(self, matched: Complex64) -> list[Complex64]:
        """Runs of symbols whose grids fit the processor's cache."""
        size = max(16, 160_000 // max(len(self._to_grid), 2 * matched.shape[1]))
        return np.array_split(matched, max(1, -(-len(matched) // size)))
