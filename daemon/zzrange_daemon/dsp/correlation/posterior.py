"""The posterior mean of each symbol's delay, for a delay that is uniform over the prior.

It is ∫ z·p(y|z) dz / ∫ p(y|z) dz, by Gauss-Legendre quadrature in each cell that has any weight.
"""

from functools import cache

import numpy as np
from scipy.special import i0e

from zzrange_daemon.dsp.arrays import Complex64, Float32, Floats
from zzrange_daemon.dsp.correlation.correlator import DEGREE, Correlator
from zzrange_daemon.dsp.correlation.likelihood import horner, maximum_likelihood

_NEGLIGIBLE_NATS = 20.0  # A cell this far below the peak weighs 2e-9 of it.
# A posterior too narrow for this many nodes a cell is one Gaussian, whose mean is its peak.
_MOST_NODES = 512


def posterior_mean(correlator: Correlator, matched: Complex64, gamma: float) -> Floats:
    """Delays (symbols,) in samples, at integrated SNR `gamma`.

    `matched` is scaled by 2√g/σ², so that the likelihood is exp(Re c), or I₀(|c|) if the phase is unknown.
    """
    tall_peak_nats = 2 * gamma + 5 * np.sqrt(gamma)
    step_in_widths = correlator.step_samples * correlator.top_omega * np.sqrt(tall_peak_nats)
    nodes = 2 + int(np.ceil(1.4 * step_in_widths))
    if nodes > _MOST_NODES:
        return maximum_likelihood(correlator, matched)
    return np.concatenate(
        [_integrate(correlator, chunk, nodes) for chunk in correlator.chunks(matched, 4 * nodes)]
    )


@cache
def _rule(nodes: int) -> tuple[Float32, Float32]:
    """Gauss-Legendre: the matrix from coefficients to values, and that from values to two moments."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    powers = np.vander(x, DEGREE + 1, increasing=True)
    return powers.astype(np.float32), np.array([weights, weights * x], np.float32)


@cache
def _bessel_coefficients() -> Float32:
    u = np.polynomial.chebyshev.chebpts1(11)
    x = 4 * (1 + u) / (1 - u)
    return np.linalg.solve(np.vander(u, increasing=True), i0e(x) * np.sqrt(x + 4)).astype(np.float32)


def _scaled_bessel(x: Float32) -> Float32:
    """I₀(x)·exp(−x) to 3e-5, several times faster than SciPy's."""
    shifted = x + 4
    values = horner(_bessel_coefficients(), (x - 4) / shifted)
    values /= np.sqrt(shifted)
    return values


def _integrate(correlator: Correlator, matched: Complex64, nodes: int) -> Floats:
    grid = correlator.grid(matched)
    nats = grid if correlator.coherent else np.sqrt(np.maximum(grid, 0))
    top = nats.max(axis=0)
    hidden = correlator.slack * np.abs(nats).max(axis=0)
    weighty = nats >= top - (np.sqrt(hidden) + np.sqrt(_NEGLIGIBLE_NATS)) ** 2
    steps, symbols = np.nonzero(weighty[:-1] | weighty[1:])
    half_steps = 2 * steps + 1
    to_values, to_moments = _rule(nodes)
    metrics = to_values @ correlator.cells(matched, symbols, half_steps)
    nats = metrics if correlator.coherent else np.sqrt(np.maximum(metrics, 0))
    cell_top = nats.max(axis=0)
    likelihood = np.exp(nats - cell_top)
    if not correlator.coherent:
        likelihood *= _scaled_bessel(nats)
    peak = np.full(len(matched), -np.inf, np.float32)
    np.maximum.at(peak, symbols, cell_top)
    mass, moment = (to_moments @ likelihood) * np.exp(cell_top - peak[symbols], dtype=np.float64)
    total = np.bincount(symbols, mass * half_steps + moment) / np.bincount(symbols, mass)
    delays: Floats = total * (correlator.step_samples / 2)
    return delays
