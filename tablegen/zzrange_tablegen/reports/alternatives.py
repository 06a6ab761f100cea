"""What people send when they have no optimiser, at the same energy and under the same mask and caps."""

from zzrange_tablegen.conventions import POWER_SLACK, Floats, level_power, offsets
from zzrange_tablegen.solvers.convex import widest_power

# The comb sizes of 5G NR's positioning reference signal.
_COMBS = (2, 4, 6, 12)


def alternatives(cap: Floats) -> dict[str, Floats | None]:
    """Allocations by name, or None where the caps (K,) leave one too little room."""
    combs = {f"comb-{spacing}": _comb(cap, spacing) for spacing in _COMBS}
    return {"uniform": level_power(cap), **combs, "edges": widest_power(cap)}


def _comb(cap: Floats, spacing: int) -> Floats | None:
    """One symbol of a comb that starts on the lowest usable subcarrier."""
    offset = offsets(cap.size)
    teeth = cap * ((offset - offset[cap > 0].min()) % spacing == 0)
    return level_power(teeth) if teeth.sum() >= 1 - POWER_SLACK / 2 else None
