"""The Ziv-Zakai integral over the prior, on Gauss-Legendre panels that follow the autocorrelation's lobes.

A rule is given by its panels' edges, in samples. Lobes narrow as 1/√γ, so no fixed rule serves every SNR.
But the distance t(z) = √(γ·deficit) between a signal and its delayed copy cannot change faster than
√(γ/2) times the RMS bandwidth, so a panel can be proven free of lobes from its nodes alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from zzrange_tablegen.conventions import Floats, Reception, offsets
from zzrange_tablegen.error_probability import error_probability

_ORDER = 16
# Sixteen nodes integrate a lobe to about 1e-8 on a panel that is this many of its deviations wide.
_LOBES_PER_PANEL = 10.0
_MAX_DEPTH = 48
_BLOCK_ELEMENTS = 1 << 20


def _lobatto(count: int) -> tuple[Floats, Floats]:
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], polynomial.deriv().roots().real, [1.0]])
    return nodes, 2 / (count * (count - 1) * polynomial(nodes) ** 2)


# On [0, 1]. Lobatto's rule has the same degree as Gauss's and includes the ends, so it checks Gauss's.
_GAUSS, _CHECK = (((x + 1) / 2, w / 2) for x, w in (legendre.leggauss(_ORDER), _lobatto(_ORDER + 1)))
_BOTH_NODES = np.concatenate([_GAUSS[0], _CHECK[0]])
_BLIND_FRACTION = float(np.diff(np.sort(_BOTH_NODES)).max()) / 2


@dataclass(frozen=True)
class Scenario:
    """Everything but the allocation that the ZZB depends on."""

    subcarriers: int
    prior_samples: float
    gamma: float
    reception: Reception


def even_edges(prior_samples: float, panels_per_sample: float = 1.0) -> Floats:
    return np.linspace(0.0, prior_samples, math.ceil(prior_samples * panels_per_sample) + 1)


def resolving_width(scenario: Scenario, bandwidth: float) -> float:
    """The widest panel that resolves any lobe, at an RMS bandwidth in radians a sample."""
    return _LOBES_PER_PANEL / max(math.sqrt(scenario.gamma / 2) * bandwidth, 1e-100)


def halved(edges: Floats) -> Floats:
    return np.union1d(edges, (edges[:-1] + edges[1:]) / 2)


def nodes_and_weights(edges: Floats, widest: float = math.inf) -> tuple[Floats, Floats]:
    """Delays and weights such that ZZB = weights · P(delays), less any panels wider than `widest`."""
    kept = np.diff(edges) <= widest
    widths = np.diff(edges)[kept, None]
    delays = edges[:-1][kept, None] + widths * _GAUSS[0]
    return delays.ravel(), (widths * _GAUSS[1] * _prior_weight(delays, edges[-1])).ravel()


def mean_square_frequency(power: Floats, reception: Reception) -> float:
    """In (radians a sample)²: about the carrier if its phase is known, else about the mean frequency."""
    frequency = _frequencies(power, reception)
    if reception == "noncoherent":
        frequency = frequency - power @ frequency
    return float(power @ frequency**2)


def deficits(power: Floats, reception: Reception, starts: Floats, steps: Floats) -> Floats:
    """1 − Re A or 1 − |A| at every start plus every step, (starts, steps), precise however small it is."""
    support = np.flatnonzero(power)
    frequency, share = _frequencies(power, reception)[support], power[support]
    # With α = exp(ja) − 1 and β likewise, exp(j(a + b)) − 1 = α·(β + 1) + β: one matrix product.
    beta = share[:, None] * np.expm1(1j * np.outer(frequency, steps))
    blocks = np.array_split(starts, 1 + starts.size * support.size // _BLOCK_ELEMENTS)
    products = [np.expm1(1j * np.outer(block, frequency)) @ (beta + share[:, None]) for block in blocks]
    change = np.concatenate(products) + beta.sum(axis=0)
    deficit: Floats = -change.real
    if reception == "noncoherent":
        deficit = (deficit * (2 - deficit) - change.imag**2) / (1 + np.abs(1 + change))
    return np.maximum(deficit, 0.0)


def integrate(
    power: Floats,
    scenario: Scenario,
    edges: Floats,
    tolerance: float = 1e-10,
    margin: float = 1.0,
    lobe_width: float = math.inf,
) -> tuple[float, Floats]:
    """The ZZB, and the edges that it took: the even `edges`, split until each panel is within `tolerance`.

    A `margin` above 1 also resolves lobes whose deficit is that many times too large to matter yet.
    No panel on a lobe is left wider than `lobe_width`.
    """
    resolving = resolving_width(scenario, math.sqrt(mean_square_frequency(power, scenario.reception)))
    steepest = _LOBES_PER_PANEL / resolving
    # Beyond this distance, lobes across the whole prior add nothing to the main lobe's share or its slope.
    swamping = (1 + (scenario.prior_samples * steepest) ** 2) * (1 + scenario.gamma) / tolerance
    reach = math.sqrt(2 * margin * math.log(swamping))
    starts, width = edges[:-1], float(edges[1])
    total, found = 0.0, [edges]
    for depth in range(_MAX_DEPTH + 1):
        steps = width * _BOTH_NODES
        deficit = deficits(power, scenario.reception, starts, steps)
        weight = width * _prior_weight(starts[:, None] + steps, scenario.prior_samples)
        integrand = weight * error_probability(deficit, scenario.gamma, scenario.reception)
        value, check = integrand[:, :_ORDER] @ _GAUSS[1], integrand[:, _ORDER:] @ _CHECK[1]
        split = np.abs(value - check) > tolerance * (total + value.sum())
        if width > min(resolving, lobe_width):
            nearest = np.sqrt(scenario.gamma * deficit.min(axis=1)) - steepest * width * _BLIND_FRACTION
            split |= nearest < reach
        split &= depth < _MAX_DEPTH
        total += float(value[~split].sum())
        if not split.any():
            break
        width /= 2
        found.append(starts[split] + width)
        starts = np.concatenate([starts[split], found[-1]])
    return total, np.unique(np.concatenate(found))


def _prior_weight(delays: Floats, prior_samples: float) -> Floats:
    return delays * (1 - delays / prior_samples)


def _frequencies(power: Floats, reception: Reception) -> Floats:
    """Radians a sample. |A| is blind to a shift, so it is taken about the strongest subcarrier."""
    offset = offsets(power.size)
    centre = offset[power.argmax()] if reception == "noncoherent" else 0
    return np.asarray(2 * np.pi / power.size * (offset - centre), dtype=np.float64)
