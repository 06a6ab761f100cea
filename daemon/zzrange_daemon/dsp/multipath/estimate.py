"""The first path: every explanation of a response is weighed by its evidence.

The explanations are a clean path, a path behind a filter, separate paths (`search.py`) and a diffuse tail
(`diffuse.py`). Each gives a distribution of the first path's delay. The estimate is the median of their
sum, and the standard error its width, so it includes the doubt about which explanation holds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zzrange_daemon.dsp.multipath import tails
from zzrange_daemon.dsp.multipath.diffuse import TailModel
from zzrange_daemon.dsp.multipath.mixture import Mixture
from zzrange_daemon.dsp.multipath.paths import FIRST_PATH_FLOOR, PathFit, fit_paths
from zzrange_daemon.dsp.multipath.posterior import of_paths, of_tails
from zzrange_daemon.dsp.multipath.profile import (
    DEEP_TAPER,
    LOBE_CELLS,
    SHARP_TAPER,
    Profile,
    delay_profile,
    smoothed,
)
from zzrange_daemon.dsp.multipath.response import ChannelModel, Response
from zzrange_daemon.dsp.multipath.search import PathSearch, Span

# However clear the signal, what is this far below it on a subcarrier is put down to the radio.
_LEAST_DISTORTION = 10 ** (-56 / 10)
_LEAST_EARLY_CELLS = 4  # to measure the distortion on
_EVIDENT_DISTORTION = 4.0  # times the noise
_NEGLIGIBLE = 0.02  # of the noise
_DECISIVE_NATS = 10.0  # odds of 20,000 to 1
# A real room is only roughly one of the tails, so their posterior is a little narrow.
_TAIL_STD_ERROR_FACTOR = 1.15


@dataclass(frozen=True)
class Estimate:
    delay_samples: float
    std_error_samples: float
    log_evidence: float
    clean: bool  # one plain path leaves only noise
    distortion: float  # its variance over the channel's power, or 0 if it does not show
    channel: ChannelModel  # the response, smoothed
    paths: PathFit  # the best fit of separate paths, whether or not a tail beats it
    spread_samples: float  # from the first path to the last that is within 20 dB of the strongest
    multipath_chance: float
    diffuse: bool
    ambiguous: bool  # the band has holes, and another of its lobes fits as well


def estimate_first_path(
    response: Response,
    span: Span,
    delay_spread_samples: float | None = None,
    earlier: PathFit | None = None,
    free_nuisance: bool = False,
) -> Estimate:
    """With `delay_spread_samples`, the standard error also covers echoes that the band cannot resolve.

    `earlier` is a fit to part of the same data. `free_nuisance` says that the leakage's size and phase are
    unknown. The best fit's curvature can then understate the error, so the standard error also covers the
    tails' posterior, which is worked out on a grid and needs no curvature.
    """
    models = _Models(response, span, earlier, _LEAST_DISTORTION * response.power)
    if distortion := models.distortion():
        models = _Models(response, span, earlier, distortion)
    search, best = models.search, models.best
    rivals = list(search.rivals(best))
    # The least distortion has served to weigh the models. The best may use all the precision that there is.
    exact = _LEAST_DISTORTION * response.power * float(np.max(response.amplitude)) ** 2 < _NEGLIGIBLE
    refit = (
        not (exact or distortion or best.spoiled)
        and fit_paths(response, best.channel.delays_samples, best.filter, best)
    ) or best
    fits = [
        fit
        for fit in models.fits + rivals
        if search.log_weight(fit) > search.log_weight(best) - 2 * _DECISIVE_NATS
    ]
    parts = [of_paths(refit if fit is best else fit, search.log_weight(fit)) for fit in fits]
    multipath = [part for fit, part in zip(fits, parts, strict=True) if np.count_nonzero(fit.levels) > 1]

    channel, diffuse, spread_samples = refit.channel, False, _spread_samples(best)
    if not models.clean:
        tail = models.tail_posterior
        if diffuse := tail.log_total > Mixture.joined(parts).log_total:
            channel = smoothed(models.paths_only, models.profile)
            last_samples = models.sharp_profile.delays_samples[models.sharp_profile.above(FIRST_PATH_FLOOR)][
                -1
            ]
            spread_samples = max(0.0, float(last_samples) - models.onset_samples)
        parts.append(tail)
        multipath.append(tail)

    posterior = Mixture.joined(parts)
    delay_samples = posterior.median()
    covered = [posterior, models.tail_posterior] if free_nuisance else [posterior]
    if delay_spread_samples:
        covered.append(
            of_tails(models.tail_model, [tails.stated(delay_spread_samples / response.cell_samples)])
        )
    ambiguous = any(
        search.log_weight(rival) > search.log_weight(best) - _DECISIVE_NATS
        and abs(rival.first_samples - best.first_samples) > response.cell_samples / 2
        for rival in rivals
    )
    std_error_samples = max(each.std_error(delay_samples, response.cell_samples) for each in covered)
    return Estimate(
        delay_samples=delay_samples,
        std_error_samples=std_error_samples
        * (_TAIL_STD_ERROR_FACTOR if diffuse or delay_spread_samples else 1),
        log_evidence=posterior.log_total,
        clean=models.clean,
        distortion=distortion / response.power,
        channel=channel,
        paths=refit,
        spread_samples=spread_samples,
        multipath_chance=sum(float(np.exp(part.log_total - posterior.log_total)) for part in multipath),
        diffuse=diffuse,
        ambiguous=ambiguous and not diffuse,
    )


class _Models:
    """The fits to a response in which H has an error of variance `distortion`, besides the noise."""

    def __init__(self, response: Response, span: Span, earlier: PathFit | None, distortion: float) -> None:
        self.response = response.weighted(1 / np.sqrt(1 + distortion * response.amplitude**2))
        self._earliest_samples = span.earliest_samples
        self.search = PathSearch(self.response, span, earlier)
        self.fits = [self.search.one_path()]
        self.clean = self.search.leaves_only_noise(self.fits[0])
        if not self.clean:
            self.fits += self.search.richer(self.fits[0])
        self.best = max(self.fits, key=self.search.log_weight)
        self.paths_only = self.response.less(self.best.nuisance)

    @cached_property
    def _filler(self) -> ChannelModel:
        """For the band's holes. An error there would show at every delay, so a poor fit is improved first."""
        if self.search.leaves_only_noise(self.best):
            return self.best.channel
        return smoothed(
            self.paths_only,
            delay_profile(self.paths_only, self.best.channel, self._earliest_samples, DEEP_TAPER),
        )

    @cached_property
    def profile(self) -> Profile:
        return delay_profile(self.paths_only, self._filler, self._earliest_samples, DEEP_TAPER)

    @cached_property
    def sharp_profile(self) -> Profile:
        return delay_profile(self.paths_only, self._filler, self._earliest_samples, SHARP_TAPER)

    @cached_property
    def onset_samples(self) -> float:
        return self.sharp_profile.onset_samples(FIRST_PATH_FLOOR)

    @cached_property
    def tail_model(self) -> TailModel:
        return TailModel(self.response, self.profile, self.onset_samples, self.best.nuisance)

    @cached_property
    def tail_posterior(self) -> Mixture:
        return of_tails(self.tail_model, [tails.ROOMS, tails.FILTERED_ROOMS])

    def distortion(self) -> float:
        """Its variance, or 0 if it does not show. It is measured before the first path."""
        if self.clean or self.search.leaves_only_noise(self.best):
            return 0.0
        profile, cell = self.profile, self.response.cell_samples
        end_samples = self.onset_samples - (LOBE_CELLS + 1) * cell
        if end_samples - self._earliest_samples < _LEAST_EARLY_CELLS * cell:
            return 0.0
        level = float(np.median(profile.power[profile.delays_samples < end_samples]) / np.log(2))
        return level / profile.white_share if level > _EVIDENT_DISTORTION * profile.noise else 0.0


def _spread_samples(fit: PathFit) -> float:
    notable = fit.channel.delays_samples[fit.levels >= FIRST_PATH_FLOOR]
    return float(notable.max(initial=fit.first_samples)) - fit.first_samples
