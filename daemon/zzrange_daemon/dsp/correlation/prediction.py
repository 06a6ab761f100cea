"""The error that the estimator will really make: the method of interval errors, with two refinements.

The Ziv-Zakai bound is optimistic about outliers, so it can prefer a row that loses. Here the mean square
error is the local error about the peak, plus z² for each rival at an offset z inside the prior, times the
chance that it wins. Rivals are the sidelobes, an end of the prior at which the ACF is still rising, and the
peaks that noise raises where the ACF is flat (Rice's count of level crossings). They tend to win together,
when the true peak has faded, and such an event is counted once:

    MSE = (1 − F)·CRLB + F·Σ zᵢ²·Pᵢ / Σ Pᵢ

Pᵢ is the chance that rival i beats the true peak, as in the Ziv-Zakai bound, and F the chance that any does.
The method is in Van Trees, "Detection, Estimation, and Modulation Theory", part I; the crossings are from
Rice, "Mathematical Analysis of Random Noise", 1945.
"""

import numpy as np
import scipy.fft
from scipy.special import ndtr, ndtri

from zzrange_daemon.dsp.arrays import Floats, Indices
from zzrange_daemon.dsp.ofdm.numerology import radians_per_sample
from zzrange_tablegen.bounds import pair_error_probability
from zzrange_tablegen.conventions import Reception, offsets

_POINTS_PER_SAMPLE = 16  # A parabola through three then gives a lobe's top.
_CROSSING_STRIDE = 2  # Crossings matter at low SNR, where every second point resolves the ACF.
_GAMMA_GROUPS_PER_NAT = 5  # so rows within about 1 dB share an evaluation
_NEVER = 1e-100  # in place of a chance of zero, whose logarithm is needed
# Three-point Gauss-Hermite, over the SNR's uncertainty.
_SNR_NODES = ((-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6))
_FADES = np.arange(-5, 20, 0.5)  # of the true peak, in standard deviations


def predict_error(
    snr: Floats,
    relative_std_error: float,
    delay_samples: float,
    prior_samples: float,
    reception: Reception,
    posterior_mean: bool,
) -> Floats:
    """The RMSE (rows,) in samples, of a delay at that place in the prior.

    `snr` (rows, K) is each row's received energy over noise, per subcarrier, known to `relative_std_error`.
    """
    gammas = snr.sum(axis=1)
    power = snr / gammas[:, None]
    omega = radians_per_sample(power.shape[1])
    sharpness = power @ omega**2 - (0 if reception == "coherent" else (power @ omega) ** 2)
    sharpness = np.maximum(sharpness, 1e-12)
    rooms = np.clip([delay_samples, prior_samples - delay_samples], 0, None)
    acf = _acf(power, rooms.max(), reception)

    mean_square = np.zeros(len(power))
    for node, weight in _SNR_NODES:
        gamma = gammas * np.exp(node * relative_std_error)
        rivals, squares, chances = _sidelobes(acf, gamma, rooms, reception) + _crossings(
            acf, gamma, sharpness, rooms, reception
        )
        rivals += _NEVER
        failure = _any_wins(rivals, chances / rivals)
        # The posterior mean hedges: by π/4 against one rare rival, by 1/2 when all is noise.
        hedge = 1 / 2 + (np.pi / 4 - 1 / 2) * failure / rivals if posterior_mean else 1
        variance = (1 + (reception == "noncoherent") / gamma) / (2 * gamma * sharpness)
        local, outlier = _confined(variance, rooms), hedge * squares / rivals
        mean_square += weight * ((1 - failure) * local + failure * outlier)
    return np.sqrt(mean_square)


def _acf(power: Floats, reach_samples: float, reception: Reception) -> Floats:
    """Re A or |A|, (rows, points), from offset zero to just past the reach."""
    padded = np.zeros((len(power), _POINTS_PER_SAMPLE * power.shape[1]))
    padded[:, offsets(power.shape[1])] = power
    points = np.arange(int(reach_samples * _POINTS_PER_SAMPLE) + 3)
    half = scipy.fft.rfft(padded)
    acf = half[:, np.minimum(points % padded.shape[1], -points % padded.shape[1])]
    acf_levels: Floats = acf.real if reception == "coherent" else np.abs(acf)
    return acf_levels


def _sidelobes(acf: Floats, gamma: Floats, rooms_samples: Floats, reception: Reception) -> Floats:
    """Per row, (3, rows): the expected number of winning lobes, weighted by 1, by z² and by their chance."""
    rows, points, shift, sides = _tops(acf, rooms_samples)
    left, middle, right = (acf[rows, points + step] for step in (-1, 0, 1))
    lags = (points + shift) / _POINTS_PER_SAMPLE
    acf_levels = np.minimum(middle + shift * (right - left + shift * (left - 2 * middle + right)) / 2, 1)
    falling = acf[:, 1:] <= acf[:, :-1]
    valleys = np.maximum.accumulate(falling * np.arange(1, acf.shape[1]), axis=1)[rows, points - 1]
    chance, before = _win_chances(np.array([acf_levels, acf[rows, valleys]]).T, gamma[rows], reception).T
    # What already wins in the valley before a lobe has been counted.
    count = np.maximum(chance - before, 0) * _headroom(acf_levels) * sides
    return np.array([np.bincount(rows, count * weight, len(acf)) for weight in (1, lags**2, chance)])


def _tops(acf: Floats, rooms_samples: Floats) -> tuple[Indices, Indices, Floats, Indices]:
    """Each maximum within the prior: its row, nearest point, shift from that, and on how many sides it is.

    A lobe that an end of the prior cuts off has its maximum there.
    """
    slope, bend = (acf[:, 2:] - acf[:, :-2]) / 2, np.diff(acf, 2)
    rows, points = np.nonzero((acf[:, 1:-1] > acf[:, :-2]) & (acf[:, 1:-1] >= acf[:, 2:]))
    shift = -slope[rows, points] / np.minimum(bend[rows, points], -_NEVER)
    ends = rooms_samples * _POINTS_PER_SAMPLE
    parts = [(rows, points + 1, shift, np.sum(points + 1 + shift <= ends[:, None], axis=0))]
    for end in ends[ends >= 1]:
        point = round(end)
        rising = np.flatnonzero(slope[:, point - 1] + (end - point) * bend[:, point - 1] > 0)
        ones = np.ones_like(rising)
        parts.append((rising, point * ones, (end - point) * ones, ones))
    rows, points, shift, sides = map(np.concatenate, zip(*parts, strict=True))
    return rows, points, shift, sides


def _crossings(
    acf: Floats, gamma: Floats, sharpness: Floats, rooms_samples: Floats, reception: Reception
) -> Floats:
    """The same three sums for the winners that noise makes between and beside the lobes."""
    step = _CROSSING_STRIDE / _POINTS_PER_SAMPLE
    acf_levels = acf[:, ::_CROSSING_STRIDE]
    chances = np.maximum(_win_chances(acf_levels, gamma, reception), _NEVER)
    levels = -ndtri(chances)
    level, chance = (levels[:, 1:] + levels[:, :-1]) / 2, np.sqrt(chances[:, 1:] * chances[:, :-1])
    # A unit Gaussian process crosses a level of slope s at the rate φ(level)·E|N(s, roughness²)|. The part
    # that is due to the slope alone is the lobes', so it is left out.
    roughness = np.sqrt(sharpness / 2)[:, None]
    slope = np.abs(np.diff(levels)) / step / roughness
    rate = _density(level) * roughness * (_density(slope) - slope * ndtr(-slope))
    lags = step * (np.arange(level.shape[1]) + 0.5)
    count = rate * step * _headroom(acf_levels[:, 1:]) * np.sum(lags <= rooms_samples[:, None], axis=0)
    return np.array([count.sum(axis=1), count @ lags**2, np.sum(count * chance, axis=1)])


def _headroom(acf_levels: Floats) -> Floats:
    """A rival must beat the true lobe's own maximum, which noise lifts above its value at the true delay."""
    return np.sqrt(np.maximum(1 + acf_levels, 0) / 2)


def _win_chances(acf_levels: Floats, gammas: Floats, reception: Reception) -> Floats:
    """Rows of nearly equal γ share one evaluation, since the chance depends mostly on γ·(1 − ACF level)."""
    chances = np.empty(acf_levels.shape)
    groups = np.round(_GAMMA_GROUPS_PER_NAT * np.log(gammas / gammas.max(initial=_NEVER)))
    for group in np.unique(groups):
        members = groups == group
        gamma = gammas[members].max()
        equivalent = 1 - ((1 - acf_levels[members]).T * gammas[members]).T / gamma
        chances[members] = pair_error_probability(equivalent, gamma, reception)
    return chances


def _any_wins(rivals: Floats, chance: Floats) -> Floats:
    """The probability of a winner, where `rivals` are expected and each has `chance`.

    Half of the variance in each contest is the true peak's own. Given its fade, rivals are independent.
    """
    chance = np.clip(chance, _NEVER, 0.5)[:, None]
    given_fade = ndtr(_FADES + np.sqrt(2) * ndtri(chance)) / chance
    weights = _density(_FADES) / _density(_FADES).sum()
    probability: Floats = -np.expm1(-rivals[:, None] * given_fade) @ weights
    return probability


def _confined(variance: Floats, rooms_samples: Floats) -> Floats:
    """The mean square of a Gaussian error that stops at the prior's two ends."""
    t = rooms_samples[:, None] / np.sqrt(variance)
    confined: Floats = variance * np.sum(ndtr(t) - 0.5 - t * _density(t) + t**2 * ndtr(-t), axis=0)
    return confined


def _density(x: Floats) -> Floats:
    density: Floats = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    return density
