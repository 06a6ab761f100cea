"""The public estimator: it checks its input, then runs the daemon's own search."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zzrange_common.errors import InputError
from zzrange_daemon.dsp.arrays import Complex, Floats
from zzrange_daemon.dsp.correlation.correlator import Correlator
from zzrange_daemon.dsp.correlation.likelihood import maximum_likelihood
from zzrange_daemon.dsp.correlation.posterior import posterior_mean
from zzrange_tablegen.checks import check_array, check_number, check_reception
from zzrange_tablegen.conventions import MAX_SNR_DB, MIN_PRIOR_SAMPLES, Reception, integrated_snr

_MOST_PILOTS = 32_768  # the largest transform of any broadcast standard

_BLOCK_VALUES = 1 << 17  # at a time, so that memory does not grow with the input
_MOST_NATS = 1e15  # Beyond this a squared correlation overflows single precision.


def check_pilots(pilots: ArrayLike, reception: Reception) -> Complex:
    """Returns them with a largest size of 1."""
    values = check_array("pilots", pilots, "iufc", "complex numbers").astype(np.complex128)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"pilots has shape {values.shape}: give one finite value a subcarrier, (K,)")
    if not 2 <= values.size <= _MOST_PILOTS:
        raise InputError(f"pilots has {values.size} entries: give 2 to {_MOST_PILOTS}, one a subcarrier")
    unit = values / max(float(np.abs(values).max()), 1e-300)
    active = np.flatnonzero(np.abs(unit) ** 2)
    if not (active.any() if reception == "coherent" else active.size > 1):
        raise InputError(f"pilots has {active.size} non-zero entries, which show no delay; add more")
    return unit


def check_subcarriers(subcarriers: ArrayLike, size: int, one_allowed: bool = False) -> NDArray[Any]:
    received = check_array("subcarriers", subcarriers, "iufc", "complex numbers")
    received = received[None] if one_allowed and received.ndim == 1 else received
    if received.ndim != 2 or received.shape[1] != size:
        raise InputError(f"subcarriers has shape {received.shape}: give (symbols, {size})")
    return received


class ToaEstimator:
    """Estimates the delay of OFDM symbols that carry known pilots.

    Args:
        pilots: complex (K,) in FFT order, at any scale; zero where nothing is sent.
        prior_samples: the delay lies between 0 and this, in samples of 1/(K·Δf).
        reception: "noncoherent", or "coherent" if the carrier phase has been removed.
        method: "ml" for the maximum-likelihood peak, "mmse" for the posterior mean.

    Raises:
        ValueError: for any wrong argument, with the way out.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        prior_samples: float,
        reception: Reception = "noncoherent",
        method: str = "ml",
    ) -> None:
        check_reception(reception)
        if method not in ("ml", "mmse"):
            raise InputError(f'method = {method!r}: use "ml" or "mmse"')
        unit = check_pilots(pilots, reception)
        power = np.abs(unit) ** 2
        self._subcarriers, self._active = unit.size, np.flatnonzero(power)
        self._prior_samples = check_number("prior_samples", prior_samples, MIN_PRIOR_SAMPLES, unit.size)
        self._method = method
        self._conjugates = unit[self._active].conj() / np.linalg.norm(unit)
        self._correlator = Correlator(power, self._prior_samples, reception == "coherent")

    def estimate(
        self, subcarriers: ArrayLike, snr_db: float | None = None, noise_variance: float | None = None
    ) -> Floats:
        """Delays (symbols,) in [0, prior_samples], from received `subcarriers` (symbols, K).

        "mmse" needs `snr_db`, per subcarrier, and the `noise_variance` of one entry of `subcarriers`.
        """
        received = check_subcarriers(subcarriers, self._subcarriers)
        gamma, nats_per_unit = self._likelihood(snr_db, noise_variance) if self._method == "mmse" else (0, 0)
        delays = np.empty(len(received))
        size = max(1, _BLOCK_VALUES // self._subcarriers)
        for start in range(0, len(received), size):
            block = np.ascontiguousarray(
                received[start : start + size], np.result_type(received, np.complex64)
            )
            parts = block.view(block.real.dtype)
            top = max(float(parts.max()), -float(parts.min()))
            if not math.isfinite(top):
                symbol = start + int(np.argmin(np.isfinite(block).all(axis=1)))
                raise InputError(f"subcarriers[{symbol}] holds NaN or infinity; leave that symbol out")
            # Input of any scale must survive single precision.
            top = max(top, float(np.finfo(parts.dtype).tiny))
            scale = min(nats_per_unit, _MOST_NATS / top) if self._method == "mmse" else 1 / top
            weights = (scale * self._conjugates).astype(block.dtype)
            matched = (block.take(self._active, axis=1) * weights).astype(np.complex64, copy=False)
            delays[start : start + size] = (
                posterior_mean(self._correlator, matched, gamma)
                if self._method == "mmse"
                else maximum_likelihood(self._correlator, matched)
            )
        return np.clip(delays, 0, self._prior_samples)

    def _likelihood(self, snr_db: float | None, noise_variance: float | None) -> tuple[float, float]:
        if snr_db is None or noise_variance is None:
            raise InputError('method "mmse" needs both snr_db and noise_variance; pass them, or use "ml"')
        gamma = integrated_snr(check_number("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB), self._subcarriers)
        noise_variance = check_number("noise_variance", noise_variance, 1e-200, 1e200)
        return gamma, 2 * math.sqrt(gamma / noise_variance)
