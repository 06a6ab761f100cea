"""The prior over diffuse tails. Delays are in resolution cells, and powers are shares of the channel's."""

from collections.abc import Sequence

import numpy as np

from zzrange_daemon.dsp.arrays import Floats
from zzrange_daemon.dsp.multipath.diffuse import Tails, edges_cells, shares

_DECAYS_CELLS = np.geomspace(0.1, 12, 9)


def _exponential(decays_cells: Floats) -> Floats:
    return shares(np.exp(-edges_cells() / decays_cells[:, None]))


def _rising(decays_cells: Floats) -> Floats:
    """t·exp(−t): the first path is weak, as behind a wall."""
    t = edges_cells() / decays_cells[:, None]
    return shares((1 + t) * np.exp(-t))


def _clustered(decays_cells: Floats) -> Floats:
    """t³·exp(−t), and a little that lingers: a weak first path, well ahead of a cluster."""
    t = edges_cells() / decays_cells[:, None]
    return 0.9 * shares((1 + t + t**2 / 2 + t**3 / 6) * np.exp(-t)) + 0.1 * _exponential(12 * decays_cells)


def _lingering(decays_cells: Floats) -> Floats:
    """A power law: a tight cluster, with later ones behind it."""
    return shares((1 + edges_cells() / decays_cells[:, None]) ** -2.5)


def _grid(shapes: Floats, levels_db: Sequence[tuple[float, float]], prior: float, behind_filter: bool) -> Tails:
    """`levels_db` are pairs of the tail's power and the direct path's."""
    tail_powers, direct_powers = 10 ** (np.array(levels_db).T[:, None] / 10)
    return Tails(shapes, tail_powers, direct_powers, prior, behind_filter)


_IN_SIGHT_DB = [(tail_db, -2) for tail_db in range(6, -50, -4)]
_OBSTRUCTED_DB = [
    (tail_db, direct_db) for tail_db in (6, 2, -2, -7, -14, -22) for direct_db in (-12, -22, -99)
]

ROOMS = _grid(
    np.vstack(
        [
            _exponential(_DECAYS_CELLS),
            _rising(_DECAYS_CELLS[1:7]),
            _clustered(_DECAYS_CELLS[:4]),
            _lingering(_DECAYS_CELLS[:7]),
        ]
    ),
    _IN_SIGHT_DB + _OBSTRUCTED_DB,
    prior=0.2,
    behind_filter=False,
)
FILTERED_ROOMS = _grid(
    np.vstack([_exponential(np.array([0.2, 0.45, 1, 2.5])), _lingering(np.array([1.0]))]),
    [(1, -15), (-3, -3), (-10, -1), (-17, 0), (-26, -3)],
    prior=0.05,
    behind_filter=True,
)


def stated(spread_cells: float) -> Tails:
    """Tails that give the whole channel that RMS delay spread, behind a filter that may hide their tilt.

    A share f of the power in a tail that decays over d gives a spread of d·√(f·(2 − f)).
    """
    share = np.array([1, 1, 0.5, 0.2])
    decays = spread_cells / np.sqrt(share * (2 - share)) * [1.4, 1, 1, 1]
    fades = np.array([0.5, 1, 2, 5])
    return Tails(_exponential(decays), np.outer(share, fades), np.outer(1 - share, fades), 1.0, True)
