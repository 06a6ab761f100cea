"""The public first-path estimator: it checks its input, then runs the daemon's own."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zzrange_common.errors import InputError
from zzrange_daemon.dsp.api.estimator import check_pilots, check_subcarriers
from zzrange_daemon.dsp.arrays import Complex
from zzrange_daemon.dsp.multipath.estimate import estimate_first_path
from zzrange_daemon.dsp.multipath.response import Response
from zzrange_daemon.dsp.multipath.search import Span
from zzrange_daemon.dsp.ofdm.numerology import radians_per_sample
from zzrange_tablegen.checks import check_number
from zzrange_tablegen.conventions import MIN_PRIOR_SAMPLES

_MOST_SNR = 1e9  # of a subcarrier, so that noiseless input still has a finite one
_ALIGNMENTS = 16  # enough even when single symbols are below the noise
_LEAST_NATS = 8.0  # beyond the logarithm of the delays searched; noise passes about once in 1,000


@dataclass(frozen=True)
class FirstPath:
    """In samples of 1/(K·Δf). The truth is within two standard errors about 95 % of the time."""

    delay_samples: float
    std_error_samples: float


def first_path(subcarriers: ArrayLike, pilots: ArrayLike, prior_samples: float) -> FirstPath:
    """The delay of the first path in a channel with any echoes, behind any filter.

    Args:
        subcarriers: complex (symbols, K) in FFT order, of one channel, each symbol with any common phase.
            One symbol may be given as (K,).
        pilots: complex (K,), at any scale; zero where nothing is sent. For CSI, 1 where it was measured.
        prior_samples: the delay lies between 0 and this, in samples of 1/(K·Δf).

    Raises:
        ValueError: for any wrong argument, with the way out.
    """
    sent = check_pilots(pilots, "noncoherent")
    prior_samples = check_number("prior_samples", prior_samples, MIN_PRIOR_SAMPLES, sent.size)
    active = np.flatnonzero(np.abs(sent) ** 2)
    received = check_subcarriers(subcarriers, sent.size, one_allowed=True)[:, active].astype(np.complex128)
    if not (finite := np.isfinite(received).all(axis=1)).all():
        raise InputError(f"subcarriers[{np.argmin(finite)}] holds NaN or infinity; leave that symbol out")
    received = received[received.any(axis=1)]
    if not received.size:
        raise InputError("subcarriers is empty, or zero wherever there is a pilot, so it shows no delay")
    received /= np.abs(np.ascontiguousarray(received).view(np.float64)).max()
    matched = received * np.exp(-1j * np.angle(sent[active]))

    mean, variance = _average(matched)
    deviation = math.sqrt(max(variance, float(np.mean(np.abs(mean) ** 2)) / _MOST_SNR))
    response = Response(
        mean / deviation, np.abs(sent[active]), radians_per_sample(sent.size)[active], sent.size
    )
    # Delays repeat every K samples. A quarter of those beyond the prior count as early, and the rest as late.
    estimate = estimate_first_path(response, Span(-max(sent.size - prior_samples, 2) / 4, (0, prior_samples)))
    noise = max(1, estimate.distortion * float(np.mean(np.abs(response.measured) ** 2)))
    tallest_nats = response.matches(response.measured, response.transform_size(4)).max() / noise
    if tallest_nats < math.log(sent.size) + _LEAST_NATS:
        return FirstPath(prior_samples / 2, prior_samples / math.sqrt(12))  # Only the prior is known.
    delay_samples = min(max(estimate.delay_samples, 0.0), prior_samples)
    return FirstPath(
        delay_samples, math.hypot(estimate.std_error_samples, delay_samples - estimate.delay_samples)
    )


def _average(matched: Complex) -> tuple[Complex, float]:
    """The mean of the symbols, each turned to a common phase, and the variance of one of its entries.

    One symbol shows no variance. Its noise is then found as distortion is, from the delays before the first
    path.
    """
    count, size = matched.shape
    if count == 1:
        return matched[0], 0.0
    shared = matched[np.argmax(np.sum(np.abs(matched) ** 2, axis=1))]
    for _ in range(_ALIGNMENTS):  # Power iteration finds the direction that the symbols share.
        shared = (matched.conj() @ shared) @ matched
        shared /= np.linalg.norm(shared)
    gains = matched @ shared.conj()
    mean = np.exp(-1j * np.angle(gains)) @ matched / count
    energies = np.sum(np.abs(matched) ** 2, axis=1)
    noise = float(np.sum(energies - np.abs(gains) ** 2)) / ((count - 1) * (size - 1))
    # Phases that are fitted to faint symbols line up their noise too. For symbols of energy γ over the noise,
    # that raises the variance by about 1 + 1/γ, as for any noncoherent sum.
    gamma = max(float(energies.mean()) / max(noise, 1e-300) - size, 1e-3)
    return mean, noise / count * (1 + 1 / gamma)
