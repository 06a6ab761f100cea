"""A direct path and a diffuse tail: the evidence for each delay of the first path.

In a room, dozens of paths share one resolution cell, so they are modelled by their statistics. For a first
path at τ the measurement y is complex Gaussian with covariance c·R, where

    R = I + s·u(τ)·u(τ)ᴴ + p·∫ w(t)·u(τ + t)·u(τ + t)ᴴ dt + (far paths).

u is a path's steering vector, s the direct path's power, p the tail's and w its shape. c ≥ 1 allows for
distortion. The likelihood exp(−yᴴR⁻¹y/c) / det(cR) is summed over a grid of s, p and w. Paths beyond the
first two dozen cells say little about τ, so their measured profile stands in for a model, and the matrices
stay small however many subcarriers there are.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from zzrange_daemon.dsp.arrays import Complex, Floats
from zzrange_daemon.dsp.multipath.profile import LOBE_CELLS, Profile
from zzrange_daemon.dsp.multipath.response import Response

_NEAR_CELLS = 28.0  # Less blurs the first path in long tails, and more costs time as its cube.
# The tail is integrated on these delays, which are finer where a short tail lies.
NODES_CELLS = np.concatenate([[0], np.geomspace(0.004, 1.2, 18), np.arange(1.6, _NEAR_CELLS, 0.45)])
_FAINTEST_MODE = 1e-3  # A direction in which even the whole power is this far below the noise is dropped.
# The prior of the filters' inverse gain, by Legendre degree from 1. Even terms are a roll-off.
_GAIN_NEPERS = np.array([0.1, 0.35, 0.04, 0.08, 0.012, 0.025, 0.004, 0.008])


@dataclass(frozen=True)
class Tails:
    """A grid of hypotheses."""

    shapes: Floats  # (shapes, nodes): the share of the tail's power at each node
    tail_powers: Floats  # (shapes or 1, levels), of the channel's
    direct_powers: Floats  # likewise
    priors: Floats  # (shapes, levels)
    behind_filter: bool


def shares(survival: Floats) -> Floats:
    """`Tails.shapes`, from the share of the power that comes after each of `edges_cells()`."""
    return -np.diff(survival)


def edges_cells() -> Floats:
    return np.concatenate([[0], (NODES_CELLS[1:] + NODES_CELLS[:-1]) / 2, [_NEAR_CELLS]])


@dataclass(frozen=True)
class Columns:
    """The measurement, then the shapes of the real unknowns that may be added to it."""

    near: Complex  # (modes, columns · delays)
    products: Floats  # (columns, columns, delays), less what the far paths explain


class TailModel:
    """The part of the work that all hypotheses share, for first paths near `onset_samples`."""

    def __init__(self, response: Response, profile: Profile, onset_samples: float, nuisance: Floats) -> None:
        """`nuisance` is a first guess at ν."""
        self._offsets, self.onset_samples = response.offsets, onset_samples
        cell = self.cell_samples = response.cell_samples
        after = (profile.delays_samples - onset_samples) / cell
        # The tail is modelled as far as anything shows. Where the two meet, both have it, and that blurs τ.
        shown = after[profile.above(0) & (after < _NEAR_CELLS)].max(initial=0)
        self.node_count = int(np.searchsorted(NODES_CELLS, max(shown + LOBE_CELLS, _NEAR_CELLS / 2)))
        late = _NEAR_CELLS
        if shown > (junction := _NEAR_CELLS - LOBE_CELLS - 1):
            # A lobe that the junction cut in two would pull τ to where the far paths cover all of it.
            gaps = after[~profile.above(0) & (after > _NEAR_CELLS / 2) & (after <= junction)]
            late = float(gaps.max()) if gaps.size else junction
        delays, variances = profile.as_paths((after < -LOBE_CELLS - 1) | (after > late))
        far = response.steering(delays - onset_samples) * np.sqrt(variances)
        factor = np.linalg.cholesky(np.eye(delays.size) + far.conj().T @ far)
        # (I + far·farᴴ)⁻¹ = I − self._farᴴ·self._far
        self._far = scipy.linalg.solve_triangular(factor, far.conj().T, lower=True) if delays.size else far.T
        self.far_log_det = 2 * float(np.sum(np.log(factor.diagonal().real)))
        near = response.steering(cell * NODES_CELLS[: self.node_count]) * np.sqrt(response.power)
        whitened = near - self._far.conj().T @ (self._far @ near)
        values, vectors = np.linalg.eigh(near.conj().T @ whitened)
        kept = values > max(_FAINTEST_MODE, 1e-13 * values[-1])
        # Coordinates in which what is not near is white: of the measurement, and of a path at each node.
        self._project = (whitened @ (vectors[:, kept] / np.sqrt(values[kept]))).conj().T
        self.nodes = (vectors[:, kept] * np.sqrt(values[kept])).conj().T
        self.size = response.omega.size
        gains = (
            response.less(nuisance).measured[:, None]
            * response.legendre[:, 1 : 1 + _GAIN_NEPERS.size]
            * _GAIN_NEPERS
        )
        self._columns = np.column_stack([response.measured, *response.nuisance.T, gains])
        self.nuisance_count = response.nuisance.shape[1]

    def columns_at(self, delays_samples: Floats, width: int) -> Columns:
        """The first `width` columns, each moved so that a path at each of those delays is at zero."""
        columns = self._columns[:, :width]
        turns = np.exp(1j * np.outer(self._offsets, delays_samples))
        shifted = (columns[:, :, None] * turns[:, None, :]).reshape(self.size, -1)
        far = (self._far @ shifted).reshape(-1, width, delays_samples.size).transpose(2, 1, 0)
        products = (columns.conj().T @ columns).real - (far.conj() @ far.transpose(0, 2, 1)).real
        return Columns(self._project @ shifted, products.transpose(1, 2, 0))


class Hypotheses:
    """One grid of tails, diagonalised. The priors are exact if c is near `misfit`."""

    def __init__(self, model: TailModel, tails: Tails, misfit: float) -> None:
        self._size, nodes, self._noise = model.size, model.nodes / np.sqrt(misfit), misfit
        values, vectors = np.linalg.eigh((nodes * tails.shapes[:, None, : model.node_count]) @ nodes.conj().T)
        self._rotate = vectors.conj().transpose(0, 2, 1)  # (shapes, modes, modes)
        snr = tails.tail_powers[:, :, None] * np.maximum(values, 0)[:, None, :]  # (shapes, levels, modes)
        self._taken = snr / (1 + snr)
        # The direct path is an update of rank one (Sherman and Morrison).
        direct = (self._rotate @ nodes[:, 0])[:, None, :]
        gains = 1 + tails.direct_powers * np.sum(np.abs(direct) ** 2 / (1 + snr), axis=2)
        self._to_direct = direct.conj() / (1 + snr) * np.sqrt(tails.direct_powers / gains)[:, :, None]
        log_dets = np.log1p(snr).sum(axis=2) + np.log(gains) + model.far_log_det
        self._log_weights = (np.log(tails.priors) - log_dets)[:, :, None]
        # Scaling the measurement by a gain changes its density too, which acts as a tighter prior.
        degrees = 1 + np.arange(_GAIN_NEPERS.size if tails.behind_filter else 0)
        stiffness = 2 * model.size * _GAIN_NEPERS[: degrees.size] ** 2 / (2 * degrees + 1)
        self._precisions = 1 + np.concatenate([np.zeros(model.nuisance_count), stiffness])
        self.width = 1 + self._precisions.size
        self._best = np.full(len(self._rotate), -np.inf)
        self._pairs = np.tril_indices(self.width)

    def keep_likely(self, within_nats: float) -> None:
        """Drop the shapes whose best so far is that much below the best of all."""
        kept = self._best >= self._best.max() - within_nats
        self._rotate, self._taken, self._to_direct = (
            self._rotate[kept],
            self._taken[kept],
            self._to_direct[kept],
        )
        self._log_weights, self._best = self._log_weights[kept], self._best[kept]

    def log_evidence(self, moved: Columns) -> tuple[Floats, float]:
        """The log of prior times evidence at each delay, and the c of the best hypothesis."""
        (rows, columns), shapes, count = self._pairs, len(self._rotate), moved.products.shape[2]
        modes = self._rotate @ moved.near

        def products(values: Complex) -> Floats:
            """Re(āb) for each pair of columns, (shapes, any, pairs · delays)."""
            if self.width == 1:
                return np.square(values.real) + np.square(values.imag)
            values = values.reshape(shapes, -1, self.width, count)
            parts = (np.ascontiguousarray(values.real), np.ascontiguousarray(values.imag))
            real, imaginary = (part.take(rows, axis=2) * part.take(columns, axis=2) for part in parts)
            real += imaginary
            return real.reshape(shapes, -1, rows.size * count)

        # aᴴR⁻¹b for each pair of columns, as a packed triangle: (pairs, shapes, levels, delays).
        forms = (
            moved.products[rows, columns].ravel()
            - self._taken @ products(modes)
            - products(self._to_direct @ modes)
        )
        forms = (
            np.ascontiguousarray(forms.reshape(shapes, -1, rows.size, count).transpose(2, 0, 1, 3))
            / self._noise
        )
        pivots: list[Floats] = []
        for precision in self._precisions[::-1]:  # Integrate out each real unknown, the last first.
            rest = len(forms) - self.width + len(pivots)
            forms, row = forms[:rest], forms[rest:]
            pivots.append(np.maximum(row[-1], 0))
            row /= np.sqrt(pivots[-1] + precision / 2)
            forms -= row[rows[:rest]] * row[columns[:rest]]
        energy = np.maximum(forms[0], 0)
        scale = np.maximum(energy / self._size, 1 / self._noise)
        logs = self._log_weights - energy / scale - self._size * np.log(scale * self._noise)
        for pivot, precision in zip(pivots, self._precisions[::-1], strict=True):
            logs -= np.log(precision + 2 * pivot / scale) / 2
        self._best = np.maximum(self._best, logs.max(axis=(1, 2)))
        top = logs.max(axis=(0, 1))
        evidence: Floats = top + np.log(np.exp(np.maximum(logs - top, -60)).sum(axis=(0, 1)))
        return evidence, float(scale.flat[np.argmax(logs)]) * self._noise
