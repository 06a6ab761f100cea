"""One allocation to be designed: the checked problem, and the public solvers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from zzrange_common.errors import InputError
from zzrange_tablegen import defaults
from zzrange_tablegen.bounds import zzb
from zzrange_tablegen.checks import check_count, check_number, check_reception, check_spectrum
from zzrange_tablegen.conventions import (
    MAX_SUBCARRIERS,
    MIN_PRIOR_SAMPLES,
    Booleans,
    Family,
    Floats,
    Reception,
    integrated_snr,
    level_power,
)
from zzrange_tablegen.quadrature import Scenario
from zzrange_tablegen.solvers.convex import Solution, best_convex
from zzrange_tablegen.solvers.integer import best_integer

MAX_DESIGN_SNR_DB = 40.0
MAX_PRIOR_SAMPLES = 512
MAX_PILOTS = 512
MAX_ITERATIONS = 1_000_000
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Problem:
    """`cap` is (K,), and 0 where a subcarrier is not usable. Making an impossible problem raises an error."""

    family: Family
    reception: Reception
    snr_db: float
    prior_samples: float
    cap: Floats
    tolerance: float = defaults.CONVEX_TOLERANCE
    pilot_count: int = 0
    max_iterations: int = 0

    def __post_init__(self) -> None:
        check_reception(self.reception)
        check_number("snr_db", self.snr_db, -MAX_DESIGN_SNR_DB, MAX_DESIGN_SNR_DB)
        longest = min(self.cap.size, MAX_PRIOR_SAMPLES)
        check_number("prior_samples", self.prior_samples, MIN_PRIOR_SAMPLES, longest)
        check_number("tolerance", self.tolerance, 0 if self.family == "integer" else 1e-8, 1)
        if self.family == "integer":
            check_count("max_iterations", self.max_iterations, 0, MAX_ITERATIONS)
            self._check_pilots()

    def solve(self) -> Solution:
        size, prior_samples = self.cap.size, float(self.prior_samples)
        scenario = Scenario(size, prior_samples, integrated_snr(float(self.snr_db), size), self.reception)
        # The matrices are too small to gain from threads, whose number would also change the rounding.
        with threadpool_limits(1):
            if self.family == "convex":
                return best_convex(scenario, self.cap, self.tolerance)
            if self.family == "integer":
                return best_integer(
                    scenario, self._eligible(), int(self.pilot_count), self.tolerance, self.max_iterations
                )
            power = level_power(self.cap)
            value = zzb(power, self.snr_db, prior_samples, self.reception)
            return Solution(power, value, value)

    def _eligible(self) -> Booleans:
        return self.cap * self.pilot_count >= 1 - _ROUNDING

    def _check_pilots(self) -> None:
        count = check_count("the number of pilots", self.pilot_count, 1, MAX_PILOTS)
        usable, eligible = np.count_nonzero(self.cap), np.count_nonzero(self._eligible())
        if count > usable:
            raise InputError(
                f"{count} pilots do not fit on {usable} usable subcarriers; ask for fewer pilots"
            )
        if count > eligible:
            raise InputError(
                f"{count} pilots need a power of {1 / count:.4g} each, which the power cap allows on "
                f"{eligible} subcarriers; raise the cap, ask for more pilots, or leave out the integer family"
            )


def allowed_power(subcarriers: int, usable: ArrayLike | None, power_cap: ArrayLike | None) -> Floats:
    """(K,): the cap where a subcarrier is usable, and 0 elsewhere."""
    size = check_count("subcarriers", subcarriers, 2, MAX_SUBCARRIERS)
    mask, cap = _per_subcarrier("usable", usable, size), _per_subcarrier("power_cap", power_cap, size)
    if not np.all((mask == 0) | (mask == 1)):
        raise InputError("usable holds values other than 0 and 1; give True or False for each subcarrier")
    if mask.sum() < 2:
        raise InputError(f"the mask leaves {mask.sum():.0f} of {size} subcarriers usable; allow at least 2")
    allowed = mask * np.minimum(cap, 1.0)
    if allowed.sum() < 1 - _ROUNDING:
        raise InputError(
            f"the power cap sums to {allowed.sum():.12g} over the {mask.sum():.0f} usable subcarriers, "
            "but the power must sum to 1; raise the cap"
        )
    return allowed


def solve_convex(
    subcarriers: int,
    snr_db: float,
    prior_samples: float,
    reception: Reception,
    *,
    usable: ArrayLike | None = None,
    power_cap: ArrayLike | None = None,
    tolerance: float = defaults.CONVEX_TOLERANCE,
) -> Solution:
    """The allocation of least ZZB. The result's `gap` is its certificate, and `tolerance` the gap to stop at.

    `usable` is (K,) booleans in FFT order. `power_cap` is one share of the total power, or (K,) shares.
    """
    cap = allowed_power(subcarriers, usable, power_cap)
    return Problem("convex", reception, snr_db, prior_samples, cap, tolerance).solve()


def solve_integer(
    subcarriers: int,
    snr_db: float,
    prior_samples: float,
    reception: Reception,
    pilot_count: int,
    *,
    usable: ArrayLike | None = None,
    power_cap: ArrayLike | None = None,
    tolerance: float = defaults.INTEGER_TOLERANCE,
    max_iterations: int = defaults.MAX_ITERATIONS,
) -> Solution:
    """The best `pilot_count` pilots of equal power that were found, on a band as in `solve_convex`.

    Branching stops at a `gap` of `tolerance`, or after `max_iterations`. The same call gives the same result.
    """
    cap = allowed_power(subcarriers, usable, power_cap)
    return Problem(
        "integer", reception, snr_db, prior_samples, cap, tolerance, pilot_count, max_iterations
    ).solve()


def _per_subcarrier(name: str, values: ArrayLike | None, size: int) -> Floats:
    values = 1.0 if values is None else values
    array = check_spectrum(name, np.full(size, values) if np.isscalar(values) else values)
    if array.size != size:
        raise InputError(f"{name} has {array.size} values; give one for each of the {size} subcarriers")
    return array
