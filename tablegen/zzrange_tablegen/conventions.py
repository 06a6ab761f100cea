"""The names, limits and numerology that every part of the generator shares."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

Reception = Literal["coherent", "noncoherent"]
Family = Literal["uniform", "convex", "integer"]
RECEPTIONS: tuple[Reception, ...] = get_args(Reception)
FAMILIES: tuple[Family, ...] = get_args(Family)

MAX_SUBCARRIERS = 4096
MAX_ROWS = 401
MAX_SNR_DB = 150.0
MIN_PRIOR_SAMPLES = 0.01
# How far from 1 the sum of an allocation may be. Single precision passes.
POWER_SLACK = 1e-6


def offsets(subcarriers: int) -> Integers:
    """d[k]: each subcarrier's distance from the carrier, in FFT order."""
    return (np.arange(subcarriers, dtype=np.int64) + subcarriers // 2) % subcarriers - subcarriers // 2


def integrated_snr(snr_db: float, subcarriers: int) -> float:
    """γ = K · 10^(snr_db/10): the energy of a whole symbol over the noise of one subcarrier."""
    return float(subcarriers * 10 ** (snr_db / 10))


def level_power(cap: Floats) -> Floats:
    """The most even allocation under `cap`: one level, clipped. The caps must sum to 1 or more."""
    ascending = np.sort(cap)
    levels = (1 - (np.cumsum(ascending) - ascending)) / np.arange(cap.size, 0, -1)
    return np.minimum(cap, float(levels.max()))
