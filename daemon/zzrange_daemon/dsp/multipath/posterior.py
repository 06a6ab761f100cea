"""The first path's delay as each kind of model sees it."""

from collections.abc import Sequence

import numpy as np

from zzrange_daemon.dsp.multipath.diffuse import Hypotheses, TailModel, Tails
from zzrange_daemon.dsp.multipath.mixture import Mixture
from zzrange_daemon.dsp.multipath.paths import PathFit

_DOUBTFUL_FLOOR = 10 ** (-30 / 10)  # An earlier path down to this level may be the first after all,
_DOUBTFUL_CHANCE = 0.1  # with this chance.
_SLOPE_OVER_BEND = 1.7  # as for the RMS group delay of a parabola, √3
_HIDDEN_ECHO_CELLS = 0.05  # An echo as strong as the path and this close passes for part of it.

_EARLY_CELLS, _LATE_CELLS = 2.0, 3.0  # how far from the profile's onset a tail's start is sought
_FIRST_STEP_CELLS = 0.2  # a little more than a room's usual standard error
_REFINEMENTS = 4  # down to 0.001 cell
_SPLIT_INTERVALS, _SPLIT_INTO = 3, 4  # The least certain few are split in each round.
_BEFORE_THE_WALL = 4  # intervals; a direct path lies within about a cell of where the evidence collapses
_LIKELY_NATS = 25.0  # A coarse grid can miss a narrow peak by about this much.
_UNRESOLVED_NATS = 2.5  # An interval is split if its mass is uncertain by e⁻²·⁵ of the whole.


def of_paths(fit: PathFit, log_weight: float) -> Mixture:
    first = fit.first
    doubtful = np.flatnonzero(fit.levels[:first] >= _DOUBTFUL_FLOOR).tolist()
    chosen = [first, *doubtful]
    chances = np.array([1] + [_DOUBTFUL_CHANCE] * len(doubtful))
    variances = fit.covariance.diagonal()[chosen] + _unmodelled_variance_samples2(fit, first)
    log_weights = log_weight + np.log(chances / chances.sum())
    return Mixture(fit.channel.delays_samples[chosen], np.sqrt(variances), log_weights)


def _unmodelled_variance_samples2(fit: PathFit, first: int) -> float:
    """A bent phase hides a slope about as large as its bends. And where echoes abound, one may be hidden."""
    channel = fit.channel
    variance = _SLOPE_OVER_BEND**2 * float(np.sum(channel.gain.imag**2)) * (channel.cell_samples / np.pi) ** 2
    power = fit.levels[first:]
    if np.count_nonzero(power) > 2:
        variance += (_HIDDEN_ECHO_CELLS * channel.cell_samples) ** 2 * min(1, power[1:].sum() / power[0])
    return variance


def of_tails(model: TailModel, grids: Sequence[Tails]) -> Mixture:
    """The evidence on a grid of delays, which is split where it is greatest until it resolves the peak."""
    delays = model.onset_samples + model.cell_samples * np.arange(
        -_EARLY_CELLS, _LATE_CELLS, _FIRST_STEP_CELLS
    )
    hypotheses, rows, misfit = [], [], 1.0
    for grid in grids:  # Each starts from the distortion that the one before has found.
        hypotheses.append(Hypotheses(model, grid, misfit))
        row, misfit = hypotheses[-1].log_evidence(model.columns_at(delays, hypotheses[-1].width))
        rows.append(row)
    logs = np.logaddexp.reduce(rows)
    for refinement in range(_REFINEMENTS):
        gaps = np.diff(delays)
        log_errors = np.maximum(logs[1:], logs[:-1]) + np.log(gaps * np.clip(np.abs(np.diff(logs)), 1e-9, 3))
        chosen = np.argsort(-log_errors)[:_SPLIT_INTERVALS]
        chosen = chosen[
            log_errors[chosen] > np.logaddexp.reduce(logs + np.log(np.gradient(delays))) - _UNRESOLVED_NATS
        ]
        if not refinement:  # A direct path makes a narrow peak shortly before the evidence collapses.
            wall = np.flatnonzero(logs > logs.max() - _LIKELY_NATS)[-1]
            chosen = np.arange(max(0, wall - _BEFORE_THE_WALL), min(wall + 1, gaps.size))
        if not chosen.size:
            break
        more = (
            delays[chosen, None] + np.outer(gaps[chosen], np.arange(1, _SPLIT_INTO) / _SPLIT_INTO)
        ).ravel()
        rows = [each.log_evidence(model.columns_at(more, each.width))[0] for each in hypotheses]
        for each in hypotheses:
            each.keep_likely(_LIKELY_NATS)
        order = np.argsort(np.concatenate([delays, more]))
        logs, delays = (
            np.concatenate([logs, np.logaddexp.reduce(rows)])[order],
            np.concatenate([delays, more])[order],
        )
    widths = np.gradient(delays)
    return Mixture(delays, widths / 2, logs + np.log(widths))
