"""The error that the estimator will really make, by the method of interval errors.

The Ziv-Zakai bound is optimistic about outliers, so it can prefer a row that loses. Here the mean square
error is the local error about the peak, plus z² for each sidelobe at an offset z inside the prior, times
the chance that it wins.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.special import ndtr

from zzrange_daemon.dsp.arrays import Floats, Indices
from zzrange_daemon.dsp.numerology import radians_per_sample
from zzrange_tablegen.bounds import pair_error_probability
from zzrange_tablegen.conventions import Reception, offsets

_POINTS_PER_SAMPLE = 16
_GAMMA_GROUPS_PER_NAT = 5
_EDGE_SAMPLES = 0.2  # A lobe this far outside the prior still reaches into it.
# Three-point Gauss-Hermite, over the SNR's uncertainty.
_SNR_NODES = ((-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6))


@dataclass(frozen=True)
class Prediction:
    """Parts of the mean square error of each row, (rows,)."""

    local_samples2: Floats
    outlier_samples2: Floats

    @property
    def rmse_samples(self) -> Floats:
        return np.sqrt(self.local_samples2 + self.outlier_samples2)


def predict_error(
    snr: Floats,
    relative_std_error: float,
    delay_samples: float,
    prior_samples: float,
    reception: Reception,
    posterior_mean: bool,
) -> Prediction:
    """`snr` (rows, K) is each row's received energy over noise, per subcarrier; the delay is in the prior."""
    gammas = snr.sum(axis=1)
    power = snr / gammas[:, None]
    omega = radians_per_sample(power.shape[1])
    sharpness = power @ omega**2 - (0 if reception == "coherent" else (power @ omega) ** 2)
    rows, lags, heights = _sidelobes(power, prior_samples + _EDGE_SAMPLES, reception)
    rooms = np.clip([delay_samples, prior_samples - delay_samples], 0, None)
    sides = np.sum(lags <= rooms[:, None] + _EDGE_SAMPLES, axis=0)

    local, outlier = np.zeros(len(power)), np.zeros(len(power))
    for node, weight in _SNR_NODES:
        gamma = gammas * np.exp(node * relative_std_error)
        chances = sides * _win_chances(heights, gamma[rows], reception)
        odds = np.bincount(rows, chances, len(power))
        # Sidelobes that win together are one outlier, so the chances add as odds and never pass 1.
        share = np.bincount(rows, chances * lags**2, len(power)) / (1 + odds)
        if posterior_mean:
            # It hedges: by π/4 against one rare rival, by 1/2 when all is noise.
            share *= (np.pi / 4 + odds / 2) / (1 + odds)
        variance = (1 + (reception == "noncoherent") / gamma) / (2 * gamma * np.maximum(sharpness, 1e-12))
        local += weight * _confined(variance, rooms) / (1 + odds)
        outlier += weight * share
    return Prediction(local, outlier)


def _sidelobes(power: Floats, reach_samples: float, reception: Reception) -> tuple[Indices, Floats, Floats]:
    """The row, offset in samples and height of every local maximum of the ACFs, at positive offsets."""
    size = _POINTS_PER_SAMPLE * power.shape[1]
    padded = np.zeros((len(power), size))
    padded[:, offsets(power.shape[1])] = power
    acf = scipy.fft.fft(padded).take(np.arange(int(reach_samples * _POINTS_PER_SAMPLE) + 3), 1, mode="wrap")
    acf = acf.real if reception == "coherent" else np.abs(acf)
    rows, points = np.nonzero((acf[:, 1:-1] > acf[:, :-2]) & (acf[:, 1:-1] >= acf[:, 2:]))
    left, middle, right = (acf[rows, points + step] for step in range(3))
    shift = (left - right) / (2 * (left - 2 * middle + right))
    heights = np.minimum(middle - (left - right) * shift / 4, 1)
    return rows, (points + 1 + shift) / _POINTS_PER_SAMPLE, heights


def _win_chances(heights: Floats, gammas: Floats, reception: Reception) -> Floats:
    """Rows of nearly equal γ share one evaluation, since the chance depends mostly on γ·(1 − height)."""
    chances = np.empty(heights.size)
    groups = np.round(_GAMMA_GROUPS_PER_NAT * np.log(gammas))
    for group in np.unique(groups):
        members = groups == group
        gamma = gammas[members].max()
        equivalent = 1 - (1 - heights[members]) * gammas[members] / gamma
        chances[members] = pair_error_probability(equivalent, gamma, reception)
    return chances


def _confined(variance: Floats, rooms_samples: Floats) -> Floats:
    """The mean square of a Gaussian error that stops at the prior's two ends."""
    t = rooms_samples[:, None] / np.sqrt(variance)
    side = ndtr(t) - 0.5 - t * np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) + t**2 * ndtr(-t)
    confined: Floats = variance * side.sum(axis=0)
    return confined
