"""Lower bounds on the mean square error of a delay estimate, in samples² of 1/(K·Δf)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from zzrange_tablegen.checks import check_number, check_power, check_reception
from zzrange_tablegen.conventions import MAX_SNR_DB, MIN_PRIOR_SAMPLES, Floats, Reception, integrated_snr
from zzrange_tablegen.error_probability import error_probability
from zzrange_tablegen.quadrature import Scenario, even_edges, integrate, mean_square_frequency


def zzb(power: ArrayLike, snr_db: float, prior_samples: float, reception: Reception) -> float:
    """The Ziv-Zakai bound in samples²: (1/N)·∫ z·(N − z)·P(z) dz, for a delay uniform on [0, N].

    `power` is (K,) in FFT order and sums to 1, `snr_db` is per subcarrier, and N = `prior_samples` ≤ K.
    """
    allocation = check_power(power)
    prior_samples = check_number("prior_samples", prior_samples, MIN_PRIOR_SAMPLES, allocation.size)
    scenario = Scenario(
        allocation.size, prior_samples, _gamma(snr_db, allocation), check_reception(reception)
    )
    return integrate(allocation, scenario, even_edges(prior_samples))[0]


def crlb(power: ArrayLike, snr_db: float, reception: Reception) -> float:
    """The Cramér-Rao bound in samples²: K² / (8π²·γ·Σ ρ·d²), or infinity if the sum is zero.

    Noncoherently d is taken about its power-weighted mean; Graff and Humphreys print the coherent form.
    """
    allocation = check_power(power)
    spread = mean_square_frequency(allocation, check_reception(reception))
    information = 2 * _gamma(snr_db, allocation) * spread
    return 1 / information if information > 0 else math.inf


def pair_error_probability(correlation: ArrayLike, gamma: float, reception: Reception) -> Floats:
    """The probability that noise lifts a lobe above the true peak, for any shape of `correlation`.

    `correlation` is Re A (coherent) or |A| (noncoherent) at the lobe, and `gamma` the integrated SNR.
    """
    return error_probability(1 - np.asarray(correlation, dtype=np.float64), float(gamma), reception)


def _gamma(snr_db: float, power: Floats) -> float:
    return integrated_snr(check_number("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB), power.size)
