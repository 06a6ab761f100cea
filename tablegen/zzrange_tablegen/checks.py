"""Checks of the arguments that the public functions share."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zzrange_common.errors import InputError
from zzrange_tablegen.conventions import (
    MAX_SUBCARRIERS,
    POWER_SLACK,
    RECEPTIONS,
    Floats,
    Reception,
)


def check_number(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} is {_shown(value)}; give one number from {least:g} to {most:g}")
    if not least <= float(value) <= most:
        raise InputError(f"{name} is {value}; give a number from {least:g} to {most:g}")
    return float(value)


def check_count(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{name} is {_shown(value)}; give a whole number from {least} to {most}")
    return int(value)


def check_reception(reception: Reception) -> Reception:
    if not isinstance(reception, str) or reception not in RECEPTIONS:
        raise InputError(f"reception is {_shown(reception)}; give 'coherent' or 'noncoherent'")
    return reception


def check_array(name: str, values: ArrayLike, kinds: str, wanted: str) -> NDArray[Any]:
    """A rectangular array whose dtype is of one of NumPy's `kinds`. `wanted` says so in words."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} is ragged, with rows of different lengths; give {wanted}") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} holds {array.dtype} values, the wrong dtype; give {wanted}")
    return array


def check_spectrum(name: str, values: ArrayLike) -> Floats:
    """One finite, non-negative number for each subcarrier."""
    array = check_array(name, values, "biuf", "one real number for each subcarrier")
    if array.ndim != 1 or not 2 <= array.size <= MAX_SUBCARRIERS:
        raise InputError(f"{name} has shape {array.shape}; give (K,) with K from 2 to {MAX_SUBCARRIERS}")
    wrong = np.flatnonzero(~(np.isfinite(array) & (array >= 0)))
    if wrong.size:
        raise InputError(f"{name}[{wrong[0]}] is {array[wrong[0]]}; give finite values of 0 or more")
    return array.astype(np.float64)


def check_power(power: ArrayLike) -> Floats:
    array = check_spectrum("power", power)
    total = float(array.sum())
    if abs(total - 1) > POWER_SLACK:
        raise InputError(f"power sums to {total:.9g}; scale it to sum to 1")
    return array / total


def _shown(value: object) -> str:
    return str(value) if isinstance(value, Real) else " ".join(repr(value).split())[:60]
