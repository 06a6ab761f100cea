"""What people send when they have no optimiser, at the same energy and under the same mask and caps."""

import numpy as np

from zzrange_tablegen.conventions import POWER_SLACK, Floats, level_power, offsets
from zzrange_tablegen.solvers.newton import fill

# The comb sizes of 5G NR's positioning reference signal.
_COMBS = (2, 4, 6, 12)


def alternatives(cap: Floats) -> dict[str, Floats | None]:
    """Allocations by name, or None where the caps (K,) leave one too little room."""
    combs = {f"comb-{spacing}": _comb(cap, spacing) for spacing in _COMBS}
    return {"uniform": level_power(cap), **combs, "edges": _edges(cap)}


def _comb(cap: Floats, spacing: int) -> Floats | None:
    """One symbol of a comb that starts on the lowest usable subcarrier."""
    offset = offsets(cap.size)
    teeth = cap * ((offset - offset[cap > 0].min()) % spacing == 0)
    return level_power(teeth) if teeth.sum() >= 1 - POWER_SLACK / 2 else None


def _edges(cap: Floats) -> Floats:
    """Half of the power packed against each end of the band."""
    offset, nothing = offsets(cap.size).astype(np.float64), np.zeros(cap.size)
    low = fill(offset, nothing, cap, 0.5)
    return low + fill(-offset, nothing, cap - low, 0.5)
